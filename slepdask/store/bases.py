"""The bases store: one Slepian basis, with its nodes, for each pair (β, ω_max) of a grid."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.basis import SlepianBasis, spheroidal
from slepdask.basis.checks import check_window
from slepdask.errors import InputError, opt
from slepdask.store import opening
from slepdask.store.design import Comparison, Design
from slepdask.store.identity import changes, fingerprint, summary
from slepdask.store.io import locate
from slepdask.store.io.location import Location
from slepdask.store.schema import Chunking, Schema, Variable, flags

KIND = "bases"
GRID = ("beta", "omega_max")
CHUNK = 512  # rows and terms in a chunk of the coefficients; a small basis writes only the first
STATUS = ("pending", "done", "failed", "not_requested")
PENDING, DONE, FAILED, NOT_REQUESTED = range(len(STATUS))

SCHEMA = (
    Variable("status", (), "state of the pair", "int8", flags(STATUS)),
    Variable("size", (), "number of basis functions N, and of nodes", "int32"),
    Variable("shannon_number", (), "Shannon number beta omega_max / pi"),
    Variable("chi", ("n",), "Sturm-Liouville eigenvalue chi_n"),
    Variable("log_mu", ("n",), "log |mu_n| of the Laplace kernel; the sign is (-1)^n"),
    Variable("node_tau", ("node",), "imaginary time of a zero of psi_N"),
    Variable("node_weight", ("node",), "quadrature weight of a node on [0, beta]"),
    Variable("coefficients", ("row", "term"), "psi_row, row <= N, in sqrt(m + 1/2) P_m with m = 2 term + row mod 2"),
    Variable("terms", (), "number of Legendre terms of each function", "int32"),
    Variable("boundary_chi", (), "chi_N, of the function whose zeros are the nodes"),
    Variable("boundary_log_mu", (), "log |mu_N|, of the function whose zeros are the nodes"),
)

Values = dict[str, Any]  # of one pair, by the name of the variable


def design(beta: np.ndarray, omega_max: np.ndarray, requested: np.ndarray, statistics: str, eps: float) -> Design:
    """The store for the pairs that `requested` (beta, omega_max) marks. Each pair has chunks of its own."""
    c = np.multiply.outer(beta, omega_max / 2)
    largest = float(c[requested].max())
    functions = spheroidal.count_bound(largest, eps)
    terms = spheroidal.series_terms(largest, functions) + 2  # rounding may give a smaller c one more
    sizes = dict(zip(GRID, c.shape, strict=True), n=functions, node=functions, row=functions, term=terms)
    chunking = Chunking(vectors=(1, 1), batch=(1, 1), samples=(1, 1), lengths={"row": CHUNK, "term": CHUNK})
    labels = {
        "beta": ("beta", beta, {"long_name": "inverse temperature"}),
        "omega_max": ("omega_max", omega_max, {"long_name": "largest |omega| of the spectrum"}),
        "n": ("n", np.arange(functions), {"long_name": "index of the basis function"}),
    }
    settings = {"statistics": statistics, "eps": eps}
    listed = {"the values of beta": beta, "the values of omega_max": omega_max, "the pairs": np.flatnonzero(requested)}
    identity = settings | {name: summary(values) for name, values in listed.items()}

    def compare(location: Location, old: Mapping[str, Any]) -> Comparison:
        """A sweep grows if it has all pairs of the store's, and more."""
        differences = list(changes({name: old[name] for name in settings}, settings).values())
        if differences or old["fingerprint"] == fingerprint(identity):
            return Comparison(differences)
        store = opening.open_as_stored(location)
        before = _pairs(store["beta"].values, store["omega_max"].values, store["status"].values != NOT_REQUESTED)
        now = _pairs(beta, omega_max, requested)
        left_out = [f"the pair {b:g}:{w:g} is left out, and a store can only grow" for b, w in sorted(before - now)]
        return Comparison(left_out[:1], grown=now != before)

    numerator = "exp(-tau omega) / (1 + " if statistics == "fermion" else "omega exp(-tau omega) / (1 - "
    return Design(
        schema=Schema(KIND, SCHEMA, GRID, sizes, chunking),
        labels=xr.Dataset(coords=labels),
        attrs={**settings, "kernel": f"K = {numerator}exp(-beta omega))"},
        identity=identity,
        compare=compare,
        initial={
            "status": np.where(requested, PENDING, NOT_REQUESTED),
            "shannon_number": np.where(requested, 2 * c / np.pi, np.nan),
        },
    )


def _pairs(beta: np.ndarray, omega_max: np.ndarray, requested: np.ndarray) -> set[tuple[float, float]]:
    rows, columns = np.nonzero(requested)
    return set(zip(beta[rows].tolist(), omega_max[columns].tolist(), strict=True))


def scalar_record(basis: SlepianBasis) -> Values:
    """The scalars of a finished pair."""
    functions = basis.functions
    return {
        "size": basis.size,
        "terms": functions.coefficients.shape[1],
        "boundary_chi": float(functions.chi[-1]),
        "boundary_log_mu": float(functions.log_mu[-1]),
        "status": DONE,
    }


def vector_record(basis: SlepianBasis) -> Values:
    """The vectors of a pair, unpadded."""
    nodes = basis.nodes()
    return {
        "chi": basis.chi,
        "log_mu": basis.log_mu,
        "node_tau": nodes.tau,
        "node_weight": nodes.weights,
        "coefficients": basis.functions.coefficients,
    }


def stretched(vectors: Values, factor: float) -> Values:
    """The vectors of the pair with the same c and `factor` times the β."""
    return vectors | {name: vectors[name] * factor for name in ("node_tau", "node_weight")}


def load_basis(
    store: str | Path | xr.Dataset,
    beta: float,
    omega_max: float,
    statistics: str | None = None,
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> SlepianBasis:
    """Restore one basis from the result of `build_bases`. Nothing is solved.

    Parameters
    ----------
    store : str, Path or xarray.Dataset
        A folder or a URL, or the dataset itself.
    beta, omega_max : float
        One of its pairs.
    statistics : {"fermion", "boson"}, optional
        By default the store's own. The functions do not depend on it, so a store serves both.
    storage_options : mapping, optional
        For the file system behind a URL.

    Returns
    -------
    SlepianBasis
        The same as a fresh one.

    Examples
    --------
    >>> import slepdask
    >>> bases = slepdask.build_bases([5, 10], 2)
    >>> slepdask.load_basis(bases, 10, 2).size == slepdask.SlepianBasis(10, 2).size
    True
    """
    beta, omega_max = check_window(beta, omega_max)
    name = "the dataset" if isinstance(store, xr.Dataset) else locate(store, storage_options)
    dataset = _opened(store) if isinstance(store, xr.Dataset) else opening.open_store(name, KIND)
    wanted = f"beta = {beta:.12g}, omega_max = {omega_max:.12g}"
    pair = _select(dataset, beta, omega_max)
    if pair is not None and pair["coefficients"].chunks:
        pair = pair.compute()  # at once, since a lazy dataset would solve the pair for each variable
    status = NOT_REQUESTED if pair is None else int(pair["status"])
    if pair is None or status == NOT_REQUESTED:
        raise InputError(
            f"{name} has no basis for {wanted}; add the pair to its sweep, or make a store with "
            f"`slepdask basis --beta {beta:.12g} --omega-max {omega_max:.12g} -o NEW.zarr`"
        )
    if status != DONE:
        raise InputError(f"the basis for {wanted} in {name} is marked {STATUS[status]}; run its sweep again")
    size, terms = int(pair["size"]), int(pair["terms"])
    damaged = InputError(
        f"the basis for {wanted} in {name} is damaged; run its sweep again with {opt('overwrite', True)}"
    )
    try:
        chi, log_mu = (np.append(pair[v][:size].values, pair[f"boundary_{v}"].values) for v in ("chi", "log_mu"))
        coefficients = np.array(pair["coefficients"][: size + 1, :terms].values)
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:  # from the decompressor, in format 1
        raise damaged from error
    if size < 1 or not np.isfinite(chi + log_mu).all() or not np.allclose(np.linalg.norm(coefficients, axis=1), 1):
        raise damaged
    beta, omega_max = float(pair["beta"]), float(pair["omega_max"])
    functions = spheroidal.Spheroidal(beta * omega_max / 2, chi, log_mu, coefficients)
    statistics = dataset.attrs["statistics"] if statistics is None else statistics
    return SlepianBasis.restore(beta, omega_max, statistics, dataset.attrs["eps"], functions)


def pairs_line(dataset: xr.Dataset) -> str:
    """How far the job has come."""
    status = dataset["status"].values
    counts = ", ".join(f"{(status == s).sum()} {STATUS[s]}" for s in (DONE, FAILED, PENDING) if (status == s).any())
    return f"pairs      {counts}"


def describe_bases(dataset: xr.Dataset) -> str:
    """A few lines for people on what a bases store holds, finished or not."""
    status = dataset["status"].transpose(*GRID).values
    beta, omega_max = (dataset[name].values for name in GRID)
    lines = [
        f"Slepian bases for {dataset.attrs['statistics']}s, eps = {dataset.attrs['eps']:g}",
        pairs_line(dataset),
        f"beta       {_listed(beta)}",
        f"omega_max  {_listed(omega_max)}",
    ]
    if (status == DONE).any():
        sizes = dataset["size"].transpose(*GRID).values[status == DONE]
        lines.append(f"size       {sizes.min()}" + (f" to {sizes.max()}" if np.ptp(sizes) else ""))
    failed = np.argwhere(status == FAILED)
    lines += [f"failed     beta = {beta[i]:g}, omega_max = {omega_max[j]:g}" for i, j in failed[:10]]
    if len(failed) > 10:
        lines.append(f"failed     and {len(failed) - 10} more")
    return "\n".join(lines)


def _opened(store: xr.Dataset) -> xr.Dataset:
    if store.attrs.get("slepdask_store") != KIND or not all(variable.name in store for variable in SCHEMA):
        raise InputError("the dataset is not a whole bases store; give the result of build_bases or its path")
    # To read one pair, Dask would first list every chunk of the grid, and a list of pairs spans millions.
    source = store.encoding.get("source")
    if store["coefficients"].chunks and isinstance(source, str) and "://" not in source:
        attrs = opening.store_attributes(source) or {}
        if attrs.get("fingerprint") == store.attrs["fingerprint"]:
            return opening.open_store(source, KIND)
    return store


def _select(dataset: xr.Dataset, beta: float, omega_max: float) -> xr.Dataset | None:
    """The cell whose labels equal these but for rounding."""
    for name, value in zip(GRID, (beta, omega_max), strict=True):
        distance = np.abs(np.atleast_1d(dataset[name].values) / value - 1)
        if distance.min(initial=1) > 1e-11:
            return None
        dataset = dataset.isel({name: int(distance.argmin())}, missing_dims="ignore")
    return dataset


def _listed(values: np.ndarray) -> str:
    if len(values) > 8:
        return f"{len(values)} values from {values.min():g} to {values.max():g}"
    return ", ".join(f"{value:g}" for value in values)
