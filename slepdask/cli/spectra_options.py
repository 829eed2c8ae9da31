"""The options of `slepdask continue` that become the settings of `continue_ensemble`."""

from pathlib import Path
from typing import Any

import click

from slepdask.cli.common import PathName, options
from slepdask.errors import InputError

spectra_options = options(
    click.option("--omega-max", type=float, help="The spectrum lies within ± this.  [default: chosen from the data]"),
    click.option("--omega-min", type=float, help="The lower end of the range, if it is not minus --omega-max."),
    click.option("--omega-points", type=int, help="Size of the frequency grid.  [default: 501]"),
    click.option("--omega-grid", type=PathName(), help="Your own frequencies, in the first column."),
    click.option("--method", type=click.Choice(["auto", "spm", "maxent", "spm-slepian"]), help="[default: auto]"),
    click.option(
        "--regularization", type=float, help="Lambda of spm or alpha of maxent.  [default: chosen per series]"
    ),
    click.option(
        "--default-model",
        type=PathName("moments", "flat"),
        metavar="moments|flat|FILE",
        help="Of maxent and auto; FILE has columns omega, A.",
    ),
    click.option("--samples", type=int, help="Replicates for each series.  [default: 1000]"),
    click.option("--seed", type=int, help="Of the replicates.  [default: 0]"),
    click.option("--ensemble", type=click.Choice(["bins", "bootstrap", "jackknife"]), help="What the rows are."),
    click.option("--skip-bins", type=int, help="Drop so many warm-up bins."),
    click.option("--rebin", type=int, help="Merge so many successive bins."),
    click.option("--tau-range", metavar="LO:HI", help="Use only these times."),
    click.option("--matsubara-max", type=float, help="Use only the frequencies up to this."),
    click.option(
        "--error", type=float, help="One error for every point of a mean.  [default: the input's, or estimated]"
    ),
    click.option("--error-floor", type=float, help="Raise smaller errors to this."),
    click.option("--histogram/--no-histogram", default=None, help="Each value is the average over its cell in tau."),
    click.option("--window", multiple=True, metavar="LO:HI", help="Bound the weight in this window; may be repeated."),
    click.option("--sharp-windows", is_flag=True, help="Window edges are jumps, not one grid step wide."),
    click.option("--norm", type=float, help="Impose the integral of A."),
    click.option(
        "--moment", multiple=True, metavar="N=VALUE", help="Impose the integral of omega^N A; may be repeated."
    ),
    click.option("--even/--no-even", default=None, help="Impose or rule out A(omega) = A(-omega).  [default: tested]"),
    click.option("--zero-temperature", is_flag=True, default=None, help="Use exp(-tau omega) on omega >= 0."),
    click.option("--self-energy", is_flag=True, default=None, help="The data are a self-energy."),
    click.option("--constant", type=float, help="The self-energy's constant.  [default: fitted]"),
    click.option(
        "--keep-samples/--no-keep-samples", default=None, help="Store each replicate's spectrum.  [default: yes]"
    ),
    click.option("--block-size", type=int, help="Replicates in a chunk, the unit of resuming.  [default: 256]"),
)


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
        return {int(order): float(value) for order, value in (pair.split("=") for pair in pairs)}
    except ValueError:
        raise InputError(f"--moment takes N=VALUE, such as 1=-2.0, not {' '.join(pairs)}") from None


def _columns(path: str, count: int) -> Any:
    import numpy as np

    try:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
        return np.loadtxt(lines, usecols=range(count), ndmin=2).T
    except ValueError as error:
        raise InputError(f"{path} must hold {count} column(s) of plain numbers: {error}") from None
