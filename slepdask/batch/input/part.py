"""Some series of a job's input as plain arrays, which a task cuts up without xarray."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from slepdask.batch.input.knowledge import MODEL, MODEL_OMEGA, model_weights
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves, bins_behind
from slepdask.continuation.fitting import Member
from slepdask.ensemble import COLUMN, LEGENDRE, MATSUBARA, MIN_POINTS, ROW, check_axis, label_text
from slepdask.errors import InputError
from slepdask.settings import Settings

Index = tuple[int, ...]
MIN_BINS = 4
GIVEN = "given "  # before the name of what the user gives for each series


@dataclass(frozen=True)
class Sampling:
    """The input's common axis, from which each series' own is made."""

    name: str  # one of `ensemble.AXES`
    points: np.ndarray  # all of the input's, since a histogram's cells depend on the neighbours of their times
    wanted: np.ndarray  # which of them `tau_range` or `matsubara_max` leaves
    parts: str
    stored: np.ndarray | None = None  # which points of the store's axis the wanted ones are, if it has more

    def axis(self, settings: Settings, beta: float | None, measured: np.ndarray) -> Axis:
        """The axis of a series at this beta that has the `measured` ones of all points."""
        assert settings.statistics is not None
        points, wanted = self.points[measured], self.wanted[measured]
        if wanted.sum() < MIN_POINTS:
            raise InputError(f"a series has {wanted.sum()} values of {self.name}, and needs at least {MIN_POINTS}")
        beta = float(points[-1]) if settings.zero_temperature or beta is None else beta
        axis = Axis(
            points=check_axis(self.name, points, beta, settings.statistics),
            beta=beta,
            statistics=settings.statistics,
            matsubara=self.name == MATSUBARA,
            legendre=self.name == LEGENDRE,
            zero_temperature=bool(settings.zero_temperature),
            parts=self.parts,
            may_be_histogram=settings.histogram is None,
        )
        axis = axis.as_histogram() if settings.histogram else axis
        return axis if wanted.all() else axis.select(wanted)


@dataclass(eq=False)
class Part:
    """A box of series. An index counts from the box's corner.

    Each of `arrays` has first one axis for each of `dims`, of length 1 where it does not vary, and then its own:

        values (bin, point)    error (point)    sign (bin)    covariance (row, column)
        measured (point, among all of the input's)    beta, bin_count, constant, unreadable, gone ()
        given constant, given norm, given moment N ()    given default_model, default_model_omega (frequency)

    Only `values` is always there. A mean has one bin. A series is absent if it has no measured point, has a message
    in `unreadable`, or is `gone` from the input of a store that is being updated.
    """

    settings: Settings
    sampling: Sampling
    dims: tuple[str, ...]
    entries: tuple[np.ndarray, ...]  # the labels along each dimension
    arrays: dict[str, Any]  # NumPy or Dask
    merge: int  # how many successive bins become one
    bins_averaged: int | None
    keeps_going: bool  # a series that cannot be used fails alone, and does not stop the job
    _axes: dict[tuple[float | None, bytes], Axis] = field(default_factory=dict, init=False, repr=False)

    @property
    def axis_name(self) -> str:
        return self.sampling.name

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.entries)

    @property
    def is_matrix(self) -> bool:
        return ROW in self.dims and COLUMN in self.dims

    def part(self, box: tuple[slice, ...]) -> "Part":
        """The series within one slice for each of `dims`, with nothing of the others."""

        def cut(array: Any) -> Any:
            sides = (side if size > 1 else slice(None) for side, size in zip(box, array.shape, strict=False))
            return array[(*sides, ...)]

        return Part(
            settings=self.settings,
            sampling=self.sampling,
            dims=self.dims,
            entries=tuple(labels[piece] for labels, piece in zip(self.entries, box, strict=True)),
            arrays={name: cut(array) for name, array in self.arrays.items()},
            merge=self.merge,
            bins_averaged=self.bins_averaged,
            keeps_going=self.keeps_going,
        )

    def with_arrays(self, arrays: dict[str, Any]) -> Self:
        """A copy that holds these arrays, such as its own once they are loaded."""
        changed = copy.copy(self)
        changed.arrays = arrays
        return changed

    def absent(self) -> np.ndarray:
        """Which series have no data."""
        absent = np.zeros(self.shape, bool) | self.arrays.get("gone", False) | (self.arrays.get("unreadable", "") != "")
        return np.asarray(absent | ~self.arrays["measured"].any(axis=-1) if "measured" in self.arrays else absent)

    def present(self) -> Iterator[Index]:
        return map(tuple, np.argwhere(~self.absent()).tolist())

    def unreadable(self, index: Index) -> str:
        """Why the series could not be read, if it could not."""
        return "" if self._at("gone", index) else str(self._at("unreadable", index) or "")

    def one_for_each_axis(self) -> Iterator[Index]:
        """Series that are present, among which is one with each axis."""
        varying = [self.arrays[name].shape[: len(self.dims)] for name in ("beta", "measured") if name in self.arrays]
        shape, present = np.broadcast_shapes((1,) * len(self.dims), *varying), ~self.absent()
        for index in np.ndindex(shape):
            alike = tuple(slice(i, i + 1) if n > 1 else slice(0, None) for i, n in zip(index, shape, strict=True))
            if (mask := present[(*alike, ...)]).any():
                within = np.unravel_index(mask.argmax(), mask.shape)
                yield tuple(int(side.start + i) for side, i in zip(alike, within, strict=True))

    def axes(self) -> list[Axis]:
        """Every axis that a series has, at least once."""
        return [self.axis(index) for index in self.one_for_each_axis()]

    def name(self, index: Index) -> str:
        """The series as people would select it."""
        return label_text(self.labels_of(index))

    def labels_of(self, index: Index) -> dict[str, Any]:
        return {dim: labels[i] for dim, labels, i in zip(self.dims, self.entries, index, strict=True)}

    def _at(self, name: str, index: Index) -> Any:
        """One series' share of an array; None if the input lacks that array."""
        array = self.arrays.get(name)
        if array is None:
            return None
        return array[tuple(i if size > 1 else 0 for i, size in zip(index, array.shape, strict=False))]

    def _measured_of_all(self, index: Index) -> np.ndarray:
        mask = self._at("measured", index)
        return np.ones(self.sampling.points.size, bool) if mask is None else mask

    def measured(self, index: Index) -> np.ndarray:
        """Which points of the store's axis this series has."""
        own, stored = self._measured_of_all(index)[self.sampling.wanted], self.sampling.stored
        if stored is None:
            return own
        measured = np.zeros(stored.size, bool)
        measured[stored] = own
        return measured

    def axis(self, index: Index) -> Axis:
        """The series' axis: one and the same object for all series that share it."""
        own_beta, measured = self._at("beta", index), self._measured_of_all(index)
        beta = self.settings.beta if own_beta is None else float(own_beta)
        key = beta, measured.tobytes()
        if key not in self._axes:
            self._axes[key] = self.sampling.axis(self.settings, beta, measured)
        return self._axes[key]

    def is_diagonal(self, index: Index) -> bool:
        """Whether the series is no off-diagonal element of a matrix."""
        return not self.is_matrix or index[self.dims.index(ROW)] == index[self.dims.index(COLUMN)]

    def constant(self, index: Index) -> float | None:
        """The known constant of a self-energy; None if it is to be fitted, as off the diagonal it always is."""
        if not self.settings.self_energy:
            return 0.0
        if not self.is_diagonal(index):
            return None
        if self.settings.constant is not None:
            return self.settings.constant
        stated = self._at(f"{GIVEN}constant" if f"{GIVEN}constant" in self.arrays else "constant", index)
        return None if stated is None else float(np.real(stated))

    def known(self, index: Index) -> dict[str, np.ndarray]:
        """What the user has given for this series alone, by its name in `Settings.for_each_series`."""
        names = sorted(name for name in self.arrays if name.startswith(GIVEN)) if self.is_diagonal(index) else []
        return {name.removeprefix(GIVEN): np.asarray(self._at(name, index)) for name in names}

    def moments(self, index: Index) -> dict[int, float]:
        """Those that are known for this series alone. Order 0 is the norm."""
        known = {name.replace("norm", "moment 0"): value for name, value in self.known(index).items()}
        return {int(name.split()[1]): float(known[name]) for name in sorted(known) if name.startswith("moment")}

    def member(self, index: Index, omega: np.ndarray) -> Member:
        """How the series is to be fitted on this grid."""
        labels = self.labels_of(index)
        outer = [dim for dim in self.dims if dim != ROW and f"{dim}2" in self.dims]  # such as spin and spin2
        return Member(
            axis=self.axis(index),
            measured=self.measured(index),
            constant=self.constant(index),
            constant_is_stored=self.settings.constant is None and f"{GIVEN}constant" not in self.arrays,
            off_diagonal=any(labels[dim] != labels[f"{dim}2"] for dim in outer),
            moments=self.moments(index),
            model=self._default_model(index, omega),
        )

    def _default_model(self, index: Index, omega: np.ndarray) -> np.ndarray | None:
        model = self.known(index).get(MODEL)
        if model is None or not (np.isfinite(model).all() and model.max() > 0):  # the user has been warned
            return None
        return model_weights((self._at(MODEL_OMEGA, index), np.maximum(model, 0)), omega)

    def curves(self, index: Index) -> Curves:
        """One series. If the input is lazy, so are its arrays."""
        values, sign, count = (self._at(name, index) for name in ("values", "sign", "bin_count"))
        is_complex = self.axis_name == MATSUBARA or values.dtype.kind == "c"
        curves = Curves(
            values=values.astype(complex if is_complex else float, copy=False),
            kind=str(self.settings.ensemble),
            bins_averaged=self.bins_averaged,
            error_floor=self.settings.error_floor,
        )
        count = len(values) if count is None else int(count)
        if count > 1 and curves.kind == "jackknife" and (self.settings.skip_bins or self.merge > 1):
            means = curves.values[:count] if sign is None else curves.values[:count] / sign[:count, None]
            curves = replace(curves, values=self._binned(bins_behind(means), count), kind="bins")
        elif count > 1:
            sign = None if sign is None else self._binned(sign, count)
            curves = replace(curves, values=self._binned(curves.values, count), sign=sign)
        else:
            mean = curves.values[0] if sign is None else curves.values[0] / sign[0]
            error = self._at("error", index)
            error = None if error is None else np.ones(mean.size) * error
            curves = replace(curves, values=mean, error=error, covariance=self._at("covariance", index))
        measured = self._measured_of_all(index)[self.sampling.wanted]
        return curves if measured.all() else curves.select(measured)

    def _binned(self, array: Any, count: int) -> Any:
        """The first `count` bins without the warm-up, merged. A remainder goes from the start, nearest the warm-up."""
        bins = max(count - self.settings.skip_bins, 0) // self.merge
        if bins < MIN_BINS:
            raise InputError(
                f"{bins} bins are too few to estimate the noise: {MIN_BINS} are needed. "
                "Skip or merge fewer, or give the mean with its errors"
            )
        if len(array) == 1:  # one sign for all bins
            return np.full(bins, array[0])
        if bins * self.merge < len(array):
            array = array[count - bins * self.merge : count]
        if self.merge == 1:
            return array
        if isinstance(array, np.ndarray):
            return array.reshape(bins, self.merge, *array.shape[1:]).mean(axis=1)
        import dask.array as da

        return da.coarsen(np.mean, array, {0: self.merge})
