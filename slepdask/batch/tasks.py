"""What runs on the workers. Every task is idempotent, and owns the chunks that it writes."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from slepdask.continuation.axis import Axis, unstack
from slepdask.continuation.diagnostics import Flag
from slepdask.continuation.elements import element
from slepdask.continuation.estimator import NotConvergedError
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.intake import Curves, measure
from slepdask.continuation.series import Continued, Recipe, Replicator, Setup, continue_series, needed_range
from slepdask.continuation.transforms import retarded
from slepdask.errors import InputError
from slepdask.store import layout
from slepdask.store.spectra import SCAN_STEPS, Status

P = ParamSpec("P")
T = TypeVar("T")
Block = tuple[np.ndarray, np.ndarray]  # spectra (replicates, frequencies) and constants (replicates,)


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread(task: Callable[P, T]) -> Callable[P, T]:
    """Hold BLAS to one thread, on a user's cluster too: the matrices are small and the cores are taken."""

    @wraps(task)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with _threads().limit(limits=1):
            return task(*args, **kwargs)

    return limited


@dataclass(frozen=True)
class Job:
    """What is the same for all series. Without a `store`, results go back to the client."""

    recipe: Recipe
    omega: np.ndarray
    seed: int
    quantiles: Sequence[float]
    names: frozenset[str]  # of the store's variables
    store: str | None


@dataclass(frozen=True)
class Slot:
    """Where a series' results go: its index, and for an off-diagonal element that of its transpose."""

    indices: Sequence[tuple[int, ...]]
    measured: np.ndarray
    constant: float | None  # taken off the data; None to fit it


@dataclass(frozen=True)
class Fitted:
    """The mean's results by their names in the store, and the signed terms of each replicate; none if it failed."""

    values: dict[str, Any]
    terms: list[tuple[float, Replicator]] = field(default_factory=list)
    constant: float = 0.0  # the known part


def digest(curves: Curves, name: str) -> str:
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
        hasher.update(b"-" if array is None else np.ascontiguousarray(array).tobytes())
    return hasher.hexdigest()


@one_thread
def propose_range(curves: Curves, axis: Axis, recipe: Recipe, free_constant: bool) -> float:
    """The omega_max that this series needs; 0 if it is unusable, which its own fit will report."""
    try:
        return needed_range(measure(curves, axis, free_constant)[0], axis, replace(recipe, free_constant=free_constant))
    except InputError:
        return 0.0


build_setup = one_thread(Setup.build)


@one_thread
def fit_mean(job: Job, slot: Slot, setup: Setup, *curves: Curves) -> Fitted:
    """Continue the mean. A failure becomes the series' status, and spoils no other."""
    try:
        return _fit_mean(job, slot, setup, curves)
    except (InputError, NotConvergedError) as error:
        status = Status.UNUSABLE_DATA if isinstance(error, InputError) else Status.NOT_CONVERGED
        return Fitted({"status": int(status), "message": str(error)})
    except (ArithmeticError, ValueError, RuntimeError) as error:  # LAPACK's and NNLS's failures are among these
        return Fitted({"status": int(Status.NUMERICAL_ERROR), "message": f"{type(error).__name__}: {error}"})


def _fit_mean(job: Job, slot: Slot, setup: Setup, curves: Sequence[Curves]) -> Fitted:
    axis, known = setup.forward.axis, slot.constant or 0.0
    recipe = replace(job.recipe, free_constant=slot.constant is None)
    if len(curves) > 1:
        # Rotated orbitals keep a Green's function's norm and nothing else; two bounds must hold at once.
        keep = {n: m for n, m in recipe.moments.items() if n == 0 and "self_energy" not in job.names}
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


@one_thread
def solve_block(job: Job, slot: Slot, fitted: Fitted, start: int, stop: int) -> Block | None:
    """Solve a block of replicates, and write its chunk of `spectrum_samples`."""
    if not fitted.terms:
        return None
    spectra, constants = np.zeros((stop - start, job.omega.size)), np.full(stop - start, fitted.constant)
    for c, replicator in fitted.terms:
        spectrum, constant = replicator.replicates(job.seed, range(start, stop))
        spectra += c * spectrum
        constants += c * constant
    if job.store is not None and "spectrum_samples" in job.names:
        for index in slot.indices:
            layout.write(job.store, (*index, slice(start, stop)), {"spectrum_samples": spectra})
    return spectra, constants


@one_thread
def finish_series(job: Job, slot: Slot, fitted: Fitted, *blocks: Block | None) -> dict[str, Any]:
    """Reduce the replicates and write the series, its status last. Returns what is left for the client to write."""
    values = dict(fitted.values)
    if fitted.terms:
        solved = [block for block in blocks if block is not None]
        spectra = np.vstack([np.empty((0, job.omega.size)), *(block[0] for block in solved)])
        values |= _statistics(job, values, spectra, np.concatenate([[], *(block[1] for block in solved)]))
        if job.store is None:
            values["spectrum_samples"] = spectra
    values = {name: value for name, value in values.items() if name in job.names}
    if job.store is None:
        return values
    for index in slot.indices:
        layout.write(job.store, index, values)
    return {}


def _statistics(job: Job, mean: dict[str, Any], spectra: np.ndarray, constants: np.ndarray) -> dict[str, Any]:
    good = ~np.isnan(spectra).any(axis=1)
    values: dict[str, Any] = {"converged_samples": good.sum(), "status": int(Status.DONE), "message": ""}
    if not good.all():
        values["status"] = int(Status.REPLICATES_NOT_CONVERGED)
        values["message"] = f"{(~good).sum()} of {good.size} replicates did not converge; the bands leave them out"
    samples = {"spectrum": spectra[good], "constant": constants[good]}
    if job.recipe.windows is not None:
        cells = (job.recipe.windows.cells * quadrature_weights(job.omega)).T
        values["window_weight"], samples["window"] = mean["spectrum"] @ cells, spectra[good] @ cells
    if "self_energy" in job.names:
        values["self_energy"] = retarded(mean["spectrum"], job.omega) + mean["constant"]
        sigma = retarded(spectra[good], job.omega) + constants[good, None]
        samples |= {"self_energy_real": sigma.real, "self_energy_imag": sigma.imag}
    if good.sum() > 1:
        for name, array in samples.items():
            values[f"{name}_std"] = array.std(axis=0, ddof=1)
            values[f"{name}_quantile"] = np.quantile(array, job.quantiles, axis=0)
    return values
