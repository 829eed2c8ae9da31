"""What the numbers of a table say about its columns, where nothing names them."""

import math

import numpy as np

from slepdask.ensemble import MATSUBARA, TAU
from slepdask.errors import opt
from slepdask.matsubara import consecutive_beta, matsubara_beta, matsubara_statistics
from slepdask.readers import axes
from slepdask.readers.request import Request
from slepdask.readers.tables.layout import Layout
from slepdask.readers.tables.pivot import check_finite
from slepdask.readers.tables.table import Table

CQMP_ORDER = [MATSUBARA, "re", "re_error", "im", "im_error"]
ACFLOW_ORDER = [MATSUBARA, "re", "im", "re_error", "im_error"]
_ALTERNATION = 20  # a squared gap of this many variances between the odd and the even columns is no chance
_VISIBLE = 0.01  # of the real part: a smaller imaginary part may be noise, whose sign does not matter


def name_them() -> str:
    names = "bin, k, tau, tau_index, matsubara, g, re, im, error, skip and others"
    return f"name each column with {opt('columns')}, from {names}"


def guess(request: Request, table: Table, layout: Layout) -> list[str]:
    """Name the columns of a table without a header. Unless only one reading is possible, warn or stop."""
    if table.width == 1:
        return ["g"]
    for column, words in table.text.items():
        problem = f"column {column + 1} holds {words.example[:40]!r}, no number"
        as_rows = f". If each row is a bin after its tag, give {opt('dims', 'bin,tau')}" if column == 0 else ""
        raise request.error(f"{problem}; correct that, or {name_them()}{as_rows}", words.line)
    first = int(0 in layout.zero_columns)  # frequencies may be written as i w_n
    check_finite(request, table, ["the axis" if column == first else "skip" for column in range(table.width)])
    if len(table.distinct([first])) < len(table):
        raise request.error(f"it has no header, and its first column is not one axis; {name_them()}", table.first_line)
    columns = _first_rows(table).T
    axis = MATSUBARA if first or is_matsubara(request, table) else TAU
    if layout.pairs:
        names = _with_pairs(axis, layout)
    elif axis == MATSUBARA and table.width == 5:
        return _five_columns(request, columns, table.first_line)
    elif axis == MATSUBARA:
        names = _in_frequency(columns)
    elif table.width == 2 and (np.diff(columns[0]) > 0).all():
        return [TAU, "g"]
    else:
        names = _in_time(request, columns, table.first_line)
    if names is None:
        advice = _advice(axis, table.width, layout.pairs)
        raise request.error(f"it has {table.width} columns and no header; {advice}", table.first_line)
    if names.count("g") < 2:
        reading = ",".join(names)
        request.warn(
            f"it has no header, so its columns are taken as {reading}; give {opt('columns')} to confirm or change that"
        )
    return names


def _first_rows(table: Table) -> np.ndarray:
    """Enough rows to judge the columns by, however long the table is."""
    return np.nan_to_num(table.array(limit=4), posinf=0, neginf=0)


def _with_pairs(axis: str, layout: Layout) -> list[str] | None:
    """The axis, the value and perhaps its error. NumPy writes all of them as complex numbers."""
    count = layout.width - len(layout.pairs)
    names = spelt_out([axis, "g", "error"][:count], layout)
    return names if len(names) == layout.width and "re" in names else None


def spelt_out(names: list[str], layout: Layout) -> list[str]:
    """The names with two for each complex number, unless they have them already."""
    if len(names) >= layout.width:
        return names
    spelt: list[str] = []
    for name in names:
        column = len(spelt)
        if column not in layout.pairs:
            spelt.append(name)
        elif name == "g":
            spelt += ["re", "im"]
        elif name == "error" and column + 1 not in layout.zero_columns:
            spelt += ["re_error", "im_error"]
        elif name == MATSUBARA and column in layout.zero_columns:  # written as i w_n
            spelt += ["skip", name]
        elif name in (*axes.AXES, "error", "sign", "skip") or column + 1 in layout.zero_columns:
            spelt += [name, "skip"]
        else:  # a label such as (0,1), which another layout reads as text
            return names
    return spelt


def _five_columns(request: Request, columns: np.ndarray, line: int) -> list[str]:
    third_is_negative, fourth_is_negative = ((column < 0).any() for column in columns[2:4])
    if third_is_negative == fourth_is_negative:  # an error cannot be negative
        raise request.error(
            f"five columns are {','.join(CQMP_ORDER)} for CQMP but {','.join(ACFLOW_ORDER)} for ACFlow, and these fit "
            f"either or neither; give {opt('format', 'cqmp')}, {opt('format', 'acflow')} or {opt('columns')}. For a "
            f"pair of columns for each orbital, give {opt('columns', 'matsubara,re,im')} {opt('repeat', 'orbital')}",
            line,
        )
    names = ACFLOW_ORDER if third_is_negative else CQMP_ORDER
    imaginary = columns[names.index("im")]
    if (columns[4] < 0).any():
        raise request.error(f"it has 5 columns and no header; {_advice(MATSUBARA, 5, [])}", line)
    is_bosonic = (columns[0] == 0).any()
    if names == CQMP_ORDER and is_bosonic and np.abs(imaginary).max() > _VISIBLE * np.abs(columns[1]).max():
        request.warn(
            f"CQMP Maxent mirrors bosonic spectra; if the file was written for it, give {opt('format', 'cqmp')}"
        )
    return names


def _in_frequency(columns: np.ndarray) -> list[str] | None:
    if len(columns) == 3 and (columns[2] < 0).any():
        return [MATSUBARA, "re", "im"]
    part = "re" if (columns[0] == 0).any() else "im"  # what is left of a function with an even spectrum
    after_axis = {2: [part], 3: [part, "error"], 4: ["re", "im", "error"]}.get(len(columns))
    return after_axis and [MATSUBARA, *after_axis]


def _in_time(request: Request, columns: np.ndarray, line: int) -> list[str] | None:
    _, g, *others = columns
    if not others:
        return [TAU, "g"]
    if len(others) == 1:
        if (others[0] >= 0).all() and others[0].max() < np.abs(g).max() and not axes.resembles(others[0], g):
            return [TAU, "g", "error"]
        raise request.error(
            f"its third column does not look like an error; give {opt('columns', 'tau,g,skip')} to leave it out "
            f"(SpM's samples have the exact G there: {opt('format', 'spm')}), tau,g,error if it is one, tau,re,im for "
            f"a complex G, or {opt('columns', 'tau,g')} {opt('repeat', 'orbital')} for two series",
            line,
        )
    if all(axes.resembles(column, g) for column in others):
        request.warn(
            f"it has no header, so each column after tau is taken as a bin; give {opt('columns', 'tau,bins')} if so, "
            f"or {opt('columns', 'tau,g')} {opt('repeat', 'orbital')} if they are series"
        )
        return [TAU] + ["g"] * (len(columns) - 1)
    return None


def _advice(axis: str, width: int, pairs: list[int]) -> str:
    """How to read many columns, without claiming to know what they are."""
    if pairs:
        return (
            f"for a complex number for each orbital or bin, give {opt('columns', f'{axis},g')} "
            f"{opt('repeat', 'orbital')} or {opt('repeat', 'bin')}"
        )
    group = "re,im" if axis == MATSUBARA else "g,error" if width % 2 else "g"
    if (width - 1) % len(group.split(",")):
        return name_them()
    return (
        f"name the columns that repeat, as in {opt('columns', f'{axis},{group}')} {opt('repeat', 'orbital')} if "
        f"those stand there for each orbital ({opt('repeat', 'bin')} for each bin), or else each column with "
        f"{opt('columns')}"
    )


def check_bins(request: Request, table: Table, names: list[str]) -> None:
    """Refuse columns as bins that alternate between two curves, as real and imaginary parts do."""
    bins = _first_rows(table)[:, [name == "g" for name in names]]
    if bins.shape[1] < 4 or bins.shape[1] % 2:
        return
    odd, even = bins[:, ::2], bins[:, 1::2]
    gap = np.sum((odd.mean(axis=1) - even.mean(axis=1)) ** 2)
    variance = np.sum(odd.var(axis=1, ddof=1) + even.var(axis=1, ddof=1)) / odd.shape[1]
    axis = next((name for name in names if name in axes.AXES), TAU)
    is_significant = gap > _ALTERNATION * variance or axis.startswith(MATSUBARA)  # where pairs are the rule
    if is_significant and not axes.resembles(odd.mean(axis=1), even.mean(axis=1)):
        raise request.error(
            "its columns alternate between two curves, so they are not bins of one; name the pair, as in "
            f"{opt('columns', f'{axis},re,im')} {opt('repeat', 'bin')} for the two parts of each bin, or "
            f"{opt('repeat', 'orbital')}"
        )


def is_matsubara(request: Request, table: Table) -> bool:
    """Whether the first column holds frequencies: at the given beta, or else at a round one."""
    points = table.distinct([0])[:, 0]
    if points.size < 3 or not np.isfinite(points).all():
        return False
    if request.beta is not None:
        return matsubara_statistics(points, request.beta) is not None
    if table.width == 5 and consecutive_beta(points):
        return True
    beta = matsubara_beta(points)
    return beta is not None and _is_round(beta) and not _is_round(points[2] - points[1])


def _is_round(value: float) -> bool:
    """Whether it has three digits at most, as far as six printed digits show."""
    return math.isclose(value, float(f"{value:.3g}"), rel_tol=2e-6)
