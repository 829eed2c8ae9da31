"""The options of `slepdask continue` that become the settings of `continue_ensemble`."""

import warnings
from pathlib import Path
from typing import Any

import click

from slepdask.cli.common import PathName, options
from slepdask.continuation.methods import METHODS
from slepdask.errors import InputError, SlepdaskWarning

_data_options = options(
    click.option(
        "--ensemble",
        type=click.Choice(["bins", "bootstrap", "jackknife"]),
        metavar="KIND",
        help="What the rows are: bins, bootstrap or jackknife.  [default: bins]",
    ),
    click.option("--skip-bins", type=int, metavar="N", help="Drop the first N bins, as warm-up."),
    click.option("--rebin", type=int, metavar="N", help="Merge every N successive bins."),
    click.option("--tau-range", metavar="LO:HI", help="Use only these times."),
    click.option("--matsubara-max", type=float, metavar="W", help="Use only the frequencies within ±W."),
    click.option("--error", type=float, metavar="X", help="One error for all points of a mean."),
    click.option("--error-floor", type=float, metavar="X", help="Raise every smaller error to X."),
    click.option(
        "--histogram/--no-histogram",
        default=None,
        help="Each value is the average over its cell in tau.  [default: as the input shows]",
    ),
    title="Choosing the data",
)
_frequency_options = options(
    click.option("--omega-max", type=float, metavar="W", help="The spectrum lies within ±W.  [default: from the data]"),
    click.option("--omega-min", type=float, metavar="W", help="Another lower end of that range."),
    click.option("--omega-points", type=int, metavar="N", help="The size of the grid.  [default: 501]"),
    click.option("--omega-grid", type=PathName(), help="Your own frequencies, in the file's first column."),
    title="Real frequencies",
)
_knowledge_options = options(
    click.option("--self-energy", is_flag=True, default=None, help="The data hold a constant, as a self-energy does."),
    click.option("--constant", type=float, metavar="X", help="That constant.  [default: the input's, or fitted]"),
    click.option("--even/--no-even", default=None, help="Impose or rule out A(omega) = A(-omega).  [default: tested]"),
    click.option("--norm", type=float, metavar="X", help="Impose the integral of A."),
    click.option(
        "--moment", multiple=True, metavar="N=VALUE", help="Impose the integral of omega^N A; may be repeated."
    ),
    title="What is known",
)
_method_options = options(
    click.option(
        "--method", type=click.Choice(METHODS), metavar="NAME", help=f"One of {', '.join(METHODS)}.  [default: auto]"
    ),
    click.option(
        "--regularization", type=float, metavar="X", help="Lambda of spm or alpha of maxent.  [default: per series]"
    ),
    click.option(
        "--default-model",
        type=PathName("moments", "flat"),
        metavar="MODEL",
        help="Of maxent and auto: moments, flat, or a file of omega and A.  [default: moments]",
    ),
    title="Method",
)
_uncertainty_options = options(
    click.option("--window", multiple=True, metavar="LO:HI", help="Bound the weight in this window; may be repeated."),
    click.option("--sharp-windows", is_flag=True, help="Window edges are jumps, not one grid step wide."),
    click.option("--samples", type=int, metavar="N", help="Replicates of each series.  [default: 1000]"),
    click.option("--seed", type=int, metavar="N", help="The seed of the replicates.  [default: 0]"),
    click.option(
        "--keep-samples/--no-keep-samples", default=None, help="Store each replicate's spectrum.  [default: yes]"
    ),
    click.option(
        "--block-size", type=int, metavar="N", help="Replicates in a block, the unit of resuming.  [default: 256]"
    ),
    title="Bounds and replicates",
)
spectra_options = options(_data_options, _frequency_options, _knowledge_options, _method_options, _uncertainty_options)


def settings_from(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `continue_ensemble` for the options that were given."""
    options["moments"] = _moments(options.pop("moment"))
    if (grid := options.pop("omega_grid")) is not None:
        options["omega"] = _columns(grid, 1)[0]
    if options["default_model"] not in (None, "moments", "flat"):
        options["default_model"] = _columns(options["default_model"], 2)
    return {name: value for name, value in options.items() if value is not None}


def _moments(pairs: tuple[str, ...]) -> dict[int, float]:
    try:
        given = [(int(order), float(value)) for order, value in (pair.split("=") for pair in pairs)]
    except ValueError:
        raise InputError(f"--moment takes N=VALUE, such as 1=-2.0, not {' '.join(pairs)}") from None
    moments = dict(given)
    for order, used in moments.items():
        values = dict.fromkeys(f"{value:.15g}" for n, value in given if n == order)
        if len(values) > 1:
            message = f"--moment {order} is given as {' and '.join(values)}, and {used:.15g} is used; give only one"
            warnings.warn(message, SlepdaskWarning, stacklevel=1)
    return moments


def _columns(path: str, count: int) -> Any:
    import numpy as np

    try:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
        return np.loadtxt(lines, usecols=range(count), ndmin=2).T
    except ValueError as error:
        raise InputError(f"{path} must hold {count} column(s) of plain numbers: {error}") from None
