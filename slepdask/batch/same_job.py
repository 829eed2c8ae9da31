"""Whether a continuation is the job that began a store, also when an earlier release ran it then.

An earlier release knew fewer settings, its readers gave fewer labels, and it chose another grid from the same data.
None of that makes the job another.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from slepdask.batch.input_series import Source
from slepdask.batch.settings import RECORDED_IF_SET, Settings
from slepdask.batch.spectra_blueprint import DATA, DIMENSIONS, GRID, LABELS, WINDOWS, input_hash
from slepdask.cluster.workers import ThisProcess
from slepdask.continuation.recipe import Recipe
from slepdask.continuation.uncertainty.bounds import Windows
from slepdask.ensemble import MATSUBARA
from slepdask.errors import InputError
from slepdask.store import spectra
from slepdask.store.attributes import plain
from slepdask.store.blueprint import Comparison, changes, fingerprint, summary
from slepdask.store.location import Location
from slepdask.store.opening import FORMAT_VERSION, open_as_stored

GRID_ROUNDING = 1e-9  # by which another machine may compute the user's grid differently
FIRST_ATTRIBUTES = ("settings", "seed", "statistics", "omega_max", "kernel", "input_hash", "beta")


def stored_grid(location: Location, settings: Settings) -> np.ndarray | None:
    """The frequencies of the store that is here, unless the user gives others.

    If the settings or the data from which they were chosen have changed, the job is refused for that.
    """
    try:
        stored = open_as_stored(location, spectra.KIND)["omega"].values
    except InputError:
        return None
    if settings.omega is None:
        return stored
    same = stored.size == len(settings.omega) and np.allclose(stored, settings.omega, rtol=GRID_ROUNDING, atol=0)
    return stored if same else None


@dataclass(frozen=True)
class SameJob:
    source: Source
    given: Settings  # the user's own, without what the input states
    omega: np.ndarray
    recipe: Recipe

    def compare(self, identity: Mapping[str, Any], location: Location, old: Mapping[str, Any]) -> Comparison:
        """More replicates make a job grow. Any other change of its identity makes it another."""
        now = plain(identity)
        before = self._first_identity(location, old, now) if old["format_version"] == 1 else json.loads(old["identity"])
        if old["format_version"] < FORMAT_VERSION:
            now = self._as_released(now, before, old["format_version"])
        grown = now["samples"] > before["samples"]
        return Comparison(changes(before, now | {"samples": before["samples"]} if grown else now), grown)

    @property
    def _has_window_functions(self) -> bool:
        return any(map(callable, self.source.settings.windows.values()))

    def _released_windows(self) -> np.ndarray | None:
        """The windows as formats 1 and 2 knew them: on a finer grid with closed ends."""
        settings = self.source.settings
        windows = list(settings.windows.values())
        return Windows.of(windows, self.omega, settings.sharp_windows).values if windows else None

    def _as_released(self, now: dict[str, Any], before: Mapping[str, Any], version: int) -> dict[str, Any]:
        """This job's identity as the earlier release would have stated it."""
        stated_by_input = {name for name in RECORDED_IF_SET if getattr(self.given, name) is None}
        new_labels = {name for name in now if name.startswith(LABELS) and name not in before}
        now = {name: value for name, value in now.items() if name not in stated_by_input | new_labels}
        if version > 1:  # an interval is known by its label
            now[WINDOWS] = summary(self._released_windows(), True) if self._has_window_functions else before[WINDOWS]
        source = self.source
        if now[DATA] != before[DATA] and source.g.dtype.kind == "c" and source.axis_name != MATSUBARA:
            real = Source(source.g.real.assign_attrs(source.g.attrs), source.settings)  # as its readers gave them
            now[DATA] = input_hash(ThisProcess(), real)
        return now

    def _first_identity(self, location: Location, old: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, Any]:
        """Format 1 has none in words. It is made from the store, and the user's functions are checked by its hash."""
        store, settings = open_as_stored(location), old["settings"] | {"block_size": None}
        coordinates = {name: store[name].values for name in (*store.coords, "omega_weight")}
        kept = {name: value for name, value in now.items() if name not in RECORDED_IF_SET and LABELS not in name}
        before = kept | settings | {DATA: old["input_hash"], GRID: summary(coordinates["omega"], True)}
        before[DIMENSIONS] = plain(list(store["status"].sizes.items()))
        before |= {LABELS + str(name): summary(v) for name, v in coordinates.items() if name not in spectra.RESERVED}
        if (self._has_window_functions or settings["default_model"] == "user") and before[DATA] == now[DATA]:
            attrs = {name: old[name] for name in FIRST_ATTRIBUTES if name in old} | {"settings": settings}
            listed = {name: repr(values.tolist()) for name, values in coordinates.items()}
            functions = [self.recipe.model, self._released_windows(), now["bins_averaged"]]
            if fingerprint([attrs, listed, functions]) != old["fingerprint"]:
                before["the default model or a window's function"] = "another"
        return before
