"""What a job wants its store to be: arrays, labels and attributes, and how another store differs from that."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from slepdask.store.location import LEDGER
from slepdask.store.opening import FORMAT_VERSION, ROOT
from slepdask.store.zarr_arrays import Schema
from slepdask.version import __version__

_GROUP = {"zarr_format": 3, "node_type": "group"}


def plain(value: Any) -> Any:
    """`value` as strict JSON data: no NumPy types, tuples or NaN."""
    return json.loads(
        json.dumps(value, allow_nan=False, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
    )


def fingerprint(value: Any) -> str:
    """A hash of JSON data."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()


def summary(values: Any, computed: bool = False) -> str | None:
    """An array's size and hash. A `computed` one is rounded, since another processor may round it otherwise."""
    if values is None:
        return None
    array = np.asarray(values, "<f4" if computed else None)
    return f"{array.size} values, hash {fingerprint(repr(array.tolist()))[:12]}"


@dataclass(frozen=True)
class Design:
    schema: Schema
    labels: xr.Dataset
    attrs: Mapping[str, Any]
    identity: Mapping[str, Any]  # all that decides the results, under names for people
    first_fingerprint: Callable[[], str]  # by which format 1 knew this job
    initial: Mapping[str, np.ndarray] = field(default_factory=dict)  # of the table, where it does not start blank

    @property
    def header(self) -> dict[str, Any]:
        return {"slepdask_store": self.schema.kind, "format_version": FORMAT_VERSION, "slepdask_version": __version__}

    def differences(self, old: Mapping[str, Any]) -> list[str]:
        """How this job differs from the one whose store has the attributes `old`; empty if it is the same."""
        if old["slepdask_store"] != self.schema.kind:
            return [f"it is a store of {old['slepdask_store']}"]
        new = plain(self.identity)
        if old["format_version"] > 1:
            return list(_changes(json.loads(old["identity"]), new))
        if old["fingerprint"] == self.first_fingerprint():
            return []
        known = {**old, **old.get("settings", {}), "the input's data": old.get("input_hash")}
        shared = [name for name in new if name in known]
        changes = _changes({name: known[name] for name in shared}, {name: new[name] for name in shared})
        return list(changes) or ["its labels or its grid differ"]

    def continuing(self, old: Mapping[str, Any]) -> "Design":
        """This design with the chunks and the attributes of the store that the same job began."""
        chunks = {"sample": old["settings"]["block_size"]} if "settings" in old else {}
        first_format = old["format_version"] == 1 or "first_format" in old
        schema = replace(self.schema, chunks={**self.schema.chunks, **chunks}, first_format=first_format)
        return replace(self, schema=schema, attrs={name: old.get(name, value) for name, value in self.attrs.items()})

    def files(self) -> tuple[dict[str, bytes], bytes]:
        """The metadata and labels by key, and apart from them the root's metadata, which makes the store valid."""
        schema, files = self.schema, self._label_files()
        client_chunks = [key for key in files if not key.endswith(ROOT)] + [a.key(()) for a in schema.table.values()]
        nodes = {key.removesuffix("/" + ROOT): json.loads(data) for key, data in files.items() if key.endswith(ROOT)}
        nodes |= {name: array.metadata() for name, array in (schema.bulk | schema.table).items()}
        scalars = [name for name in self.labels.coords if name not in self.labels.dims]
        attrs = {
            **self.header,
            **self.attrs,
            **({"coordinates": " ".join(sorted(map(str, scalars)))} if scalars else {}),
            **({"first_format": 1} if schema.first_format else {}),
            "identity": json.dumps(plain(self.identity)),  # as text, which NetCDF can hold too
            "fingerprint": fingerprint(self.identity),
        }
        ledger = {"cell_dims": len(schema.leading), "bulk": list(schema.bulk), "client_chunks": sorted(client_chunks)}
        # Nothing here changes while a job runs, so it is consolidated from the start.
        consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
        files |= {
            f"{name}/{ROOT}": _json(node) for name, node in (nodes | {LEDGER: _GROUP | {"attributes": ledger}}).items()
        }
        return files, _json(_GROUP | {"attributes": attrs, "consolidated_metadata": consolidated})

    def empty_root(self) -> bytes:
        """Marks the folder as ours while it is being made or emptied."""
        return _json(_GROUP | {"attributes": self.header})

    def _label_files(self) -> dict[str, bytes]:
        labels = self.labels.drop_encoding().reset_coords()
        labels = labels.assign({k: v.astype(object) for k, v in labels.variables.items() if v.dtype.kind in "UST"})
        codecs = [ZstdCodec(level=1), Crc32cCodec()]
        encoding = {name: {"chunks": v.shape, "compressors": codecs} for name, v in labels.variables.items()}
        files: dict[str, Any] = {}
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            labels.to_zarr(MemoryStore(files), consolidated=False, encoding=encoding, write_empty_chunks=True)
        return {key: bytes(buffer.to_bytes()) for key, buffer in files.items() if key != ROOT}


def _json(value: Any) -> bytes:
    return json.dumps(plain(value), indent=1).encode()


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in {**old, **new}:
        before, now = old.get(name), new.get(name)
        if before != now:
            yield f"{name} changed" if name.startswith("the ") else f"{name} was {before!r} and is now {now!r}"
