"""The peaks of stored spectra: where they are, how they scatter, and whether the data tell them apart."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from slepdask.continuation.uncertainty import dips, record
from slepdask.continuation.uncertainty.bounds import open_ends
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.results.derived.stored import Spectra, as_dataset, has_replicates, has_whole_grid, whole
from slepdask.store.attributes import settings_of
from slepdask.store.spectra import RECORD, RECORD_DIM

PROMINENCE = 0.05  # by default a peak rises above its surroundings by this part of the spectrum's highest value


class Peak(NamedTuple):
    """Grid points: the minimum to the left, the maximum, and the minimum to the right."""

    first: int
    top: int
    last: int


def peak_positions(spectra: Spectra, count: int = 4, prominence: float = PROMINENCE) -> xr.Dataset:
    """The most prominent maxima of each spectrum, and whether the data tell neighbouring ones apart.

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store of spectra, or its dataset or a selection from it.
    count : int
        How many peaks to give at most.
    prominence : float
        By how much a peak must rise above its surroundings, as a part of the spectrum's highest value.

    Returns
    -------
    Dataset
        Along `peak`, in order of frequency: `position`, which is NaN where there are fewer peaks, and `resolved`.
        That is true if the data, with no prior, rule out that the peak is one with the next to its right. It is
        false for the last peak, off the diagonal of a matrix, for a series that is not sound, and in a store of
        slepdask 0.2 or earlier.

        If the store has the replicates, there are also `position_std` and `found`. A replicate's peak is its maximum
        between the neighbouring minima of `spectrum`, and `found` is the fraction of replicates that have one there.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=1, bins=50)
    >>> spectra = slepdask.continue_ensemble(g, omega_max=5, omega_points=101, samples=4)
    >>> peaks = slepdask.peak_positions(spectra, count=3)
    >>> peaks.sizes["peak"], peaks.resolved.dtype
    (3, dtype('bool'))
    """
    spectra = as_dataset(spectra)
    omega = spectra.omega.values
    search = {"omega": omega, "count": count, "prominence": prominence}

    def for_each_series(
        function: Callable[..., Any], inputs: Sequence[tuple[xr.DataArray, list[str]]], dtypes: list[type], **more: Any
    ) -> Any:
        """The function takes a series' spectrum and the inputs, each along the dimensions that are listed with it."""
        return xr.apply_ufunc(
            function,
            *(whole(array, *dims) for array, dims in [(spectra.spectrum, ["omega"]), *inputs]),
            kwargs=search | more,
            input_core_dims=[["omega"], *(dims for _, dims in inputs)],
            output_core_dims=[["peak"]] * len(dtypes),
            vectorize=True,
            keep_attrs=False,
            dask="parallelized",
            output_dtypes=dtypes,
            dask_gufunc_kwargs={"output_sizes": {"peak": count}},
        )

    result = xr.Dataset({"position": for_each_series(positions_of, [], [float])})
    if has_replicates(spectra):
        samples = [(spectra.spectrum_samples, ["sample", "omega"])]
        result["position_std"], result["found"] = for_each_series(_scatter, samples, [float, float])
    if (ends := tested_ends(spectra)) is None:
        return result.assign(resolved=xr.zeros_like(result.position, bool))
    evidence = [(spectra[RECORD], [RECORD_DIM]), (spectra.verdict, [])]
    return result.assign(resolved=for_each_series(resolved_dips, evidence, [bool], ends=ends))


def tested_ends(spectra: xr.Dataset) -> tuple[bool, bool] | None:
    """Beyond which ends of these frequencies there may be weight; None if a dip cannot be tested on them."""
    if RECORD not in spectra:
        return None
    settings = settings_of(spectra)
    if has_whole_grid(spectra):
        return open_ends(settings)
    return None if settings["zero_temperature"] else (True, True)  # that kernel diverges below the job's grid


def maxima(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The local maxima, and by how much each rises above the lowest point on the way to higher ground on either side.

    These are the peaks and prominences of `scipy.signal`, which takes a second to import.
    """
    steps = np.flatnonzero(np.diff(spectrum))
    rises = np.diff(spectrum)[steps] > 0
    turns = np.flatnonzero(rises[:-1] & ~rises[1:])
    tops = (steps[turns] + 1 + steps[turns + 1]) // 2  # the middle of a flat top

    def lowest(onward: np.ndarray) -> float:
        return float(onward[np.maximum.accumulate(onward) <= onward[0]].min())

    bases = [max(lowest(spectrum[top::-1]), lowest(spectrum[top:])) for top in tops]
    return tops, spectrum[tops] - bases


def find_peaks(spectrum: np.ndarray, count: int, prominence: float) -> list[Peak]:
    """The most prominent peaks in order of frequency; none of a series that is not done."""
    if np.isnan(spectrum).any():
        return []
    tops, prominences = maxima(spectrum)
    prominent = prominences >= prominence * np.abs(spectrum).max()
    tops, prominences = tops[prominent], prominences[prominent]
    valleys = [0, *(a + spectrum[a:b].argmin() for a, b in pairwise(tops)), spectrum.size - 1]
    chosen = np.sort(np.argsort(-prominences)[:count])
    return [Peak(valleys[i], tops[i], valleys[i + 1]) for i in chosen]


def _padded(values: Sequence[float], count: int, fill: float = np.nan) -> np.ndarray:
    return np.array([*values, *[fill] * (count - len(values))])


def _vertices(spectra: np.ndarray, omega: np.ndarray, peak: Peak) -> np.ndarray:
    """For each row that has a maximum inside the peak's range, the vertex of the parabola through it."""
    at = peak.first + spectra[:, peak.first : peak.last + 1].argmax(axis=1)
    inside = (peak.first < at) & (at < peak.last)
    near = at[inside, None] + [-1, 0, 1]
    x, y = omega[near], np.take_along_axis(spectra[inside], near, axis=1)
    slope, middle = np.diff(y) / np.diff(x), (x[:, 1:] + x[:, :-1]) / 2
    return middle[:, 0] + np.diff(middle)[:, 0] * slope[:, 0] / (slope[:, 0] - slope[:, 1])


def positions_of(spectrum: np.ndarray, *, omega: np.ndarray, count: int, prominence: float) -> np.ndarray:
    """The frequencies of one series' peaks, and NaN where it has fewer than `count`."""
    positions = []
    for peak in find_peaks(spectrum, count, prominence):
        # A spectrum may rise above the peak towards an end of the grid.
        vertex = _vertices(spectrum[None], omega, peak)
        positions.append(vertex[0] if vertex.size else omega[peak.top])
    return _padded(positions, count)


def _scatter(
    spectrum: np.ndarray, samples: np.ndarray, *, omega: np.ndarray, count: int, prominence: float
) -> tuple[np.ndarray, np.ndarray]:
    samples = samples[~np.isnan(samples).any(axis=1)]
    peaks = find_peaks(spectrum, count, prominence) if len(samples) else []
    vertices = [_vertices(samples, omega, peak) for peak in peaks]
    deviations = [float(found.std(ddof=1)) if found.size > 1 else np.nan for found in vertices]
    return _padded(deviations, count), _padded([found.size / len(samples) for found in vertices], count)


def resolved_dips(
    spectrum: np.ndarray,
    packed: np.ndarray,
    verdict: int,
    *,
    omega: np.ndarray,
    count: int,
    prominence: float,
    ends: tuple[bool, bool],
) -> np.ndarray:
    """For each peak of one series, whether the dip to its right is resolved. `packed` is the series' record."""
    peaks = find_peaks(spectrum, count, prominence)
    terms = [] if len(peaks) < 2 or verdict != Verdict.SOUND or np.isnan(packed[0]) else record.unpack(packed)
    if [coefficient for coefficient, _ in terms] != [1]:
        return np.zeros(count, bool)
    test = dips.DipTest(terms[0][1], omega, ends)
    extents = [dips.extent(spectrum, left.top, right.top, left.first, right.last) for left, right in pairwise(peaks)]
    return _padded([test.is_resolved(omega[low], omega[high]) for low, high in extents], count, False)
