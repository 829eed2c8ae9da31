"""Workers from a batch system, through dask-jobqueue."""
