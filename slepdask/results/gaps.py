"""Gaps and the weights of their delta peaks, from a store alone."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.continuation.fitting import FAILURES
from slepdask.continuation.flags import Flag
from slepdask.continuation.methods.gap import Gap, gaps_of
from slepdask.continuation.uncertainty import record
from slepdask.continuation.uncertainty.bounds import open_ends
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError
from slepdask.results.derived.stored import as_dataset, require_fitting_set
from slepdask.store.attributes import settings_of
from slepdask.store.spectra import RECORD, RECORD_DIM

SIDES = ("particle", "hole")
SERIES_PER_TASK = 16  # about half a second of work
ASSUMPTION = (
    "Each side of the spectrum is taken to start sharply, with a delta peak or a power law, and to have nothing below "
    "that. Levels that the data do not resolve count as one peak. Only weight_inside assumes nothing. Where the data "
    "show no gap, gap_lower is 0."
)
LONG_NAMES = {
    "gap": "distance of the edge from omega = 0",
    "gap_lower": "lower end of the 95% interval of gap",
    "gap_upper": "upper end of the 95% interval of gap",
    "pole_weight": "weight of the delta peak on the edge",
    "pole_weight_lower": "lower end of the 95% interval of pole_weight",
    "pole_weight_upper": "upper end of the 95% interval of pole_weight",
    "pole_probability": "probability of the models that have a delta peak on the edge",
    "weight_inside": "95% upper bound, free of any model, on the weight between zero and half the gap",
}


def gaps(spectra: xr.Dataset | str | Path, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The gap on each side of zero and the weight of its delta peak, with 95% intervals.

    They assume that each side starts sharply, with a delta peak or a power law. Many such models are fitted to the
    data that the store keeps, whichever method made it, and the intervals include the doubt between them.

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store of spectra, or its dataset or a selection from it. The input is not needed.
    storage_options : dict, optional
        For a store at a URL.

    Returns
    -------
    Dataset
        Along `side`, which is ``"particle"`` (omega > 0) or ``"hole"``: `gap` and `pole_weight`, each with `_lower`
        and `_upper`; `pole_probability`; and `weight_inside`, a bound on the weight between zero and half the gap
        that assumes nothing. Where the data show no gap, `gap_lower` is 0, and `gap` is what it would be if there were
        one. If that is too small to resolve, `gap` is 0, `pole_weight` is NaN, and `weight_inside` reaches to half of
        `gap_upper`. All are NaN for a side without weight, off a matrix's diagonal, and for a series that is not done.
        Quote them where `verdict`, which comes along, is sound. It is unreliable if no model of an edge could be
        fitted. The result is lazy if a Dask-backed dataset was given.

    Raises
    ------
    InputError
        If the store was written by slepdask 0.2 or earlier, which kept too little of the data.

    Examples
    --------
    >>> import numpy as np, slepdask
    >>> tau = np.linspace(0, 8, 81)
    >>> exact = np.exp(-tau) * (0.6 + 0.4 * np.exp(-tau) / (1 + tau / 2) ** 2)
    >>> bins = exact + 1e-4 * np.random.default_rng(0).standard_normal((200, 81))
    >>> spectra = slepdask.continue_ensemble(bins, tau=tau, zero_temperature=True, omega_max=10, samples=0)
    >>> found = slepdask.gaps(spectra).sel(side="particle")
    >>> round(found.gap.item(), 2), round(found.pole_weight.item(), 1)
    (1.0, 0.6)
    """
    dataset = as_dataset(spectra, storage_options)
    require_fitting_set(dataset, "gaps")
    if "side" in dataset.variables or "side" in dataset.dims:
        raise InputError("gaps have a dimension `side`, and these spectra already use that name; rename it first")

    records = dataset[RECORD].where(dataset["warnings"].compute() & Flag.NO_SIGNAL == 0)
    if records.chunks is not None:
        chunks = {axis: -1 if dim == RECORD_DIM else "auto" for axis, dim in enumerate(records.dims)}
        records = records.copy(data=records.data.rechunk(chunks, block_size_limit=8 * record.SIZE * SERIES_PER_TASK))
    is_even = (dataset["even"] == 1).compute() if "even" in dataset else False
    *columns, verdict = xr.apply_ufunc(
        _of_series,
        records,
        is_even,
        dataset["verdict"].compute(),
        kwargs={"omega": dataset["omega"].values, "ends": open_ends(settings_of(dataset))},
        input_core_dims=[[RECORD_DIM], [], []],
        output_core_dims=[["side"]] * len(Gap._fields) + [[]],
        dask="parallelized",
        output_dtypes=[float] * len(Gap._fields) + [np.int8],
        dask_gufunc_kwargs={"output_sizes": {"side": len(SIDES)}},
    )
    found = {
        name: column.drop_attrs(deep=False).assign_attrs(long_name=LONG_NAMES[name])
        for name, column in zip(Gap._fields, columns, strict=True)
    }
    result = xr.Dataset(found, {"side": np.array(SIDES, object)}, {"assumption": ASSUMPTION})
    result = result.assign(verdict=verdict.assign_attrs(dataset["verdict"].attrs))
    return result if isinstance(spectra, xr.Dataset) else result.compute()


def _of_series(
    records: np.ndarray, is_even: np.ndarray, verdict: np.ndarray, omega: np.ndarray, ends: tuple[bool, bool]
) -> tuple[np.ndarray, ...]:
    """Each field of `Gap`, (..., sides), and then the verdict, for the records (..., entries)."""
    shape = records.shape[:-1]
    found, is_even = np.full((len(Gap._fields), *shape, len(SIDES)), np.nan), np.broadcast_to(is_even, shape)
    verdict = np.broadcast_to(verdict, shape).astype(np.int8)
    for place in np.ndindex(shape):
        terms = [] if np.isnan(records[place][0]) else record.unpack(records[place])
        if [coefficient for coefficient, _ in terms] == [1.0]:  # any other spectrum has both signs, or is zero
            with suppress(*FAILURES):
                found[:, *place] = np.transpose(gaps_of(terms[0][1], omega, bool(is_even[place]), ends))
            if np.isnan(found[:, *place]).all():  # which would otherwise read as a spectrum without weight
                verdict[place] = Verdict.UNRELIABLE
    return (*found, verdict)
