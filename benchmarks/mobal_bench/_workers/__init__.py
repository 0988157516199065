"""Jobs of any kind get done: in worker processes, on a cluster, or in this process."""
