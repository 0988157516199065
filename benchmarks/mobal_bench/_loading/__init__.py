"""A name, a file or an object becomes an agent.

The name is looked at only once. `sources.resolve` turns it into a source, and runs none of the user's code. A worker
later loads that source and calls it, in `building`. The object that comes out shows whether it is a submission, and
whether it must play in order.

The worker tells the caller that, and which files of the agent's project were read (`_playing.jobs`). The caller holds
the run to one version of each file (`_playing.file_versions`), and `identity` digests them. If the run is stored,
`_runs.resuming` compares those files and plays a few episodes again before any new one is played.
"""
