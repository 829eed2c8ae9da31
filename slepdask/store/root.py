"""The metadata by which a store of ours is known: that of its root, and that of its ledger."""

import json
from typing import Any

import zarr
from zarr.storage import MemoryStore

from slepdask.store.io.location import LEDGER, ROOT, Location

REPLACING = "replacing"  # an attribute of the root while the store's successor moves in; see `replacement`


def group_metadata(attributes: dict[str, Any]) -> bytes:
    """The zarr.json of an empty group."""
    buffers: dict[str, Any] = {}
    zarr.create_group(MemoryStore(buffers), attributes=attributes, zarr_format=3)
    return bytes(buffers[ROOT].to_bytes())


def _metadata(location: Location, key: str) -> dict[str, Any] | None:
    try:
        metadata = json.loads(location.read(key) or "")
        return {**metadata, "attributes": dict(metadata["attributes"])}
    except (ValueError, KeyError, TypeError):
        return None


def ledger_contents(location: Location) -> dict[str, Any] | None:
    """Which arrays the workers write, and which chunks the client. Format 1 has no ledger, nor has xarray's copy."""
    return (_metadata(location, f"{LEDGER}/{ROOT}") or {}).get("attributes") or None


def read_root(location: Location) -> dict[str, Any] | None:
    """The root's metadata, or None if no store of ours is here.

    xarray's `to_zarr(mode="a")` replaces all attributes by those of what it adds. The ledger has a copy of ours.
    """
    root = _metadata(location, ROOT)
    if root is None or "slepdask_store" in root["attributes"]:
        return root
    if (ours := (ledger_contents(location) or {}).get("root_attributes")) is None:
        return None
    theirs = root["attributes"]
    coordinates = dict.fromkeys(f"{ours.get('coordinates', '')} {theirs.get('coordinates', '')}".split())
    return root | {"attributes": theirs | ours | ({"coordinates": " ".join(coordinates)} if coordinates else {})}


def own_arrays(location: Location) -> set[str]:
    """Those that the root's note or the ledger lists. A store of format 1 has neither, and all arrays count."""
    attrs = (read_root(location) or {}).get("attributes", {})
    if "arrays" in attrs and "fingerprint" not in attrs:
        return set(attrs["arrays"])
    if (ledger := ledger_contents(location)) is not None:
        keys = [*ledger["bulk"], *ledger.get("samples", ()), *ledger["client_chunks"]]
        return {key.partition("/")[0] for key in keys}
    nodes = {name: _metadata(location, f"{name}/{ROOT}") or {} for name in location.names()}
    return {name for name, node in nodes.items() if node.get("node_type") == "array"}
