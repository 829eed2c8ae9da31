"""Stores and lattice spectra as gnuplot columns, CSV, NetCDF, NumPy's .npz or a TRIQS archive."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.results.export import destination, tables
from slepdask.results.export.quantities import is_bases, quantity_of
from slepdask.results.export.triqs import export_triqs
from slepdask.results.export.uniform import uniform_grid
from slepdask.results.lattice.files import EXPORTED
from slepdask.results.naming import is_present
from slepdask.results.opening import is_lattice, series_dims, verdicts
from slepdask.results.real_axis import Range
from slepdask.store import bases
from slepdask.store.attributes import portable
from slepdask.store.spectra import KIND


def export(
    result: xr.Dataset,
    path: str | Path,
    quantity: str | None = None,
    *,
    format: destination.Format | None = None,
    group: str | None = None,
    omega_range: Range | None = None,
    omega_points: int | None = None,
    wide: bool = False,
    overwrite: bool = False,
) -> None:
    """Write `quantity` in this format, or else the suffix's. An export that fails leaves an older one whole.

    By default NetCDF holds the whole result, and the other formats hold the spectra with their bands, or the
    nodes of a store of bases. A TRIQS archive holds G or Σ, and with `group` that is added to an existing one.
    """
    path, form = Path(path), format or destination.format_of(Path(path))
    regridded = omega_range is not None or omega_points is not None
    if group is not None and form != "triqs":
        raise InputError(f"--group names a function in a TRIQS archive; give {opt('format', 'triqs')} too")
    if form == "triqs" and is_bases(result):
        raise InputError(f"{opt('format', 'triqs')} is for spectra, and this is a store of bases")
    if wide and (quantity not in ("green", "self-energy") or form not in ("columns", "csv")):
        raise InputError(f"--wide is for a table of {opt('quantity')} green or {opt('quantity')} self-energy")
    if regridded and is_bases(result):
        raise InputError(
            f"a store of bases has no frequencies; leave out {opt('omega_range')} and {opt('omega_points')}"
        )
    grid = None
    if regridded or form == "triqs":
        grid = uniform_grid(omega_range or result["omega"].values[[0, -1]].tolist(), omega_points)
    if form == "triqs":
        assert grid is not None
        export_triqs(result, path, quantity, grid, group=group, overwrite=overwrite)
    else:
        destination.check_replaceable(path, overwrite)
        _write(result, path, form, quantity, grid, wide)
    for doubt in _doubts(result):
        warnings.warn(doubt, SlepdaskWarning, stacklevel=2)


def _write(
    result: xr.Dataset, path: Path, form: destination.Format, quantity: str | None, grid: np.ndarray | None, wide: bool
) -> None:
    whole = form == "netcdf" and quantity is None and grid is None
    chosen = _real(result if whole else quantity_of(result, quantity, grid))
    chosen = chosen.assign_attrs(result.attrs)
    if form == "netcdf" and is_lattice(result):
        chosen.attrs[EXPORTED] = 1

    with destination.replacing(path) as partial:
        if form == "netcdf":
            _write_netcdf(chosen, partial)
        elif form == "npz":
            _write_npz(chosen, partial)
        else:
            blocks = (tables.wide_block if wide else tables.series_blocks)(chosen, _listed(result, chosen))
            if form == "csv":
                tables.write_csv(blocks, partial, ascii_only=tables.has_ascii_labels(chosen))
            else:
                tables.write_columns(blocks, partial, heading=_formula(result))


def _listed(result: xr.Dataset, chosen: xr.Dataset) -> xr.DataArray:
    """Which series have rows in a table."""
    if is_bases(result):
        return result["status"].compute() == bases.DONE
    if not is_lattice(result):
        return is_present(result)
    dims = [dim for dim in series_dims(result) if dim in chosen.dims]
    return xr.DataArray(np.ones([chosen.sizes[dim] for dim in dims], bool), dims=dims)


def _doubts(result: xr.Dataset) -> list[str]:
    """What to warn of, since a table of numbers looks equally sure of all of them."""
    if is_lattice(result) and (verdict := Verdict(int(result["verdict"]))) > Verdict.SOUND:
        return [f"these spectra follow from a self-energy that is {verdict.name.lower()}"]
    if is_bases(result):
        lacking = np.count_nonzero(np.isin(result["status"].values, (bases.PENDING, bases.FAILED)))
        return [f"{lacking} pairs failed or are pending; run their sweep again"] if lacking else []
    if result.attrs["slepdask_store"] != KIND:
        return []
    done = result["status"].values == Status.DONE
    counts = {
        "failed or are pending": np.count_nonzero(~done & is_present(result).values),
        "are doubtful or unreliable": np.count_nonzero(done & (verdicts(result).values > Verdict.SOUND)),
    }
    return [f"{count} series {words}; `slepdask info` says why" for words, count in counts.items() if count]


def _formula(result: xr.Dataset) -> str:
    """How the spectrum gives the data."""
    kernel = str(result.attrs["kernel"])
    return kernel.replace("G = ", "Sigma = constant + ", 1) if "self_energy" in result else kernel


def _real(dataset: xr.Dataset) -> xr.Dataset:
    """Complex variables as two real ones, and truth values as 0 and 1, which every reader understands."""
    columns: dict[str, xr.DataArray] = {}
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind == "c":
            columns |= {f"{name}_real": variable.real, f"{name}_imag": variable.imag}
        else:
            columns[str(name)] = variable.astype(np.int8) if variable.dtype.kind == "b" else variable
    return xr.Dataset(columns, dataset.coords)


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.drop_encoding()
    texts = {name: v.compute().astype(object) for name, v in dataset.variables.items() if v.dtype.kind == "T"}
    dataset = dataset.assign(texts)
    dataset.attrs = portable(dataset.attrs)
    for name, variable in dataset.data_vars.items():
        if {"sample", "omega"} <= set(variable.dims):  # streamed, a series at a time
            dataset[name] = variable.chunk(dict.fromkeys(variable.dims[:-2], 1))
    dataset.to_netcdf(path, engine="h5netcdf")


def _write_npz(dataset: xr.Dataset, path: Path) -> None:
    """An array for each variable and coordinate. Text is fixed-width, so that loading needs no pickle."""
    arrays: dict[str, Any] = {str(name): variable.values for name, variable in dataset.variables.items()}
    arrays = {name: np.array(a.tolist(), str) if a.dtype.kind in "OT" else a for name, a in arrays.items()}
    with path.open("wb") as file:
        np.savez(file, **arrays, **{destination.MARK: dataset.attrs[destination.MARK]})
