"""TRIQS' three meshes of the discrete Lehmann representation, which all store the same nodes.

A function is a sum over the real frequencies w_l = `dlr_freq`/beta:

    G(tau)   = -Σ c_l exp(-tau w_l) / (1 + exp(-beta w_l))
    G(i w_n) =  Σ c_l / (i w_n - w_l),  and for bosons  Σ c_l tanh(beta w_l / 2) / (i nu_n - w_l)

A MeshDLR holds the c_l, a MeshDLRImTime the values at the times `dlr_it/it`, and a MeshDLRImFreq those at the
frequencies with the numbers `dlr_if/if`. The times are in units of beta, and a negative one counts back from beta.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from slepdask.basis.kernels import kernel
from slepdask.ensemble import MATSUBARA, TAU
from slepdask.readers import axes
from slepdask.readers.arrays import hdf5
from slepdask.readers.request import Request

if TYPE_CHECKING:
    import h5py

_NODES = {"DLR": ("dlr_freq", "dlr_if/if"), "DLRImTime": ("dlr_it/it",), "DLRImFreq": ("dlr_if/if",)}


def has_nodes(name: str, mesh: h5py.Group) -> bool:
    return all(path in mesh for path in _NODES[name])


def at_nodes(
    request: Request, name: str, mesh: h5py.Group, g: xr.DataArray, beta: float, statistics: str
) -> xr.DataArray:
    """The function at its mesh's nodes, in rising order.

    Coefficients are summed at the Matsubara nodes, or at the times if the mesh's `statistics` are overruled.
    """
    if hdf5.load(request, mesh[_NODES[name][0]]).shape != g.shape[-1:]:
        raise request.error(f"its Mesh{name} has not as many nodes as the function has values; save it again")
    request.note(f"it is read at the nodes of its Mesh{name}, whose values are as a rule a fit and hide the noise")
    in_time = name == "DLRImTime" or request.statistics != statistics
    if in_time:
        fractions = hdf5.load(request, mesh["dlr_it/it"])
        points = beta * (fractions + np.signbit(fractions))
    else:
        points = axes.frequencies(request, hdf5.load(request, mesh["dlr_if/if"]).astype(np.int64))
    if name == "DLR":
        poles = hdf5.load(request, mesh["dlr_freq"]) / beta
        if in_time:
            matrix = -kernel("fermion", beta, points, poles)
        else:
            matrix = (np.tanh(beta * poles / 2) if statistics == "boson" else 1) / (1j * points[:, None] - poles)
        axis = TAU if in_time else MATSUBARA
        g = xr.DataArray(g.data @ matrix.T, g.coords, [*g.dims[:-1], axis], attrs=g.attrs)
    return g.assign_coords({g.dims[-1]: points}).sortby(g.dims[-1])
