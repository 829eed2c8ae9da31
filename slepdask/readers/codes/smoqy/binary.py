"""The HDF5 files of SmoQyDQMC 2: a rank's bins, a single bin, the means in `stats.h5`, and one exported correlation.

Julia writes the dimensions as bin, rank, K_1 ... K_D, tau and pair of IDs, of which a file has some. They are read
in the opposite order.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.readers.arrays import hdf5, hdf5_file, lazy, named_arrays
from slepdask.readers.companion_files import Parameters
from slepdask.readers.request import Request, matches

if TYPE_CHECKING:
    import h5py

_SPACES = {"MOMENTUM": "k", "POSITION": "r"}
_ALL_RANKS_COUNTED = (2, 0, 7)  # from this release on, the N_BINS of `stats.h5` is that of all ranks together


def is_export(file: h5py.File) -> bool:
    return "DATA" in file and {"CORRELATION", "SPACE"} <= set(file.attrs)


def read(request: Request) -> tuple[xr.DataArray, str]:
    """The correlation, and its name."""
    with hdf5_file.opened(request.path) as file:
        if is_export(file):
            return _exported(request, file), hdf5.attribute(file, "CORRELATION")
        path = _choose(request, file)
        _, category, _, name, space = path.split("/")
        read_values = _means if hdf5_file.is_group(file[path]) else _bins
        g = read_values(request, file[path], space, paired=category == "STANDARD")
        if (beta := _stated(request, file, "BETA")) is not None:
            request.state_beta(float(named_arrays.scalar(beta)), "the file")
        return _labelled(request, g, _stated(request, file[path].parent, "ID_PAIRS")), name


def _stated(request: Request, group: h5py.Group, name: str) -> Any:
    """Some releases write these as attributes, and some as datasets."""
    return lazy.load(request, group[name]) if name in group else group.attrs.get(name)


def _choose(request: Request, file: h5py.File) -> str:
    """The path of a time-displaced correlation in one space. Its name alone stands for momentum space."""
    groups = [f"CORRELATIONS/{category}/TIME-DISPLACED" for category in ("STANDARD", "COMPOSITE")]
    paths = {
        f"{name}/{space}": f"{group}/{name}/{space}"
        for group in groups
        for name, spaces in file.get(group, {}).items()
        for space in _SPACES
        if space in spaces
    }
    if request.dataset:
        wanted = request.dataset.strip("/").removesuffix("/MEAN").rpartition("TIME-DISPLACED/")[2]
        request.dataset = f"{wanted}/MOMENTUM" if matches(paths, f"{wanted}/MOMENTUM") else wanted
    return paths[request.choose(paths, "greens/MOMENTUM")]


def _array(request: Request, dataset: h5py.Dataset, space: str, paired: bool, samples: list[str]) -> xr.DataArray:
    """A dataset, whose dimensions between tau and the `samples` are the directions of the lattice."""
    first = ["pair", "tau_index"] if paired else ["tau_index"]
    directions = [f"{_SPACES[space]}_{d}" for d in range(dataset.ndim - len(first) - len(samples), 0, -1)]
    g = hdf5.labelled(request, dataset, [*first, *directions, *samples], "tau_index")
    dim = _SPACES[space]
    g = g.stack({dim: directions[::-1]}).reset_index(dim)
    return g.assign_coords({dim: np.arange(g.sizes[dim])})


def _bins(request: Request, dataset: h5py.Dataset, space: str, paired: bool) -> xr.DataArray:
    """A file that is not yet merged holds one bin, and has no axis for it."""
    sign = hdf5.load(request, dataset.file["GLOBAL/sgn"]).real
    g = _array(request, dataset, space, paired, [BIN] if sign.ndim else [])
    return (g if sign.ndim else g.expand_dims(BIN)).assign_coords(sign=(BIN, np.atleast_1d(sign)))


def _means(request: Request, group: h5py.Group, space: str, paired: bool) -> xr.DataArray:
    """MEAN is already divided by the sign, and STD is its standard error."""
    g, error = (_array(request, group[name], space, paired, []) for name in ("MEAN", "STD"))
    g = g.assign_coords(error=error.variable)
    bins, ranks = (_stated(request, group.file, name) for name in ("N_BINS", "PIDS"))
    if bins is None:
        return g
    return g.assign_attrs(
        bins_averaged=int(named_arrays.scalar(bins)) * (np.size(ranks) if _counts_one_rank(request) else 1)
    )


def _counts_one_rank(request: Request) -> bool:
    """Whether the run states a release in which N_BINS is that of each rank. Without one, fewer bins are safer."""
    for path in sorted(request.path.parent.glob("simulation_info*.toml"))[:1]:
        stated = Parameters.in_file(request, path)
        version = re.findall(r"\d+", stated.word("smoqydqmc_version") or stated.word("smoqy_version"))
        return bool(version) and tuple(map(int, version[:3])) < _ALL_RANKS_COUNTED
    return False


def _exported(request: Request, file: h5py.File) -> xr.DataArray:
    """The bins of one correlation, for several ranks and without their signs."""
    labels = [named_arrays.scalar(label) for label in file["DATA"].attrs["DIM_LABELS"]]
    if "TAU" not in labels:
        raise request.error("it has no TAU; export a time-displaced correlation")
    g = _array(request, file["DATA"], hdf5.attribute(file, "SPACE"), "ID_PAIR" in labels, ["rank", BIN])
    ranks = [g.isel(rank=rank).transpose(..., "tau_index") for rank in range(g.sizes["rank"])]
    if len(ranks) > 1 and lazy.sample(ranks[0]).equals(lazy.sample(ranks[1])):
        request.warn("its ranks repeat the bins of the first, which are used once; read the files in bins/ for all")
        ranks = ranks[:1]
    g = xr.concat(ranks, BIN, coords="minimal", compat="override")
    sign = _signs_of_ranks(request, np.ravel(file.attrs.get("PIDS", []))[: len(ranks)])
    if sign.size == g.sizes[BIN]:
        request.note("the signs are those in bins/")
        g.coords["sign"] = BIN, sign
    else:
        request.warn("it holds no signs, nor does a folder bins/ of its run; the sign is taken as 1")
    return _labelled(request, g, file.attrs.get("ID_PAIRS"))


def _signs_of_ranks(request: Request, ranks: np.ndarray) -> np.ndarray:
    """The signs that the run keeps for these ranks. An export stands in `RUN/time-displaced/NAME/SPACE/`."""
    signs: list[float] = []
    for run in request.path.absolute().parents[3:4]:
        for path in (run / "bins" / f"bins_pID-{rank}.h5" for rank in ranks):
            if path.is_file():
                with hdf5_file.opened(path) as file:
                    signs.extend(hdf5.load(request, file["GLOBAL/sgn"]).real)
    return np.array(signs)


def _labelled(request: Request, g: xr.DataArray, pairs: Any) -> xr.DataArray:
    """Label the pairs of IDs, where the file lists them."""
    if "pair" not in g.dims:
        return g
    if pairs is not None:
        ids = np.array(pairs.tolist()).reshape(-1, 2)
        return g.assign_coords(id_1=("pair", ids[:, 0]), id_2=("pair", ids[:, 1]))
    if g.sizes["pair"] == 1:
        return g.squeeze("pair")
    request.warn("the pairs of orbitals are not named; only those of an orbital with itself have a positive spectrum")
    return g
