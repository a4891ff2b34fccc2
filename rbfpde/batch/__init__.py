"""Many independent pieces of work, done here or on a Dask cluster."""
