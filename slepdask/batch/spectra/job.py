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
from slepdask.store.io.chunks import Checksums
from slepdask.store.ledger import Writer
from slepdask.store.schema import SAMPLE, Schema, Values, Variable
from slepdask.store.tiling import Box, Cell

BAND = (0.025, 0.975)  # the quantiles of the replicates that the 95% band for the true spectrum holds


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

    @property
    def samples(self) -> int:
        return self.schema.sizes[SAMPLE]

    @property
    def probabilities(self) -> list[float]:
        """Those of the quantiles that are found: the user's, and after them any that the band needs."""
        return [*self.quantiles, *(p for p in BAND if p not in self.quantiles)]

    @property
    def starts(self) -> range:
        """The first replicate in each chunk of them."""
        return range(0, self.samples, self.schema.chunking.lengths[SAMPLE])

    def chunk_from(self, start: int) -> slice:
        return slice(start, min(start + self.starts.step, self.samples))

    def count(self, starts: range) -> int:
        """How many replicates these successive chunks hold."""
        return self.chunk_from(starts[-1]).stop - starts[0]

    @cached_property
    def hilbert(self) -> np.ndarray:
        return hilbert_matrix(self.omega)


@dataclass(frozen=True)
class Fits:
    """The result of the step `fit` for a batch of series. Cells count from the corner of its box."""

    job: Job
    box: Box
    values: Values  # the scalars and vectors, without what the replicates will give; blank where nothing was wanted
    groups: Sequence[tuple[list[Cell], FittedGroup]]
    wanted: np.ndarray  # which series are to be solved
    fitted: np.ndarray  # which of those have a spectrum, and so are to be replicated


@dataclass(frozen=True)
class Replicates:
    """The result of the step `replicates` for some successive chunks."""

    starts: range
    rows: Sequence[Values] | None  # for each chunk; None if they are to be read from the store
    checksums: Checksums = field(default_factory=dict)
    failures: Mapping[Cell, Mapping[str, Any]] = field(default_factory=dict)  # the status and the message

    def __sizeof__(self) -> int:
        """Dask runs a task where its largest arguments lie."""
        return sum(array.nbytes for chunk in self.rows or () for array in chunk.values())
