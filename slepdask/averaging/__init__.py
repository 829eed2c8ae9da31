"""Means of an ensemble over its series, taken bin by bin.

The series of one bin come from the same configurations, so their noise is correlated. The mean of each bin keeps that,
and the sign. `means` takes it over any groups of series, `stars` finds the momenta that the lattice makes equal, and
`symmetry` checks that the data agree.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from slepdask.averaging import symmetry
from slepdask.averaging.means import diagonal, group_means
from slepdask.ensemble import AXES, BIN, COLUMN, MOMENTA, MULTIPLICITY, ROW
from slepdask.errors import InputError, noting_warnings, opt, unknown
from slepdask.readers.combine import PER_SERIES
from slepdask.results.plots.momenta import Momenta
from slepdask.results.stars import stars
from slepdask.results.zone import Lattice

SYMMETRY = "symmetry"


def average(
    g: xr.DataArray, over: str | Sequence[str], *, lattice: Lattice | None = None, ensemble: str | None = None
) -> xr.DataArray:
    """The mean of an ensemble over momenta, orbitals or any other dimension, taken bin by bin.

    Parameters
    ----------
    g : xarray.DataArray
        An ensemble, as `read` returns it. The result is lazy if it is.
    over : str or list of str
        A dimension, or several in turn. Of a matrix, "orbital" is the mean of the diagonal. "symmetry" is the mean
        over each star: the momenta that the point group of the simulated cluster makes equal.
    lattice : str or array_like, optional
        For "symmetry", as in `plot_spectra`. The default is the lattice that the input states, or else a chain or a
        square or cubic lattice of unit spacing.
    ensemble : {"bins", "bootstrap", "jackknife"}, optional
        What the rows are, where the input does not state it.

    Returns
    -------
    xarray.DataArray
        An ensemble without that dimension. After "symmetry", `k` has one momentum of each star, and the coordinate
        ``multiplicity`` counts its members. A later mean over `k` weighs the stars by it.

    Raises
    ------
    InputError
        If there is no such dimension, or if its series differ in temperature.

    Warns
    -----
    SlepdaskWarning
        If the members of a star differ by more than their noise; if series that were not run, or points or bins that
        not all have, are left out; and for means without bins, whose errors are added as if they were independent.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=4, bins=50)
    >>> slepdask.average(g, "k").dims
    ('bin', 'tau')
    """
    if not isinstance(g, xr.DataArray) or not set(AXES) & set(g.dims):
        raise InputError("`average` takes an ensemble as `read` returns it, along tau, matsubara or legendre")
    g = g.transpose(BIN, ..., *AXES, missing_dims="ignore")
    kind = ensemble or g.attrs.get("ensemble", "bins")
    for name in [over] if isinstance(over, str) else over:
        with noting_warnings() as given:
            g = _over_stars(g, lattice, kind) if name == SYMMETRY and name not in g.dims else _over(g, name, kind)
        if given:
            g = g.assign_attrs(warnings=[*g.attrs.get("warnings", ()), *given])
        notes = [g.attrs.get("notes"), f"averaged over {name}"]
        g = g.assign_attrs(notes="\n".join(filter(None, notes)))
    return g


def _over(g: xr.DataArray, name: str, kind: str) -> xr.DataArray:
    dims = [str(dim) for dim in g.dims[:-1] if dim != BIN]
    components = [dim for dim in dims if dim in MOMENTA]
    if name == "k" and name not in dims and components:
        for component in components:
            g = _over(g, component, kind)
        return g
    if name in (BIN, *AXES):
        raise InputError(f"{opt('average', name)} would not leave an ensemble; name a dimension that labels the series")
    if name not in dims:
        raise unknown("dimension to average over", name, [*dims, SYMMETRY])
    if name in (ROW, COLUMN) and {ROW, COLUMN} <= set(dims):
        g, name = diagonal(g), ROW
    means = group_means(g, name, np.zeros(g.sizes[name], int), kind).isel({name: 0}, drop=True)
    if (covariance := means.attrs.get("covariance")) is not None:
        means.attrs["covariance"] = covariance.isel({name: 0}, drop=True, missing_dims="ignore")
    return means


def _over_stars(g: xr.DataArray, lattice: Lattice | None, kind: str) -> xr.DataArray:
    g = _along_k(g)
    momenta = Momenta.of(g.coords.to_dataset().assign_attrs(g.attrs), list(map(str, g.dims)), lattice)
    if momenta is None:
        raise InputError(
            f"{opt('average', 'symmetry')} needs the momenta, as the coordinates kx, ky and kz; these data have none"
        )
    dim = momenta.dim
    groups, representatives = stars(momenta.known_zone(), momenta.points, momenta.tolerance)
    means = group_means(g, dim, groups, kind)
    symmetry.check(g, dim, groups, kind)

    weights = g[MULTIPLICITY].values if MULTIPLICITY in g.coords else None
    names = [dim, *(name for name, c in g.coords.items() if c.dims == (dim,) and name not in PER_SERIES)]
    labels = {name: (dim, g[name].values[representatives], g[name].attrs) for name in names}
    means = means.assign_coords(labels | {MULTIPLICITY: (dim, np.bincount(groups, weights).astype(int))})
    if (covariance := means.attrs.get("covariance")) is not None:
        means.attrs["covariance"] = covariance.assign_coords({dim: means[dim].values})
    if lattice is not None or momenta.assumed:  # so that paths and cuts use the same lattice
        means.attrs["reciprocal_vectors"] = (momenta.known_zone().vectors + 0.0).tolist()
    return means


def _along_k(g: xr.DataArray) -> xr.DataArray:
    """With all momenta along `k`, if their components are dimensions of their own."""
    components = [name for name in MOMENTA if name in g.dims]
    if len(components) < 2:
        return g

    def stacked(array: xr.DataArray, *last: object) -> xr.DataArray:
        return array.stack(k=components, create_index=False).transpose(BIN, ..., "k", *last, missing_dims="ignore")

    covariance = g.attrs.get("covariance")
    g = stacked(g, g.dims[-1])
    return g if covariance is None else g.assign_attrs(covariance=stacked(covariance, *covariance.dims[-2:]))
