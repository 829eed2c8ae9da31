"""Where numbered slices lie in tau: by the options, a grid file, the data's symmetries, or a declared default."""

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.errors import opt
from slepdask.readers import companion_files
from slepdask.readers.arrays.lazy import sample
from slepdask.readers.request import Request

TAU_GRIDS = {
    "with-beta": "from 0 to beta",
    "without-beta": "from 0 to one step before beta",
    "midpoints": "at the midpoints of equal intervals",
    "half": "from 0 to beta/2",
}
MATSUBARA_GRIDS = ("matsubara", "matsubara-both")
GRIDS = (*TAU_GRIDS, *MATSUBARA_GRIDS)
_FEWEST_SLICES, _FEWEST_BINS = 8, 4  # with fewer, the data are no evidence
_CONSTANT = 1e-3  # a sum that scatters this much less than its terms is fixed by a rule
_CLEARLY = 5  # a relation fails clearly if it misses by this many times the noise, and the other grid's miss


def times(request: Request, g: xr.DataArray, index: np.ndarray) -> np.ndarray:
    """The times of the slices with these numbers."""
    if request.dtau:
        if index[0]:
            request.warn(
                f"the first slice is put at tau = {index[0]:g} dtau; if it is at 0, use {opt('grid')}, not "
                f"{opt('dtau')}"
            )
        return index * request.dtau
    if request.grid in MATSUBARA_GRIDS:
        raise request.error(f"{opt('grid', request.grid)} does not fit slices of tau; name that column matsubara_index")
    complete = np.array_equal(index, np.arange(index.size))
    if not request.grid and complete and (found := companion_files.find_grid(request, index.size)) is not None:
        return found
    beta = request.need_beta("turn slice numbers into tau")
    if not (request.grid and index[0] in (0, 1)) and not complete:
        raise request.error(
            f"its {index.size} slices are numbered {index[0]:g} to {index[-1]:g}, which leaves their times open; give "
            f"{opt('dtau')} (tau = number × dtau), or {opt('grid', 'with-beta')}, without-beta or a file of times"
        )
    grid = request.grid or _grid_from_data(request, g)
    steps = index - index[0]
    last = steps[-1]
    fractions = {
        "with-beta": steps / last,
        "without-beta": steps / (last + 1),
        "midpoints": (steps + 0.5) / (last + 1),
        "half": steps / last / 2,
    }
    return beta * fractions[grid]


def _grid_from_data(request: Request, g: xr.DataArray) -> str:
    size = g.shape[-1]
    verdict = _evidence(sample(g)) if size >= _FEWEST_SLICES else None
    if verdict:
        request.note(f"the {size} slices run {TAU_GRIDS[verdict[0]]}: {verdict[1]}")
        return verdict[0]
    grid, other = ("with-beta", "without-beta") if size % 2 else ("without-beta", "with-beta")  # steps are mostly even
    request.warn(
        f"nothing says where its {size} slices lie, so they are taken to run {TAU_GRIDS[grid]}; give "
        f"{opt('grid', grid)} to confirm it, or {opt('grid', other)}, {opt('grid', 'FILE')} or {opt('dtau')}"
    )
    return grid


def _evidence(g: xr.DataArray) -> tuple[str, str] | None:
    """The grid and the reason for it, if an exact relation holds on one grid and clearly fails on the other."""
    bins = g.sizes.get(BIN, 1)
    values = g.to_numpy().real.reshape(bins, -1, g.shape[-1])
    if "sign" in g.coords:
        values = values / g["sign"].broadcast_like(g).transpose(*g.dims).to_numpy().real.reshape(values.shape)
    first, last = values[..., 0], values[..., -1]
    if bins >= _FEWEST_BINS and (first + last).std(axis=0).sum() < _CONSTANT * first.std(axis=0).sum():
        return "with-beta", "G(0) + G(last) is the same in every bin"

    curves = values.mean(axis=1)
    mean = curves.mean(axis=0)
    if bins >= _FEWEST_BINS:
        noise = curves[:, [0, 1, -2, -1]].std(axis=0, ddof=1).max() / np.sqrt(bins)
    else:  # the fourth differences of white noise have 70 times its variance
        noise = np.sqrt(np.mean(np.diff(mean[-12:], 4) ** 2) / 70)
    near = np.arange(1, min(4, mean.size // 4) + 1)
    one_step_on = 3 * mean[-1] - 3 * mean[-2] + mean[-3]  # by a parabola
    misses = {  # by how much each relation fails if the last slice is at beta, and if it is one step before
        "G(tau) = G(beta - tau) only then": [np.abs(mean[near] - mean[-near - shift]).mean() for shift in (1, 0)],
        "G(0) + G(beta) = 1 only then": [abs(abs(mean[0] + end) - 1) for end in (mean[-1], one_step_on)],
    }
    verdicts = {
        ("with-beta" if with_beta < without_beta else "without-beta"): reason
        for reason, (with_beta, without_beta) in misses.items()
        if max(with_beta, without_beta) > _CLEARLY * max(min(with_beta, without_beta), noise)
    }
    return next(iter(verdicts.items())) if len(verdicts) == 1 else None
