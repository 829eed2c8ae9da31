"""About how long a job takes, and from that how its store is cut.

The times are rough, and decide no result. A store's chunks follow from the job alone, and not from the cluster.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from slepdask.batch.input_series import Source
from slepdask.batch.tile_input import groups, most_groups
from slepdask.store.zarr_arrays import SAMPLE, Chunking, Variable

FIT_SECONDS = 0.1  # of one mean, at the default number of frequencies
REPLICATE_SECONDS = 1.5e-4
DEFAULT_FREQUENCIES = 501
MATRIX_FACTOR = 3  # on the cost of a replicate of each element, for making the matrix positive

TILES = 256  # that a job has before series share a tile: enough for as many workers, and few as files
TILE_SECONDS = 8.0  # the most that a killed job loses for each worker, unless a single fit takes longer
TILE_BYTES = 2**25  # of a tile's replicates, which are read whole to get those of one series
TILE_BLOCKS = 4  # a series with more blocks of replicates than this is a tile of its own, and has several chunks
SPAN_BYTES = 2**22  # up to which these grow once the job has more than TILES of them
MANY_SPANS = 2**14  # in a job with more, they grow further, up to TILE_BYTES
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
    if blocks <= TILE_BLOCKS and group_bytes <= TILE_BYTES:
        by_time = TILE_SECONDS / Cost.of(source, sizes["omega"]).group
        tiles = each.joined(min(math.ceil(len(each) / TILES), by_time, TILE_BYTES / group_bytes, most_groups(source)))
        sample_box, span = tiles.size, max(settings.samples, 1)
    else:
        tiles, sample_box = each, (1,) * len(source.shape)
        total = group_bytes * len(each)
        span_bytes = min(max(min(total / TILES, SPAN_BYTES), total / MANY_SPANS), TILE_BYTES)
        span = settings.block_size * max(int(span_bytes / (settings.block_size * row_bytes)), 1)
    bulk = [variable for variable in variables if SAMPLE not in variable.dims]
    cell_bytes = sum(v.blank(()).itemsize * math.prod(sizes[dim] for dim in v.dims) for v in bulk)
    slabs = tiles.joined(min(SLAB_CELLS, SLAB_BYTES / cell_bytes) / tiles.cells)
    return Chunking(slab=slabs.size, tile=tiles.size, sample_box=sample_box, lengths={SAMPLE: span})
