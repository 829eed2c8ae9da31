"""What a job wants its store to be: arrays, labels and attributes, and how another store differs from that."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from slepdask.store.attributes import portable, with_settings
from slepdask.store.earlier import FORMAT_VERSION
from slepdask.store.identity import fingerprint
from slepdask.store.io import chunks
from slepdask.store.io.location import LEDGER, ROOT, Location
from slepdask.store.root import group_metadata
from slepdask.store.schema import Chunking, Schema
from slepdask.version import __version__


@dataclass(frozen=True)
class Comparison:
    """A job beside the one that began a store of the same kind."""

    differences: list[str]  # for which it may not take up the store
    grown: bool = False  # it keeps what the other has found, but needs a store of another shape or identity
    cure: str = ""  # of the differences, if there is a better one than to start afresh


@dataclass(frozen=True)
class Design:
    schema: Schema
    labels: xr.Dataset
    attrs: Mapping[str, Any]
    identity: Mapping[str, Any]  # all that decides the results, under names for people
    compare: Callable[[Location, Mapping[str, Any]], Comparison]  # with the store that has these attributes
    initial: Mapping[str, np.ndarray] = field(default_factory=dict)  # the scalars that do not start blank
    notes: Mapping[str, bytes] = field(default_factory=dict)  # further files for the ledger, sealed, by their keys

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
        """This design with the chunks and the attributes of the store that the same job began."""
        schema = replace(self.schema, chunking=Chunking.from_text(old["chunking"]))
        return replace(self, schema=schema, attrs={name: old.get(name, value) for name, value in self.attrs.items()})

    def dataset(self, values: Mapping[str, Any]) -> xr.Dataset:
        """What a store of this design with these values, in NumPy or Dask arrays, opens as."""
        variables = {
            v.name: ((*self.schema.leading, *v.dims), values[v.name], {"long_name": v.long_name, **v.attrs})
            for v in self.schema.variables
        }
        return xr.Dataset(variables, self.labels.coords, with_settings(self.attributes))

    @cached_property
    def files(self) -> tuple[dict[str, bytes], bytes]:
        """The metadata and labels by key, and apart from them the root's metadata, which makes the store valid.

        Zarr writes them in memory, so that they can be put in place in a safe order, and checked against a store's.
        """
        schema, buffers = self.schema, dict[str, Any]()
        store = MemoryStore(buffers)
        attrs = self._write_labels(store)
        client_chunks = [key for key in buffers if not key.endswith(ROOT)]
        client_chunks += [schema.array(variable).key() for variable in schema.scalars]
        for variable in schema.variables:
            buffers |= chunks.metadata(schema.array(variable))
        # Nothing here changes while a job runs, so it is consolidated from the start.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(store, zarr_format=3)
        files = {key: bytes(buffer.to_bytes()) for key, buffer in buffers.items()}
        files[f"{LEDGER}/{ROOT}"] = group_metadata(
            {
                "cell_dims": len(schema.leading),
                "bulk": [variable.name for variable in schema.vectors],
                "samples": [variable.name for variable in schema.samples],
                "client_chunks": sorted(client_chunks),
                "root_attributes": attrs,
            }
        )
        root = files.pop(ROOT)
        return files | dict(self.notes), root

    def _write_labels(self, store: MemoryStore) -> dict[str, Any]:
        """Returns the root's attributes."""
        labels = self.labels.drop_encoding().reset_coords()
        labels = labels.assign({k: v.astype(object) for k, v in labels.variables.items() if v.dtype.kind in "UST"})
        others = sorted(map(str, labels.data_vars))  # the coordinates that are no dimension's own
        labels.attrs = self.attributes | ({"coordinates": " ".join(others)} if others else {})
        codecs = [ZstdCodec(level=1), Crc32cCodec()]
        encoding = {name: {"chunks": v.shape, "compressors": codecs} for name, v in labels.variables.items()}
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            labels.to_zarr(store, consolidated=False, encoding=encoding, write_empty_chunks=True, zarr_format=3)
        return labels.attrs
