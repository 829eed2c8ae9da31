"""The step `bands`: the scatter over the replicates of the spectrum, and of all else that is linear in it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch.job import Fits, Job, Run
from slepdask.batch.replicate_chunks import ReplicateChunks
from slepdask.cluster.environment import numerical
from slepdask.cluster.steps import Steps, merged
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.uncertainty import scatter
from slepdask.continuation.uncertainty.scatter import Bands
from slepdask.store.tiling import Cell
from slepdask.store.zarr_arrays import Values

Found = dict[Cell, Bands]
SUFFIXES = ("_std", "_quantile")  # of the variables that this step gives


def linear(job: Job, rows: Values) -> Values:
    """The quantities that are linear in spectra, each (rows, columns), by the stem of their variables' names.

    `rows` has the real arrays `spectrum` (rows, omega) and, where the job has them, `spectrum_imag`, `constant` and
    `constant_imag`. With the density D = A for fermions and D = -omega A for bosons,

        Sigma(omega + i0) = constant + P∫ D(w) / (omega - w) dw - i pi D(omega).
    """
    found = {name: values if values.ndim == 2 else values[:, None] for name, values in rows.items()}
    if job.recipe.windows is not None:
        found["window"] = rows["spectrum"] @ (job.recipe.windows.cells * quadrature_weights(job.omega)).T
    if "constant" in rows:
        factor = 1 if job.statistics == "fermion" else -job.omega
        density = factor * rows["spectrum"]
        real, imag = found["constant"] + density @ job.hilbert, -np.pi * density
        if "spectrum_imag" in rows:
            density = factor * rows["spectrum_imag"]
            real, imag = real + np.pi * density, imag + found["constant_imag"] + density @ job.hilbert
        found |= {"self_energy_real": real, "self_energy_imag": imag}
    return found


def stems(job: Job) -> list[str]:
    """The names of the variables that have replicates."""
    return [variable.name.removesuffix("_samples") for variable in job.replicated]


def _widths(job: Job) -> dict[str, int]:
    no_rows = job.schema.blank(job.replicated, (0,))
    empty = {name.removesuffix("_samples"): rows.reshape(0, *rows.shape[2:]) for name, rows in no_rows.items()}
    return {name: values.shape[1] for name, values in linear(job, empty).items()}


def _shape(job: Job) -> tuple[int, int]:
    return job.samples, sum(_widths(job).values())


def as_values(job: Job, bands: Bands) -> dict[str, Any]:
    """The bands of all quantities, by the names that a store may have for them."""
    values, start = dict[str, Any](), 0
    for name, width in _widths(job).items():
        columns = start if name.startswith("constant") else slice(start, start + width)
        values |= {f"{name}_std": bands.std[columns], f"{name}_quantile": bands.quantiles[:, columns]}
        start += width
    return values


def _rows(job: Job, fits: Fits, cell: Cell, runs: Sequence[Run]) -> Iterator[np.ndarray]:
    """For each span, all quantities of the cell's replicates that converged, side by side."""
    for run in runs if fits.live[cell] else ():
        for i, first in enumerate(run.spans):
            if run.blocks is None:
                block = ReplicateChunks(job, fits.box).read(first, cell)
            else:
                block = {name: rows[cell] for name, rows in run.blocks[i].items()}
            converged = ~np.isnan(block["spectrum_samples"][:, 0])
            wanted = slice(None) if converged.all() else converged
            quantities = list(linear(job, {n.removesuffix("_samples"): v[wanted] for n, v in block.items()}).values())
            yield quantities[0] if len(quantities) == 1 else np.hstack(quantities)


@numerical
def at_once(job: Job, fits: Fits, *runs: Run) -> Found:
    cells, (_, columns) = [cell for cell in np.ndindex(fits.live.shape) if fits.live[cell]], _shape(job)
    return {cell: scatter.bands(_rows(job, fits, cell, runs), columns, job.quantiles) for cell in cells}


def add_bands(
    steps: Steps, job: Job, shape: Cell, shared: Sequence[Any], runs: Sequence[Any], receipt: Any
) -> list[Any]:
    """Add the steps for a tile of this shape. `shared` stands for the job and the fits. Each result is a `Found`.

    Few replicates are taken in one step. For many, each cell gets the two passes of `scatter`, whose results are
    merged in trees, so that no step grows with the number of runs. The passes wait for the `receipt` of all runs:
    Dask shares out evenly what becomes ready at once, but heaps what comes singly on the first worker to be free.
    """
    if job.samples <= scatter.HELD_ROWS:
        return [steps.add("bands", at_once, *shared, *runs)]
    found = []
    for cell in np.ndindex(shape):
        pilot = steps.add("bands-pilot", partial(_pilot, cell), *shared, runs[0], receipt)
        tallies = [steps.add("bands-tally", partial(_pass, scatter.tally, cell), *shared, r, pilot) for r in runs]
        total = merged(steps, "bands-add", scatter.add_tallies, tallies)
        brackets = steps.add("bands-bracket", partial(scatter.bracket, probabilities=job.quantiles), pilot, total)
        kept = [steps.add("bands-collect", partial(_pass, scatter.collect, cell), *shared, r, brackets) for r in runs]
        found.append(
            steps.add("bands", partial(_select, cell), brackets, merged(steps, "bands-join", scatter.join, kept))
        )
    return found


@numerical
def _pilot(cell: Cell, job: Job, fits: Fits, run: Run, receipt: Run) -> scatter.Pilot:
    return scatter.pilot(_rows(job, fits, cell, [run]), _shape(job), job.quantiles)


@numerical
def _pass(
    function: Callable[[scatter.Blocks, Any], Any], cell: Cell, job: Job, fits: Fits, run: Run, given: Any
) -> Any:
    return function(_rows(job, fits, cell, [run]), given)


def _select(cell: Cell, brackets: scatter.Brackets | Bands, collected: scatter.Collected) -> Found:
    return {cell: scatter.select(brackets, collected)}
