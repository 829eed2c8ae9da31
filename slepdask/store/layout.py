"""What all stores share: creation from a schema table, resuming, chunk writes and finishing.

The client creates every array once. A task then owns whole chunks, and writes `status` after its
results, so that a run killed at any point leaves its unfinished work marked as pending.
"""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from slepdask.errors import InputError
from slepdask.version import __version__

FORMAT_VERSION = 1
Target = str | MemoryStore  # an absolute path, or a store in the client's memory


@dataclass(frozen=True)
class Variable:
    """One row of a schema table. `dims` follow the store's leading dimensions."""

    name: str
    dims: tuple[str, ...]
    long_name: str
    dtype: str = "float64"  # or "complex128", an integer type, or "str"
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def fill(self) -> Any:
        """What a cell holds until it is written."""
        return {"str": "", "float64": np.nan, "complex128": complex(np.nan, np.nan)}.get(self.dtype, 0)


def flags(meanings: Sequence[str]) -> dict[str, Any]:
    """CF attributes of a variable whose values count through `meanings`."""
    return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}


def plain(value: Any) -> Any:
    """`value` as strict JSON data: no NumPy types, tuples or NaN."""
    return json.loads(
        json.dumps(value, allow_nan=False, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
    )


def fingerprint(value: Any) -> str:
    """A hash of everything that decides a store's content."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()


def store_attributes(path: str | Path) -> dict[str, Any] | None:
    """The attributes of the slepdask store at `path`, or None if something else is there."""
    try:
        attrs = json.loads((Path(path) / "zarr.json").read_text())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return attrs if isinstance(attrs, dict) and "slepdask_store" in attrs else None


def check_destination(path: str | Path) -> dict[str, Any] | None:
    """Refuse a destination that holds anything but a store of ours, and return that store's attributes."""
    if "://" in str(path):
        raise InputError(f"{path}: a store must be a folder on a file system that all workers see")
    path = Path(path)
    attrs = store_attributes(path)
    if attrs is None and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not a slepdask store, so it is left alone; choose another output")
    return attrs


def open_or_create(
    path: str | Path | None,
    *,
    kind: str,
    identity: str,
    variables: Sequence[Variable],
    leading: Sequence[str],
    sizes: Mapping[str, int],
    chunks: Mapping[str, int],
    coords: xr.Dataset,
    attrs: Mapping[str, Any],
    overwrite: bool,
) -> Target:
    """Create a store, or hand back the one that the same job (the same `identity`) began earlier.

    `coords` is written at once. Dimensions that `chunks` does not name are one chunk long.
    """
    target: Target = MemoryStore()
    if path is not None:
        old = check_destination(path)
        target = str(Path(path).resolve())
        if old is not None and not overwrite and "fingerprint" in old:
            if old["fingerprint"] != identity or old["slepdask_store"] != kind:
                raise InputError(
                    f"{path} holds the results of other input or settings; choose another output or give --overwrite"
                )
            return target
    header: dict[str, Any] = {"slepdask_store": kind, "format_version": FORMAT_VERSION, "slepdask_version": __version__}
    try:
        group = zarr.open_group(target, mode="w", zarr_format=3, attributes=header)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}; choose another output") from error
    labels = coords.drop_encoding()
    labels = labels.assign({k: v.astype(object) for k, v in labels.variables.items() if v.dtype.kind in "UST"})
    labels.assign_attrs(header).to_zarr(target, mode="a", consolidated=False, zarr_format=3)
    for variable in variables:
        dims = (*leading, *variable.dims)
        group.create_array(
            variable.name,
            shape=tuple(sizes[d] for d in dims),
            chunks=tuple(max(1, min(chunks.get(d, sizes[d]), sizes[d])) for d in dims),
            dtype=str if variable.dtype == "str" else variable.dtype,
            fill_value=variable.fill,
            dimension_names=dims,
            attributes=plain({"long_name": variable.long_name, **variable.attrs}),
        )
    # The fingerprint comes last: a store without one was cut short while still empty, and is made again.
    zarr.open_group(target, mode="r+").update_attributes(plain({**header, **attrs, "fingerprint": identity}))
    return target


def write(target: Target, index: tuple[int | slice, ...], values: Mapping[str, Any]) -> None:
    """Write whole chunks at `index` of the leading axes, `status` last."""
    for name in sorted(values, key=lambda name: name == "status"):
        zarr.open_array(target, path=name, mode="r+")[index] = values[name]


def read_array(target: Target, name: str) -> np.ndarray:
    """One whole array, without the cost of opening the dataset."""
    return np.asarray(zarr.open_array(target, path=name, mode="r")[...])


def chunk_length(target: Target, name: str, axis: int) -> int | None:
    """The chunk length of an array along an axis, or None if the store has no such array."""
    array = zarr.open_group(target, mode="r", use_consolidated=False).get(name)
    return array.chunks[axis] if isinstance(array, zarr.Array) else None


def finish(target: Target) -> xr.Dataset:
    """Consolidate the metadata, so that plain `xarray.open_zarr` is quiet, and open the result."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        zarr.consolidate_metadata(target)
    return xr.open_zarr(target) if isinstance(target, str) else xr.open_zarr(target, chunks=None).load()


def open_store(path: str | Path, kind: str | None = None) -> xr.Dataset:
    """Open a store of ours, finished or not, without Dask; with `kind`, only one of that kind."""
    attrs = store_attributes(path)
    if attrs is None:
        raise InputError(f"{path} is not a slepdask store" if Path(path).exists() else f"{path} does not exist")
    if kind is not None and attrs["slepdask_store"] != kind:
        raise InputError(f"{path} is a store of {attrs['slepdask_store']}, and one of {kind} is needed")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by slepdask {attrs['slepdask_version']}; upgrade to read it")
    if "fingerprint" not in attrs:
        raise InputError(f"{path} was cut short before any result was written; run its job again")
    return xr.open_zarr(path, consolidated=False, chunks=None)
