"""`lattice_spectra`: from a local self-energy and a Hamiltonian to A(k, ω) and the density of states."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import xarray as xr

from slepdask.continuation.grid import check_grid, quadrature_weights
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, opt
from slepdask.results.lattice import frequencies, states
from slepdask.results.lattice.files import LATTICE
from slepdask.results.lattice.filling import ChemicalPotential, Compute, chemical_potential
from slepdask.results.lattice.green import Cells
from slepdask.results.lattice.model import Bands, Dressing, LatticeOptions
from slepdask.results.lattice.self_energy import SPIN
from slepdask.results.lattice.wannier_files import WannierModel
from slepdask.results.opening import Result
from slepdask.results.zone import Lattice, Route
from slepdask.store.schema import flags
from slepdask.version import __version__

if TYPE_CHECKING:
    from distributed import Client

LARGEST_RESULT = 2e8  # values of each orbital-resolved variable; together they then take about 6 GB
_LONG_NAMES = {
    "spectrum": "-Im Tr G/pi, averaged over each frequency's cell",
    "spectrum_std": "standard deviation of the spectrum over the self-energy's replicates",
    "orbital_spectrum": "-Im G_ii/pi",
    "orbital_spectrum_std": "standard deviation of orbital_spectrum",
    "green_real": "Re G_ii",
    "omega_weight": "quadrature weight",
    "bare_bands": "eigenvalues of H(k), less the bare chemical potential",
    "bare_spectrum": "density of states without the self-energy",
}


def lattice_spectra(
    sigma: Result | xr.DataArray | None,
    hamiltonian: str | Path | np.ndarray | Callable[[np.ndarray], Any],
    *,
    k: np.ndarray | Sequence[Sequence[float]] | None = None,
    k_path: Route | None = None,
    plane: float | None = None,
    k_points: int | None = None,
    mesh: int | Sequence[int] | None = None,
    lattice: Lattice | None = None,
    mu: float | None = None,
    filling: float | None = None,
    spinors: bool = False,
    beta: float | None = None,
    double_counting: float | Sequence[float] = 0.0,
    orbitals: Sequence[Any] | str | None = None,
    eta: float = 0.0,
    omega: np.ndarray | Sequence[float] | None = None,
    samples: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """A(k, ω) at chosen momenta, or else the density of states, from a local self-energy and a Hamiltonian.

    G(k, ω) = [ω + iη + μ − H(k) − Σ(ω) + double_counting]⁻¹, and the spectrum is −Im Tr G/π. Each value is the exact
    mean over its frequency's cell, so that a peak narrower than the step keeps its weight.

    Parameters
    ----------
    sigma : store, Dataset, DataArray or None
        A continued self-energy: one series, which acts on all orbitals alike, a diagonal, or a matrix. A dimension
        `spin` is kept. A complex DataArray along `omega` is a Σ(ω) without replicates, and None is Σ = 0.
    hamiltonian : path, function or array
        Wannier90's `_hr.dat` or `_tb.dat`; a function of one momentum (k1, k2, k3) that gives a number or a matrix;
        or the (n, orbitals, orbitals) values of H at the momenta `k`, or on the `mesh`.
    k : (n, 3) array, optional
        Momenta, in units of the reciprocal vectors.
    k_path : str or list, optional
        Or the corners of a path, by name or by coordinates, as in "G,X,M,Q=1/4:1/4". The names in the
        `kpoint_path` of a `.win` file come first, and "win" is that whole path.
    plane : float, optional
        Or all momenta of a mesh with this third coordinate, for a cut through the zone.
    k_points : int, optional
        Momenta along the path (201), or along each side of the plane (128).
    mesh : int or sequence of int, optional
        For the density of states and the filling. One number gives a staggered mesh with so many points along each
        direction in which H changes. A number for each direction gives the plain mesh that contains Γ.
    lattice : str, path or array, optional
        "chain", "square", "cubic", "hexagonal", a `.win` file, or the primitive vectors as rows. It gives names and
        lengths to momenta. By default those in a `_tb.dat` or in the `.win` file beside the Hamiltonian, or cubic.
    mu, filling : float
        Give one: the chemical potential, or the electrons of both spins in a unit cell.
    spinors : bool
        The Hamiltonian's orbitals include the spin, and each holds one electron instead of two. A `.win` file with
        `spinors = true` says so too.
    beta : float, optional
        The inverse temperature, for a filling without a self-energy.
    double_counting : float or sequence of float
        Taken off Σ: one number, or one for each orbital.
    orbitals : sequence or str, optional
        For each orbital of the Hamiltonian, the label of Σ's orbital that acts on it, or None ("-") for none.
    eta : float
        A further broadening.
    omega : array, optional
        The frequencies. By default Σ's, with more where the bands reach further or the peaks are narrow. For a
        plane, a few around zero.
    samples : int, optional
        The most replicates of Σ to use for the errors: 100, or 25 if Σ differs between orbitals.
    client, workers, scheduler, cluster : optional
        Where to run, as for `continue_ensemble`. By default the active Dask client, or else this process's threads.
    storage_options : dict, optional
        For a store of Σ at a URL.

    Returns
    -------
    xarray.Dataset
        `spectrum` and `spectrum_std` (k, omega), `orbital_spectrum` with its `_std` and `green_real`
        (k, orbital, omega), `bare_bands` (k, band), and Σ's `verdict` and `warnings`. A density of states has no `k`,
        and `bare_spectrum` in place of the bands. The attributes hold `mu` and `filling`.

    Examples
    --------
    Without a self-energy, a chain has one sharp peak of weight 1 at each momentum:

    >>> chain = lattice_spectra(None, lambda k: -2 * np.cos(2 * np.pi * k[0]), k=[[0, 0, 0], [0.5, 0, 0]], mu=0.5)
    >>> chain.spectrum.idxmax("omega").values.round(2)
    array([-2.5,  1.5])
    >>> (chain.spectrum * chain.omega_weight).sum("omega").values.round(6)
    array([1., 1.])
    """
    model: Any = hamiltonian
    if isinstance(hamiltonian, str | Path):
        model = WannierModel.read(Path(hamiltonian), lattice)
        spinors = model.has_spinors(spinors, counts_electrons=filling is not None)
    numbers = {"mu": mu, "filling": filling, "beta": beta, "eta": eta, "plane": plane}
    options = LatticeOptions.of(numbers | {"spinors": spinors, "samples": samples, "k_points": k_points})
    if omega is not None:
        check_grid(omega := np.asarray(omega, float))
    bands = Bands.of(model, options, k=k, k_path=k_path, mesh=mesh, lattice=lattice)
    dressing = Dressing.of(
        sigma, bands, options, orbitals=orbitals, double_counting=double_counting, storage_options=storage_options
    )
    with _computing(client, workers, scheduler, cluster) as compute:
        result = _solve(bands, dressing, options, mesh, omega, compute)
    if dressing.is_free:
        result["spectrum_std"] = xr.zeros_like(result["spectrum"])
    elif "spectrum_std" not in result and samples != 0:
        logging.getLogger("slepdask").info("note: the self-energy has no stored replicates, so there are no errors")
    return _described(result, dressing).assign_attrs(
        double_counting=np.asarray(double_counting, float).tolist(), eta=options.eta, orbitals=bands.orbitals
    )


@contextmanager
def _computing(client: "Client | None", workers: Any, scheduler: Any, cluster: Any) -> Iterator[Compute]:
    """A function that computes delayed values: on the cluster that was named, or else where Dask would."""
    if client is None and workers is None and scheduler is None and not cluster:
        yield lambda delayed: dask.compute(delayed)[0]
        return
    from slepdask.cluster.connection import connect

    with connect(client, workers, scheduler, cluster) as connected:
        yield lambda delayed: dask.compute(delayed, scheduler=connected)[0]


def _solve(
    bands: Bands, dressing: Dressing, options: LatticeOptions, mesh_size: Any, omega: Any, compute: Compute
) -> xr.Dataset:
    """The bare levels on the mesh, then μ, then G for each spin."""
    mesh = bands.mesh(mesh_size, scalar=dressing.sigmas[0].is_scalar)
    if bands.matrices is not None and dressing.beta is None:
        mesh = None  # it would serve only the filling
    levels: Any = None if mesh is None else compute(mesh.levels(bands.width))
    potential = _potential(dressing, options, mesh, levels, compute)
    sigmas, shift = dressing.sigmas, potential.mu + 1j * options.eta

    bare: dict[str, Any]
    if bands.matrices is not None:
        energies = np.linalg.eigvalsh(bands.matrices)
        grid = frequencies.resolving_grid(sigmas, energies - potential.mu, options.eta)
        if omega is None:
            omega = grid if options.plane is None else frequencies.fermi_surface_grid(bands.width)
        if (size := len(sigmas) * energies.size * omega.size) > LARGEST_RESULT:
            raise InputError(
                f"the result would have {size:.2g} values; take fewer momenta, or narrow {opt('omega_range')}"
            )
        tasks = [states.resolved_spectra(sigma, shift, Cells.of(omega, grid), bands.matrices) for sigma in sigmas]
        bare = {"bare_bands": (("k", "band"), energies - potential.bare)}
    else:
        assert mesh is not None
        grid = frequencies.covering_grid(sigmas, levels.energies - potential.mu, options.eta)
        omega = grid if omega is None else omega
        tasks = [states.local_spectra(sigma, shift, Cells.of(omega, grid), mesh, levels) for sigma in sigmas]
        bare = {"bare_spectrum": ("omega", levels.density(omega, potential.bare + 1j * options.eta))}

    attrs = {
        "mu": potential.mu,
        "bare_mu": potential.bare,
        "filling": potential.filling,
        "mesh": None if mesh is None else list(mesh.shape),
    }
    result = _labelled(compute(tasks), dressing, bands, omega).assign(bare)
    return result.assign_attrs({name: value for name, value in attrs.items() if value is not None})


def _potential(
    dressing: Dressing, options: LatticeOptions, mesh: states.Mesh | None, levels: Any, compute: Compute
) -> ChemicalPotential:
    if mesh is not None and dressing.beta is not None:
        return chemical_potential(
            dressing.sigmas,
            mesh,
            levels,
            beta=dressing.beta,
            spins=1 if options.spinors else 2,
            mu=options.mu,
            filling=options.filling,
            compute=compute,
        )
    if options.mu is not None:
        return ChemicalPotential(mu=options.mu, bare=options.mu, filling=None)
    if dressing.beta is None:
        raise InputError(f"a filling depends on the temperature; give {opt('beta')}")
    raise InputError(
        f"a filling needs H(k) on a mesh; give a function of k, or take {opt('mu')} from the density of states"
    )


def _labelled(by_spin: list[dict[str, np.ndarray]], dressing: Dressing, bands: Bands, omega: np.ndarray) -> xr.Dataset:
    """The orbitals count from 0, in the Hamiltonian's order."""
    result = xr.Dataset() if bands.points is None else bands.points.copy()
    leading = (SPIN,) if bands.points is None else (SPIN, "k")
    for name in by_spin[0]:
        is_trace = name.startswith("spectrum")
        dims = (*leading, "omega") if is_trace else (*leading, "orbital", "omega")
        result[name] = (dims, np.array([variables[name] for variables in by_spin]))
    result = result.assign_coords(omega=omega, orbital=np.arange(bands.orbitals))
    result["omega_weight"] = ("omega", quadrature_weights(omega))
    if dressing.spin_labels is None:
        return result.isel({SPIN: 0})
    return result.assign_coords({SPIN: np.array(dressing.spin_labels.tolist(), object)})


def _described(result: xr.Dataset, dressing: Dressing) -> xr.Dataset:
    """With the variables' long names, and what is known of Σ."""
    for name in result.data_vars:
        result[name].attrs["long_name"] = _LONG_NAMES[str(name)]
    result["verdict"] = ((), np.int8(dressing.verdict), flags([v.name.lower() for v in Verdict if v >= 0]))
    result["warnings"] = ((), np.int32(dressing.flags), {"long_name": "doubts about the self-energy"})
    return result.assign_attrs(
        slepdask_store=LATTICE,
        slepdask_version=__version__,
        kernel="G(k, omega) = 1/(omega + i eta + mu - H(k) - Sigma(omega) + double_counting)",
        self_energy="none" if dressing.is_free else "given",
        replicates=len(dressing.sigmas[0].values) - 1,
        **({} if dressing.beta is None else {"beta": dressing.beta}),
    )
