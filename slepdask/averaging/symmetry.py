"""Whether the momenta of a star have the same data, as they must if the model has the lattice's symmetry."""

import math

import numpy as np
import xarray as xr

from slepdask.averaging.means import warn, without_sign
from slepdask.ensemble import BIN, COLUMN, ROW, label_text
from slepdask.errors import opt
from slepdask.readers import agreement

CHANCE = 1e-3  # of a warning for data that have the symmetry
# Of data on disk only so much is checked, in runs that are spread evenly over the study.
LAZY_BYTES, LAZY_RUNS = 2**27, 32
# Without bins, the errors are allowed to be too small by these factors. Roughness misses noise that is smooth.
MARGIN_OF_STATED_ERRORS, MARGIN_OF_ROUGHNESS = 1.5, 10


def check(g: xr.DataArray, dim: str, groups: np.ndarray, kind: str) -> None:
    """Warn if a series differs from the mean of its star by more than the noise of that difference."""
    if np.bincount(groups).max() == 1:
        return
    # A run's bins and points are the same at all its momenta and orbitals.
    others = [str(d) for d in g.dims[:-1] if d not in (BIN, dim, ROW, COLUMN)]
    places = list(np.ndindex(*(g.sizes[d] for d in others)))
    if g.chunks:
        if BIN in g.dims:
            g = g.isel({BIN: slice(max(2, int(LAZY_BYTES * len(places) * g.sizes[BIN] / g.nbytes)))})
        count = min(len(places), max(1, LAZY_BYTES * len(places) // g.nbytes), LAZY_RUNS)
        places = [places[i] for i in np.unique(np.linspace(len(places) - 1, 0, count).round().astype(int))]
    broken = []
    for place in places:
        at = dict(zip(others, place, strict=True))
        distances, freedom = _distances(g.isel(at).compute(scheduler="synchronous"), dim, groups, kind)
        if distances.size and distances.max() > agreement.limit(distances.size * len(places), freedom, CHANCE):
            member = int(distances.reshape(len(groups), -1).max(axis=1).argmax())
            broken.append((float(distances.max()), at | {dim: member}))
    if broken:
        distance, at = max(broken, key=lambda found: found[0])
        name = label_text({d: g[d].values[i] for d, i in at.items()})
        cure = f"; if the symmetry exchanges orbitals, give {opt('average', 'orbital')} first" if ROW in g.dims else ""
        warn(
            f"the data break the lattice's symmetry: {name} differs from the mean of its star by {distance:.3g} "
            f"errors, so the average mixes different spectra{cure}"
        )


def _distances(run: xr.DataArray, dim: str, groups: np.ndarray, kind: str) -> tuple[np.ndarray, float]:
    """(momentum, ...): each series' contrasts less those of its star, in errors; and the errors' degrees of freedom."""
    if "measured" in run.coords:
        run = run.isel({run.dims[-1]: run["measured"].all(set(run["measured"].dims) - {run.dims[-1]}).values})
    if "bin_count" in run.coords:
        run = run.isel({BIN: slice(int(run["bin_count"].min()))})
    if not run.size:
        return np.empty(0), math.inf
    if "sign" in run.coords:
        run = without_sign(run, kind)
    sizes = {BIN: 1, dim: 1, **run.sizes}
    values = run.variable.set_dims(sizes).values
    members = np.bincount(groups)[groups].reshape(-1, *[1] * (values.ndim - 2))

    def star_sums(array: np.ndarray) -> np.ndarray:
        """Along axis 0, each entry replaced by the sum over its star."""
        sums = np.zeros_like(array)
        np.add.at(sums, groups, array)
        return sums[groups]

    size = float(np.abs(np.nan_to_num(values)).mean(axis=0).max())
    if len(values) > 1:
        rows = np.moveaxis(agreement.contrasts(values), 0, -1)
        scatter = agreement.Scatter.of(np.moveaxis(rows - star_sums(rows) / members[..., None], -1, 0))
        (variance,), freedom = agreement.variances_of_means([scatter], kind)
        return agreement.in_errors(scatter.mean, variance, size), freedom
    difference = values[0] - star_sums(values[0]) / members
    if "error" in run.coords:
        own = np.abs(run["error"].variable.set_dims(sizes).values[0]) ** 2
        own = np.where(own > 0, own, np.nan)
        variance = MARGIN_OF_STATED_ERRORS**2 * (own * (1 - 2 / members) + star_sums(own) / members**2)
    else:  # white noise has second differences of six times its variance
        variance = MARGIN_OF_ROUGHNESS**2 * (np.abs(np.diff(difference, 2)) ** 2).mean(axis=-1, keepdims=True) / 6
    return agreement.in_errors(difference, variance, size), math.inf
