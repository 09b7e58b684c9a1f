"""Planning runs, checking them, executing them here or on Dask, and resuming."""
