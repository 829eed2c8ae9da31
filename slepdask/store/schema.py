"""The rows of a schema table, and the Zarr array that each becomes."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from slepdask.store.tiling import Box, Cell, Tiling

SAMPLE = "sample"
# Text is held in objects, which unlike NumPy's own strings can be NaN, as xarray's `where` needs. The metadata tell
# xarray that they are text; it would otherwise compute a Dask array to find that out.
TEXT = np.dtype(object, metadata={"element_type": str})
Values = dict[str, np.ndarray]  # of the cells in a box, by the name of the variable


@dataclass(frozen=True)
class Variable:
    """One row of a schema table. `dims` follow the store's leading dimensions."""

    name: str
    dims: tuple[str, ...]
    long_name: str
    dtype: str = "float64"  # or "complex128", an integer type, or "str"
    attrs: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def fill(self) -> Any:
        """What a cell holds until it is written."""
        return {"str": "", "complex128": complex(np.nan, np.nan)}.get(
            self.dtype, np.nan if "float" in self.dtype else 0
        )

    def blank(self, shape: Sequence[int]) -> np.ndarray:
        return np.full(shape, self.fill, TEXT if self.dtype == "str" else self.dtype)


def flags(meanings: Sequence[str]) -> dict[str, Any]:
    """CF attributes of a variable whose values count through `meanings`."""
    return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}


@dataclass(frozen=True)
class Array:
    """A variable in one store."""

    variable: Variable
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def compressed(self) -> bool:
        """Replicates are not: their digits are as good as random."""
        return SAMPLE not in self.variable.dims

    @property
    def tiling(self) -> Tiling:
        return Tiling(self.shape, self.chunks)

    def completed(self, region: Box) -> Box:
        """The region along the first axes, with the whole of all the others."""
        return (*region, *(slice(0, length) for length in self.shape[len(region) :]))

    @property
    def nbytes(self) -> int:
        """Before compression."""
        return math.prod(self.shape) * self.variable.blank(()).itemsize

    def key(self, position: Sequence[int] = ()) -> str:
        """The file of the chunk at this position in the grid of chunks; indices left out are zero."""
        indices = [*position, *[0] * (len(self.shape) - len(position))]
        return f"{self.variable.name}/" + ".".join(["c", *map(str, indices)])


def chunk_position(key: str) -> tuple[int, ...]:
    """The inverse of `Array.key`, also for the keys of format 1, which has a folder for each index."""
    return tuple(map(int, key.partition("/")[2].replace("/", ".").split(".")[1:]))


@dataclass(frozen=True)
class Chunking:
    """How a store is cut. The first three are sizes along the leading dimensions, and each divides the one before."""

    vectors: Cell  # the series that share a record, and a chunk of each vector
    batch: Cell  # the fewest series that a task solves
    samples: Cell  # the series that share a chunk of replicates
    lengths: Mapping[str, int]  # of the chunks along further dimensions; one that is not named is a single chunk

    def as_text(self) -> str:
        """The attribute `chunking`, whose names are part of the format."""
        boxes = {"slab": self.vectors, "tile": self.batch, "sample_box": self.samples}
        return json.dumps(boxes | {"lengths": self.lengths})

    @classmethod
    def from_text(cls, text: str) -> "Chunking":
        stated = json.loads(text)
        return cls(tuple(stated["slab"]), tuple(stated["tile"]), tuple(stated["sample_box"]), stated["lengths"])

    def series_in(self, key: str) -> Box:
        """The series that have values in this file. At the far end of an axis the box may reach beyond the store."""
        size = self.samples if key.partition("/")[0].endswith("_samples") else self.vectors
        return tuple(slice(i * n, (i + 1) * n) for i, n in zip(chunk_position(key), size, strict=False))


@dataclass(frozen=True)
class Schema:
    """The arrays of one store, which are of three kinds.

    The `scalars` have one number or text for each series. The client writes each of them as one chunk.
    The `vectors` have further dimensions. One task writes a chunk of each, once its series are solved.
    The `samples` hold the replicates, and tasks write them as they solve them.
    """

    kind: str
    variables: Sequence[Variable]
    leading: tuple[str, ...]
    sizes: Mapping[str, int]
    chunking: Chunking

    @cached_property
    def shape(self) -> Cell:
        return tuple(self.sizes[d] for d in self.leading)

    @property
    def chunks(self) -> Tiling:
        return Tiling(self.shape, self.chunking.vectors)

    @property
    def batches(self) -> Tiling:
        return Tiling(self.shape, self.chunking.batch)

    @property
    def scalars(self) -> list[Variable]:
        return [v for v in self.variables if not v.dims]

    @property
    def vectors(self) -> list[Variable]:
        return [v for v in self.variables if v.dims and SAMPLE not in v.dims]

    @property
    def samples(self) -> list[Variable]:
        return [v for v in self.variables if SAMPLE in v.dims]

    def array(self, variable: Variable) -> Array:
        box = self.chunking.samples if SAMPLE in variable.dims else self.chunking.vectors
        further = [self.sizes[d] for d in variable.dims]
        lengths = [max(1, min(self.chunking.lengths.get(d, n), n)) for d, n in zip(variable.dims, further, strict=True)]
        chunks = (*box, *lengths) if variable.dims else self.shape
        return Array(variable, (*self.leading, *variable.dims), (*self.shape, *further), chunks)

    def blank(self, variables: Sequence[Variable], shape: Cell) -> Values:
        """These variables for a box of this shape, before anything is written."""
        return {v.name: v.blank((*shape, *(self.sizes[d] for d in v.dims))) for v in variables}
