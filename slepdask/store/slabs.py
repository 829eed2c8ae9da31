"""From the results of tiles to the chunks of a slab, and back.

A chunk of the bulk holds a hundred series or more, which many tasks solve, and no two tasks may write one chunk.
So a task leaves its tile's results in the ledger as a *part*: a record that has the bulk too. `pack` writes a slab's
chunks from its parts, as often as the client asks, and removes the parts once no cell is pending. `reopen` turns a
slab into parts again. Each step can be cut short or repeated without loss.
"""

import numpy as np

from slepdask.store.ledger import (
    DONE,
    PARTS,
    PENDING,
    UNSETTLED,
    Record,
    Writer,
    examine,
    read_record,
    record_key,
)
from slepdask.store.tiling import Box, Position, inside, shape_of, view
from slepdask.store.zarr_arrays import Schema, Values, chunk_position
from slepdask.store.zarr_io import Checksums, read_chunks

# A pending cell keeps these, which say whose replicates its chunks hold. On another processor rounding can tip the
# choice of the estimator, and replicates of two estimators must not be mixed.
MAKER = ("method", "estimator")


def blank_part(schema: Schema, box: Box) -> Values:
    return schema.blank([*schema.table, *schema.bulk], shape_of(box))


def read_part(writer: Writer, tile: Position) -> Record | None:
    return read_record(writer.location, tile, PARTS)


def write_part(writer: Writer, tile: Position, values: Values, chunks: Checksums) -> None:
    """Record a tile. Of the `chunks` of replicates it vouches for those that have cells which are not pending."""
    box, vouched = writer.schema.tiles.box(tile), {}
    for key, found in chunks.items():
        pending = values["status"][inside(box, _cells_of(writer.schema, key))] == PENDING
        if not pending.all():
            vouched[key] = UNSETTLED if pending.any() else found
    writer.commit(tile, Record(values, vouched), PARTS)


def make_pending(schema: Schema, values: Values, cells: np.ndarray) -> None:
    """Blank these cells (a mask), but for the maker of their replicates."""
    for variable in schema.variables:
        if variable.name in values and variable.name not in MAKER:
            values[variable.name][cells] = variable.fill


def pack(writer: Writer, slab: Position) -> Values:
    """Write the slab's chunks and its record from the parts that exist, and return its table."""
    schema, box = writer.schema, writer.schema.slabs.box(slab)
    values, chunks = blank_part(schema, box), Checksums()
    tiles = list(schema.tiles.within(box))
    for tile in tiles:
        if (part := read_part(writer, tile)) is not None:
            chunks |= part.chunks
            for name, array in values.items():
                view(array, inside(box, schema.tiles.box(tile)))[...] = part.values[name]

    record = read_record(writer.location, slab)
    if record is None or (record.values["status"] == PENDING).any():  # or else this task has run before
        writer.remove(record_key(slab))  # its checksums are about to be wrong
        record = Record({v.name: values[v.name] for v in schema.table}, chunks | writer.write_bulk(box, values))
        writer.commit(slab, record)
    if (record.values["status"] != PENDING).all():
        writer.remove(*(record_key(tile, PARTS) for tile in tiles))
    return record.values


def reopen(writer: Writer, slab: Position) -> tuple[Values, list[str]]:
    """Make pending whatever in the slab has failed or is damaged. Returns its table and the damaged files."""
    schema, box = writer.schema, writer.schema.slabs.box(slab)
    unpacked, damaged = _unpacked(writer, slab)
    for tile in schema.tiles.within(box):
        tile_box = schema.tiles.box(tile)
        if read_part(writer, tile) is None:
            if writer.location.read(record_key(tile, PARTS)) is not None:
                damaged.append(record_key(tile, PARTS))
            if unpacked is None:
                writer.remove(record_key(tile, PARTS))
                continue
            values = {name: view(array, inside(box, tile_box)) for name, array in unpacked.values.items()}
            chunks = {k: c for k, c in unpacked.chunks.items() if schema.tiles.holding(_cells_of(schema, k)) == tile}
            writer.commit(tile, Record(values, chunks), PARTS)
        damaged += _reopen_part(writer, tile)
    writer.remove(record_key(slab))
    return pack(writer, slab), damaged


def _unpacked(writer: Writer, slab: Position) -> tuple[Record | None, list[str]]:
    """The slab as one large part, if it has a record, and which of that and its bulk are damaged."""
    schema, box = writer.schema, writer.schema.slabs.box(slab)
    record = read_record(writer.location, slab)
    if record is None:
        return None, [] if writer.location.read(record_key(slab)) is None else [record_key(slab)]
    values, chunks, damaged = dict(record.values), dict(record.chunks), []
    for variable in schema.bulk:
        array = schema.array(variable)
        values[variable.name], found = read_chunks(writer.location, array, box)
        if found.get(key := array.key(slab)) != chunks.pop(key):
            damaged.append(key)
    if damaged:
        make_pending(schema, values, np.ones(shape_of(box), bool))
    return Record(values, chunks), damaged


def _reopen_part(writer: Writer, tile: Position) -> list[str]:
    schema, box = writer.schema, writer.schema.tiles.box(tile)
    part, damaged = read_part(writer, tile), examine(writer.location, tile, PARTS).damaged
    assert part is not None
    again = np.array(part.values["status"] != DONE)
    for key in damaged:
        again[inside(box, _cells_of(schema, key))] = True
    writer.remove(*damaged)
    make_pending(schema, part.values, again)
    write_part(writer, tile, part.values, part.chunks)
    return damaged


def _cells_of(schema: Schema, key: str) -> Box:
    """Those whose replicates lie in this chunk."""
    return schema.sample_boxes.box(chunk_position(key)[: len(schema.leading)])
