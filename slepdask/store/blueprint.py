"""What a job wants its store to be: arrays, labels and attributes, and how another store differs from that."""

import hashlib
import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from slepdask.store.attributes import plain, portable, with_settings
from slepdask.store.location import LEDGER, Location
from slepdask.store.opening import FORMAT_VERSION, ROOT
from slepdask.store.zarr_arrays import Chunking, Schema
from slepdask.store.zarr_io import array_metadata
from slepdask.version import __version__


def fingerprint(value: Any) -> str:
    """A hash of JSON data."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()


def summary(values: Any, computed: bool = False) -> str | None:
    """An array's size and hash. A `computed` one is rounded, since another processor may round it otherwise."""
    if values is None:
        return None
    array = np.asarray(values, "<f4" if computed else None)
    return f"{array.size} values, hash {fingerprint(repr(array.tolist()))[:12]}"


def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The entries in which two identities differ, in words."""
    return [
        f"{name} changed" if name.startswith("the ") else f"{name} was {old.get(name)!r} and is now {new.get(name)!r}"
        for name in {**old, **new}
        if old.get(name) != new.get(name)
    ]


@dataclass(frozen=True)
class Comparison:
    """A job beside the one that began a store of the same kind."""

    differences: list[str]  # for which it may not take up the store
    grown: bool  # it asks for all that the other did, and for more


@dataclass(frozen=True)
class Design:
    schema: Schema
    labels: xr.Dataset
    attrs: Mapping[str, Any]
    identity: Mapping[str, Any]  # all that decides the results, under names for people
    compare: Callable[[Location, Mapping[str, Any]], Comparison]  # with the store that has these attributes
    initial: Mapping[str, np.ndarray] = field(default_factory=dict)  # of the table, where it does not start blank

    @property
    def header(self) -> dict[str, Any]:
        """The attributes that mark a store as ours, even while it is being made."""
        return {"slepdask_store": self.schema.kind, "format_version": FORMAT_VERSION, "slepdask_version": __version__}

    @property
    def attributes(self) -> dict[str, Any]:
        """All of them, as they are written."""
        own = {
            "chunking": self.schema.chunking.as_text(),
            "identity": self.identity,
            "fingerprint": fingerprint(self.identity),
        }
        return portable({**self.header, **self.attrs, **own})

    @property
    def names(self) -> list[str]:
        """Of all arrays."""
        return [*map(str, self.labels.variables), *(variable.name for variable in self.schema.variables)]

    def continuing(self, old: Mapping[str, Any]) -> "Design":
        """This design with the chunks and the attributes of the store of format 3 that the same job began."""
        schema = replace(self.schema, chunking=Chunking.of(old))
        return replace(self, schema=schema, attrs={name: old.get(name, value) for name, value in self.attrs.items()})

    def dataset(self, values: Mapping[str, Any]) -> xr.Dataset:
        """What a store of this design with these values, in NumPy or Dask arrays, opens as."""
        variables = {
            v.name: ((*self.schema.leading, *v.dims), values[v.name], {"long_name": v.long_name, **v.attrs})
            for v in self.schema.variables
        }
        return xr.Dataset(variables, self.labels.coords, with_settings(self.attributes))

    def files(self) -> tuple[dict[str, bytes], bytes]:
        """The metadata and labels by key, and apart from them the root's metadata, which makes the store valid.

        Zarr writes them in memory, so that they can be put in place in a safe order, and checked against a store's.
        """
        schema, buffers = self.schema, dict[str, Any]()
        store = MemoryStore(buffers)
        self._write_labels(store)
        client_chunks = [key for key in buffers if not key.endswith(ROOT)]
        client_chunks += [schema.array(variable).key() for variable in schema.table]
        for variable in schema.variables:
            buffers |= array_metadata(schema.array(variable))[1]
        # Nothing here changes while a job runs, so it is consolidated from the start.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(store, zarr_format=3)
        files = {key: bytes(buffer.to_bytes()) for key, buffer in buffers.items()}
        files[f"{LEDGER}/{ROOT}"] = group_metadata(
            {
                "cell_dims": len(schema.leading),
                "bulk": [variable.name for variable in schema.bulk],
                "samples": [variable.name for variable in schema.samples],
                "client_chunks": sorted(client_chunks),
            }
        )
        return files, files.pop(ROOT)

    def _write_labels(self, store: MemoryStore) -> None:
        labels = self.labels.drop_encoding().reset_coords()
        labels = labels.assign({k: v.astype(object) for k, v in labels.variables.items() if v.dtype.kind in "UST"})
        others = sorted(map(str, labels.data_vars))  # the coordinates that are no dimension's own
        labels.attrs = self.attributes | ({"coordinates": " ".join(others)} if others else {})
        codecs = [ZstdCodec(level=1), Crc32cCodec()]
        encoding = {name: {"chunks": v.shape, "compressors": codecs} for name, v in labels.variables.items()}
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            labels.to_zarr(store, consolidated=False, encoding=encoding, write_empty_chunks=True, zarr_format=3)


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    """The zarr.json of an empty group."""
    buffers: dict[str, Any] = {}
    zarr.create_group(MemoryStore(buffers), attributes=dict(attributes), zarr_format=3)
    return bytes(buffers[ROOT].to_bytes())
