"""Finding or starting Dask workers. Nothing here knows any physics."""
