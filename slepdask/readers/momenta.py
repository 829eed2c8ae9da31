"""Momenta as the ensemble carries them: Cartesian coordinates along `k`, and the reciprocal vectors."""

import numpy as np
import xarray as xr

from slepdask.ensemble import MOMENTA


def dual_vectors(vectors: np.ndarray) -> np.ndarray:
    """The rows b_j with a_i · b_j = 2π δ_ij, for the rows a_i of a square matrix."""
    return 2 * np.pi * np.linalg.inv(vectors).T


def with_momenta(g: xr.DataArray, momenta: np.ndarray, reciprocal: np.ndarray | None = None) -> xr.DataArray:
    """Label the dimension `k` with one row of `momenta` each, and state the reciprocal vectors if they are known."""
    g = g.assign_coords({name: ("k", values + 0.0) for name, values in zip(MOMENTA, momenta.T, strict=False)})
    return g if reciprocal is None else g.assign_attrs(reciprocal_vectors=(reciprocal + 0.0).tolist())  # no -0.0
