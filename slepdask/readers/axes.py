"""The last axis: from slice numbers, fractions of beta or nothing at all to real times or frequencies."""

from pathlib import Path

import numpy as np
import xarray as xr

from slepdask.ensemble import LEGENDRE, MATSUBARA, TAU, TIME_ROUNDING
from slepdask.errors import opt
from slepdask.matsubara import matsubara_beta, matsubara_statistics
from slepdask.readers import companion_files
from slepdask.readers.arrays.lazy import sample
from slepdask.readers.request import Request
from slepdask.readers.slices import GRIDS, MATSUBARA_GRIDS, times
from slepdask.readers.tables.dialects import is_count

# "index" counts the points of an axis of which nothing else is known.
AXES = (TAU, "tau_index", "tau_fraction", MATSUBARA, "matsubara_index", LEGENDRE, "index")
_WITHOUT_VALUES = {TAU: "tau_index", MATSUBARA: "index"}  # what an axis is if it has a name and no points
# Times this far below beta see the kernel exp(-tau omega) on omega > 0. SAC codes write beta = 1e20 to say so.
_ZERO_TEMPERATURE = 1e6
FEWEST_POINTS = 6  # a shorter row without a name is more likely the columns of a table than an axis
_FRACTION_ROUNDING = 1e-6  # how far printed digits may move tau/beta from 1
_STEP_ROUNDING = 0.01  # and by what share they may change a step of the grid
ONE_STEP = 1 + _STEP_ROUNDING  # in steps: no farther than the next point
_IMAGINARY_SHARE = 0.3  # of the real part: G(tau) stays far below this, and G(i omega) does not
_MIRROR_MISS = 0.1  # of the imaginary part: G(-i omega) = G(i omega)* holds this well for frequencies of both signs


def resolve(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Turn the last dimension, one of AXES, into `tau`, `matsubara` or `legendre`."""
    kind, points = _kind(g), g[g.dims[-1]].to_numpy()
    if kind == MATSUBARA and _is_imaginary(points):
        points = points.imag
    _check_points(request, kind, points)
    if request.grid and request.grid not in GRIDS:
        kind, points = _grid_points(request, g, companion_files.grid(request, Path(request.grid)), request.grid)
    if kind == "index" and _counts_frequencies(request, g):
        kind, points = "matsubara_index", points - _negative_count(request, g)
    if kind == LEGENDRE:
        return g.assign_coords({LEGENDRE: points.astype(int)})
    if kind == MATSUBARA:
        _read_frequencies(request, points)
    elif kind == "matsubara_index":
        points = frequencies(request, points)
    elif kind == "tau_fraction":
        if points.max() > 1 + _FRACTION_ROUNDING:
            raise request.error(
                f"tau/beta runs up to {points.max():g}; name that column tau or tau_index in {opt('columns')}"
            )
        points = points * request.need_beta("turn tau/beta into tau")
    elif kind != TAU:
        points = times(request, g, points)
    if request.grid == "half":
        g = g.assign_attrs(even=True)
    axis = MATSUBARA if kind.startswith(MATSUBARA) else TAU
    return g.rename({g.dims[-1]: axis}).assign_coords({axis: points.astype(float)})


def _kind(g: xr.DataArray) -> str:
    name = str(g.dims[-1])
    return name if name in g.coords else _WITHOUT_VALUES.get(name, name)


def _is_imaginary(points: np.ndarray) -> bool:
    """Whether frequencies are written as i w_n."""
    return points.dtype.kind == "c" and not points.real.any()


def with_grid(request: Request, g: xr.DataArray, points: np.ndarray, source: str) -> xr.DataArray:
    """Give a last axis that has no points of its own those that stand in `source`."""
    kind, points = _grid_points(request, g, points, source)
    return g.rename({g.dims[-1]: kind}).assign_coords({kind: points})


def _grid_points(request: Request, g: xr.DataArray, points: np.ndarray, source: str) -> tuple[str, np.ndarray]:
    """Which of AXES a separate list of points is, and those points as real numbers."""
    if points.ndim != 1 or points.dtype.kind not in "iufc" or not np.isfinite(points).all():
        raise request.error(f"{source} is no list of finite times or frequencies; check {opt('grid')}")
    if points.size != g.shape[-1]:
        own, listed = ("values", "frequencies") if str(g.dims[-1]).startswith(MATSUBARA) else ("slices", "times")
        raise request.error(f"it has {g.shape[-1]} {own}, but {source} has {points.size} {listed}; check {opt('grid')}")
    request.note(f"the points from {source}")
    if _is_imaginary(points):
        return MATSUBARA, points.imag
    if points.imag.any():
        raise request.error(f"{source} holds neither times nor Matsubara frequencies; check {opt('grid')}")
    points, name = points.real, str(g.dims[-1])
    fits_beta = bool(request.beta and matsubara_statistics(points, request.beta))
    is_whole = (points == np.round(points)).all()
    if name == LEGENDRE:
        return LEGENDRE, points
    # A complex matrix in tau has an imaginary part too, so the points must be frequencies as well.
    may_be_frequencies = is_whole or (request.beta is None and matsubara_beta(points))
    looks_like_frequencies = fits_beta or (may_be_frequencies and _has_large_imaginary_part(g))
    if not (name.startswith(MATSUBARA) or (name == "index" and looks_like_frequencies)):
        return TAU, points
    if fits_beta or not is_whole:
        return MATSUBARA, points
    if np.ptp(points % 2):
        return "matsubara_index", points
    request.warn(f"the numbers in {source} are all odd or all even, and so are taken as multiples of pi/beta")
    return MATSUBARA, points * np.pi / request.need_beta("build the Matsubara frequencies")


def _check_points(request: Request, kind: str, points: np.ndarray) -> None:
    if points.dtype.kind not in "iuf":
        raise request.error(f"its {kind} values are not real numbers; correct them")
    if points.size < 2:
        raise request.error(
            f"it has fewer than two points in tau or frequency; check the file, {opt('columns')} or {opt('dims')}"
        )
    if kind not in ("index", "tau_index") and (request.grid or request.dtau):
        raise request.error(
            f"it has its own axis; leave out {opt('grid')} and {opt('dtau')}, or name that column tau_index or skip"
        )
    if kind.endswith("_index") and (points != np.round(points)).any():
        raise request.error(f"its {kind} values are not whole numbers; name that column {kind.removesuffix('_index')}")
    if kind == LEGENDRE and not is_count(*(points + 1)):
        raise request.error("the orders l of Legendre coefficients must be whole numbers from 0; check that column")


def is_zero_temperature(request: Request, g: xr.DataArray) -> bool:
    """Whether the user says so, or beta is so large that it only stands for infinity."""
    if request.zero_temperature is not None:
        return request.zero_temperature and TAU in g.dims
    return TAU in g.dims and request.beta is not None and request.beta > _ZERO_TEMPERATURE * float(g[TAU].max()) > 0


def resembles(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether these can be the same curve with different noise: they differ by less than half of the second."""
    return bool(np.sum(np.abs(a - b) ** 2) < 0.25 * np.sum(np.abs(b) ** 2))


def is_axis(first: np.ndarray, others: np.ndarray, *, bins: bool = False) -> bool:
    """Whether the first row of an array holds the points of the others.

    It must rise, from zero or in even steps, and be unlike their mean. If they are `bins`, which are all alike, any
    rise will do that is too long for chance.
    """
    steps = np.diff(first.real)
    if steps.size < 2 or not len(others) or first.imag.any() or not (steps > 0).all():
        return False
    is_regular = first[0] == 0 or np.ptp(steps) < _STEP_ROUNDING * steps.mean()
    is_long = bins and first[0].real > 0 and first.size >= FEWEST_POINTS
    return bool(is_regular or is_long) and not resembles(first, others.mean(axis=0))


def checked_times(request: Request, g: xr.DataArray, *, named: bool) -> xr.DataArray:
    """A column or row of times may hold tau/beta or slice numbers. It is `named` if the user called it tau."""
    tau, beta = g[TAU].to_numpy(), request.beta
    counts = tau.size > 2 and is_count(tau[0] + 1) and bool((np.diff(tau) == 1).all())
    if counts and not named and (beta is None or tau[-1] > beta or request.grid or request.dtau):
        return g.rename({TAU: "tau_index"})
    if beta is None or is_zero_temperature(request, g):
        return g
    option = opt("dims") if request.dims else opt("columns")
    if tau[-1] > beta * (1 + TIME_ROUNDING):
        cure = (
            f"name that column tau_index in {option}"
            if counts
            else f"check {opt('beta')}, and the columns with {option}"
        )
        raise request.error(f"tau runs up to {tau[-1]:g}, beyond beta = {beta:g}; {cure}")
    step = tau[-1] - tau[-2] if tau.size > 1 else 0
    reach = tau[-1] + ONE_STEP * step  # a grid may stop one step before its end
    is_fraction = tau[-1] - _FRACTION_ROUNDING <= 1 <= reach + _FRACTION_ROUNDING
    if (is_fraction or counts) and reach < beta:
        other, meaning = ("tau_fraction", "tau/beta") if is_fraction else ("tau_index", "an index")
        problem = f"tau ends at {tau[-1]:g} although beta is {beta:g}, so it may be {meaning}"
        if not named:
            raise request.error(f"{problem}; name that column {other} or tau in {option}")
        request.warn(f"{problem}; if so, name that column {other} in {option}")
    return g


def frequencies(request: Request, n: np.ndarray) -> np.ndarray:
    """The Matsubara frequencies with these numbers."""
    beta = request.need_beta("build the Matsubara frequencies")
    if request.statistics is None:
        request.warn(f"the frequencies are taken to be fermionic; give {opt('statistics')}")
        request.statistics = "fermion"
    return (2 * n + (request.statistics == "fermion")) * np.pi / beta


def _read_frequencies(request: Request, points: np.ndarray) -> None:
    """Frequencies carry beta and the statistics with them."""
    if request.beta is None and (beta := matsubara_beta(points)):
        request.state_beta(beta, "the spacing of the frequencies")
    if request.beta is not None and np.isfinite(points).all():
        statistics = matsubara_statistics(points, request.beta)
        if statistics is None:
            raise request.error(
                f"{points[0]:g}, {points[1]:g}, ... are not Matsubara frequencies at beta = {request.beta:g}; check "
                f"{opt('beta')}, or name that column matsubara_index if it counts them"
            )
        request.state_statistics(statistics, "the frequencies")


def _counts_frequencies(request: Request, g: xr.DataArray) -> bool:
    """Whether points that are only counted are frequencies: by the options, the axis' name, or else the values."""
    if request.grid in MATSUBARA_GRIDS:
        return True
    options_give_times = bool(request.grid or request.dtau)
    if MATSUBARA in g.dims:
        if options_give_times:
            raise request.error(
                f"its axis is called matsubara; give {opt('grid', 'matsubara')}, matsubara-both or a file, and no times"
            )
        return True
    return not options_give_times and _has_large_imaginary_part(g)


def _has_large_imaginary_part(g: xr.DataArray) -> bool:
    if g.dtype.kind != "c":
        return False
    values = sample(g).to_numpy()
    varying_real = values.real - np.median(values.real)  # without any constant that a self-energy adds
    return bool(np.abs(values.imag).sum() > _IMAGINARY_SHARE * np.abs(varying_real).sum())


def _negative_count(request: Request, g: xr.DataArray) -> int:
    """How many of the frequencies are negative."""
    both = request.grid == "matsubara-both"
    if request.grid is None:
        values = sample(g).to_numpy()
        both = bool(np.abs(values - values[..., ::-1].conj()).sum() < _MIRROR_MISS * np.abs(values.imag).sum())
        grid, meaning = ("matsubara-both", "of both signs") if both else ("matsubara", "from the lowest upwards")
        request.warn(
            f"data with no points of their own are taken at Matsubara frequencies {meaning}; give {opt('grid', grid)} "
            "if so"
        )
    if both and g.shape[-1] % 2 != (request.statistics == "boson"):
        raise request.error(
            f"frequencies of both signs are even in number for fermions, odd for bosons; check {opt('statistics')}"
        )
    return g.shape[-1] // 2 if both else 0
