"""The mesh of a TRIQS Green's function: times, frequencies or Legendre orders, alone or with a Brillouin zone."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from slepdask.ensemble import LEGENDRE, MATSUBARA, TAU
from slepdask.readers import axes
from slepdask.readers.arrays import hdf5, hdf5_file
from slepdask.readers.codes.triqs import dlr
from slepdask.readers.momenta import dual_vectors, with_momenta
from slepdask.readers.request import Request

if TYPE_CHECKING:
    import h5py

_DIMENSIONS = {"ImTime": TAU, "ImFreq": MATSUBARA, "Legendre": LEGENDRE, "BrillouinZone": "k", "BrZone": "k"}
_DIMENSIONS |= {"DLRImTime": TAU, "DLRImFreq": MATSUBARA, "DLR": MATSUBARA}
_ONE_SIDED = ("positive_freq_only", "positive_only", "start_at_0")


def kind(item: h5py.HLObject) -> str:
    return str(hdf5.attribute(item, "Format", "TRIQS_HDF5_data_scheme") or "")


def is_function(item: h5py.HLObject) -> bool:
    return hdf5_file.is_group(item) and hdf5_file.is_group(item.get("mesh")) and "data" in item


def functions_in(group: h5py.Group) -> list[h5py.Group]:
    """A Gf itself, or the blocks of a BlockGf."""
    return [group] if is_function(group) else list(filter(is_function, group.values()))


def _components(function: h5py.Group) -> list[tuple[str, h5py.Group]]:
    """The meshes whose product is the function's, each with its kind. Old files state that only on the function."""
    mesh = function["mesh"]
    parts = [mesh[name] for name in sorted(mesh) if name.startswith("MeshComponent")] or [mesh]
    return [(re.sub(r"^(Gf|Mesh)|_s$", "", kind(part) or kind(function)), part) for part in parts]


def dimensions(function: h5py.Group) -> list[str]:
    return [_DIMENSIONS.get(name, name) for name, _ in _components(function)]


def mesh_name(function: h5py.Group) -> str:
    return " × ".join(f"Mesh{name}" for name, _ in _components(function))


def obstacle(function: h5py.Group) -> str | None:
    """Why a function cannot be read, if it cannot."""
    dims, where = dimensions(function), f"on a {mesh_name(function)}"
    others = [dim for dim in dims if dim != "k"]
    if len(others) != 1 or len(dims) > 2 or others[0] not in (TAU, MATSUBARA, LEGENDRE):
        return f"{where}; only imaginary times, Matsubara frequencies, Legendre or DLR are read, alone or with a zone"
    name, mesh = _components(function)[dims.index(others[0])]
    if name.startswith("DLR") and not dlr.has_nodes(name, mesh):
        return f"{where} that does not hold its nodes; save it again"
    if not {"beta", "statistic"} <= set(mesh.get("domain", mesh)):
        return f"{where} that does not state beta and the statistics; save it again"
    return None


def is_dlr(function: h5py.Group) -> bool:
    return any(name.startswith("DLR") for name, _ in _components(function))


def with_points(request: Request, function: h5py.Group, g: xr.DataArray) -> xr.DataArray:
    """Label the dimensions of the function's mesh."""
    for dim, (name, mesh) in zip(dimensions(function), _components(function), strict=True):
        if dim == "k":
            g = _with_zone(request, mesh, g.assign_coords(k=np.arange(g.sizes["k"])))
            continue
        domain = mesh.get("domain", mesh)
        beta = float(hdf5.scalar(request, domain["beta"]))
        statistics = "boson" if hdf5.scalar(request, domain["statistic"])[0] == "B" else "fermion"
        request.state_beta(beta, "the mesh")
        # Times are the same for both statistics, so scripts store a susceptibility on whichever mesh they have.
        request.state_statistics(statistics, "the mesh", firm=name.endswith("ImFreq"))
        if name.startswith("DLR"):
            g = dlr.at_nodes(request, name, mesh, g, beta, statistics)
        else:
            g = g.assign_coords({dim: _points(request, mesh, dim, g.sizes[dim], beta)})
    return g


def _points(request: Request, mesh: h5py.Group, axis: str, size: int, beta: float) -> np.ndarray:
    if axis == TAU:
        return np.linspace(0, beta, size)
    if axis == LEGENDRE:
        return np.arange(size)
    one_sided = any(hdf5.scalar(request, mesh[key]) for key in _ONE_SIDED if key in mesh)
    return axes.frequencies(request, np.arange(size) - (0 if one_sided else size // 2))


def _with_zone(request: Request, mesh: h5py.Group, g: xr.DataArray) -> xr.DataArray:
    """The momenta are k = Σ n_d b_d / L_d, with n_d from 0 to L_d - 1 and the last of them running fastest."""
    cells = [mesh[path] for zone in ("brillouin_zone", "bz") if (path := f"{zone}/bravais_lattice/units") in mesh]
    lengths = _lengths(request, mesh)
    if not cells or lengths is None or math.prod(lengths) != g.sizes["k"]:
        request.warn("its MeshBrillouinZone states no lattice, or a tilted one, so k only counts the momenta")
        return g
    reciprocal = dual_vectors(hdf5.load(request, cells[0]))
    fractions = np.indices(lengths).reshape(len(lengths), -1).T / lengths
    return with_momenta(g, fractions[:, : len(reciprocal)] @ reciprocal, reciprocal)


def _lengths(request: Request, mesh: h5py.Group) -> list[int] | None:
    """The number of points along each reciprocal vector."""
    if "dims" in mesh:
        return hdf5.load(request, mesh["dims"]).tolist()
    if "periodization_matrix" not in mesh:
        return None
    matrix = hdf5.load(request, mesh["periodization_matrix"]).astype(int)
    return np.diag(matrix).tolist() if np.count_nonzero(matrix) == len(matrix) else None
