"""SmoQyDQMC: time-displaced correlations as means (`*_stats.csv`) or bins (`*_bins.csv`, `bins_pID-0.h5`)."""

import re

import h5py
import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, ROW
from slepdask.readers import companion_files
from slepdask.readers.arrays import hdf5, lazy
from slepdask.readers.request import Request
from slepdask.readers.tables import text
from slepdask.readers.tables.pivot import pivot
from slepdask.readers.tables.table import load

_MEANINGS = {
    r"TAU": "tau_index",
    r"([KR])_?(\d)": r"\1_\2",
    r"\w*ID_?([12])": r"id_\1",
    r"(BIN|PID)": r"\1",
    r"SIGN_R(EAL)?": "sign",
    r"SIGN_I(MAG)?": "skip",
    r"\w+_R(EAL)?": "re",
    r"\w+_I(MAG)?": "im",
    r"STD": "error",
}


def _headings(head: text.Head) -> list[str]:
    rows = ([word.upper().replace(" ", "_") for word in words] for words in head.fields.values())
    return next((words for words in rows if "INDEX" in words), [])


def recognises(request: Request, head: text.Head) -> bool:
    headings = set(_headings(head))
    return bool(headings & {"MEAN_REAL", "MEAN_R"}) or {"PID", "BIN"} <= headings


def recognises_hdf5(file: h5py.File) -> bool:
    return "CORRELATIONS" in file


def read(request: Request) -> xr.DataArray:
    g = _read_hdf5(request) if h5py.is_hdf5(request.path) else _read_text(request)
    if "r" in g.dims:
        local = np.all([g[name] == 0 for name in g.coords if str(name).startswith("r_")], axis=0)
        if not local.any():
            raise request.error("it has no row at R = 0; use the file in momentum space")
        if not local.all():
            request.warn("only R = 0 is used, since other distances have no positive spectrum; use the momentum file")
        g = g.isel(r=local.argmax(), drop=True)
    if "id_1" in g.coords and "id_2" in g.coords:
        g = _as_matrix(request, g)
    if "tau_index" not in g.dims:
        raise request.error("it has no TAU column; use a time-displaced file")
    if not (request.grid or request.dtau):
        request.grid = "with-beta"
    return g.transpose(BIN, ..., "tau_index", missing_dims="ignore")


def _state_statistics(request: Request, name: str) -> None:
    if known := re.match(r"(greens)|phonon|density|spin|pair|bond|current", name.lower()):
        request.state_statistics("fermion" if known[1] else "boson", f"the name {name}", firm=False)


def _pivot(request: Request, index: str) -> xr.DataArray:
    """The table in a file, with its INDEX column under this name."""
    head = text.head(request)
    headings = _headings(head)
    if not headings:
        raise request.error("SmoQyDQMC's header line, which has INDEX, is missing; restore it or give --columns")
    names = []
    for heading in headings:
        matches = (match.expand(name) for key, name in _MEANINGS.items() if (match := re.fullmatch(key, heading)))
        names.append(index if heading == "INDEX" else next(matches, "skip").lower())
    table = load(request, head)
    if table.width != len(names):
        raise request.error(f"its header names {len(names)} columns, but its rows have {table.width}; export it again")
    return pivot(request, table, names)


def _read_text(request: Request) -> xr.DataArray:
    for folder in request.path.absolute().parents[:4]:
        if found := companion_files.parameters(request, folder / "model_summary.toml"):
            companion_files.take_beta(request, found)
            break
    _state_statistics(request, request.path.name)
    if "BIN" not in _headings(text.head(request)):
        g = _pivot(request, "skip")
        slices = text.number(found.get("l_tau", ""))
        if slices and g.sizes.get("tau_index", slices + 1) != slices + 1:
            raise request.error(f"TAU does not run from 0 to {slices:g} as model_summary.toml says; export it again")
        return g
    key = request.path.with_name(re.sub(r"bins(?!.*bins).*", "index_key.csv", request.path.name))
    if key == request.path or not key.is_file():
        raise request.error("the `..._index_key.csv` that explains its INDEX is not beside it; put it there")
    g, places = _pivot(request, "matsubara_index").rename(matsubara_index="entry"), _pivot(request.beside(key), "g")
    if not np.isin(places, g["entry"]).all():
        raise request.error(f"it lacks an INDEX that {key.name} lists; export both again")
    return g.sel(entry=places).drop_vars("entry")


def _read_hdf5(request: Request) -> xr.DataArray:
    with h5py.File(request.path) as file:
        found = {f"CORRELATIONS/{name}": item for name, item in hdf5.walk(file["CORRELATIONS"]).items()}
        choices = [
            name for name, item in found.items() if "/TIME-DISPLACED/" in name and isinstance(item, h5py.Dataset)
        ]
        if request.dataset and any(name.endswith(f"/{request.dataset}/MOMENTUM") for name in choices):
            request.dataset += "/MOMENTUM"
        name = request.choose(choices, "greens/MOMENTUM")
        dataset = found[name]
        # Julia's order is bin, K_1 ... K_D, tau and, unless the correlation is composite, the pair of IDs.
        space = "k" if name.endswith("MOMENTUM") else "r"
        paired = ["pair"] if "/STANDARD/" in name else []
        lattice = [f"{space}_{n}" for n in range(dataset.ndim - 2 - len(paired), 0, -1)]
        g = lazy.labelled(request, lazy.Hdf5Array.of(dataset), [*paired, "tau_index", *lattice, BIN], "tau_index")
        g.coords["sign"] = BIN, lazy.Hdf5Array.of(file["GLOBAL/sgn"])[...].real
        pairs = dataset.parent.attrs.get("ID_PAIRS")
        request.state_beta(float(hdf5.attribute(file, "BETA")), "the file")
    request.note(f"dataset {name}")
    _state_statistics(request, name.split("/")[-2])
    g = g.stack({space: lattice[::-1]}).reset_index(space)
    g.coords[space] = np.arange(g.sizes[space])
    if paired and pairs is not None:
        ids = np.array(pairs.tolist()).reshape(-1, 2)
        return g.assign_coords(id_1=("pair", ids[:, 0]), id_2=("pair", ids[:, 1]))
    if g.sizes.get("pair", 1) > 1:
        request.warn(
            "the pairs of orbitals are not named; only those of an orbital with itself have a positive spectrum"
        )
        return g
    return g.squeeze(paired)


def _as_matrix(request: Request, g: xr.DataArray) -> xr.DataArray:
    """The measured pairs of IDs as a matrix if they fill one, and else its diagonal."""
    pairs = {pair: at for at, pair in enumerate(zip(g["id_1"].values.tolist(), g["id_2"].values.tolist(), strict=True))}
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
