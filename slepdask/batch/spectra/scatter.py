"""The scatter over the replicates: of the spectrum, and of all else that is linear in it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch.spectra.job import BAND, Fits, Job, Replicates
from slepdask.batch.spectra.replicates import read_chunk
from slepdask.cluster.environment import numerical
from slepdask.cluster.graph import Graph
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.uncertainty import scatter
from slepdask.continuation.uncertainty.scatter import Scatter
from slepdask.store.schema import Values
from slepdask.store.tiling import Cell

Found = dict[Cell, Scatter]
SUFFIXES = ("_std", "_quantile")  # of the variables that hold it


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


def as_values(job: Job, found: Scatter) -> dict[str, Any]:
    """The scatter of all quantities, by the names of the job's variables."""
    values, start = dict[str, Any](), 0
    for name, width in _widths(job).items():
        columns = start if name.startswith("constant") else slice(start, start + width)
        values |= {
            f"{name}_std": found.std[columns],
            f"{name}_quantile": found.quantiles[: len(job.quantiles), columns],
        }
        start += width
    return {variable.name: values[variable.name] for variable in job.schema.variables if variable.name in values}


def widened(job: Job, lower: np.ndarray, upper: np.ndarray, found: Scatter) -> Values:
    """The band for the true spectrum, which is never narrower than the scatter that it claims to include.

    The band of the mean's fit can be, where replicates move a narrow peak or prefer another model. NaN stays NaN.
    """
    if found.count < 2:
        return {}
    low, high = (found.quantiles[job.probabilities.index(p), : job.omega.size] for p in BAND)  # the spectrum is first
    return {"spectrum_lower": np.minimum(lower, low), "spectrum_upper": np.maximum(upper, high)}


def _rows(fits: Fits, cell: Cell, solved: Sequence[Replicates]) -> Iterator[np.ndarray]:
    """For each chunk, all quantities of the series' replicates that converged, side by side."""
    for replicates in solved if fits.fitted[cell] else ():
        for i, start in enumerate(replicates.starts):
            if replicates.rows is None:
                chunk = read_chunk(fits, start, cell)
            else:
                chunk = {name: rows[cell] for name, rows in replicates.rows[i].items()}
            converged = ~np.isnan(chunk["spectrum_samples"][:, 0])
            wanted = slice(None) if converged.all() else converged
            rows = {name.removesuffix("_samples"): values[wanted] for name, values in chunk.items()}
            quantities = list(linear(fits.job, rows).values())
            yield quantities[0] if len(quantities) == 1 else np.hstack(quantities)


def takes_one_task(job: Job) -> bool:
    return job.samples <= scatter.HELD_ROWS


def at_once(fits: Fits, solved: Sequence[Replicates]) -> Found:
    columns, cells = sum(_widths(fits.job).values()), np.ndindex(fits.fitted.shape)
    probabilities = fits.job.probabilities
    return {c: scatter.at_once(_rows(fits, c, solved), columns, probabilities) for c in cells if fits.fitted[c]}


def add_two_passes(graph: Graph, job: Job, cell: Cell, fits: int, solved: Sequence[int], all_solved: int) -> int:
    """Add the passes of `uncertainty.scatter` for one series. They merge in trees, so no task grows with the job.

    The passes wait for the task `all_solved`. Dask shares out evenly the tasks that become ready together, but gives
    those that become ready one by one to the first worker that is free.
    """
    pilot = graph.add("scatter-pilot", partial(_pilot, cell), fits, solved[0], all_solved)
    tallies = [graph.add("scatter-tally", partial(_pass, scatter.tally, cell), fits, r, pilot) for r in solved]
    total = graph.add_tree("scatter-add", scatter.add_tallies, tallies)
    brackets = graph.add("scatter-bracket", partial(scatter.bracket, probabilities=job.probabilities), pilot, total)
    kept = [graph.add("scatter-collect", partial(_pass, scatter.collect, cell), fits, r, brackets) for r in solved]
    joined = graph.add_tree("scatter-join", scatter.join, kept)
    return graph.add("scatter-select", partial(_select, cell), brackets, joined)


@numerical
def _pilot(cell: Cell, fits: Fits, first: Replicates, _: Replicates) -> scatter.Pilot:
    shape = fits.job.samples, sum(_widths(fits.job).values())
    return scatter.pilot(_rows(fits, cell, [first]), shape, fits.job.probabilities)


@numerical
def _pass(function: Callable[[scatter.Blocks, Any], Any], cell: Cell, fits: Fits, some: Replicates, given: Any) -> Any:
    return function(_rows(fits, cell, [some]), given)


def _select(cell: Cell, brackets: scatter.Brackets | Scatter, collected: scatter.Collected) -> Found:
    return {cell: scatter.select(brackets, collected)}
