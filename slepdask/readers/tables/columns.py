"""Any text table. Its columns are named by `--columns`, by its header, or by what their numbers can be."""

import math
import re
from dataclasses import replace

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, MATSUBARA, ROW, TAU
from slepdask.readers import axes, combine, companion_files
from slepdask.readers.arrays import named_arrays
from slepdask.readers.last_steps import finish
from slepdask.readers.request import Request
from slepdask.readers.tables import text
from slepdask.readers.tables.pivot import VALUES, check_finite, pivot
from slepdask.readers.tables.table import Table, load

CQMP_ORDER = [MATSUBARA, "re", "re_error", "im", "im_error"]
ACFLOW_ORDER = [MATSUBARA, "re", "im", "re_error", "im_error"]

_G = r"(g|gf|green|greens|chi|χ)(tau|τ|t|iw|iwn|iω|w|wn)?"
_ERROR = r"(err|error|errors|stderr|sem|δg|dg|uncertainty)"
# Headings, in lower case and without punctuation. "std" and "sigma" are left out: they have other meanings too.
_HEADINGS = {
    TAU: r"tau|τ|t|time|imaginarytime",
    "tau_index": r"(tau|τ|t|time)(index|idx|slice)|itau|slice",
    "tau_fraction": r"taufraction|taubeta|τβ",
    MATSUBARA: r"matsubara|i?(w|ω|omega|nu|ν)n|i(w|ω|omega|nu|ν)",
    "matsubara_index": r"matsubaraindex",
    "g": rf"{_G}|value|mean|{_G}mean",
    "re": rf"(re|real)({_G})?|{_G}(re|real)",
    "im": rf"(im|imag)({_G})?|{_G}(im|imag)",
    "error": rf"({_G})?{_ERROR}({_G})?",
    "re_error": rf"(re|real)({_G})?{_ERROR}|{_ERROR}(re|real)({_G})?",
    "im_error": rf"(im|imag)({_G})?{_ERROR}|{_ERROR}(im|imag)({_G})?",
    BIN: r"bin|sample",
    "beta": r"beta|β",
    **{name: name for name in ("sign", "k", "kx", "ky", "kz", ROW, COLUMN)},
}
_BIN_HEADING = re.compile(r"(bin|sample|run|seed|g)?\d+")


def read(request: Request, table: Table | None = None) -> xr.DataArray:
    table = table or load(request)
    companion_files.take_beta(request, companion_files.settings(table.preamble))
    if request.dims and not table.labels:
        return named_arrays.assemble(request, {"g": table.array()[:, 0] if table.width == 1 else table.array()}, {})
    header = _header(table)
    if request.columns:
        names = _expand(request.columns, table)
        if header and header != names and sorted(header) == sorted(names):
            raise request.error(f"its header has the order {','.join(header)}; correct --columns or leave it out")
    elif header:
        names = _from_header(request, table, header)
        numbers = [re.sub(r"\D", "", word) for word, name in zip(header, names, strict=True) if name == "g"]
        if len(numbers) > 1 and all(numbers):  # bins, in the order of their numbers
            return from_names(request, table, names).isel({BIN: np.argsort([float(number) for number in numbers])})
    else:
        names = guess(request, table)
    return from_names(request, table, names)


def from_names(request: Request, table: Table, names: list[str]) -> xr.DataArray:
    """The array in a table whose columns are known."""
    if "beta" in names and len(names) == table.width and names.index("beta") not in table.labels:
        return _by_temperature(request, table, names)
    g = pivot(request, table, names)
    if TAU in g.dims:
        g = _check_tau(request, g)
    request.note(f"columns {','.join(names[:8])}{',...' if len(names) > 8 else ''}")
    return companion_files.with_momenta(request, g)


def _by_temperature(request: Request, table: Table, names: list[str]) -> xr.DataArray:
    """Each beta has its own grid."""
    column = names.index("beta")
    names = [*names[:column], "skip", *names[column + 1 :]]
    betas = table.distinct([column])[:, 0]
    if betas.size == 1:
        request.state_beta(betas[0], "its column")
        return from_names(request, table, names)
    if betas.size > len(table) // 2:
        raise request.error(f"column {column + 1} (beta) changes from row to row; check --columns")
    parts = [replace(request) for _ in betas]
    for part, beta in zip(parts, betas, strict=True):
        part.state_beta(beta, "its column")
    series = [finish(part, from_names(part, table.where(column, part.beta or 0), names)) for part in parts]
    request.grid = request.dtau = None  # they have been applied
    request.statistics = parts[0].statistics
    return combine.as_series(parts, series, "beta", betas.tolist())


def _expand(names: list[str], table: Table) -> list[str]:
    """Spell out `bins`, for all remaining columns, and a `g` or `error` that the file writes as ``(re, im)``."""
    expanded: list[str] = []
    for name in names:
        if name == "bins":
            expanded += ["g"] * max(1, table.width - len(names) + 1)
        elif len(expanded) in table.pairs and len(names) < table.width:
            expanded += {"g": ["re", "im"], "error": ["re_error", "im_error"]}.get(name, [name, "skip"])
        else:
            expanded.append(name)
    return expanded


def _header(table: Table) -> list[str] | None:
    """The names in the nearest line above the table that has one for each column, an axis among them."""
    for line in reversed(table.preamble[-20:]):
        line = line.strip().lstrip("#%!/ ").replace('"', "").rstrip(",;")
        line = re.sub(r" \([^()]*\)| ?\[[^\[\]]*\]", "", line)  # units
        for separator in (";", "\t", ",", None):
            words = [word.strip().lower() for word in line.split(separator)]
            words = words[: table.width + (separator is None)]  # with separators, the last columns may be empty
            names = _expand([_meaning(word) for word in words], table)
            if len(names) == table.width and set(names) & set(axes.AXES):
                return names
    return None


def _meaning(word: str) -> str:
    bare = re.sub(r"[\W_]", "", word)
    known = (name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, bare))
    return next(known, f"{bare}_" if bare in ("index", "bins", "skip") else bare or "skip")


def _from_header(request: Request, table: Table, header: list[str]) -> list[str]:
    """Decide on the headings that mean nothing to us: bins, labels that tell rows apart, or neither."""
    unknown = [column for column, name in enumerate(header) if name not in _HEADINGS]
    names = [name if name in _HEADINGS else "skip" for name in header]
    if not {"g", "re", "im"} & set(names):
        bins = [column for column in unknown if _BIN_HEADING.fullmatch(header[column])]
        if len(bins) < 2 and len(unknown) != 1:
            raise request.error(f"its header does not say which column is G; {_ADVICE}", len(table.preamble))
        if not all(header[column].startswith(("bin", "sample")) for column in bins or unknown):
            meaning = "numbered columns are taken as bins" if bins else f"column {header[unknown[0]]!r} is taken as G"
            request.warn(f"{meaning}; give --columns to confirm or change that")
        for column in bins or unknown:
            names[column] = "g"
    cells = math.prod(len(table.distinct([j])) for j, name in enumerate(names) if name not in (*VALUES, "skip"))
    for column in (column for column in unknown if names[column] == "skip"):
        if cells < len(table) and 1 < (count := len(table.distinct([column]))) < 2 * len(table) / cells:
            names[column], cells = header[column], cells * count
        else:
            request.warn(f"column {column + 1} ({header[column]}) is not used; give --columns to say what it is")
    return names


_ADVICE = "name the columns, as in --columns tau,g,error or bin,k,tau_index,g or tau,bins or matsubara,re,im"


def is_matsubara(request: Request, table: Table) -> bool:
    """Whether the first column holds frequencies: at the given beta, or else at a round one."""
    points = table.distinct([0])[:, 0]
    if points.size < 3 or not np.isfinite(points).all():
        return False
    if request.beta is not None:
        return axes.matsubara_statistics(points, request.beta) is not None
    beta = axes.matsubara_beta(points)
    step = points[2] - points[1]
    return beta is not None and (table.width == 5 or (_is_round(beta) and not _is_round(step)))


def _is_round(value: float) -> bool:
    return math.isclose(value, float(f"{value:.3g}"), rel_tol=2e-6)


def guess(request: Request, table: Table) -> list[str]:
    """Name the columns of a table without a header. Unless only one reading is possible, warn or stop."""
    rows = np.nan_to_num(table.array(limit=4), posinf=0, neginf=0).T
    negative = (rows < 0).any(axis=1)
    width = table.width
    line = int(table.blocks[0].lines[0])
    if width == 1:
        return ["g"]
    for column, words in table.labels.items():
        word = next((word for word in words if text.number(word) is None), "")
        raise request.error(f"column {column + 1} holds {word[:40]!r}, no number; correct that, or {_ADVICE}", line)
    check_finite(request, table, ["the axis"] + ["skip"] * (width - 1))
    if len(table.distinct([0])) < len(table):
        raise request.error(f"it has no header, and its first column is not one axis; {_ADVICE}", line)
    axis = MATSUBARA if is_matsubara(request, table) else TAU
    names = None
    if table.pairs:
        names = [axis, "re", "im", *{4: ["error"], 5: ["re_error", "im_error"]}.get(width, [])]
        names = names if table.pairs[0] == 1 and len(names) == width else None
    elif axis == MATSUBARA and width == 5:
        if negative[2] != negative[3]:  # an error cannot be negative
            return CQMP_ORDER if negative[3] else ACFLOW_ORDER
        raise request.error(
            f"five columns are {','.join(CQMP_ORDER)} for CQMP but {','.join(ACFLOW_ORDER)} for ACFlow, "
            "and these fit either or neither; give --format cqmp, --format acflow or --columns",
            line,
        )
    elif axis == MATSUBARA:
        part = "re" if (rows[0] == 0).any() else "im"  # what is left of a function with an even spectrum
        if width == 3 and negative[2]:
            names = [axis, "re", "im"]
        else:
            names = {2: [axis, part], 3: [axis, part, "error"], 4: [axis, "re", "im", "error"]}.get(width)
    elif width == 2:
        names = [TAU, "g"]
        if (np.diff(rows[0]) > 0).all():
            return names
    elif width == 3 and not negative[2] and not resembles(rows[2], rows[1]) and rows[2].max() < np.abs(rows[1]).max():
        names = [TAU, "g", "error"]
    elif width == 3:
        raise request.error(
            "its third column does not look like an error; give --columns tau,g,skip to leave it out "
            "(SpM's samples have the exact G there: --format spm), or tau,g,error or tau,re,im or tau,bins",
            line,
        )
    elif all(resembles(row, rows[1]) for row in rows[2:]):
        request.warn("it has no header, so each column after tau is taken as a bin; give --columns tau,bins if so")
        return [TAU] + ["g"] * (width - 1)
    if names is None:
        raise request.error(f"it has {width} columns and no header; {_ADVICE}", line)
    request.warn(
        f"it has no header, so its columns are taken as {','.join(names)}; give --columns to confirm or change that"
    )
    return names


def resembles(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two columns can be the same curve with different noise."""
    return bool(np.sum((a - b) ** 2) < 0.25 * np.sum(b**2))


def _check_tau(request: Request, g: xr.DataArray) -> xr.DataArray:
    """A column called tau may hold tau/beta or slice numbers."""
    tau, beta = g[TAU].to_numpy(), request.beta
    named = TAU in (request.columns or ())
    counts = tau.size > 2 and text.is_count(tau[0] + 1) and bool((np.diff(tau) == 1).all())
    if counts and not named and (beta is None or tau[-1] > beta or request.grid or request.dtau):
        return g.rename({TAU: "tau_index"})
    if beta is None:
        return g
    if tau[-1] > beta * (1 + 1e-5):
        cure = "name that column tau_index in --columns" if counts else "check --beta, and the columns with --columns"
        raise request.error(f"tau runs up to {tau[-1]:g}, beyond beta = {beta:g}; {cure}")
    step = tau[-1] - tau[-2] if tau.size > 1 else 0
    fraction = tau[-1] <= 1 + 1e-6 <= tau[-1] + 1.01 * step + 2e-6
    if (fraction or counts) and tau[-1] + 1.01 * step < beta:
        other = "tau_fraction" if fraction else "tau_index"
        problem = (
            f"tau ends at {tau[-1]:g} although beta is {beta:g}, so it may be {'tau/beta' if fraction else 'an index'}"
        )
        if not named:
            raise request.error(f"{problem}; name that column {other} or tau in --columns")
        request.warn(f"{problem}; if so, name that column {other} in --columns")
    return g
