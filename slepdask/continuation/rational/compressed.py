"""The data of a series, or of all components of a matrix, as a few dozen numbers with unit noise for poles to fit.

`problem` does the same for a grid, and raises the errors to what a grid can meet. Here their floor is rounding.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.measurement import Gaussian, Measurement
from slepdask.continuation.data.noise import Noise, noise_model
from slepdask.continuation.data.shrinkage import shrink
from slepdask.continuation.rational.pole_kernel import PoleKernel

ROUNDING = 1e-16  # of the largest |G|: the least error of a datum in double precision
AVERAGED = 400  # points; over more, rounding no longer averages out, since that of the kernel is smooth
LEAST_SAMPLED = 100.0  # times rounding: where a correlator has fallen so far that its bins differ less, it is left out
MAX_GAIN = 1e13  # signal over noise, per direction; beyond it the rounding of our own sums would be taken for signal
RANK_TOLERANCE = 2e-16  # of the largest singular value: a weaker direction is rounding
MIN_GAIN = 0.1  # a direction that no spectrum can move by this much of its noise is dropped
TRIAL_STEP = 0.1  # in ln(omega): the data of δ peaks this close together span those of any spectrum, to rounding
TRIAL_REACH = 1e5  # times the range; further δ peaks are spanned by these
STIFFNESS = 1e3  # a known moment is imposed so many times more tightly than the data are measured
EVEN_STIFFNESS = 10.0  # the same for a symmetry; it is less, since every step of a fit has to keep it
LEAST_OUTSIDE = 8  # directions, to tell the size of the noise from
QUIET = 0.1  # of the estimated errors: data that are rougher than this are noisy, and those errors are kept


@dataclass(frozen=True)
class Series:
    """One real component, in the kernel's sign and over its `unit`, and what is known of its spectrum."""

    measurement: Measurement
    has_errors: bool  # if not, those of the measurement are an estimate, which no grid can make for precise data
    unit: float  # about its weight; off the diagonal, the geometric mean of the two orbitals'
    moments: Mapping[int, float]
    even: bool
    free_constant: bool


@dataclass(frozen=True)
class Component:
    """z = Re[k(p) r] + unit noise, for residues r in the series' unit. Exact knowledge comes last."""

    matrix: np.ndarray  # (rows, columns), of the `PoleKernel`
    z: np.ndarray  # (rows,)
    noisy: Measurement  # of the first rows of z, which are the data, and last of the free constant's share in them
    constant_kernel: PoleKernel  # the poles' share in that
    free_rows: np.ndarray  # (free curves, points): their amplitudes are these times what the poles leave of the data
    outside: float  # the chi² in the directions that were dropped
    points: int  # the number of directions, those included
    relative_error: float  # the typical error over the largest |G|
    is_exact: bool  # the noise is unknown, and may be larger than the errors
    is_even: bool


@dataclass(frozen=True)
class Compressed:
    """The components, padded with zeros to the same number of rows."""

    axis: Axis
    components: Sequence[Component]
    kernel: PoleKernel  # (components, rows, columns)
    z: np.ndarray  # (components, rows)
    trials: np.ndarray  # frequencies that stand for all
    prior: np.ndarray  # about the most weight at each

    @classmethod
    def of(cls, series: Sequence[Series], axis: Axis, omega: np.ndarray) -> Self:
        """`omega` is the job's grid, which says roughly where the weight lies."""
        powers = 1 + max(order for one in series for order in (0, *one.moments))
        kernel, extent = PoleKernel.of(axis, float(omega[0]), powers), float(np.abs(omega).max())
        trials = _trials(axis, kernel, extent)
        prior = 1 / (1 + np.abs(trials) / extent)
        of_trials = axis.kernel(trials) * prior
        components = [_component(one, axis, kernel, of_trials, extent) for one in series]
        rows = max(len(c.z) for c in components)

        def padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
            return np.array([np.concatenate([a, np.zeros((rows - len(a), *a.shape[1:]))]) for a in arrays])

        return cls(
            axis=axis,
            components=components,
            kernel=replace(kernel, matrix=padded([c.matrix for c in components])),
            z=padded([c.z for c in components]),
            trials=trials,
            prior=prior,
        )

    @property
    def points(self) -> int:
        """How many independent numbers were measured."""
        return sum(c.points for c in self.components)

    @property
    def outside(self) -> float:
        return sum(c.outside for c in self.components)

    @property
    def is_exact(self) -> bool:
        return any(c.is_exact for c in self.components)

    def scale(self, poles: np.ndarray) -> np.ndarray:
        """The distance of each pole from the first Matsubara frequency, over which its data change."""
        return np.abs(poles - 1j * np.pi / self.axis.beta)


def _trials(axis: Axis, kernel: PoleKernel, extent: float) -> np.ndarray:
    """Evenly spaced near zero, or dense at the end of the spectrum, and logarithmically far out."""
    first = np.pi / axis.beta
    last = np.arcsinh(TRIAL_REACH * max(extent / first, 1))
    if axis.zero_temperature:
        start = (kernel.lowest + kernel.cut) / 2
        return start + first * np.exp(np.arange(-5, last, TRIAL_STEP))
    half = first * np.sinh(np.arange(TRIAL_STEP, last, TRIAL_STEP))
    return np.concatenate([-half[::-1], [0], half])


def _component(series: Series, axis: Axis, kernel: PoleKernel, of_trials: np.ndarray, extent: float) -> Component:
    measurement = series.measurement
    noise = noise_model(measurement, axis)
    unknowns = axis.free_curves(series.free_constant)
    possible = np.column_stack([of_trials, unknowns * np.abs(of_trials).max() / np.abs(unknowns).max(axis=0)])
    rounding = ROUNDING * np.abs(measurement.mean).max() * np.sqrt(max(axis.size / AVERAGED, 1))

    level = None if series.has_errors else _level_if_quiet(measurement, _fold(axis, noise.symmetric), possible)
    if level is not None:
        errors = scipy.sparse.eye_array(axis.size, format="csr") * max(level, rounding)
        measurement = Gaussian.of(measurement.mean, errors)
    error = np.maximum(measurement.error(), rounding)
    whitener, exact = _whitener(measurement, noise, axis, rounding)

    basis = _leading(whitener @ possible)
    rows = _within_max_gain(np.asarray(whitener.T @ basis.T).T, possible)
    outside, points = _outside(whitener @ measurement.mean, basis), whitener.shape[0]
    if (scatter := measurement.scatter()) is not None:  # the bins tell their covariance only in these few directions
        rows, outside, points = shrink(scatter @ rows.T).whitener @ rows, 0.0, len(rows)

    # For any poles the best constant is the least-squares one, so it can be taken out of the problem.
    free_rows = np.linalg.pinv(rows @ unknowns) @ rows
    constant_row = free_rows[0] if series.free_constant else np.zeros(axis.size)
    if unknowns.size:
        rows = scipy.linalg.null_space((rows @ unknowns).T).T @ rows
        exact = exact[~(exact @ unknowns).any(axis=1)]
    noisy = measurement.transform(np.vstack([rows, constant_row]))

    rows, is_even = np.vstack([rows, exact]), (series.even or noise.symmetric) and not axis.zero_temperature
    known, values = _known(series, kernel, np.abs(rows @ of_trials).max(), extent)
    if is_even:
        odd = _odd_part(kernel, of_trials, max(float(np.median(error)) / EVEN_STIFFNESS, rounding))
        known, values = np.vstack([known, odd]), np.append(values, np.zeros(len(odd)))
    return Component(
        matrix=np.vstack([rows @ kernel.matrix, known]),
        z=np.append(rows @ measurement.mean, values),
        noisy=noisy,
        constant_kernel=kernel.combined(constant_row[None]),
        free_rows=free_rows,
        outside=outside,
        points=points + len(exact) - unknowns.shape[1],
        relative_error=float(np.median(error) / (np.abs(measurement.mean).max() + error.max())),
        is_exact=level is not None,
        is_even=is_even,
    )


def _whitener(measurement: Measurement, noise: Noise, axis: Axis, rounding: float) -> tuple[Any, np.ndarray]:
    """Combinations of the data with unit noise, and those with none. Independent errors lose the model's floor."""
    if isinstance(measurement, Gaussian) and measurement.dense_factor() is None:
        fold = _fold(axis, noise.symmetric)
        errors = abs(fold) @ np.maximum(measurement.error(), rounding)
        return scipy.sparse.diags_array(1 / errors) @ fold, np.zeros((0, axis.size))
    whitener = noise.whitener / noise.unit
    if noise.scatter is not None:
        whitener = whitener[abs(whitener).sum(axis=1) * rounding * LEAST_SAMPLED < 1]
    return whitener, noise.exact.toarray() / noise.unit


def _fold(axis: Axis, symmetric: bool) -> Any:
    """The matrix that averages the points which are copies of each other."""
    if axis.matsubara:
        return axis.fold_frequencies()[0]
    return axis.fold_times() if symmetric else scipy.sparse.eye_array(axis.size, format="csr")


def _leading(matrix: np.ndarray, least_gain: float = MIN_GAIN) -> np.ndarray:
    """Orthonormal rows for the singular directions that the columns move by so much, and at least for the first."""
    directions, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return directions.T[values >= min(values[0], max(least_gain, RANK_TOLERANCE * values[0]))]


def _within_max_gain(rows: np.ndarray, possible: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.abs(rows @ possible).max(axis=1, keepdims=True) / MAX_GAIN, 1)


def _outside(data: np.ndarray, basis: np.ndarray) -> float:
    """The square of the part of the data that these orthonormal rows do not span."""
    if len(basis) == data.size:
        return 0.0
    rest = data - basis @ data @ basis
    return float(((rest - basis @ rest @ basis) ** 2).sum())  # twice, to be rid of the first pass' rounding


def _level_if_quiet(measurement: Measurement, fold: Any, possible: np.ndarray) -> float | None:
    """The noise in the directions that no spectrum can move, if it is far below the estimated errors.

    It is zero if there are too few such directions to tell. The search for poles then finds the noise by itself.
    """
    data, basis = fold @ measurement.mean, _leading(fold @ possible, least_gain=0.0)
    directions = data.size - len(basis)
    level = float(np.sqrt(_outside(data, basis) / directions)) if directions >= LEAST_OUTSIDE else 0.0
    return level if level < QUIET * np.median(measurement.error()) else None


def _known(series: Series, kernel: PoleKernel, gain: float, extent: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the kernel's matrix and their values, for Σ Im r = 0 and for each known moment Σ Re[r p^n].

    Without the first, the spectrum would fall as 1/omega, with opposite signs on its two sides.
    """
    rows, values = np.zeros((1 + len(series.moments), kernel.matrix.shape[1]), complex), [0.0]
    rows[0, 0] = -1j * gain
    for row, (order, value) in zip(rows[1:], series.moments.items(), strict=True):
        row[order] = min(STIFFNESS * gain, MAX_GAIN) / extent**order
        values.append(row[order].real * value)
    return rows, np.array(values)


def _odd_part(kernel: PoleKernel, of_trials: np.ndarray, error: float) -> np.ndarray:
    """Rows of the kernel's matrix for the data of the spectrum's odd part, as if they were measured with this error."""
    odd = (of_trials - of_trials[:, ::-1]) / 2
    direct = kernel.combined(_within_max_gain(_leading(odd / error) / error, odd))
    return (direct.matrix - direct.mirrored().matrix) / 2
