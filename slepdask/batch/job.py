"""What the steps of a continuation share, and what they hand to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from slepdask.basis import SlepianBasis
from slepdask.continuation.fitting import FittedGroup
from slepdask.continuation.recipe import Recipe
from slepdask.continuation.transforms import hilbert_matrix
from slepdask.store.ledger import Writer
from slepdask.store.tiling import Box, Cell, Position
from slepdask.store.zarr_arrays import SAMPLE, Schema, Values, Variable
from slepdask.store.zarr_io import Checksums


@dataclass(frozen=True)
class Job:
    """What is the same for all series."""

    schema: Schema
    recipe: Recipe
    omega: np.ndarray
    statistics: str
    seed: int
    block_size: int
    quantiles: Sequence[float]
    replicated: Sequence[Variable]  # the arrays of replicates, whether the store keeps them or not
    bases: Mapping[float, SlepianBasis]  # by beta, if the user has given a store of them
    writer: Writer | None = None  # without one, the steps hand all their results on
    is_new: bool = True  # the store has no replicates from an earlier run

    @property
    def samples(self) -> int:
        return self.schema.sizes[SAMPLE]

    @property
    def spans(self) -> range:
        """The first replicate in each chunk."""
        return range(0, self.samples, self.schema.chunking.lengths[SAMPLE])

    def span(self, first: int) -> slice:
        return slice(first, min(first + self.spans.step, self.samples))

    @cached_property
    def hilbert(self) -> np.ndarray:
        return hilbert_matrix(self.omega)


@dataclass(frozen=True)
class Fits:
    """The means of a tile, fitted. Cells count from its corner."""

    tile: Position
    box: Box
    values: Values  # the table and the bulk, without what the live cells' replicates will give
    groups: Sequence[tuple[list[Cell], FittedGroup]]
    live: np.ndarray  # which cells have just been fitted with success, and so are to be replicated
    chunks: Checksums  # of the replicates of cells that were finished before
    has_replicates: bool  # whether the store may hold some of this tile's


@dataclass(frozen=True)
class Run:
    """Some successive spans of a tile's replicates, solved."""

    spans: range
    blocks: Sequence[Values] | None  # one for each span; None if they are to be read from the store
    chunks: Checksums = field(default_factory=dict)
    failures: Mapping[Cell, Mapping[str, Any]] = field(default_factory=dict)  # the status and the message
