"""Binary arrays: NumPy, HDF5, Zarr and NetCDF, read lazily."""
