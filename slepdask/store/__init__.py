"""Zarr stores of spectra and of bases."""
