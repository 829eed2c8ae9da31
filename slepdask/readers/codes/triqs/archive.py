"""What a TRIQS archive holds, and which of it is meant.

DMFT scripts have no common layout. Their paths name the iteration as in `it_3/`, `last_iter/` or `Sigma_it3`, and the
impurity as in `imp0/` or, within an iteration's folder, `Sigma_freq_0`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from slepdask.ensemble import MATSUBARA, TAU
from slepdask.readers.arrays import hdf5_file
from slepdask.readers.codes.triqs import meshes
from slepdask.readers.request import Request, matches

if TYPE_CHECKING:
    import h5py

_DEFAULTS = ("G_tau", "Gimp_time", "Gimp_tau", "G_time", "G_iw", "Gimp_freq", "Gimp_iw", "Gimp")
_ITERATION = re.compile(r"(?:^|[/_-])(?:last_iter(?:ation)?|(?:it|ite|iter|iteration)[_-]?(\d+))(?=/|$)", re.I)
_IMPURITY = re.compile(r"(?:^|[/_-])(?:imp|impurity|sh|shell|ineq|site)[_-]?(\d+)(?=/|$)", re.I)
_SUFFIX = re.compile(r"_(\d+)$")


@dataclass
class Dataset:
    """One function of one iteration, for all impurities."""

    name: str  # its path without the impurity
    impurities: dict[int, str] = field(default_factory=dict)  # the path of each

    @property
    def iteration(self) -> float:
        found = _ITERATION.search(self.name)
        return int(found[1]) if found and found[1] else math.inf

    @property
    def quantity(self) -> str:
        """The name without the iteration."""
        return _ITERATION.sub("", self.name, count=1).lstrip("/")


def choose(request: Request, file: h5py.File) -> Dataset:
    """The dataset that the user named, or else the Green's function. Without an iteration, that of the last."""
    functions = dict(_functions(file, "", ()))
    datasets = _datasets(functions)
    newest = {dataset.quantity: dataset for dataset in sorted(datasets.values(), key=lambda x: x.iteration)}
    current = {dataset.name: dataset for dataset in sorted(newest.values(), key=lambda x: x.name)}
    example = {name: functions[next(iter(dataset.impurities.values()))] for name, dataset in current.items()}
    readable = [name for name in current if not meshes.obstacle(example[name])]

    chosen = _named(request.dataset, file, newest, datasets, functions) if request.dataset else None
    if chosen:
        request.note(f"dataset {chosen.name}")
        request.others += [name for name in readable if name != chosen.name]
    else:
        measured = [name for name in readable if not meshes.is_dlr(example[name])]  # these come before a fit
        defaults = [*_defaults(current, example, measured), *_defaults(current, example, readable)]
        chosen = current[request.choose(readable or current, *defaults)]
    unreadable = [name for name in current if name not in readable]
    request.others += [f"{name} ({meshes.mesh_name(example[name])}: not read)" for name in unreadable]
    if earlier := [x.name for x in datasets.values() if x.quantity == chosen.quantity and x.name != chosen.name]:
        request.others.append(f"other iterations, such as {earlier[0]}")
    return chosen


def _defaults(current: dict[str, Dataset], example: dict[str, h5py.Group], readable: list[str]) -> Iterator[str]:
    """The usual names of the measured function, and then the only one in time or frequency, if there is just one."""
    for default in _DEFAULTS:
        found = [name for name in readable if matches([current[name].quantity], default)]
        if found:
            yield found[0] if len(found) == 1 else default
    plain = [name for name in readable if meshes.dimensions(example[name]) in ([TAU], [MATSUBARA])]
    yield from next((names for names in (plain, readable) if len(names) == 1), ())


def _named(
    wanted: str, file: h5py.File, newest: dict[str, Dataset], datasets: dict[str, Dataset], functions: Collection[str]
) -> Dataset | None:
    """The one thing of this name: a quantity, one iteration of it, one impurity, or one block."""
    blocks = [f"{path}/{key}" for path in functions for key, x in file[path].items() if meshes.is_function(x)]
    single = {path: Dataset(path, {0: path}) for path in (*functions, *blocks)}
    of_last = tuple(f"{path}/" for dataset in newest.values() for path in dataset.impurities.values())
    last = {path: dataset for path, dataset in single.items() if f"{path}/".startswith(of_last)}
    for choices in (newest, datasets, last, single):
        if len(found := matches(choices, wanted)) == 1:
            return choices[found[0]]
    return None


def _functions(group: h5py.Group, prefix: str, above: tuple) -> Iterator[tuple[str, h5py.Group]]:
    """Each Gf by its path, and each BlockGf with its first block. Links are followed, as `last_iter` may be one."""
    for key, item in group.items():
        if meshes.is_function(item):
            yield prefix + key, item
        elif hdf5_file.is_group(item) and "block_names" in item:
            if block := next(filter(meshes.is_function, item.values()), None):
                yield prefix + key, block
        elif hdf5_file.is_group(item) and item.id not in above:
            yield from _functions(item, f"{prefix}{key}/", (*above, item.id))


def _datasets(paths: Collection[str]) -> dict[str, Dataset]:
    """The functions, with those of several impurities as one."""
    datasets: dict[str, Dataset] = {}
    for path in paths:
        in_iteration = _ITERATION.search(path.rpartition("/")[0])
        found = _IMPURITY.search(path) or (_SUFFIX.search(path) if in_iteration else None)
        name = (path[: found.start()] + path[found.end() :]).lstrip("/") if found else path
        if not name or name in paths:  # then the number is not that of an impurity
            name, found = path, None
        datasets.setdefault(name, Dataset(name)).impurities[int(found[1]) if found else 0] = path
    for dataset in datasets.values():
        dataset.impurities = dict(sorted(dataset.impurities.items()))
    return datasets
