"""The limits on a job's size. They lie far above real use, and catch a slip of the hand before it takes a machine."""

from collections.abc import Callable

import psutil

from slepdask.errors import InputError, opt

# What is counted: its limit, and the cure. One that names an option is worded when it is needed.
LIMITS: dict[str, tuple[float, str | Callable[[], str]]] = {
    "series": (1e6, "select some, and give each selection a store"),
    "points in a series": (1e6, "thin them out"),
    "replicates of a series": (1e8, lambda: f"lower {opt('samples')}"),
    "frequencies": (1e5, "give a coarser grid"),
    "points times frequencies": (1e9, lambda: f"thin out the points, or lower {opt('omega_points')}"),
    "windows": (1e4, "give fewer"),
    "quantiles": (1e3, "give fewer"),
    "bytes in a block": (2e9, lambda: f"lower {opt('block_size')}"),
    "files in a store": (1e8, lambda: f"raise {opt('block_size')}, or give {opt('keep_samples', False)}"),
    "bytes in a store": (1e14, lambda: f"give {opt('keep_samples', False)}"),
    "pairs of beta and omega_max": (1e5, "split them between stores"),
    "cells in the grid of beta and omega_max": (1e7, "split the pairs between stores"),
    "cells in a lazy grid of beta and omega_max": (1e6, "give a store, or split the pairs"),
    "runs in a sweep": (1e4, "split it between job files"),
    "local workers": (4096, lambda: f"lower {opt('workers')}"),
}


def check(what: str, count: float) -> None:
    limit, cure = LIMITS[what]
    if count > limit:
        cure = cure() if callable(cure) else cure
        raise InputError(f"too many {what}: {count:.0f}, and the limit is {limit:.0f}; {cure}")


def check_memory(needed: float, limit: float | None = None) -> None:
    """Refuse results without a store that this machine, or the given limit, cannot hold."""
    limit = psutil.virtual_memory().total if limit is None else limit
    if needed > limit:
        raise InputError(
            f"the results take about {needed / 1e9:.1f} GB, and the limit in memory is {limit / 1e9:.1f} GB; "
            "give a store"
        )
