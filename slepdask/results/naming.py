"""The words for a series' verdict and momentum, which the terminal, the tables, the figures and the report share."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.ensemble import MOMENTA
from slepdask.results.opening import verdicts

# Each series has exactly one of these. A series that failed is told apart from one with an unreliable spectrum.
VERDICT_WORDS = ("sound", "doubtful", "unreliable", "failed", "pending", "missing")
MEANINGS = {
    "sound": "the bounds can be quoted",
    "doubtful": "the spectrum is plausible, but its bounds may not hold",
    "unreliable": "do not use this spectrum",
}
PI_TOLERANCE = 2e-3  # so that a file's 3.14 counts as π


def verdict_words(spectra: xr.Dataset) -> np.ndarray:
    """One of `VERDICT_WORDS` for each series."""
    status, levels = spectra["status"].values, verdicts(spectra).values
    conditions = [status == Status.MISSING, status > Status.DONE, *(levels == level for level in Verdict)]
    return np.select(conditions, ["missing", "failed", *(level.name.lower() for level in Verdict)], "")


def verdict_counts(words: np.ndarray) -> dict[str, int]:
    """How many series have each verdict that occurs."""
    return {word: count for word in VERDICT_WORDS if (count := int(np.count_nonzero(words == word)))}


def is_present(spectra: xr.Dataset) -> xr.DataArray:
    """Which series exist. The others are combinations of labels that were not run, or that a selection left out."""
    return (spectra["status"].compute() != Status.MISSING).reset_coords(drop=True)


def in_units_of_pi(value: float) -> str:
    """Such as 2π/3, where a small fraction of π is meant."""
    for divisor in (1, 2, 3, 4, 5, 6, 8, 12):
        if abs(value - (multiple := round(value * divisor / np.pi)) * np.pi / divisor) < PI_TOLERANCE:
            numerator = {0: "0", 1: "π", -1: "−π"}.get(multiple, f"{multiple}π".replace("-", "−"))
            return numerator if divisor == 1 else f"{numerator}/{divisor}"
    return f"{value:.3g}".replace("-", "−")


def momentum_names(spectra: xr.Dataset) -> list[str]:
    """Those of kx, ky and kz that are no dimensions themselves, and so stand behind an index."""
    return [name for name in MOMENTA if name in spectra.coords and name not in spectra.dims]


def momentum_text(components: list[float]) -> str:
    """Such as (π/2, 0). A series that was not run may have no momentum."""
    return f"({', '.join(map(in_units_of_pi, components))})" if np.isfinite(components).all() else ""


def momentum_columns(components: Mapping[str, float]) -> dict[str, str]:
    """A table's cell by its heading, if there is a momentum. It is spelt as for `--select`, in ASCII."""
    text = momentum_text(list(components.values())).strip("()")
    return {", ".join(components): text.replace("π", "pi").replace("−", "-")} if components else {}
