"""What a store keeps of a series' data, so that new windows and dips can be judged without the input.

A spectrum is a sum of terms, each a coefficient times a non-negative spectrum that lies in a `FittingSet`: one term
for a scalar series, two for an off-diagonal element, and none for one that is zero. A record is SIZE numbers:

    the number of terms, and for each:
        coefficient, limit, norm, even, beta, boson, matsubara, legendre, zero_temperature, histogram,
        orders, columns, size, z (size), polynomial (size, orders), rows (size, columns),
        and for each column its point, whether it is an imaginary part, and a histogram's two cell edges;
    then NaN.

This layout is part of the store format. The rows of a set run over all points of the data, which may be thousands.
But the kernel at any point is a combination of that at a few dozen, its skeleton, so rows over those do as well.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import scipy

from slepdask.continuation.axis import Axis
from slepdask.continuation.decompositions import truncated_svd
from slepdask.continuation.uncertainty.bounds import MOMENT_ORDERS, FittingSet, Windows

Term = tuple[float, FittingSet]
SIZE = 4096  # holds some 40 rows; should there be more the weakest are left out, which only widens the set
HEADER = 13  # numbers before a term's arrays
FEW_COLUMNS = 100  # data vectors up to this length are their own skeleton
USUAL_GAIN = 1e7  # no ordinary row times the norm exceeds this, so that ordinary series share one skeleton
GAIN_STEP = 1e3  # a point of a higher gain is weighted by the next power of this
ACCURACY = 1e-5  # of the skeleton's kernel at each point, in standard deviations
PER_OCTAVE = 8  # frequencies at which the skeleton is fitted; the kernel's rank grows by about 2 an octave
KEPT_SKELETONS = 8

_skeletons: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}


def pack(terms: Sequence[Term], omega: np.ndarray) -> np.ndarray:
    """The record of a spectrum on the grid `omega`."""
    record = np.full(SIZE, np.nan)
    pieces = [_pack_term(*term, omega, room=(SIZE - 1) // len(terms)) for term in terms]
    numbers = np.concatenate([[len(terms)], *pieces])
    record[: numbers.size] = numbers
    return record


def unpack(record: np.ndarray) -> list[Term]:
    """The terms of a record, whose first number must not be NaN."""
    numbers = iter(record[1:].tolist())
    return [_unpack_term(numbers) for _ in range(int(record[0]))]


def bounds(record: np.ndarray, windows: Windows) -> np.ndarray:
    """(2, windows): lower and upper bounds on the weights; NaN if the record is blank."""
    total = np.zeros((2, len(windows.values)))
    if np.isnan(record[0]):
        return total + np.nan
    for coefficient, fitting_set in unpack(record):
        total += np.sort(coefficient * fitting_set.bounds(windows), axis=0)
    return total


def _pack_term(coefficient: float, fitting_set: FittingSet, omega: np.ndarray, room: int) -> np.ndarray:
    axis = fitting_set.axis
    columns, rows = _on_skeleton(fitting_set, omega)
    imaginary, index = np.divmod(columns, axis.points.size)
    places = np.vstack([axis.points[index], imaginary, *([] if axis.cells is None else axis.cells[:, index])])
    orders = np.flatnonzero(fitting_set.polynomial.any(axis=0)).max(initial=-1) + 1
    size = min(len(rows), (room - HEADER - places.size) // (1 + orders + columns.size))
    header = [
        *(coefficient, fitting_set.limit, fitting_set.norm, fitting_set.even),
        *(axis.beta, axis.statistics == "boson", axis.matsubara, axis.legendre, axis.zero_temperature, axis.histogram),
        *(orders, columns.size, size),
    ]
    arrays = (fitting_set.z[:size], fitting_set.polynomial[:size, :orders], rows[:size], places)
    return np.concatenate([header, *(array.ravel() for array in arrays)])


def _unpack_term(numbers: Iterator[float]) -> Term:
    def take(*shape: int) -> np.ndarray:
        return np.array(list(islice(numbers, int(np.prod(shape))))).reshape(shape)

    coefficient, limit, norm, even, beta = take(5).tolist()
    boson, matsubara, legendre, zero_temperature, histogram = take(5).astype(bool).tolist()
    orders, columns, size = take(3).astype(int).tolist()
    z, polynomial, rows = take(size), take(size, orders), take(size, columns)
    points, imaginary, *cells = take(4 if histogram else 2, columns)
    if matsubara:  # the kernel has a real and an imaginary row for each point
        rows = np.hstack([rows * (1 - imaginary), rows * imaginary])
    axis = Axis(
        points=points,
        beta=beta,
        statistics="boson" if boson else "fermion",
        matsubara=matsubara,
        zero_temperature=zero_temperature,
        legendre=legendre,
        cells=np.array(cells) if histogram else None,
    )
    polynomial = np.pad(polynomial, [(0, 0), (0, MOMENT_ORDERS - orders)])
    return coefficient, FittingSet(
        axis=axis, rows=rows, polynomial=polynomial, z=z, limit=limit, norm=norm, even=bool(even)
    )


def _on_skeleton(fitting_set: FittingSet, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some positions in the data vector, and rows over these that give the set's matrix."""
    axis, rows = fitting_set.axis, fitting_set.rows
    if axis.size <= FEW_COLUMNS:
        return np.arange(axis.size), rows
    excess = np.maximum(np.abs(fitting_set.norm * rows).max(axis=0) / USUAL_GAIN, 1)
    gains = USUAL_GAIN * GAIN_STEP ** np.ceil(np.log(excess) / np.log(GAIN_STEP))
    probes = _probes(axis, omega)
    # The kernel at two frequencies tells one axis from another.
    key = b"".join(array.tobytes() for array in (gains, probes, axis.kernel(np.array([0.5, 2.0]) / axis.beta)))
    if (skeleton := _skeletons.get(key)) is None:
        if len(_skeletons) >= KEPT_SKELETONS:
            _skeletons.clear()
        skeleton = _skeletons[key] = _skeleton(axis.kernel(probes), gains)
    columns, interpolation = skeleton
    return columns, rows @ interpolation


def _probes(axis: Axis, omega: np.ndarray) -> np.ndarray:
    """Frequencies that show all that the kernel does, on the grid and beyond it."""
    low, high = 0.01 / axis.beta, 1e3 * max(axis.reach, np.abs(omega).max())
    count = int(PER_OCTAVE * np.log2(high / low))
    positive = low * (high / low) ** (np.arange(count) / (count - 1))
    if axis.zero_temperature:  # its kernel grows without end below the grid
        return np.concatenate([np.linspace(min(omega[0], 0), 0, 8 * PER_OCTAVE), positive])
    return np.concatenate([-positive, positive])


def _skeleton(kernel: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some rows of the kernel, and P with kernel = P @ kernel[rows] to ACCURACY/gains, by QR with pivoting."""
    weighted = gains[:, None] * kernel
    weighted *= USUAL_GAIN / (np.abs(weighted).max(axis=0) + 1e-300)  # every frequency counts alike
    u, s, _ = truncated_svd(weighted)  # the same rows in fewer columns
    triangle, order = scipy.linalg.qr((u * s).T, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > ACCURACY).sum())
    interpolation = np.empty((len(kernel), rank))
    interpolation[order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    return order[:rank], interpolation * gains[order[:rank]] / gains[:, None]
