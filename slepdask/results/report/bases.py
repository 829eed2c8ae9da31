"""What the page holds of a store of bases: every pair's state and size, and the nodes and eigenvalues of many."""

from typing import Any

import numpy as np
import xarray as xr

from slepdask.results.report.packing import listed
from slepdask.store import bases

ROOM = 20e6  # bytes for the nodes and the eigenvalues
BYTES_PER_FUNCTION = 75


def content(store: xr.Dataset) -> dict[str, Any]:
    """The variables of `page.html`."""
    status = store["status"].transpose(*bases.GRID).values
    places = np.nonzero(status != bases.NOT_REQUESTED)
    along = {dim: xr.Variable("pair", at) for dim, at in zip(bases.GRID, places, strict=True)}
    pairs = store[["status", "size", "shannon_number"]].compute().isel(along)
    words = [bases.STATUS[state] for state in pairs["status"].values]

    done = np.flatnonzero(pairs["status"].values == bases.DONE)
    every = max(int(np.ceil(BYTES_PER_FUNCTION * pairs["size"].values[done].sum() / ROOM)), 1)
    chosen = done[::every]
    vectors = store[["node_tau", "node_weight", "chi", "log_mu"]].isel({d: at[chosen] for d, at in along.items()})
    values = {str(name): variable.transpose("pair", ...).values for name, variable in vectors.items()}
    details = {
        int(pair): _details({name: rows[row, : pairs["size"].values[pair]] for name, rows in values.items()})
        for row, pair in enumerate(chosen)
    }
    sizes = np.where(pairs["status"].values == bases.DONE, pairs["size"].values, np.nan)
    columns = {name: listed(pairs[name].values) for name in (*bases.GRID, "shannon_number")}
    lacking = f"The nodes and eigenvalues of {done.size - chosen.size} of the {done.size} bases."
    return {
        "lines": [bases.describe_bases(store).splitlines()[0]],
        "counts": {word: words.count(word) for word in ("done", "failed", "pending") if word in words},
        "meanings": {"failed": "run the sweep again", "pending": "run the sweep again to resume"},
        "causes": [],
        "hints": [],
        "left_out": [lacking] if every > 1 else [],
        "data": columns | {"size": listed(sizes), "states": words},
        "outlines": "",
        "details": details,
    }


def _details(pair: dict[str, np.ndarray]) -> dict[str, Any]:
    """The nodes keep every digit, since they are to be copied."""
    return {
        "tau": pair["node_tau"].tolist(),
        "weight": pair["node_weight"].tolist(),
        "chi": listed(pair["chi"]),
        "decades": listed((pair["log_mu"] - pair["log_mu"][0]) / np.log(10)),
    }
