"""Checking and hashing the numbers of a series."""

import hashlib

import numpy as np

from slepdask.continuation.data.curves import Curves
from slepdask.errors import InputError


def digest(name: str, curves: Curves) -> str:
    """A hash of the series, which is refused unless its numbers can be used."""
    for what, array in (("data", curves.values), ("sign", curves.sign)):
        if array is not None and not np.isfinite(array).all():
            where = np.argwhere(~np.isfinite(array))[0]
            axes = ("bin", "point") if curves.values.ndim == 2 else ("point",)
            place = ", ".join(f"{axis} {i}" for axis, i in zip(axes, where, strict=False))
            raise InputError(f"NaN or infinity in the {what} of {name}, at {place}; remove that bin or point")
    if curves.error is not None and (np.isinf(curves.error) | (curves.error.real < 0) | (curves.error.imag < 0)).any():
        raise InputError(f"{name} has a negative or infinite error; is that column really the error?")
    hasher = hashlib.sha256()
    for array in (curves.values, curves.sign, curves.error, curves.covariance):
        hasher.update(b"-" if array is None else np.ascontiguousarray(array).data)
    return hasher.hexdigest()
