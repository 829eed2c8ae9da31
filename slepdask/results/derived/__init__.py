"""Quantities derived from stored spectra, each with its scatter over the replicates.

Each function takes a store or its dataset, and returns a dataset with the value and its `_std`.
A store or a Dask-backed dataset gives lazy output.
"""

from slepdask.results.derived.linear import green_function, moments, structure_factor, susceptibility
from slepdask.results.derived.peaks import peak_positions

__all__ = ["green_function", "moments", "peak_positions", "structure_factor", "susceptibility"]
