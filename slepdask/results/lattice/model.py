"""The arguments of `lattice_spectra`, checked and put together: the options, H(k) and Σ."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from slepdask.continuation.grid import check_grid
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.options import Options, Positive
from slepdask.results.lattice import momenta
from slepdask.results.lattice.hamiltonian import Hamiltonian, checked_matrices
from slepdask.results.lattice.paths import legs_of
from slepdask.results.lattice.self_energy import SPIN, UNCORRELATED, SelfEnergy, from_store, with_matching_columns
from slepdask.results.lattice.states import Mesh
from slepdask.results.lattice.wannier_files import WannierModel
from slepdask.results.opening import Result, doubts, open_spectra, verdicts
from slepdask.results.wannier90 import Win
from slepdask.results.zone import Lattice, Route

PATH_POINTS, PLANE_POINTS = 201, 128  # by default along a path, and along each side of a plane
MOST_REPLICATES = 100  # they give a standard deviation to 7%
MOST_MATRIX_REPLICATES = 25  # to 15%; each needs an inversion at every momentum and frequency
# Default meshes. A density of states needs more momenta than a filling, and only a scalar Σ makes them cheap.
DENSITY_MESH, FILLING_MESH, MATRIX_MESH = 64**3, 32**3, 16**3
PROBE_MESH = 6  # points along each direction, for a first look at the bands' width
FREE_POINTS = 301  # of the frequency grid without a self-energy, before it is refined
FREE_REACH = 1.2  # of that grid, in widths of the bands: with μ inside them, it covers them with a margin


class LatticeOptions(Options):
    mu: float | None
    filling: Positive | None
    spinors: bool
    beta: Positive | None
    eta: float = Field(ge=0)
    samples: int | None = Field(ge=0)
    k_points: int | None = Field(ge=2, le=100_000)
    plane: float | None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.mu is None) == (self.filling is None):
            raise InputError(
                f"give either the chemical potential with {opt('mu')}, or the electrons in a cell with {opt('filling')}"
            )
        return self


@dataclass(frozen=True)
class Bands:
    """The Hamiltonian, and its matrices at the momenta that were asked for. A density of states has none of those."""

    hamiltonian: Hamiltonian | np.ndarray
    points: xr.Dataset | None
    matrices: np.ndarray | None
    probe: np.ndarray  # (momenta, orbitals) eigenvalues at a few momenta, or at all of an array

    @classmethod
    def of(
        cls, given: Any, options: LatticeOptions, *, k: Any, k_path: Route | None, mesh: Any, lattice: Lattice | None
    ) -> Self:
        if sum(choice is not None for choice in (k, k_path, options.plane)) > 1:
            raise InputError(f"give only one of {opt('path')}, {opt('plane')} and the momenta k")
        wannier = given if isinstance(given, WannierModel) else None
        if wannier is not None:
            given, lattice = wannier.hoppings, wannier.lattice if lattice is None else lattice
        zone, assumed = momenta.zone_of(lattice)
        points = None if k is None else momenta.given_points(k, zone)
        if not callable(given):
            return cls._of_array(given, points, is_mesh=mesh is not None, drawn=(k_path, options.plane) != (None, None))
        hamiltonian = Hamiltonian.of(given)
        if k_path is not None:
            win = Win.named_by(lattice) if wannier is None else wannier.win
            legs = legs_of(k_path, zone, [] if win is None else win.segments())
            points = momenta.path_points(legs, options.k_points or PATH_POINTS, zone)
        elif options.plane is not None:
            points = momenta.plane_points(options.plane, options.k_points or PLANE_POINTS, zone)
        if assumed and k is None and points is not None:
            momenta.check_symmetry(hamiltonian, zone)
        probe = hamiltonian(
            momenta.mesh_points([PROBE_MESH if axis else 1 for axis in hamiltonian.dispersive_axes()], staggered=True)
        )
        matrices = None if points is None else hamiltonian(np.transpose([points.k1, points.k2, points.k3]))
        return cls(hamiltonian, points, matrices, np.linalg.eigvalsh(probe))

    @classmethod
    def _of_array(cls, given: Any, points: xr.Dataset | None, is_mesh: bool, drawn: bool) -> Self:
        if drawn or (is_mesh and points is not None):
            raise InputError("an array holds H either at the momenta k or on a mesh; for more, give a function of k")
        array = np.asarray(given)
        matrices = checked_matrices(array.reshape(-1, *array.shape[-2:]) if array.ndim > 3 else array)
        if is_mesh:
            return cls(matrices, None, None, np.linalg.eigvalsh(matrices))
        points = xr.Dataset(coords={"k": np.arange(len(matrices))}) if points is None else points
        if points.sizes["k"] != len(matrices):
            raise InputError(f"there are {points.sizes['k']} momenta k, and the array has H(k) at {len(matrices)}")
        return cls(matrices, points, matrices, np.linalg.eigvalsh(matrices))

    @property
    def orbitals(self) -> int:
        return self.probe.shape[1]

    @property
    def width(self) -> float:
        """Roughly, of all bands together; 1 for a single flat band."""
        return float(np.ptp(self.probe)) or 1.0

    def mesh(self, given: int | Sequence[int] | None, scalar: bool) -> Mesh | None:
        """None for an array of H at chosen momenta, from which no sum over the zone follows."""
        if isinstance(self.hamiltonian, Hamiltonian):
            for_scalar = DENSITY_MESH if self.points is None else FILLING_MESH
            default = for_scalar if scalar else MATRIX_MESH
            shape = momenta.mesh_shape(given, self.hamiltonian.dispersive_axes(), default)
        elif self.points is None:
            shape = momenta.mesh_shape(given, np.array([True, False, False]), len(self.hamiltonian))
        else:
            return None
        return Mesh(self.hamiltonian, shape, self.orbitals, staggered=not isinstance(given, Sequence | np.ndarray))


@dataclass(frozen=True)
class Dressing:
    """Σ less the double counting, once or for each of two `spin_labels`, and what its store says of it."""

    sigmas: list[SelfEnergy]
    beta: float | None
    is_free: bool = False  # there is no self-energy
    spin_labels: np.ndarray | None = None
    verdict: Verdict = Verdict.SOUND
    flags: int = 0

    @classmethod
    def of(
        cls,
        sigma: Result | xr.DataArray | None,
        bands: Bands,
        options: LatticeOptions,
        *,
        orbitals: Sequence[Any] | str | None,
        double_counting: Any,
        storage_options: Mapping[str, Any] | None,
    ) -> Self:
        shifts = _double_counting(double_counting, bands.orbitals)
        orbitals = [word.strip() for word in orbitals.split(",")] if isinstance(orbitals, str) else orbitals
        if sigma is None or (isinstance(sigma, int | float) and sigma == 0):
            shifts = shifts if orbitals is None else _on_correlated(shifts, orbitals)
            constant = np.diag(-shifts[:1] if (shifts == shifts[0]).all() else -shifts).astype(complex)
            omega = FREE_REACH * bands.width * np.linspace(-1, 1, FREE_POINTS)
            return cls([SelfEnergy(omega, np.tile(constant, (1, FREE_POINTS, 1, 1)))], options.beta, is_free=True)

        if isinstance(sigma, xr.DataArray):
            sigma = xr.Dataset({"self_energy": sigma.astype(complex)}, attrs=sigma.attrs)
        store = open_spectra(sigma, storage_options)
        if "self_energy" not in store or "omega" not in store.coords:
            raise InputError(
                f"these spectra are not those of a self-energy; continue Σ(iω) with {opt('self_energy', True)}"
            )
        check_grid(store["omega"].values)
        store = with_matching_columns(store)
        store = store.squeeze([dim for dim, size in store["self_energy"].sizes.items() if size == 1])
        polarised = SPIN in store.dims
        if polarised and (store.sizes[SPIN] != 2 or options.spinors):
            raise InputError(
                f"a self-energy along `spin` needs two spins, and a Hamiltonian without {opt('spinors', True)} or "
                "spinors in its .win"
            )
        parts = [store.isel({SPIN: i}) for i in range(2)] if polarised else [store]
        samples = MOST_REPLICATES if options.samples is None else options.samples
        sigmas = [from_store(part, bands.orbitals, orbitals, shifts, samples) for part in parts]
        kept = min(len(s.values) for s in sigmas)
        if options.samples is None and not sigmas[0].is_scalar:
            kept = min(kept, 1 + MOST_MATRIX_REPLICATES)
        sigmas = [SelfEnergy(s.omega, s.values[:kept]) for s in sigmas]
        verdict, flags = _judgement(store)
        spin_labels = store[SPIN].values if polarised else None
        return cls(sigmas, _beta(store, options.beta), spin_labels=spin_labels, verdict=verdict, flags=flags)


def _double_counting(value: Any, orbitals: int) -> np.ndarray:
    try:
        shifts = np.broadcast_to(np.asarray(value, float), orbitals)
    except (TypeError, ValueError):
        shifts = np.array([np.nan])
    if not np.isfinite(shifts).all():
        raise InputError(f"{opt('double_counting')} is one number, or one for each of the {orbitals} orbitals")
    return shifts


def _on_correlated(shifts: np.ndarray, orbitals: Sequence[Any]) -> np.ndarray:
    """Without a self-energy, `orbitals` still says which get no double counting."""
    if not shifts.any():
        message = (
            f"{opt('orbitals')} is not used, since there is neither a self-energy nor a double counting; leave it out"
        )
        warnings.warn(message, SlepdaskWarning, stacklevel=4)
        return shifts
    if len(orbitals) != shifts.size:
        raise InputError(
            f"{opt('orbitals')} needs one entry for each of the {shifts.size} orbitals, not {len(orbitals)}"
        )
    return shifts * [label not in UNCORRELATED for label in orbitals]


def _beta(store: xr.Dataset, given: float | None) -> float | None:
    stated: Any = store["beta"].values if "beta" in store.coords else store.attrs.get("beta", given)
    if np.size(stated) > 1:
        raise InputError(f"the self-energy holds several temperatures; choose one with {opt('select')}")
    if given is not None and not np.isclose(stated, given):
        raise InputError(f"the self-energy belongs to beta = {float(stated):g}; leave out {opt('beta')}")
    return None if stated is None else float(stated)


def _judgement(store: xr.Dataset) -> tuple[Verdict, int]:
    """The gravest verdict on any element of Σ, and all their warnings. A doubt is passed on to the user."""
    if "warnings" not in store:  # made by hand
        return Verdict.SOUND, 0
    verdict, flags = Verdict(verdicts(store).values.max()), store["warnings"].values
    if verdict > Verdict.SOUND:
        warnings.warn(
            f"the self-energy is {verdict.name.lower()} ({doubts(flags)}), and so are the spectra that follow from it; "
            "`slepdask info` on its store says what to do",
            SlepdaskWarning,
            stacklevel=4,
        )
    return verdict, int(np.bitwise_or.reduce(flags, axis=None))
