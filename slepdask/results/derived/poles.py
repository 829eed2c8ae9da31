"""The poles that the method `rational` found, and the series for which it is worth trying."""

import numpy as np
import xarray as xr

from slepdask.continuation.flags import Flag
from slepdask.continuation.status import Status
from slepdask.ensemble import AXES
from slepdask.errors import InputError, opt
from slepdask.results.derived.stored import Spectra, as_dataset
from slepdask.store.attributes import settings_of

PREFIX = "pole_"
PRECISE = 3e-7  # the typical error over the largest |G|, below which a grid no longer gains from better data


def poles(spectra: Spectra) -> xr.Dataset:
    """The poles of each series, free of the grid of frequencies.

    The spectrum is the sum of -Im[(weight + i skew) / (omega - position + i width)] / pi over them.

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store that was made with `method="rational"`, or its dataset or a selection from it.

    Returns
    -------
    Dataset
        Along `pole`, in rising order and padded with NaN: `position`; `width`, the half width at half maximum, which
        is 0 for a δ peak; `weight`, in the convention of `spectrum`; and `skew`, which is 0 for a δ peak and a
        Lorentzian. Each has its `_std`. That of a width of 0 says how wide the peak may be.

        `resolved` is true if the data show the pole to be one line. If not, it may stand for several levels or for a
        piece of a continuum, and is no excitation. The coupled elements of a matrix share positions and widths, and
        complex ones also have `weight_imag` and `skew_imag`.

    Raises
    ------
    InputError
        If the store was made by another method.

    Examples
    --------
    >>> import numpy as np, slepdask
    >>> w = (2 * np.arange(50) + 1) * np.pi / 10
    >>> g = 0.7 / (1j * w + 1) + 0.3 / (1j * w - 0.5)
    >>> spectra = slepdask.continue_ensemble(g, matsubara=w, beta=10, omega_max=4, method="rational", samples=0)
    >>> slepdask.poles(spectra).position.values.round(8)
    array([-1. ,  0.5])
    """
    spectra = as_dataset(spectra)
    if f"{PREFIX}position" not in spectra:
        raise InputError(
            f"these spectra have no poles, since they were not made by {opt('method', 'rational')}; continue the data "
            f"with that method, or take the maxima of the spectrum from `peak_positions` or {opt('quantity')} peaks"
        )
    names = {name: str(name).removeprefix(PREFIX) for name in spectra.data_vars if "pole" in spectra[name].dims}
    found = spectra[list(names)].rename(names)
    most = int(found.position.count("pole").max())
    return found.assign(resolved=found.resolved == 1).isel(pole=slice(max(most, 1))).drop_attrs(deep=False)


def suits_rational(spectra: xr.Dataset) -> bool:
    """Whether these spectra, of another method, are mostly of data that are more precise than a grid can use.

    This reads `g` and `g_error`, so give it a few series of a large store.
    """
    if settings_of(spectra)["method"] == "rational":
        return False
    (axis,) = set(AXES) & set(spectra.g.dims)
    errors, sizes = (np.abs(spectra[name].transpose(..., axis).values) for name in ("g_error", "g"))
    flags = spectra.warnings.values
    usable = (spectra.status.values == Status.DONE) & (flags & Flag.NO_SIGNAL == 0) & (np.nansum(sizes, axis=-1) > 0)
    is_precise = np.nanmedian(errors[usable], axis=-1) < PRECISE * np.nanmax(sizes[usable], axis=-1)
    return bool(is_precise.any() and is_precise.mean() >= 0.5)
