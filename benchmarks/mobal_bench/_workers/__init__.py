"""Jobs get done: in worker processes, on a cluster, or in this process."""
