"""Whether a continuation is the job that began a store, also when an earlier release ran it then."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch.input.hashing import hashed
from slepdask.batch.input.source import Source
from slepdask.cluster.pool import ThisProcess
from slepdask.continuation.uncertainty.bounds import Windows
from slepdask.ensemble import MATSUBARA
from slepdask.errors import InputError, opt
from slepdask.settings import Settings
from slepdask.store import earlier, spectra
from slepdask.store.attributes import plain
from slepdask.store.design import Comparison
from slepdask.store.identity import DATA, DIMENSIONS, LABELS, changes
from slepdask.store.io.location import Location
from slepdask.store.opening import open_as_stored

GRID_ROUNDING = 1e-9  # by which another machine may compute the user's grid differently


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
    """It is an `earlier.Continuation`."""

    source: Source
    given: Settings  # the user's own, without what the input states
    omega: np.ndarray
    default_model: np.ndarray | None
    updates: str | None = None  # the fingerprint of the store whose series have been compared with the input's

    def compare(self, identity: Mapping[str, Any], location: Location, old: Mapping[str, Any]) -> Comparison:
        """More replicates make a job grow, and so does an update. Any other change of its identity makes it another."""
        before, now = earlier.identities(partial(open_as_stored, location), old, plain(identity), self)
        changed = changes(before, now)
        growth = {"samples"} if now["samples"] > before["samples"] else set()
        of_input = {name for name in changed if name in (DATA, DIMENSIONS, "bins_averaged") or name.startswith(LABELS)}
        of_input |= {"beta"} if None in (before["beta"], now["beta"]) else set()  # it is a coordinate on one side
        allowed = growth | (of_input if old["fingerprint"] == self.updates else set())
        differences = [words for name, words in changed.items() if name not in allowed]
        keeps_dimensions = dict(before[DIMENSIONS]).keys() <= dict(now[DIMENSIONS]).keys()
        can_be_updated = changed.keys() <= growth | of_input and keeps_dimensions and self.updates is None
        cure = f"Give {opt('update', True)} to solve only the series that are new or have changed"
        return Comparison(differences, grown=bool(changed), cure=cure if can_be_updated else "")

    @property
    def settings_from_input(self) -> set[str]:
        return self.given.unset()

    @property
    def has_window_functions(self) -> bool:
        return any(map(callable, self.source.settings.windows.values()))

    def windows_with_closed_ends(self) -> np.ndarray | None:
        settings = self.source.settings
        windows = list(settings.windows.values())
        return Windows.of(windows, self.omega, settings.sharp_windows).values if windows else None

    def hash_of_real_part(self) -> str | None:
        g = self.source.g
        if g.dtype.kind != "c" or self.source.axis_name == MATSUBARA:
            return None
        return hashed(ThisProcess(), Source(g.real.assign_attrs(g.attrs), self.source.settings)).whole
