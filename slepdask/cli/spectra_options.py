"""The flags of `slepdask continue` that follow from the declared settings, and the files that some of them name."""

import re
import warnings
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from slepdask.cli.common import PathName, options
from slepdask.declaration import Declared, options_of
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.settings import MODEL_WORDS, SECTIONS, Settings, is_number

_FILES = {
    "omega": PathName(),
    "default_model": PathName(*MODEL_WORDS),
    "norm": PathName(numbers=True),
    "constant": PathName(numbers=True),
    "moments": PathName(numbers=True, keyed=True),
}


def _flag(each: Declared) -> Any:
    """Click's option. One that is not given is None, which leaves it to the setting's own default."""
    option, name = each.option, each.option.flag or each.name.replace("_", "-")
    kind = get_args(each.type)[0] if type(None) in get_args(each.type) else each.type
    unset = option.unset or (each.default if each.default and not option.repeated else None)
    text = option.text + " It may be repeated." * option.repeated + (f"  [default: {unset}]" if unset else "")
    if kind is bool:
        flags = f"--{name}/--no-{name}" if option.negated else f"--{name}"
        return click.option(flags, each.name, is_flag=True, default=None, help=text)
    parsed = _FILES.get(each.name, kind if kind in (int, float) else str)
    if get_origin(kind) is Literal:
        parsed = click.Choice(get_args(kind))
    form: dict[str, Any] = {"type": parsed, "metavar": option.metavar, "multiple": option.repeated}
    return click.option(f"--{name}", each.name, help=text, **form)


def _section(title: str) -> Any:
    declared = options_of(Settings).values()
    return options(*(_flag(each) for each in declared if each.option.section == title), title=title)


spectra_options = options(*map(_section, SECTIONS))


def settings_from(flags: dict[str, Any], storage_options: dict[str, Any]) -> Settings:
    """The checked settings for the flags that were given."""
    given = {name: value for name, value in flags.items() if value is not None}
    given["moments"] = {order: _number(text, storage_options) for order, text in _moments(given["moments"]).items()}
    given |= {name: _number(given[name], storage_options) for name in ("norm", "constant") if name in given}
    if "omega" in given:
        given["omega"] = _columns(given["omega"], 1)[0]
    if (model := given.get("default_model", MODEL_WORDS[0])) not in MODEL_WORDS:
        given["default_model"] = _store(model, storage_options) if _is_store(model) else _columns(model, 2)
    return Settings.of(given)


def _is_store(path: str) -> bool:
    return "://" in path or Path(path).is_dir()


def _store(path: str, storage_options: dict[str, Any]) -> Any:
    from slepdask.results.stores import open_store
    from slepdask.store.spectra import KIND

    return open_store(path, KIND, storage_options=storage_options)


def _number(text: str, storage_options: dict[str, Any]) -> Any:
    """One number, or the store or the table that has one for each series."""
    if is_number(text):
        return float(text)
    if _is_store(text):
        return _store(text, storage_options)
    if not Path(text).is_file():
        raise InputError(f"{text!r} is no number, and no table or store of that name exists")
    return _table(text)


def _table(path: str) -> Any:
    """Columns of labels and a last one of values, under a heading, which may be the last comment above them."""
    import pandas as pd

    lines = [line.strip() for line in Path(path).read_text(encoding="utf-8-sig").splitlines() if line.strip()]
    rows = [re.split(r"\s*[,;]\s*|\s+", line.lstrip("# ")) for line in lines]
    first = next((i for i, line in enumerate(lines) if line[0] != "#" and is_number(rows[i][-1])), 0)
    body = [row for line, row in zip(lines[first:], rows[first:], strict=True) if line[0] != "#"]
    if first == 0 or any(len(row) != len(rows[first - 1]) for row in body):
        raise InputError(f"{path} must have a heading such as `k value`, and under it rows with as many columns")
    columns = dict(zip(rows[first - 1], zip(*body, strict=True), strict=True))
    numeric = [name for name, cells in columns.items() if all(map(is_number, cells))]
    return pd.DataFrame(columns).astype(dict.fromkeys(numeric, float))


def _moments(pairs: tuple[str, ...]) -> dict[int, str]:
    try:
        given = [(int(order), value) for order, value in (pair.split("=", 1) for pair in pairs)]
    except ValueError:
        raise InputError(f"--moment takes N=VALUE, such as 1=-2.0, not {' '.join(pairs)}") from None
    shown = [(order, f"{float(value):.15g}" if is_number(value) else value) for order, value in given]
    for order, used in dict(shown).items():
        values = dict.fromkeys(value for n, value in shown if n == order)
        if len(values) > 1:
            message = f"--moment {order} is given as {' and '.join(values)}, and {used} is used; give only one"
            warnings.warn(message, SlepdaskWarning, stacklevel=1)
    return dict(given)


def _columns(path: str, count: int) -> Any:
    import numpy as np

    try:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
        return np.loadtxt(lines, usecols=range(count), ndmin=2).T
    except ValueError as error:
        raise InputError(f"{path} must hold {count} column(s) of plain numbers: {error}") from None
