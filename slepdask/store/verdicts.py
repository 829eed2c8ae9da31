"""The variable `verdict`, which follows from a store's `status` and `warnings` in every format."""

import numpy as np

from slepdask.continuation.flags import Flag
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict, verdict_of
from slepdask.store.spectra import SCHEMA

VERDICT = next(variable for _, variable in SCHEMA if variable.name == "verdict")


def has_spectrum(status: np.ndarray) -> np.ndarray:
    return np.isin(status, (Status.DONE, Status.REPLICATES_NOT_CONVERGED))


def verdicts(status: np.ndarray, warnings: np.ndarray) -> np.ndarray:
    """That of its warnings for a series with a spectrum. One that failed without any is unreliable."""
    result = np.full(status.shape, Verdict.UNRELIABLE, VERDICT.dtype)
    result[status == Status.PENDING] = Verdict.PENDING
    result[status == Status.MISSING] = Verdict.MISSING
    judged = has_spectrum(status)
    for flags in np.unique(warnings[judged]).tolist():
        result[judged & (warnings == flags)] = verdict_of(Flag(flags))
    return result
