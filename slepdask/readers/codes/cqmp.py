"""CQMP Maxent: `tau G error`, `l G_l error`, `w Re errRe Im errIm`, or one part and its error for an even spectrum.

The data may also stand in an HDF5 file. There, and in a covariance, real and imaginary parts alternate.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from slepdask.ensemble import LEGENDRE, MATSUBARA, TAU
from slepdask.errors import opt
from slepdask.readers import companion_files, limits
from slepdask.readers.arrays import hdf5, hdf5_file, named_arrays
from slepdask.readers.companion_files import Parameters
from slepdask.readers.request import Request
from slepdask.readers.tables import columns, guessing, rows, text
from slepdask.readers.tables.table import Table

if TYPE_CHECKING:
    import h5py

_SPACES = {"time": TAU, "frequency": MATSUBARA, "legendre": LEGENDRE}
_KERNELS = {"fermionic": "fermion", "bosonic": "boson", "legendre": "fermion", "tzero": None}
_SYMMETRY = "PARTICLE_HOLE_SYMMETRY"


def _parameters(request: Request) -> Parameters:
    return Parameters.naming(request, "*.par*m*", "data")


def recognises(request: Request, head: text.Head) -> bool:
    return bool(_parameters(request))


def recognises_hdf5(request: Request, file: h5py.File) -> bool:
    return "Data" in file and not (request.dims or request.dataset) and bool(_parameters(request))


def read(request: Request) -> xr.DataArray:
    found = _parameters(request)
    _take_kernel(request, found)
    is_text = not hdf5_file.is_hdf5(request.path)
    table = rows.numbers(request) if is_text else _stored_rows(request, found)
    axis = _axis(request, found, table)
    per_row = table.width // 2
    g = _series(request, found, found.first_rows(table, "NDAT", per_row), axis)
    if found.word("COVARIANCE_MATRIX") and not request.covariance:
        size = per_row * g.size
        covariance = _listed_covariance(request, found, size) if is_text else _stored_covariance(request, size)
        real_parts_first = np.arange(size).reshape(-1, per_row).T.ravel()
        g = named_arrays.with_covariance(request, g, covariance[np.ix_(real_parts_first, real_parts_first)])
    return _with_meaning(request, found, g, axis)


def _take_kernel(request: Request, found: Parameters) -> None:
    kernel = found.word("KERNEL")
    if kernel == "anomalous":
        raise found.refusal("KERNEL", "and the kernel of anomalous functions is not one that slepdask has")
    found.check_choice("KERNEL", _KERNELS)
    found.check_choice("DATASPACE", _SPACES)
    if kernel != "tzero":
        found.take_beta()
    if statistics := _KERNELS.get(kernel):
        request.state_statistics(statistics, found.source, firm=False)


def _axis(request: Request, found: Parameters, table: Table) -> str:
    """The kind of the points: as stated, or else as the table shows. Its width must agree."""
    stated = LEGENDRE if found.word("KERNEL") == "legendre" else _SPACES.get(found.word("DATASPACE"))
    axis = stated or (MATSUBARA if table.width == 5 or guessing.is_matsubara(request, table) else TAU)
    symmetric = found.is_on(_SYMMETRY)
    widths = {True: [3], False: [5], None: [3, 5]}[symmetric] if axis == MATSUBARA else [3]
    if table.width not in widths:
        reason = f" with {_SYMMETRY} = {found.word(_SYMMETRY)}" if symmetric is not None and axis == MATSUBARA else ""
        raise request.error(
            f"CQMP Maxent's files in {axis}{reason} have {' or '.join(map(str, widths))} columns, not {table.width}; "
            f"correct its parameters, or give {opt('columns')}"
        )
    return axis


def _series(request: Request, found: Parameters, table: Table, axis: str) -> xr.DataArray:
    """The values along their axis. Maxent takes the rows as they come, so the first column may merely count them."""
    first = table.array()[:, 0]
    if not (np.diff(first) > 0).all() and found.word("COVARIANCE_MATRIX"):
        raise request.error("its rows are not in order, so it is unclear which order its covariance has; sort both")
    counts = first[0] in (0, 1) and (np.diff(first) == 1).all()
    if axis == MATSUBARA:
        counts = counts and not guessing.is_matsubara(request, table)
        bosonic = request.statistics == "boson" if counts else 0 in first
        values = guessing.CQMP_ORDER[1:] if table.width == 5 else ["re" if bosonic else "im", "error"]
        if not counts:
            return columns.from_names(request, table, [MATSUBARA, *values])
        g = columns.from_names(request, table, ["matsubara_index", *values])
        return g.assign_coords(matsubara_index=np.arange(g.size))
    if axis == LEGENDRE:
        g = columns.from_names(request, table, [LEGENDRE, "g", "error"])
        return g.assign_coords({LEGENDRE: np.arange(g.size)}) if counts else g
    if not found.word("TAU_0"):
        return columns.from_names(request, table, [TAU, "g", "error"])
    g = columns.from_names(request, table, ["skip", "g", "error"]).rename(index=TAU)
    tau = [found.number(f"TAU_{index}") for index in range(g.size)]
    if None in tau:
        raise request.error(f"{found.source} has no TAU_{tau.index(None)}; add it")
    return g.assign_coords({TAU: tau})


def _with_meaning(request: Request, found: Parameters, g: xr.DataArray, axis: str) -> xr.DataArray:
    """Turn Maxent's kernels into ours."""
    if found.word("KERNEL") == "tzero":
        g.attrs["zero_temperature"] = True
        if (lowest := found.number("OMEGA_MIN") or 0) < 0:
            g.attrs["omega_min"] = lowest
    if found.is_on("SELF") and axis == MATSUBARA:
        g.attrs["quantity"] = "self_energy"
    elif found.is_on("SELF"):
        request.note("SELF: outside frequency a self-energy has no constant, and its spectrum is -Im Sigma / pi")
    if axis == TAU and found.word("KERNEL") == "bosonic":
        request.note("Maxent's bosonic kernel in tau is symmetric, so the spectrum is even")
        g.attrs["even"] = True
    is_bosonic = request.statistics == "boson" or (MATSUBARA in g.dims and 0 in g[MATSUBARA])
    if is_bosonic and g.dtype.kind == "c" and "parts" not in g.attrs:
        g = _conjugate(request, g)
    return g


def _conjugate(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Maxent's bosonic kernel w / (w + i w_n) is the complex conjugate of ours."""
    request.note("the data were conjugated, since Maxent's bosonic kernel is w / (w + i w_n)")
    request.conjugated = True
    return g.copy(data=g.data.conj())


def _listed_covariance(request: Request, found: Parameters, size: int) -> np.ndarray:
    """Rows `i j value`. Those beyond the data are not used, and one triangle stands for both."""
    path = request.path.parent / found.values["covariance_matrix"]
    entries = companion_files.array(request, path, f"COVARIANCE_MATRIX in {found.source}")
    if entries.ndim != 2 or entries.shape[1] != 3 or (entries[:, :2] % 1).any() or (entries[:, :2] < 0).any():
        raise found.refusal("COVARIANCE_MATRIX", "which must hold rows `i j value`, counted from 0; correct it")
    limits.check(request, "bytes to load at once", 8 * size**2)
    entries = entries[(entries[:, :2] < size).all(axis=1)]
    i, j = entries[:, :2].T.astype(int)
    if np.unique(i[i == j]).size < size:
        raise found.refusal("COVARIANCE_MATRIX", f"which lacks a variance for some of the {size} values; correct it")
    covariance = np.zeros((size, size))
    covariance[j, i] = entries[:, 2]
    covariance[i, j] = entries[:, 2]
    request.note(f"covariance from {path.name}")
    return covariance


def _stored_rows(request: Request, found: Parameters) -> Table:
    """`Data` and `Error` of an HDF5 file, as the rows that the text would have."""
    if not found:
        raise request.error("an HDF5 file for CQMP Maxent needs the parameter file that names it; put that beside it")
    if _SPACES.get(found.word("DATASPACE"), TAU) == TAU and not found.word("TAU_0"):
        raise request.error(f"its times are neither in it nor in {found.source}; add TAU_0, TAU_1, ... there")
    with hdf5_file.opened(request.path) as file:
        values = hdf5.load(request, file["Data"]).ravel()
        errors = hdf5.load(request, file["Error"]).ravel() if "Error" in file else np.full(values.size, np.nan)
    is_complex = found.word("DATASPACE") == "frequency" and not found.is_on(_SYMMETRY)
    body = np.column_stack([values, errors]).reshape(-1, 4 if is_complex else 2)
    return Table.of(np.column_stack([np.arange(len(body)), body]))


def _stored_covariance(request: Request, size: int) -> np.ndarray:
    with hdf5_file.opened(request.path) as file:
        return hdf5.load(request, file["Covariance"]).reshape(size, size)
