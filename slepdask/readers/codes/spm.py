"""SpM: G in one column, on a uniform grid from 0 to beta. Its samples have tau/beta, a noisy G and the exact G."""

import numpy as np
import xarray as xr

from slepdask.ensemble import TAU
from slepdask.readers import companion_files
from slepdask.readers.request import Request
from slepdask.readers.tables import columns, text
from slepdask.readers.tables.pivot import pivot
from slepdask.readers.tables.table import load


def _parameters(request: Request) -> dict[str, str]:
    return companion_files.parameters_naming(request, "param.in", "filein_g")


def recognises(request: Request, head: text.Head) -> bool:
    """By its parameter file, or as a sample: beta in a comment, and a third column that follows the second."""
    rows = np.array([row for row in head.rows.values() if len(row) == 3]).reshape(-1, 3)
    stated = {"beta", "omega_max"} <= set(companion_files.settings(head.lines))
    return bool(_parameters(request)) or (
        stated and columns.resembles(rows[:, 2], rows[:, 1]) and rows[:, 0].max() <= 1
    )


def read(request: Request) -> xr.DataArray:
    table = load(request)
    parameters = _parameters(request)
    found = parameters or companion_files.settings(table.preamble)
    companion_files.take_beta(request, found)
    column = text.number(found.get("column", str(min(1, table.width - 1))))
    if column not in range(table.width):
        raise request.error(f"param.in names column {found['column']}, which it does not have; give --columns")
    names = ["g" if index == column else "skip" for index in range(table.width)]
    if column:
        names[0] = TAU
    g = pivot(request, table, names)
    points = g[g.dims[-1]].to_numpy().astype(float)
    steps = np.diff(points)
    if points.size < 2 or points[0] not in (0, 1) or np.ptp(steps) > 0.2 * steps.mean():
        raise request.error("SpM's grid is uniform from 0 to beta, but this first column is not; give --columns")
    beta = request.need_beta("build SpM's grid")
    if column and not (np.isclose(points[-1], [1, beta], rtol=1e-4).any() or (steps == 1).all()):
        raise request.error(
            f"its first column ends at {points[-1]:g}, neither at 1 nor at beta; is it cut short? Give --columns"
        )
    request.note(f"G is column {names.index('g') + 1}, on a uniform grid from 0 to beta; no column is an error")
    if "statistics" in parameters:
        request.state_statistics(parameters["statistics"].lower(), "param.in", firm=False)
    elif request.statistics is None:
        request.state_statistics("fermion" if np.median(g) < 0 else "boson", "the sign of G, by SpM's convention")
        if request.statistics == "boson":
            request.warn("a positive G is bosonic by SpM's convention; give --statistics to confirm or change that")
    omega_max = text.number(found.get("omega_max", found.get("omegamax", "")))
    attrs = {"omega_max": omega_max} if omega_max and 0 < omega_max < np.inf else {}
    return xr.DataArray(g.to_numpy(), {TAU: np.linspace(0, beta, g.size)}, TAU, attrs=attrs)
