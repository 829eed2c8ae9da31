"""A whole store as one HTML page, which opens offline.

`spectra` and `bases` gather what the page says and the numbers that its scripts draw. `page.html` escapes all text, and
the scripts set it as text, so a label is never markup. The page's own policy forbids every request.
"""

import json
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from slepdask.errors import InputError
from slepdask.results.export.destination import replacing
from slepdask.results.export.quantities import is_bases
from slepdask.results.opening import is_lattice
from slepdask.results.report import bases, spectra
from slepdask.results.summary import origin
from slepdask.version import __version__

MARK = '<meta name="generator" content="slepdask'  # near the start of every report
_START = 1000  # bytes in which the mark is sought


def write_report(store: xr.Dataset, path: str | Path, *, title: str, overwrite: bool = False) -> None:
    """An earlier report is replaced, and any other file only with `overwrite`."""
    path = Path(path)
    check_destination(path, overwrite)
    if is_lattice(store):
        raise InputError("a report is of a store of spectra or of bases; `slepdask plot` draws lattice spectra")
    plotly = _plotly()
    kind, content = ("bases", bases.content(store)) if is_bases(store) else ("spectra", spectra.content(store))
    command, given = origin(store)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    page = environment.from_string(_file("page.html")).stream(
        content,
        kind=kind,
        title=title,
        version=__version__,
        command=command,
        warnings_given=given,
        settings=_settings(store),
        style=_file("page.css"),
        scripts=[plotly, _file("common.js"), _file(f"{kind}.js")],
    )
    with replacing(path) as partial, partial.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(page)


def check_destination(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: name the report .html")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is no plain file; choose another output")
    if path.exists() and not overwrite:
        with path.open("rb") as file:
            start = file.read(_START)
        if start and MARK.encode() not in start:
            raise InputError(f"{path} exists and is no report of slepdask; choose another output, or give --overwrite")


def _plotly() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise InputError("a report needs Plotly; `pip install plotly`, or install slepdask's extra `report`") from None
    return str(get_plotlyjs())


def _file(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text(encoding="utf-8")


def _settings(store: xr.Dataset) -> dict[str, str]:
    """Those that have a value, and what else identifies the job."""

    def text(value: Any) -> str:
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)

    named = ("statistics", "eps", "kernel", "slepdask_version", "input_hash")
    found = dict(store.attrs.get("settings", {})) | {name: store.attrs[name] for name in named if name in store.attrs}
    return {name: text(value) for name, value in found.items() if value not in (None, {}, [])}
