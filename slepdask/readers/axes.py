"""The last axis: from slice numbers, fractions of beta or nothing at all to real times or frequencies."""

from pathlib import Path

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, MATSUBARA, TAU
from slepdask.readers import companion_files
from slepdask.readers.arrays.lazy import sample
from slepdask.readers.request import Request

# "index" counts the points of an axis of which nothing else is known.
AXES = (TAU, "tau_index", "tau_fraction", MATSUBARA, "matsubara_index", "index")
TAU_GRIDS = {
    "with-beta": "from 0 to beta",
    "without-beta": "from 0 to one step before beta",
    "midpoints": "at the midpoints of equal intervals",
    "half": "from 0 to beta/2",
}
GRIDS = (*TAU_GRIDS, "matsubara", "matsubara-both")


def resolve(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Turn the last dimension, one of AXES, into `tau` or `matsubara`."""
    kind = str(g.dims[-1])
    points = g[kind].to_numpy()
    if points.dtype.kind not in "iuf":
        raise request.error(f"its {kind} values are not real numbers; correct them")
    if points.size < 2:
        raise request.error("it has fewer than two points in tau or frequency; check the file, --columns or --dims")
    if kind not in ("index", "tau_index") and (request.grid or request.dtau):
        raise request.error("it has its own axis; leave out --grid and --dtau, or name that column tau_index or skip")
    if kind.endswith("_index") and (points != np.round(points)).any():
        raise request.error(f"its {kind} values are not whole numbers; name that column {kind.removesuffix('_index')}")
    if kind == "index" and (request.grid in GRIDS[-2:] or _looks_like_matsubara(request, g)):
        kind, points = "matsubara_index", points - _negative_count(request, g)
    axis = MATSUBARA if kind.startswith(MATSUBARA) else TAU
    if kind == MATSUBARA:
        _read_frequencies(request, points)
    elif kind == "matsubara_index":
        points = frequencies(request, points)
    elif kind == "tau_fraction":
        if points.max() > 1 + 1e-6:
            raise request.error(f"tau/beta runs up to {points.max():g}; name that column tau or tau_index in --columns")
        points = points * request.need_beta("turn tau/beta into tau")
    elif kind != TAU:
        points = _times(request, g, points)
    if request.grid == "half":
        g = g.assign_attrs(even=True)
    return g.rename({g.dims[-1]: axis}).assign_coords({axis: points.astype(float)})


def frequencies(request: Request, n: np.ndarray) -> np.ndarray:
    """The Matsubara frequencies with these numbers."""
    beta = request.need_beta("build the Matsubara frequencies")
    if request.statistics is None:
        request.warn("the frequencies are taken to be fermionic; give --statistics")
        request.statistics = "fermion"
    return (2 * n + (request.statistics == "fermion")) * np.pi / beta


def matsubara_statistics(points: np.ndarray, beta: float) -> str | None:
    """The statistics whose frequencies these are at this beta, if any."""
    multiple = points * beta / np.pi
    whole = np.round(multiple)
    if not (np.abs(multiple - whole) < 2e-3 + 1e-4 * np.abs(whole)).all() or np.unique(whole).size < whole.size:
        return None
    odd = whole[np.abs(whole) <= max(1000, np.abs(whole).min())] % 2  # further out, rounding may hide the parity
    return "fermion" if odd.all() else None if odd.any() else "boson"


def matsubara_beta(points: np.ndarray) -> float | None:
    """Beta, if these are consecutive Matsubara frequencies."""
    beta = float(2 * np.pi * (points.size - 1) / (points.max() - points.min()))
    return float(f"{beta:.10g}") if 0 < beta < np.inf and matsubara_statistics(points, beta) else None


def _read_frequencies(request: Request, points: np.ndarray) -> None:
    """Frequencies carry beta and the statistics with them."""
    if request.beta is None and (beta := matsubara_beta(points)):
        request.state_beta(beta, "the spacing of the frequencies")
    if request.beta is not None and np.isfinite(points).all():
        statistics = matsubara_statistics(points, request.beta)
        if statistics is None:
            raise request.error(
                f"{points[0]:g}, {points[1]:g}, ... are not Matsubara frequencies at beta = {request.beta:g}; "
                "check --beta, or name that column matsubara_index if it counts them"
            )
        request.state_statistics(statistics, "the frequencies")


def _looks_like_matsubara(request: Request, g: xr.DataArray) -> bool:
    """G(tau) is close to real, and G(i omega) is not, whatever constant a self-energy adds to it."""
    if request.grid or request.dtau or g.dtype.kind != "c":
        return False
    values = sample(g).to_numpy()
    return bool(np.abs(values.imag).sum() > 0.3 * np.abs(values.real - np.median(values.real)).sum())


def _negative_count(request: Request, g: xr.DataArray) -> int:
    """How many of the frequencies are negative."""
    both = request.grid == "matsubara-both"
    if request.grid is None:
        values = sample(g).to_numpy()
        both = bool(np.abs(values - values[..., ::-1].conj()).sum() < 0.1 * np.abs(values.imag).sum())
        grid, meaning = ("matsubara-both", "of both signs") if both else ("matsubara", "from the lowest upwards")
        request.warn(
            f"complex data with no axis are taken at Matsubara frequencies {meaning}; give --grid {grid} if so"
        )
    if both and g.shape[-1] % 2 != (request.statistics == "boson"):
        raise request.error(
            "frequencies of both signs are even in number for fermions, odd for bosons; check --statistics"
        )
    return g.shape[-1] // 2 if both else 0


def _times(request: Request, g: xr.DataArray, index: np.ndarray) -> np.ndarray:
    """The times of numbered slices: from the options, a grid file, the data's symmetries, or a declared default."""
    if request.dtau:
        if index[0]:
            request.warn(f"the first slice is put at tau = {index[0]:g} dtau; if it is at 0, use --grid, not --dtau")
        return index * request.dtau
    if request.grid in GRIDS[-2:]:
        raise request.error(f"--grid {request.grid} does not fit slices of tau; name that column matsubara_index")
    if request.grid and request.grid not in GRIDS:
        tau = companion_files.grid(request, Path(request.grid))
        if tau.size != index.size:
            raise request.error(f"it has {index.size} slices, but {request.grid} has {tau.size} times; check --grid")
        return tau
    complete = np.array_equal(index, np.arange(index.size))
    if not request.grid and complete and (found := companion_files.find_grid(request, index.size)) is not None:
        return found
    beta = request.need_beta("turn slice numbers into tau")
    if not (request.grid and index[0] in (0, 1)) and not complete:
        raise request.error(
            f"its {index.size} slices are numbered {index[0]:g} to {index[-1]:g}, which leaves their times open; "
            "give --dtau (tau = number × dtau), or --grid with-beta, without-beta or a file of times"
        )
    grid = request.grid or _grid_from_data(request, g)
    steps = index - index[0]
    last = steps[-1]
    fraction = {"with-beta": steps / last, "without-beta": steps / (last + 1), "midpoints": (steps + 0.5) / (last + 1)}
    return beta * fraction.get(grid, steps / last / 2)


def _grid_from_data(request: Request, g: xr.DataArray) -> str:
    size = g.shape[-1]
    verdict = _evidence(sample(g)) if size >= 8 else None
    if verdict:
        request.note(f"the {size} slices run {TAU_GRIDS[verdict[0]]}: {verdict[1]}")
        return verdict[0]
    grid, other = ("with-beta", "without-beta") if size % 2 else ("without-beta", "with-beta")  # steps are mostly even
    request.warn(
        f"nothing says where its {size} slices lie, so they are taken to run {TAU_GRIDS[grid]}; "
        f"give --grid {grid} to confirm it, or --grid {other}, --grid FILE or --dtau"
    )
    return grid


def _evidence(g: xr.DataArray) -> tuple[str, str] | None:
    """Whether the last slice is at beta, if an exact relation holds on one grid and clearly fails on the other."""
    bins = g.sizes.get(BIN, 1)
    values = g.to_numpy().real.reshape(bins, -1, g.shape[-1])
    if "sign" in g.coords:
        values = values / g["sign"].broadcast_like(g).transpose(*g.dims).to_numpy().real.reshape(values.shape)
    if bins >= 4 and (values[..., 0] + values[..., -1]).std(0).sum() < 1e-3 * values[..., 0].std(0).sum():
        return "with-beta", "G(0) + G(last) is the same in every bin"
    curves = values.mean(axis=1)
    mean = curves.mean(axis=0)
    if bins >= 4:
        noise = curves[:, [0, 1, -2, -1]].std(axis=0, ddof=1).max() / np.sqrt(bins)
    else:
        noise = np.sqrt(np.mean(np.diff(mean[-12:], 4) ** 2) / 70)
    near = np.arange(1, min(4, mean.size // 4) + 1)
    beyond = 3 * mean[-1] - 3 * mean[-2] + mean[-3]
    misses = {
        "G(tau) = G(beta - tau) only then": [np.abs(mean[near] - mean[-near - shift]).mean() for shift in (1, 0)],
        "G(0) + G(beta) = 1 only then": [abs(abs(mean[0] + end) - 1) for end in (mean[-1], beyond)],
    }
    verdicts = {
        ("with-beta" if closed < open_ else "without-beta"): reason
        for reason, (closed, open_) in misses.items()
        if max(closed, open_) > 5 * max(min(closed, open_), noise)
    }
    return next(iter(verdicts.items())) if len(verdicts) == 1 else None
