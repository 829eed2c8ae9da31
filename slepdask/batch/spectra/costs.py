"""About how long a job takes, and from that how its store is cut.

The times are rough, and decide no result. A store's chunks follow from the job alone, and not from the cluster.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from slepdask.batch.input.cutting import groups, most_groups
from slepdask.batch.input.source import Source
from slepdask.store.schema import SAMPLE, Chunking, Variable

FIT_SECONDS = 0.05  # of one mean, at the default number of frequencies
REPLICATE_SECONDS = 8e-5
DEFAULT_FREQUENCIES = 501
MATRIX_FACTOR = 3  # on the cost of a replicate of each element, for making the matrix positive

# The chunks of replicates stay as small as they can be until a job has FEW_CHUNKS, which is enough for as many workers.
# Then they grow to CHUNK_BYTES, and in a job that would have more than MANY_CHUNKS, on to LARGEST_CHUNK_BYTES.
FEW_CHUNKS = 256
MANY_CHUNKS = 8192
CHUNK_BYTES = 2**21
LARGEST_CHUNK_BYTES = 2**25  # a chunk is read whole to get one series, and a task holds several copies of it
SHARED_SECONDS = 8.0  # the most that the series which share a chunk of replicates take together
SHARED_BLOCKS = 4  # a series with more blocks of replicates than this has chunks of its own

# A chunk of vectors is written when all its series are solved, so its time is what a kill can cost each thread.
VECTOR_SECONDS = 30.0
VECTOR_SERIES = 256  # one frequency of all series is then read in few chunks, and one series in a megabyte
VECTOR_BYTES = 2**27
UNSPLIT_SECONDS = 4.0  # the replicates of a series that takes less are shared out only if workers would else be idle


@dataclass(frozen=True)
class Cost:
    """Seconds on one core, for one group."""

    fit: float
    replicate: float
    samples: int

    @classmethod
    def of(cls, source: Source, frequencies: int) -> "Cost":
        size = groups(source).cells * frequencies / DEFAULT_FREQUENCIES
        replicate = REPLICATE_SECONDS * size * (MATRIX_FACTOR if source.is_matrix else 1)
        fit = FIT_SECONDS * max(size, groups(source).cells)
        return cls(fit=fit, replicate=replicate, samples=source.settings.samples)

    @property
    def group(self) -> float:
        return self.fit + self.samples * self.replicate


def chunking(source: Source, variables: Sequence[Variable], sizes: Mapping[str, int]) -> Chunking:
    """The chunks of a store with these variables."""
    settings, each, seconds = source.settings, groups(source), Cost.of(source, sizes["omega"]).group
    blocks, row_bytes = math.ceil(settings.samples / settings.block_size), 8 * sizes["omega"]
    group_bytes = each.cells * max(settings.samples, 1) * row_bytes
    total_bytes = group_bytes * len(each)
    chunk_bytes = min(max(min(total_bytes / FEW_CHUNKS, CHUNK_BYTES), total_bytes / MANY_CHUNKS), LARGEST_CHUNK_BYTES)
    if blocks <= SHARED_BLOCKS and group_bytes <= LARGEST_CHUNK_BYTES:
        batches = each.joined(min(chunk_bytes / group_bytes, SHARED_SECONDS / seconds, most_groups(source)))
        sharing, length = batches.size, max(settings.samples, 1)
    else:
        batches, sharing = each, (1,) * len(source.shape)
        length = settings.block_size * max(int(chunk_bytes / (settings.block_size * row_bytes)), 1)
    kept = [variable for variable in variables if SAMPLE not in variable.dims]
    series_bytes = sum(v.blank(()).itemsize * math.prod(sizes[dim] for dim in v.dims) for v in kept)
    series = min(VECTOR_SERIES, VECTOR_BYTES / series_bytes, each.cells * VECTOR_SECONDS / seconds)
    vectors = batches.joined(series / batches.cells)
    return Chunking(vectors=vectors.size, batch=batches.size, samples=sharing, lengths={SAMPLE: length})
