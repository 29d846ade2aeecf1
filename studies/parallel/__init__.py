"""Running tasks in this process, on local processes, on any executor, or on a Dask cluster."""
