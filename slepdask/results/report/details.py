"""All that the page shows of single series: their curves with both bands, their fit, their peaks and their bounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import COLUMN, ROW
from slepdask.results.derived.peaks import tested_ends
from slepdask.results.plots.functions import Part, bands_of, delta_peaks, function_of
from slepdask.results.plots.shown import data_axis, residuals
from slepdask.results.report.packing import Cells, listed, packed
from slepdask.results.summary import peaks_text
from slepdask.results.windows import window_bounds
from slepdask.store.spectra import RECORD

MOST_FREQUENCIES = 1024
MOST_POINTS = 400  # of the data
SMALL_STORE, SMALL_FACTOR = 20, 10  # up to so many series have room for so many times as much
WINDOW_VARIABLES = ["window_weight", "window_lower", "window_upper"]
_PICKED = "picked series"  # a dimension that no input can have named


def _factor(store: xr.Dataset) -> int:
    return SMALL_FACTOR if store["status"].size <= SMALL_STORE else 1


def most_points(store: xr.Dataset) -> int:
    return MOST_POINTS * _factor(store)


def cells_of(store: xr.Dataset, most: int | None = None) -> Cells:
    return Cells(store["omega"].values, store["omega_weight"].values, most or MOST_FREQUENCIES * _factor(store))


def details_of(store: xr.Dataset, numbers: np.ndarray) -> Iterator[dict[str, Any]]:
    """For the series at these places in the flattened dimensions, which are read together."""
    picked = _picked(store, numbers)
    cells, ends, axis = cells_of(store), tested_ends(store), data_axis(store)
    function, misses = function_of(picked, None, bands=True), residuals(picked).transpose(_PICKED, "part", axis).values
    windows = _windows(picked)
    for number in range(numbers.size):
        one = {
            str(name): (v[{_PICKED: number}] if _PICKED in v.dims else v).values for name, v in picked.variables.items()
        }
        curves = function.values.isel({_PICKED: number})
        # Of a complex matrix, the elements on the diagonal are real.
        parts = [part for part in function.parts if part.variable != "spectrum_imag" or curves[part.variable].any()]
        yield {
            "curves": [_curve(curves, part, cells, alone=len(parts) == 1) for part in parts],
            "fit": _fit(one, axis, misses[number], most_points(store)),
            "peaks": peaks_text(one, ends),
            "windows": None if windows is None else [windows[0], listed(windows[1][number])],
        }


def _picked(store: xr.Dataset, numbers: np.ndarray) -> xr.Dataset:
    dims, store = store["status"].dims, store.drop_dims(["sample", "scan"], errors="ignore")
    if not dims:
        return store.compute().expand_dims(_PICKED).assign(omega_weight=store["omega_weight"].compute())
    store = store.assign_coords({dim: store[dim].values for dim in (ROW, COLUMN) if dim in dims})
    places = np.unravel_index(numbers, store["status"].shape)
    return store.isel({dim: xr.Variable(_PICKED, at) for dim, at in zip(dims, places, strict=True)}).compute()


def _curve(one: xr.Dataset, part: Part, cells: Cells, alone: bool) -> dict[str, Any]:
    def plain(text: str) -> str:
        return text.replace(r"$\Sigma$", "Σ")

    def edge(heights: np.ndarray) -> str:
        """Where there is no band, at a delta peak, it closes on the curve."""
        return packed(cells.mean(np.where(np.isnan(heights), values, heights)))

    values = one[part.variable].values
    bands = {
        kind: {"edges": [edge(band.low), edge(band.high)], "meaning": plain(band.meaning)}
        for kind, band in zip(("truth", "scatter"), bands_of(one, part), strict=True)
        if band is not None
    }
    name = "estimate" if alone else plain(part.words)
    return {"name": name, "deltas": listed(delta_peaks(one, part)), "values": packed(cells.mean(values)), **bands}


def _fit(one: dict[str, np.ndarray], axis: str, misses: np.ndarray, most: int) -> dict[str, Any]:
    """Of many points, the one in each run of neighbours that the fit misses most."""
    used = np.flatnonzero(np.isfinite(one["g_fit"]))
    kept = used
    if used.size > most:
        worst = np.nan_to_num(np.abs(misses)).max(axis=0)
        kept = np.array([run[worst[run].argmax()] for run in np.array_split(used, most)])
    parts = [
        {name: packed(part(one[name])[kept]) for name in ("g", "g_error", "g_fit")} | {"residual": packed(own[kept])}
        for part, own in zip((np.real, np.imag), misses, strict=False)
        if part is np.real or np.nan_to_num(part(one["g"])).any()
    ]
    return {"points": packed(one[axis][kept]), "total": used.size, "parts": parts}


def _windows(picked: xr.Dataset) -> tuple[list[str], np.ndarray] | None:
    """The labels, and the (series, windows, 3) weights and bounds: of the job's windows, or else of ω < 0 and ω > 0."""
    found = picked
    if "window_weight" not in picked:
        if RECORD not in picked:
            return None
        low, high = picked["omega"].values[[0, -1]].tolist()
        halves = [(low, 0), (0, high)] if low < 0 < high else [(low, high)]
        found = window_bounds(picked, {f"{start:.4g}:{end:.4g}": (start, end) for start, end in halves})
    return window_table(found, [_PICKED])


def window_table(found: xr.Dataset, dims: list[str]) -> tuple[list[str], np.ndarray]:
    columns = [found[name].transpose(*dims, "window").values for name in WINDOW_VARIABLES]
    labels = [str(label) for label in found["window"].values.tolist()]
    return labels, np.stack(columns, axis=-1).reshape(-1, len(labels), len(columns))
