"""`--select`: some of a result's series, by their labels, by a coordinate such as kx, or by their verdict."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, opt
from slepdask.results.naming import VERDICT_WORDS, verdict_counts, verdict_words
from slepdask.results.opening import series_dims

LISTED = 30  # labels named in an error
_SAME_LABEL = 1e-8  # of the largest label: those that differ by less are equal but for rounding
_HALF_A_DIGIT = 0.51  # with a margin, so that a label that ends in 5 may be rounded either way
_SIX_DIGITS = 5e-6  # as many as an error lists, so that its labels can be copied
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(\d+\.?\d*)?\*?(?:pi|π)(?:/([1-9]\d*))?")


class NoSuchVerdictError(InputError):
    """No series has the verdict that was asked for. Of several stores, another may have one."""


def selected(result: xr.Dataset, choices: Sequence[str], *, drop: bool = True) -> xr.Dataset:
    """Each choice is `NAME=LABEL[,LABEL...]`. A series must match every name, with any of the labels given for it.

    Several labels keep the order in which they were given. With `drop`, a dimension that they narrow to one label is
    dropped. The name `verdict` drops none. The series that it picks need not fill a box of labels, and the others in
    the box become missing, like combinations of parameters that were not run.
    """
    by_verdict = [choice for choice in choices if choice.partition("=")[0] == "verdict"]
    if by_label := [choice for choice in choices if choice not in by_verdict]:
        result = _with_labels(result, by_label, drop)
    wanted = [word.strip() for choice in by_verdict for word in choice.partition("=")[2].split(",")]
    return _with_verdicts(result, wanted) if wanted else result


def selectable(result: xr.Dataset) -> dict[str, str]:
    """The names by which series can be chosen, each with its dimension."""
    dims = series_dims(result)
    along = {str(n): str(c.dims[0]) for n, c in result.coords.items() if len(c.dims) == 1 and c.dims[0] in dims}
    return {dim: dim for dim in dims} | along


def _with_verdicts(result: xr.Dataset, wanted: list[str]) -> xr.Dataset:
    if "warnings" not in result or "status" not in result:
        raise InputError(
            f"{opt('select')} verdict=...: only the series in a store of spectra have verdicts of their own"
        )
    known = [word for word in VERDICT_WORDS if word != "missing"]
    if not set(wanted) <= set(known):
        raise InputError(f"{opt('select')} verdict={','.join(wanted)}: verdict is one of {', '.join(known)}")
    words, dims = verdict_words(result), series_dims(result)
    chosen = xr.DataArray(np.isin(words, wanted), dims=dims)
    if not chosen.any():
        counts = ", ".join(f"{count} {word}" for word, count in verdict_counts(words).items())
        raise NoSuchVerdictError(f"no series is {' or '.join(wanted)}; there are {counts}")
    box = {dim: np.flatnonzero(chosen.any([other for other in dims if other != dim])) for dim in dims}
    result, chosen = _labelled(result, dims).isel(box), chosen.isel(box)
    return result if chosen.all() else _masked(result, chosen)


def _masked(result: xr.Dataset, chosen: xr.DataArray) -> xr.Dataset:
    """The series that are not chosen hold what a missing one does. Large variables stay unread."""
    marks = {"status": Status.MISSING.value, "verdict": Verdict.MISSING.value}
    masked = {}
    for name, variable in result.data_vars.items():
        if set(chosen.dims) < set(variable.dims):
            masked[name] = variable.chunk().where(chosen)
        elif set(chosen.dims) == set(variable.dims):
            blank = {"f": np.nan, "c": np.nan, "i": marks.get(str(name), 0)}.get(variable.dtype.kind, "")
            values = variable.values.copy()
            values[~chosen.transpose(*variable.dims).values] = blank
            masked[name] = variable.copy(data=values)
    return result.assign(masked)


def _labelled(result: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """So that a bare index stays a label in a selection."""
    return result.assign_coords({dim: result[dim].variable for dim in dims})


def _with_labels(result: xr.Dataset, choices: Sequence[str], drop: bool) -> xr.Dataset:
    names = selectable(result)
    matches: dict[str, list[int]] = {}
    for choice in choices:
        name, _, wanted = choice.partition("=")
        if name not in names:
            raise InputError(f"{opt('select')} {choice}: the series run over {', '.join(names) or 'nothing'}")
        matches.setdefault(name, []).extend(_positions(name, result[name].values, wanted))

    kept: dict[str, list[int]] = {}
    for name, positions in matches.items():
        allowed = set(positions)
        kept[names[name]] = [i for i in kept.get(names[name], dict.fromkeys(positions)) if i in allowed]
        if not kept[names[name]]:
            raise InputError(f"no series has all of {' and '.join(choices)}")
    return _labelled(result, kept).isel({dim: at[0] if drop and len(at) == 1 else at for dim, at in kept.items()})


def _positions(name: str, labels: np.ndarray, wanted: str) -> list[int]:
    """A label may itself hold commas, so the whole text is tried first."""
    if whole := _matching(labels, wanted):
        return whole
    found = [_matching(labels, word.strip()) for word in wanted.split(",")]
    if not all(found):
        known = list(dict.fromkeys(f"{x:g}" if isinstance(x, float) else str(x) for x in labels.tolist()))
        more = f" and {len(known) - LISTED} more" if len(known) > LISTED else ""
        raise InputError(f"{opt('select')} {name}={wanted}: {name} is one of {', '.join(known[:LISTED])}{more}")
    return [position for positions in found for position in positions]


def _matching(labels: np.ndarray, word: str) -> list[int]:
    """Text matches exactly. A number of two or more decimals, or such as 2pi/3, matches the label that rounds to it."""
    if labels.dtype.kind != "f":
        return [i for i, label in enumerate(labels.tolist()) if str(label) == word]
    if multiple := _MULTIPLE_OF_PI.fullmatch(word):
        sign, factor, divisor = multiple.groups()
        word = f"{float(sign + (factor or '1')) * np.pi / int(divisor or 1):.3f}"
    try:
        number = float(word)
    except ValueError:
        return []
    if not np.isfinite(number):
        return np.flatnonzero(labels == number).tolist()
    decimals = len(word.partition(".")[2]) if "e" not in word.lower() else 0
    distance, rounding = np.abs(labels - number), _SAME_LABEL * np.abs(labels).max()
    allowed = rounding + (_HALF_A_DIGIT * 10.0**-decimals if decimals >= 2 else _SIX_DIGITS * abs(number))
    return np.flatnonzero((distance <= allowed) & (distance <= distance.min() + rounding)).tolist()
