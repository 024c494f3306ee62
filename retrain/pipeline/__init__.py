"""Whole jobs over shards: threads or Dask, progress and resuming."""
