"""Taking up a store of spectra: after a stop or damage, from an earlier format, or for more replicates."""

import warnings
from functools import partial

import numpy as np

from slepdask.batch.resume import Recovery, survey
from slepdask.cluster.workers import Pool
from slepdask.continuation.status import Status
from slepdask.errors import SlepdaskWarning
from slepdask.store import slabs
from slepdask.store.attributes import read_settings
from slepdask.store.earlier import Earlier, copy_into
from slepdask.store.ledger import DONE, PARTS, Finding, Writer, recorded
from slepdask.store.tiling import Box, Position, inside, view
from slepdask.store.verdicts import verdicts
from slepdask.store.writing import OpenStore
from slepdask.store.zarr_arrays import SAMPLE, Values
from slepdask.store.zarr_io import Checksums
from slepdask.version import __version__

CARRIED_BYTES = 2**27  # that one task copies
RECORDED_DIMS = {"scan", "window"}  # format 2 has the variables along these in its records


def _audit(pool: Pool, store: OpenStore, findings: list[Finding]) -> list[str]:
    """A slab that is finished and intact is left alone, and every other one that has been begun is reopened."""
    schema, damaged = store.schema, []
    begun = {schema.slabs.holding(schema.tiles.box(tile)) for tile in recorded(store.location, PARTS)}
    for found in findings:
        if found.damaged or found.position in begun or (found.values["status"] != DONE).any():
            begun.add(found.position)
        else:
            store.enter(schema.slabs.box(found.position), found.values)
    reopened = pool.map("reopen", ((partial(slabs.reopen, store.writer), slab) for slab in sorted(begun)), 1)
    for slab, (values, keys) in zip(sorted(begun), reopened, strict=True):
        store.enter(schema.slabs.box(slab), values)
        damaged += keys
    return damaged


def _carry(pool: Pool, earlier: Earlier, store: OpenStore, grown: bool) -> None:
    """Keep the finished series. For more replicates they are pending again, and keep the replicates that they have."""
    schema = store.schema
    in_records = [v for v in schema.bulk if RECORDED_DIMS.issuperset(v.dims) and not grown]
    table = schema.blank([*schema.table, *in_records], schema.shape)
    survey(pool, earlier, store.design, table)
    finished = np.asarray(table["status"] == DONE)
    if earlier.attrs["format_version"] < 3:
        table["estimator"][finished] = earlier.attrs["slepdask_version"]
    if grown:
        has_samples = bool(schema.samples) or not read_settings(earlier.attrs)["samples"]
        wanted = np.asarray((table["estimator"] == __version__) & has_samples)
        _warn_of_repeats(int((finished & ~wanted).sum()), has_samples)
    else:
        wanted = finished
    for variable in (*schema.table, *in_records):
        table[variable.name][~wanted] = variable.fill
    slabs.make_pending(schema, table, wanted & grown)
    table["verdict"] = verdicts(table["status"], table["warnings"])

    tile_bytes = sum(schema.array(variable).nbytes for variable in schema.variables) / len(schema.tiles)
    boxes = schema.tiles.joined(min(CARRIED_BYTES / tile_bytes, schema.slabs.cells / schema.tiles.cells))
    boxes_wanted = [box for box in map(boxes.box, boxes) if wanted[box].any()]
    tables = ({name: view(values, box) for name, values in table.items()} for box in boxes_wanted)
    pool.map(
        "carry", zip((partial(_carry_box, earlier, store.writer, b) for b in boxes_wanted), tables, strict=True), 1
    )
    begun = [slab for slab in schema.slabs if wanted[schema.slabs.box(slab)].any()]
    packed = pool.map("pack", ((partial(slabs.pack, store.writer), slab) for slab in begun), 1)
    for slab, values in zip(begun, packed, strict=True):
        store.enter(schema.slabs.box(slab), values)


def _warn_of_repeats(count: int, has_samples: bool) -> None:
    if count:
        reason = "another release's estimator made them" if has_samples else "the store has not kept their replicates"
        warnings.warn(f"{count} finished series are solved again from the start: {reason}", SlepdaskWarning, 2)


def _carry_box(earlier: Earlier, writer: Writer, box: Box, table: Values) -> None:
    """Write a part for each tile in the box. The cells to carry are those that have a maker in the `table`."""
    schema, values = writer.schema, slabs.blank_part(writer.schema, box) | table
    finished, wanted = table["status"] == Status.DONE, np.asarray(table["estimator"] != "")
    for variable in schema.bulk:
        if finished.any() and variable.name not in table and variable.name in earlier:
            copy_into(values[variable.name], earlier.read(variable.name, box))
            values[variable.name][~finished] = variable.fill
    for tile in schema.tiles.within(box):
        cells = inside(box, schema.tiles.box(tile))
        if wanted[cells].any():
            chunks = _carry_replicates(earlier, writer, tile, view(wanted, cells))
            slabs.write_part(writer, tile, {name: view(array, cells) for name, array in values.items()}, chunks)


def _carry_replicates(earlier: Earlier, writer: Writer, tile: Position, wanted: np.ndarray) -> Checksums:
    box, length = writer.schema.tiles.box(tile), writer.schema.chunking.lengths[SAMPLE]
    count, chunks = read_settings(earlier.attrs)["samples"], Checksums()
    for variable in (variable for variable in writer.schema.samples if variable.name in earlier):
        for first in range(0, count, length):
            region = (*box, slice(first, min(first + length, count)))
            rows = earlier.read(variable.name, region)
            rows[~wanted] = np.nan
            chunks |= writer.write(variable, region, rows)
    return chunks


SPECTRA = Recovery(carry=_carry, audit=_audit)
