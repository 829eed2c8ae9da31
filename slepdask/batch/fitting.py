"""What a worker does with a series' data: check and hash them, propose a range, and continue their mean."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from slepdask.continuation.axis import Axis, unstack
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.elements import element
from slepdask.continuation.flags import Flag
from slepdask.continuation.methods.estimator import NotConvergedError
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.replicates import Replicator
from slepdask.continuation.series import Continued, continue_series
from slepdask.errors import InputError
from slepdask.store.spectra import SCAN_STEPS, Status
from slepdask.store.zarr_arrays import Cell
from slepdask.version import __version__

FAILURES = (ArithmeticError, ValueError, RuntimeError, MemoryError)  # of one series; LAPACK's and NNLS's among them


@dataclass(frozen=True)
class Slot:
    """Where a series' results go: its index, and for an off-diagonal element that of its transpose."""

    cells: Sequence[Cell]
    axis: Axis
    measured: np.ndarray
    constant: float | None  # taken off the data; None to fit it


@dataclass(frozen=True)
class Fitted:
    """The mean's results by their names in the store, and the signed terms of each replicate; none if it failed."""

    values: dict[str, Any]
    terms: list[tuple[float, Replicator]] = field(default_factory=list)
    constant: float = 0.0  # the known part

    def replicates(self, seed: int, indices: range) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (indices, frequencies) and constants."""
        spectra: Any = 0.0
        constants: Any = self.constant
        for c, replicator in self.terms:
            spectrum, constant = replicator.replicates(seed, indices)
            spectra, constants = spectra + c * spectrum, constants + c * constant
        return spectra, constants


@dataclass(frozen=True)
class Member:
    """One series of a group: where its results go, and how its data are to be read."""

    cell: Cell
    axis: Axis
    measured: np.ndarray  # which points of the store's axis the series has
    constant: float | None  # of a self-energy, taken off the data; None to fit it


@dataclass(frozen=True)
class FittedGroup:
    """The results for the mean of each member, by their names in the store, and the means to replicate them.

    A member that failed has only a `status` and a `message`. The others have neither, since theirs depend on
    their replicates.
    """

    values: list[dict[str, Any]]
    frequencies: int
    fits: list[Fitted | None]

    def replicates(self, seed: int, indices: range) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (members, indices, frequencies) and constants (members, indices), complex if the matrix is.

        They are NaN where a solve did not converge, and for a member that failed.
        """
        spectra = np.full((len(self.values), len(indices), self.frequencies), np.nan)
        constants = np.full(spectra.shape[:2], np.nan)
        for i, fit in enumerate(self.fits):
            if fit is not None:
                spectra[i], constants[i] = fit.replicates(seed, indices)
        return spectra, constants


def fit_group(
    members: Sequence[Member],
    curves: Sequence[Curves],
    *,
    recipe: Recipe,
    self_energy: bool,
    setup_for: Callable[[Axis], Setup],
) -> FittedGroup:
    """Continue the mean of one series, or of the n² elements of one matrix, given row by row.

    A failure that lies in the data or the numerics is not raised, but recorded for the members that it spoils.
    """
    n, frequencies = math.isqrt(len(members)), 0
    values: list[dict[str, Any]] = []
    fits: list[Fitted | None] = []
    for member, (i, j) in zip(members, np.ndindex(n, n), strict=True):
        pairs = [(i, i)] if i == j else [(i, i), (j, j), (i, j), (j, i)]
        slot = Slot([member.cell], member.axis, member.measured, member.constant)
        try:
            fit = fit_mean(recipe, self_energy, slot, setup_for(member.axis), [curves[a * n + b] for a, b in pairs])
        except FAILURES as error:
            values.append(failure(error))
            fits.append(None)
        else:
            values.append(fit.values | {"estimator": __version__})
            fits.append(fit)
            frequencies = fit.values["spectrum"].size
    return FittedGroup(values, frequencies, fits)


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


def failure(error: Exception) -> dict[str, Any]:
    """The status and message of a series that raised this."""
    if isinstance(error, InputError | NotConvergedError):
        status = Status.UNUSABLE_DATA if isinstance(error, InputError) else Status.NOT_CONVERGED
        return {"status": int(status), "message": str(error)}
    return {"status": int(Status.NUMERICAL_ERROR), "message": f"{type(error).__name__}: {error}"}


def fit_mean(recipe: Recipe, self_energy: bool, slot: Slot, setup: Setup, curves: Sequence[Curves]) -> Fitted:
    """Continue the mean of a diagonal series, or of the four that make an off-diagonal one."""
    axis, known = slot.axis, slot.constant or 0.0
    recipe = replace(recipe, free_constant=slot.constant is None)
    if len(curves) > 1:
        # Rotated orbitals keep a Green's function's norm and nothing else; two bounds must hold at once.
        keep = {n: m for n, m in recipe.moments.items() if n == 0 and not self_energy}
        recipe = replace(recipe, moments=keep, probability=0.975)
    offsets = [known * (1 if c.sign is None else c.sign[:, None]) for c in curves]
    data = element(
        [replace(c, values=c.values - o) for c, o in zip(curves, offsets, strict=True)], axis, recipe.free_constant
    )
    parts = [(c, continue_series(measurement, setup, recipe)) for c, measurement in data.terms]

    def spread_out(vector: np.ndarray) -> np.ndarray:
        result = np.full(slot.measured.size, np.nan, complex if axis.matsubara else float)
        result[slot.measured] = unstack(vector) if axis.matsubara else vector
        return result

    first = parts[0][1]
    scan = np.full((2, SCAN_STEPS), np.nan)
    scan[:, : first.scan.shape[1]] = first.scan[:, -SCAN_STEPS:]
    flags = data.flags | first.flags | parts[-1][1].flags
    known_part = first.orientation * known
    values = _report([part for _, part in parts]) | {
        "spectrum": sum(c * part.spectrum for c, part in parts),
        "constant": known_part + sum(c * part.constant for c, part in parts),
        "g": spread_out(data.mean) + known,
        "g_error": spread_out(data.error),
        "g_fit": spread_out(np.sum([c * part.fit for c, part in parts], axis=0)) + known,
        "window_lower": sum(c * part.bounds[int(c < 0)] for c, part in parts),
        "window_upper": sum(c * part.bounds[int(c > 0)] for c, part in parts),
        "scan_regularization": scan[0],
        "scan_chi2": scan[1],
        "warnings": int(flags & ~Flag.ERRORS_TOO_LARGE if Flag.ERRORS_ESTIMATED in flags else flags),
    }
    return Fitted(values, [(c, part.replicator) for c, part in parts], known_part)


def _report(parts: Sequence[Continued]) -> dict[str, Any]:
    """The diagnostics of one term, or of the worse of two, with chi² and its degrees of freedom added up."""
    worst = max(parts, key=lambda part: (Flag.POOR_FIT in part.flags, part.report["chi2"]))
    return worst.report | {
        "method": " minus ".join(f"[{p.report['method']}]" for p in parts)
        if len(parts) > 1
        else worst.report["method"],
        **{name: sum(part.report[name] for part in parts) for name in ("chi2", "dof")},
    }
