"""The continuation of a group's mean, with the results under their names in the store.

A group is one series, or all elements of one matrix. A matrix falls into blocks of orbitals that are not coupled.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from slepdask.continuation.artefacts import Suspect, demanded
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.elements import MatrixCurves, shifted
from slepdask.continuation.extent import widely_posed
from slepdask.continuation.flags import Flag
from slepdask.continuation.forward import Forward
from slepdask.continuation.matrix.block import continue_block
from slepdask.continuation.matrix.channels import Diagonal
from slepdask.continuation.matrix.estimate import MatrixReplicator
from slepdask.continuation.matrix.results import Element, block_elements, scalar_element, zero_element
from slepdask.continuation.methods.estimator import SCAN_STEPS, NotConvergedError
from slepdask.continuation.rational.elements import has_signal, with_poles
from slepdask.continuation.rational.estimate import PoleReplicator
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.replicates import Replicator
from slepdask.continuation.solver_output import as_measured
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty import record
from slepdask.continuation.uncertainty.verdict import verdict_of
from slepdask.errors import InputError
from slepdask.version import __version__

AnyReplicator = Replicator | MatrixReplicator | PoleReplicator

FAILURES = (ArithmeticError, ValueError, RuntimeError, MemoryError)  # of one series; LAPACK's and NNLS's among them
LEAST_POINTS = 3  # that the elements of a matrix must have in common
# An artefact shows as one of these. Self-energies and Legendre coefficients are searched in any case.
SYMPTOMS = Flag.POOR_FIT | Flag.MISSES_DATA | Flag.WEIGHT_AT_EDGE | Flag.STRAY_END_POINT | Flag.ERRORS_TOO_SMALL


@dataclass(frozen=True)
class Member:
    """One series of a group: how its data are to be read."""

    axis: Axis
    measured: np.ndarray  # which points of the store's axis the series has
    constant: float | None  # of a self-energy, taken off the data; None to fit it
    constant_is_stored: bool = False  # the input states it and the user does not, so the data may overrule it
    off_diagonal: bool = False  # by its labels, so that a symmetry may make it zero
    moments: Mapping[int, float] = field(default_factory=dict)  # known for this series alone; order 0 is its norm
    model: np.ndarray | None = None  # its own default model

    def own(self, recipe: Recipe) -> Recipe:
        """The job's recipe with what is known of this series alone."""
        model = recipe.model if self.model is None else self.model
        moments = {**recipe.moments, **self.moments}
        return replace(recipe, moments=moments, model=model, free_constant=self.constant is None)


@dataclass(frozen=True)
class FittedBlock:
    """The means to replicate the elements of one block."""

    members: list[int]  # their places in the group, row by row
    replicator: AnyReplicator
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
    recipe = replace(recipe, self_energy=self_energy)
    try:
        group = _Group.of(members, curves, recipe, setup_for)
    except FAILURES as error:
        return FittedGroup([failure(error) for _ in members])

    fitted = group.fit()
    has_symptoms = any("status" in values or values["warnings"] & SYMPTOMS for values in fitted.values)
    if has_symptoms or self_energy or group.data.axis.legendre:
        with suppress(*FAILURES):
            if found := group.artefacts():
                return _Group.of(members, curves, recipe, setup_for, found).fit()
    return fitted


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
        cls,
        members: Sequence[Member],
        curves: Sequence[Curves],
        recipe: Recipe,
        setup_for: Callable[[Axis], Setup],
        artefacts: Collection[Suspect] = (),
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

        flags = Flag(0)
        if "constant" in artefacts:
            members = [replace(m, constant=None) if m.constant_is_stored else m for m in members]
            flags = Flag.CONSTANT_REFITTED
        known = np.array([member.constant or 0.0 for member in members])
        curves, setup = [shifted(c, -k) if k else c for c, k in zip(curves, known, strict=True)], setup_for(axis)
        read = as_measured(curves, axis, setup.forward).without(artefacts)
        if read.axis is not axis:
            setup = replace(setup, forward=Forward.closed_form(read.axis, setup.forward.omega))
        measured[measured.copy()] = read.kept
        return cls(
            members=members,
            data=MatrixCurves.of(read.curves, read.axis),
            known=known,
            measured=measured,
            flags=flags | read.flags,
            setup=setup,
            recipe=recipe,
        )

    @property
    def diagonal(self) -> Sequence[Member]:
        return self.members[:: len(self.data) + 1]

    def artefacts(self) -> set[Suspect]:
        """Those that any diagonal element demands. The elements share their axis, and so they share these."""
        found: set[Suspect] = set()
        believed = float(np.abs(self.setup.forward.omega).max())
        for i, member in enumerate(self.diagonal):
            if self.data.sizes[i]:
                stored = self.recipe.self_energy and member.constant_is_stored and member.constant is not None
                recipe = member.own(self.recipe)
                posed = widely_posed(self.data.diagonal(i), self.data.axis, recipe, stored)
                found |= demanded(posed, stored_constant=stored, believed=believed)
        return found

    def fit(self) -> FittedGroup:
        """Continue each block. The elements between blocks are zero, as is all of a group whose data are."""
        n, frequencies = len(self.data), self.setup.forward.omega.size
        zero = zero_element(frequencies, int(self.measured.sum()))
        is_zero = not any(curves.values.any() for row in self.data.elements for curves in row)
        if is_zero and (n > 1 or self.members[0].off_diagonal):
            zero = replace(zero, flags=Flag(0) if self.members[0].off_diagonal else Flag.NO_SIGNAL)
            return FittedGroup([self.values(zero, m) for m in range(n * n)], frequencies=frequencies)

        values: dict[int, dict[str, Any]] = {}
        blocks, is_complex = [], False
        for orbitals in self.data.blocks():
            places = [i * n + j for i in orbitals for j in orbitals]
            try:
                elements, replicator = self.continue_orbitals(orbitals)
                values |= {m: self.values(element, m) for m, element in zip(places, elements, strict=True)}
            except FAILURES as error:
                values |= {m: failure(error) for m in places}
            else:
                known = np.array([element.orientation for element in elements]) * self.known[places]
                blocks.append(FittedBlock(places, replicator, known))
                is_complex |= any(np.iscomplexobj(element.spectrum) for element in elements)
        all_values = [values.get(m) or self.values(zero, m) for m in range(n * n)]
        return FittedGroup(values=all_values, blocks=blocks, frequencies=frequencies, is_complex=is_complex)

    def continue_orbitals(self, orbitals: Sequence[int]) -> tuple[list[Element], AnyReplicator]:
        """The elements of one block, row by row."""
        data = self.data.select(orbitals)
        if len(data) > 1 and not data.sizes.all():
            raise InputError("a diagonal element is zero and others of its row are not, so no positive matrix fits")
        recipes = [self.diagonal[i].own(self.recipe) for i in orbitals]
        elements, replicator = self._on_grid(data, recipes)
        if self.recipe.method == "rational" and has_signal(elements):
            return with_poles(elements, data, self.setup.forward.omega, recipes)
        return elements, replicator

    def _on_grid(self, data: MatrixCurves, recipes: Sequence[Recipe]) -> tuple[list[Element], AnyReplicator]:
        recipe = self.recipe
        if len(data) == 1:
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
        row, column = divmod(member, len(self.data))
        if row == column and np.iscomplexobj(self.data.elements[row][row].values):
            flags |= Flag.COMPLEX_SPECTRUM if self.data.is_skew(row, row, element.error) else Flag(0)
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
