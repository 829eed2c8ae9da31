"""What the page holds of a store of spectra.

Every series has its verdict, its warnings, its single numbers and an outline of its spectrum. The room that is left
goes to the details of as many series as fit, the worst first.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex

from slepdask.continuation.flags import Flag, advice
from slepdask.continuation.grid import cell_edges
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import SEVERITY, Verdict, causes
from slepdask.ensemble import LEGENDRE, MATSUBARA, TAU, series_name
from slepdask.results import naming
from slepdask.results.complaints import in_words, named
from slepdask.results.opening import series_dims
from slepdask.results.plots import maps
from slepdask.results.plots.canvas import weighty_range
from slepdask.results.plots.functions import spectrum_symbol
from slepdask.results.plots.momenta import MISSING, Momenta, column_dim, stacked, usual_path
from slepdask.results.plots.shown import data_axis, has_result
from slepdask.results.report import details
from slepdask.results.report.packing import Cells, listed, packed
from slepdask.results.summary import WINDOWS_SHOWN, done_line, hints, problem_line

# Bytes for the numbers. With Plotly's 5 MB, a page stays under 10 MB for 200 series, and under 30 MB for 10,000.
LEAST_ROOM, ROOM_PER_SERIES, MOST_ROOM = 4.6e6, 23e3, 22e6
OUTLINE_SHARE = 0.45  # of the room, at most
OUTLINE_BYTES = 8  # for each frequency: three curves of int16, in base 64
FEWEST_ROWS, MOST_ROWS = 16, 512  # of an outline
GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill the unit interval most evenly
_AXES = {TAU: "τ", MATSUBARA: "ω<sub>n</sub>", LEGENDRE: "l"}
_TEX = {r"\mathrm{Im}\,": "Im ", r"\Sigma": "Σ", r"\chi": "χ", r"\omega": "ω", r"\pi": "π", "-": "−"}


def content(store: xr.Dataset) -> dict[str, Any]:
    """The variables of `page.html`."""
    words = naming.verdict_words(store)
    heading: dict[str, Any] = {
        "lines": [done_line(store).removeprefix("spectra: "), problem_line(store)],
        "causes": _causes(store),
    }
    heading["hints"] = hints(store)
    counts = {word: count for word, count in naming.verdict_counts(words).items() if word != "missing"}
    store = stacked(store)
    words = naming.verdict_words(store).ravel()
    room = np.clip(ROOM_PER_SERIES * words.size, LEAST_ROOM, MOST_ROOM)
    rows = int(np.clip(OUTLINE_SHARE * room / (OUTLINE_BYTES * words.size), FEWEST_ROWS, MOST_ROWS))
    cells = details.cells_of(store, rows)

    spectrum = _flat(store["spectrum"])
    edges = [
        _flat(store[name]) if name in store else np.nan * spectrum for name in ("spectrum_lower", "spectrum_upper")
    ]
    outlines = np.stack([cells.mean(curves) for curves in (spectrum, *edges)], axis=1)
    data = _table(store, words, spectrum) | _frame(store, cells, outlines[:, 0]) | _dimensions(store)
    outline_text = packed(outlines)
    solved = np.flatnonzero(has_result(store).ravel())
    chosen = _details(store, solved, words, room - len(outline_text) - len(json.dumps(data)))
    return heading | {
        "counts": counts,
        "meanings": naming.MEANINGS,
        "left_out": _left_out(store, cells, solved.size, words, chosen),
        "data": data,
        "outlines": outline_text,
        "details": chosen,
    }


def _flat(values: xr.DataArray) -> np.ndarray:
    """(series, omega)"""
    return values.transpose(..., "omega").values.reshape(-1, values.sizes["omega"])


def _advice(flag: Flag) -> dict[str, str]:
    cause, _, cure = advice(flag).partition("; ")
    level = "note" if SEVERITY[flag] == Verdict.SOUND else SEVERITY[flag].name.lower()
    return {"name": in_words(flag), "level": level, "cause": cause.removeprefix(f"{in_words(flag)}: "), "cure": cure}


def _causes(store: xr.Dataset) -> list[dict[str, Any]]:
    """Each kind of failure and each warning, with the series that have it. A cause stands before its symptoms."""
    status, flags = store["status"].values, store["warnings"].values
    found = []
    for kind in Status:
        if (kind > Status.DONE or kind == Status.PENDING) and (where := status == kind).any():
            message = store["message"].values[tuple(np.argwhere(where)[0])] or "the job has not come to them"
            level, cure = ("pending", "run the same job again to resume") if kind == Status.PENDING else ("failed", "")
            found.append(({"name": in_words(kind), "level": level, "cause": str(message), "cure": cure}, where))
    found += [(_advice(flag), flags & flag > 0) for flag in causes(Flag(int(np.bitwise_or.reduce(flags, axis=None))))]
    return [row | {"series": named(store, where) if status.ndim else ""} for row, where in found]


def _table(store: xr.Dataset, words: np.ndarray, spectrum: np.ndarray) -> dict[str, Any]:
    """For each series its verdict, its warnings and its single numbers."""
    status, messages = store["status"].values.ravel(), store["message"].values.ravel()
    combinations, which = np.unique(store["warnings"].values.ravel(), return_inverse=True)
    chi2, dof = (store[name].values.ravel() for name in ("chi2", "dof"))
    numbers = {"weight": spectrum @ store["omega_weight"].values, "χ²/dof": chi2 / np.where(dof > 0, dof, np.nan)}
    numbers |= {"constant": store["constant"].values.ravel()} if "constant" in store.data_vars else {}
    windows = None
    if "window_weight" in store:
        labels, values = details.window_table(store.isel(window=slice(WINDOWS_SHOWN)), series_dims(store))
        windows = [labels, listed(values)]
    failed = np.flatnonzero(status > Status.DONE).tolist()
    return {
        "words": naming.VERDICT_WORDS,
        "meanings": naming.MEANINGS,
        "verdicts": [naming.VERDICT_WORDS.index(word) for word in words.tolist()],
        "advice": [[_advice(flag) for flag in causes(Flag(flags))] for flags in combinations.tolist()],
        "warnings": which.tolist(),
        "failures": {number: [in_words(Status(status[number])), str(messages[number])] for number in failed},
        "numbers": [[name, listed(values)] for name, values in numbers.items()],
        "windows": windows,
    }


def _frame(store: xr.Dataset, cells: Cells, outlines: np.ndarray) -> dict[str, Any]:
    """The axes and the colours, which are the same for every choice of the selectors."""
    omega = store["omega"].values
    low, high = weighty_range(cells.omega, outlines)
    heights = cells.mean(_flat(maps.dimmed_deltas(store["spectrum"], store)))
    is_positive = heights.min(axis=1) >= 0
    scale = maps.Scale.of(heights[is_positive] if is_positive.any() else np.abs(heights))
    symbol = spectrum_symbol(store)
    for tex, letter in _TEX.items():
        symbol = symbol.replace(tex, letter)
    return {
        "symbol": symbol,
        "curveSymbol": "Σ(ω)" if "self_energy" in store else symbol,
        "axis": _AXES[data_axis(store)],
        "omega": listed(details.cells_of(store).omega),
        "outline": {"omega": listed(cells.omega), "edges": listed(cell_edges(omega)[[*cells.starts, -1]])},
        "range": [float(low), float(high)],
        "scale": {"top": scale.top, "power": scale.power, "ticks": scale.ticks, "negligible": maps.NEGLIGIBLE},
        "colours": {name: [to_hex(c) for c in colormaps[name](np.linspace(0, 1, 17))] for name in ("magma", "RdBu_r")},
    }


def _dimensions(store: xr.Dataset) -> dict[str, Any]:
    """The labels of each dimension, and the ways in which a map can run, the usual one first."""
    dims = series_dims(store)
    momenta = Momenta.of(store, dims, None) if dims else None
    components = [name for name in naming.momentum_names(store) if store[name].ndim == 1]
    described, ways = [], list(_paths(store)) if dims else []
    for axis, dim in enumerate(dims):
        values = store[dim].values
        labels = [f"{label:g}" if isinstance(label, float) else str(label) for label in values.tolist()]
        is_number = values.dtype.kind in "fiu" and np.isfinite(values).all()
        order = np.argsort(values, kind="stable") if is_number else np.arange(values.size)
        notes = None
        if momenta is not None and momenta.dim == dim and components:
            notes = [naming.momentum_text(list(k)) for k in zip(*(store[c].values for c in components), strict=True)]
            order = momenta.order
        described.append(
            {"name": dim, "labels": labels, "notes": notes, "values": listed(values) if is_number else None}
        )
        if values.size > 1:
            ways.append({"name": f"every {dim}", "dim": axis, "fixed": [], "order": order.tolist()})
    ways.sort(key=lambda way: dims[way["dim"]] != column_dim(store, dims))
    return {"dims": described, "ways": ways}


def _paths(store: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The lattice's usual path. Joined lattices have one each, which is `fixed` to their places in other dimensions."""
    dims = series_dims(store)
    along = column_dim(store, dims)
    others = [dim for dim in dims if dim != along and "kx" in store.coords and dim in store["kx"].dims]
    for place in np.ndindex(*(store.sizes[dim] for dim in others)):
        one = store.isel(position := dict(zip(others, place, strict=True)))
        kept = np.flatnonzero(one["kx"].notnull()) if others else np.arange(store.sizes[along])
        momenta = Momenta.of(one.isel({along: kept}), [along], None) if kept.size else None
        if momenta is None or (path := usual_path(momenta, symmetry=False)) is None:
            continue
        name = "–".join(path.ticks.values()) + (f", {series_name(store, position)}" if others else "")
        yield {
            "name": name + (" (lattice assumed)" if momenta.assumed else ""),
            "dim": dims.index(along),
            "fixed": [[dims.index(dim), at] for dim, at in position.items()],
            "momenta": kept.size,
            "order": np.where(path.series == MISSING, MISSING, kept[path.series]).tolist(),
            "x": listed(path.x),
            "edges": listed(maps.column_edges(path)),
            "ticks": [listed(list(path.ticks)), list(path.ticks.values())],
        }


def _details(store: xr.Dataset, solved: np.ndarray, words: np.ndarray, room: float) -> dict[int, dict[str, Any]]:
    """Of as many series as fit in the room: those that are not sound, and then others from all over the store."""
    if not solved.size:
        return {}
    gravity = np.select([words[solved] == "sound", words[solved] == "doubtful"], [2, 1], 0)
    ranked = solved[np.lexsort([solved * GOLDEN % 1, gravity])]
    usual_size = len(json.dumps(next(details.details_of(store, ranked[:1]))))
    candidates = ranked[: max(int(1.25 * room / usual_size), 1)]  # some more, in case the first is a large one
    chosen = {}
    for number, found in zip(candidates.tolist(), details.details_of(store, candidates), strict=True):
        chosen[number] = found
        if (room := room - len(json.dumps(found))) < 0:
            break
    return chosen


def _left_out(store: xr.Dataset, cells: Cells, solved: int, words: np.ndarray, chosen: dict[int, Any]) -> list[str]:
    notes = []
    if lacking := solved - len(chosen):
        unsound = np.count_nonzero(np.isin(np.delete(words, list(chosen)), ["doubtful", "unreliable"]))
        which = f"{unsound} of which are not sound" if unsound else "all of them sound"
        notes.append(
            f"The residuals, the scatter and the peaks of {lacking} of the {solved} series, {which}. "
            "`slepdask report --select` makes a report of fewer series, in full."
        )
        if "window" not in store.dims:
            notes.append("The bounds of these series, which `slepdask bounds` gives.")
        elif store.sizes["window"] > WINDOWS_SHOWN:
            notes.append(f"Their windows beyond the first {WINDOWS_SHOWN}.")
    if cells.size > 1:
        where = "The map and the spectra of these series show" if lacking else "The map shows"
        notes.append(f"Fine structure. {where} means over {cells.size} neighbouring frequencies.")
    if (size := details.cells_of(store).size) > 1:
        notes.append(f"Single frequencies. Every curve shows means over at least {size} of them.")
    if any(found["fit"]["total"] > details.most_points(store) for found in chosen.values()):
        notes.append(f"Points of the data beyond {details.most_points(store)}. Of neighbours, the worst is shown.")
    return notes
