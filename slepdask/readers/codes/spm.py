"""SpM: G in one column, on a uniform grid from 0 to beta. Its samples have tau/beta, a noisy G and the exact G."""

import numpy as np
import xarray as xr

from slepdask.ensemble import TAU
from slepdask.errors import opt
from slepdask.readers import axes, companion_files
from slepdask.readers.companion_files import Parameters
from slepdask.readers.request import Request
from slepdask.readers.tables import rows, text
from slepdask.readers.tables.pivot import pivot

_RANGE = ("omega_min", "omega_max")  # as in the samples; param.in has no underscores
_UNEVEN = 0.2  # steps may differ by this share, since samples print tau/beta with few digits


def _parameters(request: Request) -> Parameters:
    return Parameters.naming(request, "param.in", "filein_g")


def recognises(request: Request, head: text.Head) -> bool:
    """By its parameter file, or as a sample: beta in a comment, and a third column that follows the second."""
    if _parameters(request):
        return True
    fraction, noisy, exact = np.array([row for row in head.rows.values() if len(row) == 3]).reshape(-1, 3).T
    stated = Parameters.in_lines(request, head.lines).values
    return "beta" in stated and "omega_max" in stated and axes.resembles(exact, noisy) and fraction.max() <= 1


def read(request: Request) -> xr.DataArray:
    table = rows.numbers(request)
    parameters = _parameters(request)
    found = parameters or Parameters.in_lines(request, table.preamble)
    found.take_beta()
    column = found.count("column", least=0)
    column = min(1, table.width - 1) if column is None else column
    if column >= table.width:
        raise found.refusal("column", f"but the file has only {table.width}, counted from 0; correct it")
    beta = request.need_beta("build SpM's grid")
    names = ["g" if index == column else "skip" for index in range(table.width)]
    if column:
        _check_first_column(request, table.array()[:, 0], beta)
    values = pivot(request, table, names).to_numpy()
    request.note(f"G is column {column + 1}, on a uniform grid from 0 to beta")
    _take_statistics(request, parameters, values)
    g = xr.DataArray(values, {TAU: np.linspace(0, beta, values.size)}, TAU, attrs=_range(found))
    error = None if request.errors else _errors(request, parameters, values.size)
    return g if error is None else g.assign_coords(error=(TAU, error))


def _check_first_column(request: Request, points: np.ndarray, beta: float) -> None:
    """SpM does not read it. It shows whether the file is whole, and on the grid that SpM assumes."""
    steps = np.diff(points)
    if points.size < 2 or points[0] not in (0, 1) or not np.ptp(steps) <= _UNEVEN * steps.mean():
        raise request.error(
            f"SpM's grid is uniform from 0 to beta, but this first column is not; give {opt('columns')}"
        )
    if not (np.isclose(points[-1], [1, beta], rtol=1e-4).any() or (steps == 1).all()):
        raise request.error(
            f"its first column ends at {points[-1]:g}, neither at 1 nor at beta; is it cut short? Give {opt('columns')}"
        )


def _take_statistics(request: Request, parameters: Parameters, values: np.ndarray) -> None:
    if parameters.is_on("FlagNonNegative") is False:
        request.warn("param.in has FlagNonNegative = OFF, but slepdask's spectrum of one series is never negative")
    if parameters.word("statistics"):
        request.state_statistics(parameters.word("statistics"), parameters.source, firm=False)
    elif request.statistics is None:
        request.state_statistics("fermion" if np.median(values) < 0 else "boson", "the sign of G, by SpM's convention")
        if request.statistics == "boson":
            request.warn(
                f"a positive G is bosonic by SpM's convention; give {opt('statistics')} to confirm or change that"
            )


def _range(found: Parameters) -> dict[str, float]:
    """The range of frequencies. Its lower end is stated only where it is not the mirror of the upper."""
    lowest, highest = (found.number(key if found.word(key) else key.replace("_", "")) for key in _RANGE)
    if highest is None:
        return {}
    if not max(0, lowest or 0) < highest < np.inf:
        found.request.warn(f"the range in {found.source} is not used, since it is empty or ends at omega <= 0")
        return {}
    return {"omega_max": highest} | ({} if lowest is None or lowest == -highest else {"omega_min": lowest})


def _errors(request: Request, parameters: Parameters, size: int) -> np.ndarray | None:
    """One error for all points in `G_sigma`, or else the column `column_sigma`, of `filein_G_sigma` if that is set."""
    common, column = parameters.number("G_sigma"), parameters.count("column_sigma", least=-1)
    if common is not None and np.isfinite(common):
        key, errors = "G_sigma", np.full(size, common)
    elif column is not None and column >= 0:
        name = parameters.values.get("filein_g_sigma") or request.path.name
        values = companion_files.array(request, request.path.parent / name, "filein_G_sigma in param.in")
        if values.ndim != 2 or len(values) != size or column >= values.shape[1]:
            raise parameters.refusal("column_sigma", f"but {name} has no such column of {size} rows; correct it")
        key, errors = "column_sigma", values[:, column]
    elif parameters.word("filein_G_sigma"):
        raise parameters.refusal("filein_G_sigma", "but no column_sigma to say where its errors stand; add that")
    else:
        request.note("no column is an error")
        return None
    if (errors < 0).any() or np.isinf(errors).any():
        raise parameters.refusal(key, "which gives errors that are negative or infinite; correct it")
    request.note(f"errors from {key} in {parameters.source}")
    return errors
