"""The variable `verdict`, which follows from a store's `status` and `warnings` in every format."""

import numpy as np

from slepdask.continuation.flags import Flag
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict, verdict_of
from slepdask.store.spectra import SCHEMA

VERDICT = next(variable for _, variable in SCHEMA if variable.name == "verdict")


def verdicts(status: np.ndarray, warnings: np.ndarray) -> np.ndarray:
    """That of its warnings for a series with a spectrum. One that failed without any is unreliable."""
    result = np.full(status.shape, Verdict.UNRELIABLE, VERDICT.dtype)
    result[status == Status.PENDING] = Verdict.PENDING
    result[status == Status.MISSING] = Verdict.MISSING
    has_spectrum = (status == Status.DONE) | (status == Status.REPLICATES_NOT_CONVERGED)
    for flags in np.unique(warnings[has_spectrum]).tolist():
        result[has_spectrum & (warnings == flags)] = verdict_of(Flag(flags))
    return result
