"""The failures and doubts of a store of spectra in words."""

import numpy as np
import xarray as xr

from slepdask.continuation.flags import Flag, advice
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import causes
from slepdask.ensemble import COLUMN, ROW, series_name

NAMED = 4  # series in one message


def in_words(kind: Flag | Status) -> str:
    """The name of a warning or a status, such as "poor fit"."""
    return str(kind.name).lower().replace("_", " ")


def is_off_diagonal(series: xr.Dataset | dict[str, np.ndarray]) -> bool:
    """Whether the labels of one series place it off the diagonal of a matrix."""
    return ROW in series and COLUMN in series and series[ROW].item() != series[COLUMN].item()


def names_of(spectra: xr.Dataset, places: np.ndarray) -> list[str]:
    """The name of the series at each row of indices."""
    dims = [str(dim) for dim in spectra.status.dims]
    return [series_name(spectra, dict(zip(dims, place, strict=True))) for place in places.tolist()]


def named(spectra: xr.Dataset, where: np.ndarray) -> str:
    """The series that a mask picks, or the first few of them and the number of the others."""
    places = np.argwhere(where)
    if len(places) == where.size:
        return "all series"
    more = f" and {len(places) - NAMED} more" if len(places) > NAMED else ""
    return "; ".join(names_of(spectra, places[:NAMED])) + more


def complaints(spectra: xr.Dataset, pending: bool = True, leaving_out: int = 0) -> list[str]:
    """One line for each kind of failure or doubt, naming the series and the cure. The likeliest causes come first.

    `leaving_out` has the flags that are not to be named.
    """
    status, flags = spectra.status.values, spectra.warnings.values & ~int(leaving_out)
    found = []
    for kind in Status:
        where = status == kind
        if kind not in (Status.DONE, Status.MISSING) and (pending or kind != Status.PENDING) and where.any():
            message = spectra.message[tuple(np.argwhere(where)[0])].item() or "run the same job again to resume"
            found.append((where, f"{in_words(kind)}: {message}"))
    raised = Flag(int(np.bitwise_or.reduce(flags, axis=None)))
    found += [(flags & flag > 0, advice(flag)) for flag in causes(raised)]
    return [text if status.size == 1 else f"{named(spectra, where)}: {text}" for where, text in found]


def failures(spectra: xr.Dataset) -> int:
    """How many series are not done."""
    return int((~np.isin(spectra.status.values, (Status.DONE, Status.MISSING))).sum())
