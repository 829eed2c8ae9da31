"""SmoQyDQMC's tables: `*_stats.csv` with means, and `*_bins.csv` with the `*_index_key.csv` that explains it."""

import re

import numpy as np
import xarray as xr

from slepdask.errors import opt
from slepdask.readers.request import Request
from slepdask.readers.tables import rows, text
from slepdask.readers.tables.pivot import pivot
from slepdask.readers.tables.table import Table

_MEANINGS = {
    r"TAU": "tau_index",
    r"([KR])_?(\d)": r"\1_\2",
    r"\w*ID_?([12])": r"id_\1",
    r"(BIN|PID)": r"\1",
    r"SIGN_R(EAL)?": "sign",
    r"SIGN_I(MAG)?": "skip",
    r".+_R(EAL)?": "re",
    r".+_I(MAG)?": "im",
    r"STD": "error",
}
_CORRELATION = re.compile(r"(.+)_(momentum|position)_|(greens|phonon|density|spin|pair|bond|current)")


def headings(head: text.Head) -> list[str]:
    lines = ([word.upper().replace(" ", "_") for word in words] for words in head.fields.values())
    return next((words for words in lines if "INDEX" in words), [])


def read(request: Request) -> tuple[xr.DataArray, str | None]:
    """The correlation, and its name if the file's name has it."""
    table, names = _load(request)
    if "bin" in names:  # INDEX stands for every label but the bin, so it takes the place of the axis for now
        entries = _pivot(request, table, names, index="tau_index").rename(tau_index="entry")
        g = _by_key(request, entries)
    else:
        g = _pivot(request, table, names, index="skip")
    found = _CORRELATION.match(request.path.name)
    return g, found and (found[1] or found[3])


def _load(request: Request) -> tuple[Table, list[str]]:
    """The table, and its headings as the names of --columns."""
    head = text.head(request)
    if not headings(head):
        raise request.error(
            f"SmoQyDQMC's header line, which has INDEX, is missing; restore it or give {opt('columns')}"
        )
    names = []
    for heading in headings(head):
        meanings = (match.expand(name) for key, name in _MEANINGS.items() if (match := re.fullmatch(key, heading)))
        names.append("INDEX" if heading == "INDEX" else next(meanings, "skip").lower())
    return rows.numbers(request, head), names


def _pivot(request: Request, table: Table, names: list[str], index: str) -> xr.DataArray:
    if table.width != len(names):
        raise request.error(f"its header names {len(names)} columns, but its rows have {table.width}; export it again")
    return pivot(request, table, [index if name == "INDEX" else name for name in names])


def _by_key(request: Request, entries: xr.DataArray) -> xr.DataArray:
    path = request.path.with_name(re.sub(r"bins(?!.*bins).*", "index_key.csv", request.path.name))
    if path == request.path or not path.is_file():
        raise request.error("the `..._index_key.csv` that explains its INDEX is not beside it; put it there")
    places = _key(request.beside(path))
    if not np.isin(places, entries["entry"]).all():
        raise request.error(f"it lacks an INDEX that {path.name} lists; export both again")
    return entries.sel(entry=places).drop_vars("entry")


def _key(request: Request) -> xr.DataArray:
    """The INDEX at each pair of IDs, momentum or distance, and slice, with the last three counted from 0."""
    table, names = _load(request)
    values = table.array()
    if table.width == len(names) - 1 and names[0] == "INDEX" and names[-1] in ("k_1", "r_1"):
        # The key of a composite correlation lacks its last column. INDEX runs through that one fastest.
        length = len(values) // len(np.unique(values[:, 1:], axis=0))
        values = np.column_stack([values, (values[:, 0] - 1) % length + 1])
    counted = [column for column, name in enumerate(names) if re.fullmatch(r"tau_index|[kr]_\d", name)]
    if values.shape[1] == len(names) and (values[:, counted] >= 1).all():  # version 2 counts from 1
        values[:, counted] -= 1
    return _pivot(request, Table.of(values), names, index="g")
