"""Watching and replacing the batch jobs that `queues` submits through dask-jobqueue."""
