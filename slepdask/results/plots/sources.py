"""What a figure is drawn from: one store or several, or derived quantities, each brought into the form of a store."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import xarray as xr

from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, opt
from slepdask.results.export.quantities import OF_BASES, is_bases
from slepdask.results.opening import Result, is_lattice, open_result, series_dims, verdicts
from slepdask.results.plots.canvas import drawable
from slepdask.results.plots.functions import FUNCTIONS
from slepdask.results.plots.momenta import stacked
from slepdask.results.plots.numbers import NUMBERS
from slepdask.results.plots.panels import STORE
from slepdask.results.plots.shown import NAME, REMARK
from slepdask.results.selection import NoSuchVerdictError, selected

_DERIVED = "figure_quantity"  # an attribute of a dataset that holds only this quantity
_VARIABLES = FUNCTIONS | {quantity: variable for quantity, (variable, _) in NUMBERS.items()}
_QUANTITIES = (*_VARIABLES, "fit", "bands")
_INNER_DIMS = {"omega", "window", "order", "peak", "side", "pole"}  # those of derived quantities that label no series


def panel_names(panels: str | Sequence[str]) -> list[str]:
    return [name.strip() for text in ([panels] if isinstance(panels, str) else panels) for name in text.split(",")]


def opened(
    results: Result | Sequence[Result] | Mapping[str, Result],
    dims: Sequence[str],
    storage_options: Mapping[str, Any] | None = None,
) -> dict[str, xr.Dataset]:
    """Each store by its name. They stay apart, since their grids and lattices may differ.

    They are joined only if one of `dims`, which the options name, is found in none of them, and so runs across them.
    """
    named: dict[str, Any]
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        named = {str(name): result for name, result in results.items()}
    else:
        listed: list[Any] = list(results) if isinstance(results, list | tuple) else [results]
        named = dict(zip(_names(listed), listed, strict=True))
    if not named:
        raise InputError("there is no store to draw")
    for result in named.values():
        if not isinstance(result, xr.Dataset | str | Path):
            raise InputError(f"a store of spectra or its whole dataset is needed, not a {type(result).__name__}")
    datasets = {name: open_result(result, storage_options) for name, result in named.items()}
    known = {STORE, "verdict", *(name for one in datasets.values() for name in (*one.coords, *one.dims))}
    if len(named) > 1 and set(dims) - known and not any(isinstance(result, xr.Dataset) for result in named.values()):
        return {"": open_result(list(named.values()), storage_options)}
    return datasets


def _names(results: list[Any]) -> list[str]:
    """The paths, less what they all begin and end with; or else numbers."""
    paths = [result.encoding.get("source") if isinstance(result, xr.Dataset) else result for result in results]
    if all(isinstance(path, str | Path) for path in paths):
        steps = [str(path).rstrip("/").removesuffix(".zarr").split("/") for path in paths]
        start, end = _shared_steps(steps), _shared_steps([own[::-1] for own in steps])
        names = ["/".join(own[start : len(own) - end]) for own in steps]
        if len(set(names)) == len(names) and all(names):
            return names
    return [f"store {number}" for number in range(1, len(results) + 1)]


def _shared_steps(paths: list[list[str]]) -> int:
    return len(list(takewhile(lambda steps: len(set(steps)) == 1, zip(*paths, strict=False))))


def selected_in_each(datasets: dict[str, xr.Dataset], choices: Sequence[str]) -> dict[str, xr.Dataset]:
    """`--select`. A store without a series of the chosen verdict is left out, as long as another has one."""
    chosen, refusals = {}, []
    for name, dataset in datasets.items():
        try:
            chosen[name] = selected(dataset, choices).assign_attrs({NAME: drawable(name)} if len(datasets) > 1 else {})
        except NoSuchVerdictError as error:
            refusals.append(f"{name}: {error}" if len(datasets) > 1 else str(error))
    if not chosen:
        raise InputError("; ".join(refusals))
    return chosen


def layers_of(datasets: dict[str, xr.Dataset]) -> list[xr.Dataset]:
    """With labels for every dimension, no dimension of one label, and their names if there are several."""
    layers = []
    for name, dataset in datasets.items():
        if not is_lattice(dataset) and not is_bases(dataset):
            dataset = stacked(dataset if "status" in dataset else _with_status(dataset))
            dataset = dataset.assign(verdict=verdicts(dataset), status=dataset["status"].compute())
        dataset = dataset.assign_coords({dim: dataset[dim].variable for dim in series_dims(dataset)})
        dataset = dataset.squeeze([dim for dim in series_dims(dataset) if dataset.sizes[dim] == 1])
        layers.append(dataset.assign_attrs({NAME: drawable(name)}) if len(datasets) > 1 else dataset)
    return layers


def _with_status(derived: xr.Dataset) -> xr.Dataset:
    """A derived quantity, in which a series with any number counts as done."""
    quantity = next((quantity for quantity, variable in _VARIABLES.items() if variable in derived), None)
    if quantity is None:
        raise InputError(f"none of this dataset's variables can be drawn: {', '.join(map(str, derived))}")
    derived = derived.compute().assign_attrs({_DERIVED: quantity})
    values = derived[_VARIABLES[quantity]]
    has_numbers = values.notnull().any([dim for dim in values.dims if dim in _INNER_DIMS])
    derived["status"] = xr.where(has_numbers, Status.DONE.value, Status.MISSING.value)
    if "verdict" in derived:
        return derived
    remark = f'no verdicts are marked; the store has them, and draws this with quantity="{quantity}"'
    return derived.assign(verdict=xr.full_like(derived["status"], Verdict.SOUND)).assign_attrs({REMARK: remark})


def quantity_in(layers: list[xr.Dataset], asked: str | None) -> str | None:
    """The quantity to draw, which a derived dataset settles by itself."""
    if asked in OF_BASES:
        raise InputError(f"{opt('quantity', asked)} belongs to the results of `slepdask basis`")
    if asked is not None and asked not in _QUANTITIES:
        raise InputError(f"{opt('quantity')} is one of {', '.join(_QUANTITIES)}, not {asked}")
    found = {asked, *(layer.attrs.get(_DERIVED) for layer in layers)} - {None}
    if len(found) > 1:
        raise InputError(f"a figure shows one quantity, and here are {' and '.join(sorted(map(str, found)))}")
    return found.pop() if found else None
