"""What users add to a store with xarray or Zarr: variables and attributes, which its job must leave alone."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

from slepdask.errors import SlepdaskWarning
from slepdask.store.io.location import LEDGER, ROOT, Location
from slepdask.store.root import own_arrays, read_root

# The attributes that only some jobs write. Any other that a job does not write is the user's.
OPTIONAL_ATTRIBUTES = ("beta", "reciprocal_vectors", "first_format")


def with_additions(root: bytes, location: Location) -> bytes:
    """The root's metadata of a job, with all that has been added to the store at this location."""
    ours, present = json.loads(root), read_root(location)
    if present is None:
        return root
    nodes = ours["consolidated_metadata"]["metadata"]
    added = _fitting(_added_nodes(location, present, set(nodes)), nodes, location)
    attrs = ours["attributes"]
    extra = {k: v for k, v in present["attributes"].items() if k not in (*attrs, *OPTIONAL_ATTRIBUTES, "coordinates")}
    if not (added or extra):
        return root
    coordinates = [name for name in present["attributes"].get("coordinates", "").split() if name in added]
    if coordinates:
        attrs["coordinates"] = " ".join([*attrs.get("coordinates", "").split(), *coordinates])
    attrs |= extra
    nodes |= added
    return json.dumps(ours, indent=2).encode()


def _added_nodes(location: Location, root: Mapping[str, Any], ours: set[str]) -> dict[str, Any]:
    """The metadata of the user's arrays and groups, by their paths."""
    names = set(location.names()) - ours - own_arrays(location) - {LEDGER, ROOT}
    consolidated = (root.get("consolidated_metadata") or {}).get("metadata", {})
    nodes = {path: node for path, node in consolidated.items() if path.partition("/")[0] in names}
    for name in sorted(names):
        try:
            node = json.loads(location.read(f"{name}/{ROOT}") or "")
        except ValueError:  # a plain file or folder
            continue
        if node.get("node_type") == "array":
            nodes[name] = node
    return nodes


def _fitting(added: Mapping[str, Any], ours: Mapping[str, Any], location: Location) -> dict[str, Any]:
    """Without the arrays along a dimension that has grown, with which xarray could not open the store."""

    def sizes(node: Mapping[str, Any]) -> dict[str, int]:
        return dict(zip(node.get("dimension_names") or (), node.get("shape", ()), strict=False))

    own_sizes = {dim: size for node in ours.values() for dim, size in sizes(node).items()}
    fitting = {}
    for path, node in added.items():
        if "/" in path or all(own_sizes.get(dim, size) == size for dim, size in sizes(node).items()):
            fitting[path] = node
        else:
            message = f"{location}: your variable {path} is shorter than the store now is; its files stay, unlisted"
            warnings.warn(message, SlepdaskWarning, stacklevel=2)
    return fitting
