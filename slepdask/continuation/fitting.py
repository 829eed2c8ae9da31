"""The continuation of a group's mean, with the results under their names in the store.

A group is one series, or all elements of one matrix. A matrix falls into blocks of orbitals that are not coupled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.elements import MatrixCurves, shifted
from slepdask.continuation.flags import Flag
from slepdask.continuation.matrix.block import continue_block
from slepdask.continuation.matrix.channels import Diagonal
from slepdask.continuation.matrix.estimate import MatrixReplicator
from slepdask.continuation.matrix.results import Element, block_elements, scalar_element, zero_element
from slepdask.continuation.methods.estimator import SCAN_STEPS, NotConvergedError
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.replicates import Replicator
from slepdask.continuation.solver_output import as_measured
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty import record
from slepdask.continuation.uncertainty.verdict import verdict_of
from slepdask.errors import InputError
from slepdask.version import __version__

FAILURES = (ArithmeticError, ValueError, RuntimeError, MemoryError)  # of one series; LAPACK's and NNLS's among them
LEAST_POINTS = 3  # that the elements of a matrix must have in common


@dataclass(frozen=True)
class Member:
    """One series of a group: how its data are to be read."""

    axis: Axis
    measured: np.ndarray  # which points of the store's axis the series has
    constant: float | None  # of a self-energy, taken off the data; None to fit it


@dataclass(frozen=True)
class FittedBlock:
    """The means to replicate the elements of one block."""

    members: list[int]  # their places in the group, row by row
    replicator: Replicator | MatrixReplicator
    known: np.ndarray  # (members,): the constants that were taken off the data


@dataclass(frozen=True)
class FittedGroup:
    """The results for the mean of each member, by their names in the store, and the means to replicate them.

    A member that failed has only a `status` and a `message`. The others have neither, since theirs depend on
    their replicates.
    """

    values: list[dict[str, Any]]
    blocks: Sequence[FittedBlock] = ()
    frequencies: int = 0
    is_complex: bool = False

    def replicates(self, seed: int, indices: range) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (members, indices, frequencies) and constants (members, indices), complex if the matrix is.

        They are NaN where a solve did not converge, and for a member that failed.
        """
        spectra = np.zeros((len(self.values), len(indices), self.frequencies), complex if self.is_complex else float)
        constants = np.zeros(spectra.shape[:2], spectra.dtype)
        for block in self.blocks:
            own_spectra, own_constants = block.replicator.replicates(seed, indices)
            spectra[block.members] = own_spectra.reshape(-1, *spectra.shape[1:])
            constants[block.members] = own_constants.reshape(-1, len(indices)) + block.known[:, None]
        failed = [m for m, values in enumerate(self.values) if "status" in values]
        spectra[failed] = constants[failed] = complex(np.nan, np.nan) if self.is_complex else np.nan
        return spectra, constants


def failure(error: Exception) -> dict[str, Any]:
    """The status and message of a series that raised this."""
    if isinstance(error, InputError | NotConvergedError):
        status = Status.UNUSABLE_DATA if isinstance(error, InputError) else Status.NOT_CONVERGED
        return {"status": int(status), "message": str(error)}
    return {"status": int(Status.NUMERICAL_ERROR), "message": f"{type(error).__name__}: {error}"}


def fit_group(
    members: Sequence[Member],
    curves: Sequence[Curves],
    *,
    recipe: Recipe,
    self_energy: bool,
    setup_for: Callable[[Axis], Setup],
) -> FittedGroup:
    """Continue the mean of one series, or of the n² elements of one matrix, given row by row.

    A failure that lies in the data or the numerics is not raised, but recorded for the block that it spoils.
    """
    try:
        group = _Group.of(members, curves, replace(recipe, self_energy=self_energy), setup_for)
    except FAILURES as error:
        return FittedGroup([failure(error) for _ in members])

    n, frequencies = len(group.data), group.setup.forward.omega.size
    values: dict[int, dict[str, Any]] = {}
    blocks, is_complex = [], False
    for orbitals in group.data.blocks():
        places = [i * n + j for i in orbitals for j in orbitals]
        try:
            elements, replicator = group.continue_orbitals(orbitals)
            values |= {m: group.values(element, m) for m, element in zip(places, elements, strict=True)}
        except FAILURES as error:
            values |= {m: failure(error) for m in places}
        else:
            known = np.array([element.orientation for element in elements]) * group.known[places]
            blocks.append(FittedBlock(places, replicator, known))
            is_complex |= any(np.iscomplexobj(element.spectrum) for element in elements)
    zero = zero_element(frequencies, int(group.measured.sum()))
    all_values = [values.get(m) or group.values(zero, m) for m in range(n * n)]
    return FittedGroup(values=all_values, blocks=blocks, frequencies=frequencies, is_complex=is_complex)


@dataclass(frozen=True)
class _Group:
    """A group's data at the points that all its members have measured, without the constants that are known."""

    members: Sequence[Member]
    data: MatrixCurves
    known: np.ndarray  # (members,)
    measured: np.ndarray  # which points of the store's axis these are
    flags: Flag  # what was found out about the points
    setup: Setup
    recipe: Recipe

    @classmethod
    def of(
        cls, members: Sequence[Member], curves: Sequence[Curves], recipe: Recipe, setup_for: Callable[[Axis], Setup]
    ) -> "_Group":
        first, measured = members[0], np.all([member.measured for member in members], axis=0)
        axis = first.axis
        if not axis.zero_temperature and any(member.axis.beta != axis.beta for member in members):
            raise InputError("the elements of a matrix differ in beta")
        if any((member.measured != measured).any() for member in members):
            if measured.sum() < LEAST_POINTS:
                raise InputError(f"the elements of a matrix have fewer than {LEAST_POINTS} points in common")
            axis = axis.select(measured[first.measured])
            curves = [c.select(measured[member.measured]) for c, member in zip(curves, members, strict=True)]

        known = np.array([member.constant or 0.0 for member in members])
        read = as_measured([shifted(c, -k) if k else c for c, k in zip(curves, known, strict=True)], setup_for(axis))
        measured[measured.copy()] = read.kept
        return cls(
            members=members,
            data=MatrixCurves.of(read.curves, read.setup.forward.axis),
            known=known,
            measured=measured,
            flags=read.flags,
            setup=read.setup,
            recipe=recipe,
        )

    def continue_orbitals(self, orbitals: Sequence[int]) -> tuple[list[Element], Replicator | MatrixReplicator]:
        """The elements of one block, row by row."""
        data, recipe = self.data.select(orbitals), self.recipe
        on_diagonal = self.members[:: len(self.data) + 1]
        recipes = [replace(recipe, free_constant=on_diagonal[i].constant is None) for i in orbitals]
        if len(orbitals) == 1:
            diagonal = Diagonal.of(data.diagonal(0), self.setup, recipes[0])
            return [scalar_element(diagonal, data.axis)], diagonal.continued.replicator

        # Of all that is known of the input's orbitals, any other keeps only a Green's function's norm.
        norm = {order: value for order, value in recipe.moments.items() if order == 0 and not recipe.self_energy}
        shared = replace(recipe, moments=norm, free_constant=recipe.self_energy)
        block = continue_block(data, self.setup, recipes, shared)
        elements = block_elements(block, data, self.setup, shared)
        return [elements[place] for place in np.ndindex(len(data), len(data))], block.estimate.replicator

    def values(self, element: Element, member: int) -> dict[str, Any]:
        """An element's results by their names in the store."""
        known, flags = self.known[member], element.flags | self.flags
        constant = element.constant + element.orientation * known
        scan = np.full((2, SCAN_STEPS), np.nan)
        scan[:, : element.scan.shape[1]] = element.scan[:, -SCAN_STEPS:]
        packed = record.pack(element.terms, self.setup.forward.omega)
        values = element.report | {
            "spectrum": element.spectrum.real,
            "spectrum_imag": element.spectrum.imag,
            "spectrum_lower": element.band[0],
            "spectrum_upper": element.band[1],
            "constant": constant.real,
            "constant_imag": constant.imag,
            "g": self._on_store_axis(element.mean + known),
            "g_error": self._on_store_axis(element.error),
            "g_fit": self._on_store_axis(element.fit + known),
            "scan_regularization": scan[0],
            "scan_chi2": scan[1],
            "fitting_set": packed,
            "estimator": __version__,
            "warnings": int(flags),
            "verdict": int(verdict_of(flags)),
        }
        if self.recipe.windows is not None:  # from the record, so that `window_bounds` gives the very same
            values["window_lower"], values["window_upper"] = record.bounds(packed, self.recipe.windows)
        return values

    def _on_store_axis(self, curve: np.ndarray) -> np.ndarray:
        result = np.full(self.measured.size, np.nan, curve.dtype)
        result[self.measured] = curve
        return result
