"""Work that outlives a request: the task runner, and the purge of deleted analyses."""
