"""The rows of a schema table, and the Zarr array that each becomes."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from slepdask.store.tiling import Cell, Tiling

SAMPLE = "sample"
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
        return np.full(shape, self.fill, object if self.dtype == "str" else self.dtype)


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
    def chunk_count(self) -> int:
        return len(Tiling(self.shape, self.chunks))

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

    slab: Cell  # the cells that share a record, and a chunk of each array in the bulk
    tile: Cell  # the cells that are solved together
    sample_box: Cell  # the cells that share a chunk of replicates
    lengths: Mapping[str, int]  # of the chunks along further dimensions; one that is not named is a single chunk

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "Chunking":
        """From the attributes of a store of format 3."""
        stated = json.loads(attrs["chunking"])
        return cls(tuple(stated["slab"]), tuple(stated["tile"]), tuple(stated["sample_box"]), stated["lengths"])


@dataclass(frozen=True)
class Schema:
    """The arrays of one store, which are of three kinds.

    The `table` has one number or text for each cell. The client writes each of its arrays as one chunk.
    The `bulk` has further dimensions, and workers write it slab by slab.
    The `samples` hold the replicates, and workers write them as they solve them.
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
    def slabs(self) -> Tiling:
        return Tiling(self.shape, self.chunking.slab)

    @property
    def tiles(self) -> Tiling:
        return Tiling(self.shape, self.chunking.tile)

    @property
    def sample_boxes(self) -> Tiling:
        return Tiling(self.shape, self.chunking.sample_box)

    @property
    def table(self) -> list[Variable]:
        return [v for v in self.variables if not v.dims]

    @property
    def bulk(self) -> list[Variable]:
        return [v for v in self.variables if v.dims and SAMPLE not in v.dims]

    @property
    def samples(self) -> list[Variable]:
        return [v for v in self.variables if SAMPLE in v.dims]

    def array(self, variable: Variable) -> Array:
        box = self.chunking.sample_box if SAMPLE in variable.dims else self.chunking.slab
        further = [self.sizes[d] for d in variable.dims]
        lengths = [max(1, min(self.chunking.lengths.get(d, n), n)) for d, n in zip(variable.dims, further, strict=True)]
        chunks = (*box, *lengths) if variable.dims else self.shape
        return Array(variable, (*self.leading, *variable.dims), (*self.shape, *further), chunks)

    def blank(self, variables: Sequence[Variable], shape: Cell) -> Values:
        """These variables for a box of this shape, before anything is written."""
        return {v.name: v.blank((*shape, *(self.sizes[d] for d in v.dims))) for v in variables}
