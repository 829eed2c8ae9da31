"""SmoQyDQMC 1 and 2: time-displaced correlations, as means or as bins, in CSV or HDF5 files."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, ROW
from slepdask.readers import companion_files
from slepdask.readers.arrays import hdf5_file
from slepdask.readers.codes.smoqy import binary, correlations, csv_files
from slepdask.readers.companion_files import Parameters
from slepdask.readers.momenta import dual_vectors, with_momenta
from slepdask.readers.request import Request
from slepdask.readers.tables import text

if TYPE_CHECKING:
    import h5py

SUMMARY = "model_summary.toml"
_DEPTH = 4  # the summary is at most this many folders above a data file


def recognises(request: Request, head: text.Head) -> bool:
    headings = set(csv_files.headings(head))
    return bool(headings & {"MEAN_REAL", "MEAN_R"}) or {"PID", "BIN"} <= headings


def recognises_hdf5(request: Request, file: h5py.File) -> bool:
    return "CORRELATIONS" in file or binary.is_export(file)


def read(request: Request) -> xr.DataArray:
    g, correlation = binary.read(request) if hdf5_file.is_hdf5(request.path) else csv_files.read(request)
    if "tau_index" not in g.dims:
        raise request.error("it has no TAU column; use a time-displaced file")
    correlations.interpret(request, correlation)
    g = _with_summary(request, g)
    if "r" in g.dims:
        g = _local(request, g)
    if "id_1" in g.coords and "id_2" in g.coords:
        g = _as_matrix(request, g)
    if not (request.grid or request.dtau):
        request.grid = "with-beta"
    return g.transpose(BIN, ..., "tau_index", missing_dims="ignore")


def _with_summary(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Take beta and the lattice from the run's summary, and check the number of slices against it."""
    paths = (folder / SUMMARY for folder in request.path.absolute().parents[:_DEPTH])
    path = next((path for path in paths if path.is_file()), None)
    if path is None:
        return g
    summary = Parameters.in_file(request, path)
    summary.take_beta()
    steps = summary.count("L_tau")
    if steps and g.sizes["tau_index"] != steps + 1:
        raise request.error(f"TAU does not run from 0 to {steps} as {SUMMARY} says; export it again")
    return _with_lattice(request, g, companion_files.vectors(request, path)) if "k" in g.dims else g


def _with_lattice(request: Request, g: xr.DataArray, vectors: dict[str, np.ndarray]) -> xr.DataArray:
    """The momenta are k = Σ k_d b_d / L_d, where the summary has the lattice vectors a_d and the lengths L."""
    directions = [d for d in (1, 2, 3) if f"k_{d}" in g.coords]
    needed = ["L", *(f"a_{d}" for d in directions)]
    if any(np.shape(vectors.get(name, ())) != (len(directions),) for name in needed):
        request.note(f"{SUMMARY} does not state the lattice, so the momenta are only numbered")
        return g
    numbers = np.column_stack([g[f"k_{d}"] for d in directions])
    cell = np.array([vectors[name] for name in needed[1:]])
    if (numbers >= vectors["L"]).any() or not abs(np.linalg.det(cell)) > 0:
        raise request.error(f"its momenta do not fit the lattice in {SUMMARY}; is that the summary of this run?")
    reciprocal = dual_vectors(cell)
    return with_momenta(g, (numbers / vectors["L"]) @ reciprocal, reciprocal)


def _local(request: Request, g: xr.DataArray) -> xr.DataArray:
    local = np.all([g[name] == 0 for name in g.coords if str(name).startswith("r_")], axis=0)
    if not local.any():
        raise request.error("it has no row at R = 0; use the file in momentum space")
    if not local.all():
        request.warn("only R = 0 is used, since other distances have no positive spectrum; use the momentum file")
    return g.isel(r=local.argmax(), drop=True)


def _as_matrix(request: Request, g: xr.DataArray) -> xr.DataArray:
    """The measured pairs of IDs as a matrix if they fill one, and else its diagonal.

    The pair (p, q) holds <O_q(tau) O_p†>, so its second ID is the row.
    """
    pairs = {pair: at for at, pair in enumerate(zip(g["id_2"].values.tolist(), g["id_1"].values.tolist(), strict=True))}
    ids = sorted({row for row, column in pairs if row == column})
    if not ids:
        raise request.error("it has no pair of an orbital with itself, so no spectrum is positive; measure one")
    g = g.drop_vars(["id_1", "id_2", "pair"], errors="ignore")
    if set(pairs) == {(row, column) for row in ids for column in ids}:
        places = [[pairs[row, column] for column in ids] for row in ids]
        return g.isel(pair=xr.DataArray(places, {ROW: ids, COLUMN: ids}, [ROW, COLUMN])).transpose(..., ROW, COLUMN)
    if len(pairs) > len(ids):
        request.warn("its pairs of orbitals do not fill a matrix, so only the diagonal is used")
    return g.isel(pair=xr.DataArray([pairs[row, row] for row in ids], {ROW: ids}, ROW))
