"""The tasks of a continuation. Each can run twice, owns the chunks that it writes, and skips the blocks that exist.

start_series ─ solve_blocks × n ─ finish_series       or, with few blocks to solve, start_series alone
"""

import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from slepdask.batch.fitting import FAILURES, Fitted, Slot, failure, fit_mean
from slepdask.cluster.environment import numerical
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.transforms import hilbert_matrix, retarded
from slepdask.continuation.uncertainty.scatter import bands
from slepdask.errors import InputError
from slepdask.store.ledger import SCRATCH, Record, Writer, cell_name, read_record
from slepdask.store.spectra import Status
from slepdask.store.zarr_arrays import Cell, checksum, seal, unseal

TASK_BLOCKS = 4  # blocks of replicates in one task
SAMPLES = "spectrum_samples"


@dataclass(frozen=True)
class Job:
    """What is the same for all series."""

    recipe: Recipe
    omega: np.ndarray
    seed: int
    samples: int
    block_size: int
    quantiles: Sequence[float]
    table: frozenset[str]  # the names of the variables that the client writes
    writer: Writer

    @property
    def blocks(self) -> range:
        return range(math.ceil(self.samples / self.block_size))

    @property
    def self_energy(self) -> bool:
        return "constant" in self.table

    def replicates(self, block: int) -> range:
        return range(block * self.block_size, min((block + 1) * self.block_size, self.samples))


@dataclass(frozen=True)
class Report:
    """What a task hands back: the `values` of a series that has ended, or else what its further tasks need."""

    values: dict[str, Any] | None = None
    fitted: bytes = b""  # pickled, since the client only passes it on
    missing: Sequence[int] = ()  # blocks
    files: dict[str, bytes] = field(default_factory=dict)  # for a job without a store


class _Blocks:
    """One series' blocks of replicates. What `spectrum_samples` does not keep lies in the scratch folder."""

    def __init__(self, job: Job, cells: Sequence[Cell], fitted: Fitted) -> None:
        self.job, self.cells, self.fitted, self.location = job, cells, fitted, job.writer.location
        self.array = job.writer.arrays.get(SAMPLES)
        self.uses_scratch = self.array is None or job.self_energy  # for the spectra, or for their constants
        self.folder = f"{SCRATCH}/{cell_name(cells[0])}"
        self.checksums: dict[int, str] = {}

    def keys(self, block: int) -> list[str]:
        return [] if self.array is None else [self.array.key((*cell, block)) for cell in self.cells]

    def load(self, block: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Spectra and constants, or None unless all of the block is there."""
        count = len(self.job.replicates(block))
        rest = np.zeros((count, 1))
        if self.uses_scratch:
            if (data := unseal(self.location.read(f"{self.folder}/{block}"))) is None:
                return None
            rest = np.frombuffer(data, "<f8").reshape(count, -1)
        if self.array is None:
            return rest[:, :-1], rest[:, -1]
        data, *copies = map(self.location.read, self.keys(block))
        if data is None or any(copy != data for copy in copies) or (chunk := self.array.decode(data)) is None:
            return None
        self.checksums[block] = checksum(data)
        return chunk.reshape(chunk.shape[-2:])[:count], rest[:, -1]

    def solve(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        spectra, constants = self.fitted.replicates(self.job.seed, self.job.replicates(block))
        self.job.writer.check()
        if self.uses_scratch:
            rest = np.column_stack([spectra, constants] if self.array is None else [constants])
            self.location.write(f"{self.folder}/{block}", seal(rest.astype("<f8").tobytes()))
        if self.array is not None:
            data = self.array.encode(spectra)
            for key in self.keys(block):
                self.location.write(key, data)
            self.checksums[block] = checksum(data)
        return spectra, constants

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return (self.load(block) or self.solve(block) for block in self.job.blocks)

    def missing(self) -> list[int]:
        """The blocks still to be solved. The record of a series under way names the estimator behind its blocks,
        since on another processor rounding can tip the choice, and blocks of two estimators must not be mixed.
        """
        method, record = self.fitted.values["method"], read_record(self.location, self.cells[0])
        if record is not None and record.values.get("method") == method:
            return [block for block in self.job.blocks if self.load(block) is None]
        if record is not None:
            self.job.writer.check()
            for key in (self.folder, *(key for block in self.job.blocks for key in self.keys(block))):
                self.location.remove(key)
        self.job.writer.commit(self.cells[0], Record({"method": method}))
        return list(self.job.blocks)


@lru_cache(maxsize=8)
def _setup(pickled: bytes) -> Setup:
    return Setup.build(*pickle.loads(pickled))


@numerical
def start_series(job: Job, slot: Slot, setup: Setup | None, *curves: Curves) -> Report:
    """Continue the mean, and the whole series if few blocks are missing. A failure spoils no other series."""
    job = replace(job, writer=job.writer.with_files({}))
    try:
        setup = setup or _setup(pickle.dumps((slot.axis, job.omega, job.recipe.method)))
        fitted = fit_mean(job.recipe, job.self_energy, slot, setup, curves)
    except FAILURES as error:
        return _end(job, slot.cells, failure(error))
    blocks = _Blocks(job, slot.cells, fitted)
    if len(missing := blocks.missing()) > TASK_BLOCKS:
        return Report(fitted=pickle.dumps(fitted, pickle.HIGHEST_PROTOCOL), missing=missing)
    return _finish(blocks)


@numerical
def solve_blocks(job: Job, cells: Sequence[Cell], fitted: bytes, numbers: Sequence[int]) -> Report:
    """Solve and write these blocks. A numerical failure is left for `finish_series` to meet again and record."""
    blocks = _Blocks(replace(job, writer=job.writer.with_files({})), cells, pickle.loads(fitted))
    for number in numbers:
        try:
            blocks.load(number) or blocks.solve(number)
        except InputError:
            raise
        except FAILURES:
            break
    return Report(files=blocks.job.writer.files)


@numerical
def finish_series(job: Job, cells: Sequence[Cell], fitted: bytes, files: dict[str, bytes]) -> Report:
    """Reduce the blocks to bands, and write the series."""
    return _finish(_Blocks(replace(job, writer=job.writer.with_files(files)), cells, pickle.loads(fitted)))


def _finish(blocks: _Blocks) -> Report:
    try:
        values = blocks.fitted.values | _statistics(blocks)
    except InputError:
        raise
    except FAILURES as error:
        return _end(blocks.job, blocks.cells, failure(error))
    report = _end(blocks.job, blocks.cells, values, blocks)
    if blocks.uses_scratch:
        blocks.location.remove(blocks.folder)
    return replace(report, files=blocks.job.writer.files)


def _end(job: Job, cells: Sequence[Cell], values: dict[str, Any], blocks: _Blocks | None = None) -> Report:
    """Write the series' own chunks, and then its record."""
    table = {name: value for name, value in values.items() if name in job.table}
    for i, cell in reversed(list(enumerate(cells))):  # the first cell's record stands for the blocks, so it goes last
        chunks = job.writer.write(cell, {name: values[name] for name in job.writer.arrays if name in values})
        if blocks is not None:
            chunks |= {blocks.keys(number)[i]: found for number, found in sorted(blocks.checksums.items())}
        job.writer.commit(cell, Record(table, chunks))
    return Report(table, files=job.writer.files)


def _statistics(blocks: _Blocks) -> dict[str, Any]:
    """The values that are linear in the spectrum, and the bands of each."""
    job, mean = blocks.job, blocks.fitted.values
    values: dict[str, Any] = {}
    maps: dict[str, Callable[..., np.ndarray]] = {"spectrum": lambda x, _: x}
    if job.recipe.windows is not None:
        cells = (job.recipe.windows.cells * quadrature_weights(job.omega)).T
        values["window_weight"], maps["window"] = mean["spectrum"] @ cells, lambda x, _: x @ cells
    if job.self_energy:
        hilbert = hilbert_matrix(job.omega)
        values["self_energy"] = retarded(mean["spectrum"], job.omega) + mean["constant"]
        maps["constant"] = lambda _, constant: constant[:, None]
        maps["self_energy_real"] = lambda x, constant: x @ hilbert + constant[:, None]
        maps["self_energy_imag"] = lambda x, _: -np.pi * x

    def rows() -> Iterator[np.ndarray]:
        for spectra, constants in blocks:
            if (failed := np.isnan(spectra[:, 0])).any():
                spectra, constants = spectra[~failed], constants[~failed]
            yield spectra if len(maps) == 1 else np.hstack([linear(spectra, constants) for linear in maps.values()])

    ends = np.cumsum([linear(mean["spectrum"][None], np.zeros(1)).size for linear in maps.values()])
    found = bands(rows, (job.samples, ends[-1]), job.quantiles)
    for name, std, quantiles in zip(maps, np.split(found.std, ends), np.hsplit(found.quantiles, ends), strict=False):
        values |= {f"{name}_std": std[0] if name == "constant" else std, f"{name}_quantile": quantiles}
    values |= {"converged_samples": found.count, "status": int(Status.DONE), "message": ""}
    if failed := job.samples - found.count:
        values["status"] = int(Status.REPLICATES_NOT_CONVERGED)
        values["message"] = f"{failed} of {job.samples} replicates did not converge; the bands leave them out"
    return values
