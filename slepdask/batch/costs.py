"""About how long a job takes, and from that how its store is cut.

The times are rough, and decide no result. A store's chunks follow from the job alone, and not from the cluster.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from slepdask.batch.input_series import Source
from slepdask.batch.tile_input import groups, most_groups
from slepdask.store.zarr_arrays import SAMPLE, Chunking, Variable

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
TILE_SECONDS = 8.0  # the most that series which share a tile take together
TILE_BLOCKS = 4  # a series with more blocks of replicates than this is a tile of its own, and has several chunks
SLAB_CELLS = 256  # one frequency of all series is then read in few chunks, and one series in a megabyte
SLAB_BYTES = 2**27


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
    """The slabs, tiles and chunks of replicates of a store with these variables."""
    settings, each = source.settings, groups(source)
    blocks, row_bytes = math.ceil(settings.samples / settings.block_size), 8 * sizes["omega"]
    group_bytes = each.cells * max(settings.samples, 1) * row_bytes
    total_bytes = group_bytes * len(each)
    chunk_bytes = min(max(min(total_bytes / FEW_CHUNKS, CHUNK_BYTES), total_bytes / MANY_CHUNKS), LARGEST_CHUNK_BYTES)
    if blocks <= TILE_BLOCKS and group_bytes <= LARGEST_CHUNK_BYTES:
        by_time = TILE_SECONDS / Cost.of(source, sizes["omega"]).group
        tiles = each.joined(min(chunk_bytes / group_bytes, by_time, most_groups(source)))
        sample_box, span = tiles.size, max(settings.samples, 1)
    else:
        tiles, sample_box = each, (1,) * len(source.shape)
        span = settings.block_size * max(int(chunk_bytes / (settings.block_size * row_bytes)), 1)
    bulk = [variable for variable in variables if SAMPLE not in variable.dims]
    cell_bytes = sum(v.blank(()).itemsize * math.prod(sizes[dim] for dim in v.dims) for v in bulk)
    slabs = tiles.joined(min(SLAB_CELLS, SLAB_BYTES / cell_bytes) / tiles.cells)
    return Chunking(slab=slabs.size, tile=tiles.size, sample_box=sample_box, lengths={SAMPLE: span})
