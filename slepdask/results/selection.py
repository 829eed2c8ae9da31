"""`--select`: some of a result's series, by the labels of a dimension or by a coordinate along one, such as kx."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from slepdask.errors import InputError
from slepdask.results.opening import series_dims

LISTED = 30  # labels named in an error
_SAME_LABEL = 1e-8  # of the largest label: those that differ by less are equal but for rounding
_HALF_A_DIGIT = 0.51  # with a margin, so that a label that ends in 5 may be rounded either way
_SIX_DIGITS = 5e-6  # as many as an error lists, so that its labels can be copied
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(\d+\.?\d*)?\*?(?:pi|π)(?:/([1-9]\d*))?")


def selected(result: xr.Dataset, choices: Sequence[str]) -> xr.Dataset:
    """Each choice is `NAME=LABEL[,LABEL...]`. A series must match every name, with any of the labels given for it.

    A dimension that is narrowed to one label is dropped, and several labels keep the order in which they were given.
    """
    if not choices:
        return result
    dims = series_dims(result)
    names = {dim: dim for dim in dims}
    names |= {str(n): str(c.dims[0]) for n, c in result.coords.items() if len(c.dims) == 1 and c.dims[0] in dims}
    matches: dict[str, list[int]] = {}
    for choice in choices:
        name, _, wanted = choice.partition("=")
        if name not in names:
            raise InputError(f"--select {choice}: the series run over {', '.join(names) or 'nothing'}")
        matches.setdefault(name, []).extend(_positions(name, result[name].values, wanted))

    kept: dict[str, list[int]] = {}
    for name, positions in matches.items():
        allowed = set(positions)
        kept[names[name]] = [i for i in kept.get(names[name], dict.fromkeys(positions)) if i in allowed]
        if not kept[names[name]]:
            raise InputError(f"no series has all of {' and '.join(choices)}")
    result = result.assign_coords({dim: result[dim].variable for dim in kept})  # so that a bare index stays a label
    return result.isel({dim: positions if len(positions) > 1 else positions[0] for dim, positions in kept.items()})


def _positions(name: str, labels: np.ndarray, wanted: str) -> list[int]:
    """A label may itself hold commas, so the whole text is tried first."""
    if whole := _matching(labels, wanted):
        return whole
    found = [_matching(labels, word.strip()) for word in wanted.split(",")]
    if not all(found):
        known = list(dict.fromkeys(f"{x:g}" if isinstance(x, float) else str(x) for x in labels.tolist()))
        more = f" and {len(known) - LISTED} more" if len(known) > LISTED else ""
        raise InputError(f"--select {name}={wanted}: {name} is one of {', '.join(known[:LISTED])}{more}")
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
