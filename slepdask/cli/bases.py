"""The commands `basis`, `nodes` and `paper`."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import PathName, command, options
from slepdask.cli.running import run_options, show_plan, where_to_run
from slepdask.errors import InputError, SlepdaskWarning

if TYPE_CHECKING:
    from slepdask.basis import Nodes, Slices

_MAX_RANGE = 100_000  # values in FIRST:LAST:COUNT
_NOTABLE_ERROR = 1e-4  # of G from too few points; about the noise of a good simulation
_MOST_WEIGHT = 100  # the sum of |weights| over beta, by which they amplify noise; it is 1 for positive weights

basis_options = options(
    click.option(
        "--statistics",
        type=click.Choice(["fermion", "boson"]),
        default="fermion",
        show_default=True,
        help="Which thermal kernel the basis is for.",
    ),
    click.option("--eps", type=float, default=1e-12, show_default=True, help="Tolerance of the kernel."),
)


@command(
    "basis",
    examples=[
        "slepdask basis --beta 10:100:10 --omega-max 5,10 -o bases.zarr",
        "slepdask basis --pairs 10:5,40:8 -o bases.zarr",
    ],
)
@click.option("--beta", metavar="VALUES", help="Inverse temperatures.")
@click.option("--omega-max", metavar="VALUES", help="Frequency cutoffs, each taken with every beta.")
@click.option("--pairs", metavar="B:W,B:W,...", help="Pairs of beta and omega_max, instead of a grid.")
@click.option("-o", "--output", type=PathName(written=True), required=True, help="The store: a folder or a URL.")
@basis_options
@run_options
def basis(beta: str | None, omega_max: str | None, pairs: str | None, output: str, **settings: Any) -> None:
    """Build Slepian bases and their nodes for many (beta, omega_max).

    VALUES are separated by commas. Each is a number, or FIRST:LAST:COUNT for evenly spaced ones.
    The same command again resumes the sweep, and one with more pairs builds only those.
    The exit status is 1 if a pair failed.
    """
    if (beta is None) != (omega_max is None) or (beta is None) == (pairs is None):
        raise InputError("give either both --beta and --omega-max, or --pairs")
    betas, omegas = _values("--beta", beta), _values("--omega-max", omega_max)
    listed = None if pairs is None else [_numbers("--pairs", item, (2,), "BETA:OMEGA_MAX") for item in pairs.split(",")]

    where = where_to_run(settings)

    from slepdask.batch.bases.calls import build_bases, plan_bases
    from slepdask.store.bases import FAILED, describe_bases
    from slepdask.store.io import locate
    from slepdask.store.opening import check_destination

    location = locate(output, settings["storage_options"])
    if settings.pop("dry_run"):
        check_destination(location)
        plan = plan_bases(betas, omegas, pairs=listed, statistics=settings["statistics"], eps=settings["eps"])
        return show_plan(location, plan, where["cluster"])
    bases = build_bases(betas, omegas, pairs=listed, store=output, progress=True, **where, **settings)
    click.echo(f"{location}: {describe_bases(bases)}")
    if (bases["status"].values == FAILED).any():
        click.get_current_context().exit(1)


@command(
    "nodes",
    examples=["slepdask nodes --beta 10 --omega-max 5", "slepdask nodes --beta 10 --omega-max 5 --dtau 0.1"],
)
@click.option("--beta", type=float, required=True, help="Inverse temperature.")
@click.option("--omega-max", type=float, required=True, help="The spectrum vanishes beyond this |omega|.")
@click.option("--count", metavar="N|shannon", help="Number of nodes.  [default: as many as meet --eps]")
@click.option("--dtau", type=float, help="Choose among the slices of a Trotter grid with this step.")
@click.option("--thermal", is_flag=True, help="Nodes of the thermal basis: far fewer at large beta * omega_max.")
@click.option("-o", "--output", type=PathName(written=True), help="Write the table to this text or .csv file.")
@click.option("--overwrite", is_flag=True, help="Replace a file that is no earlier table.")
@basis_options
def nodes(
    beta: float,
    omega_max: float,
    count: str | None,
    dtau: float | None,
    thermal: bool,
    output: str | None,
    overwrite: bool,
    statistics: str,
    eps: float,
) -> None:
    """Print the imaginary times at which to measure G, and the error that they leave."""
    from slepdask.basis import SlepianBasis, Slices, ThermalBasis

    number = int(count) if count is not None and count.isdecimal() else count
    # Slices are chosen from the kernel itself, so for them the cheaper basis does as well.
    functions = (ThermalBasis if thermal or dtau is not None else SlepianBasis)(beta, omega_max, statistics, eps)
    chosen = functions.nodes(number) if dtau is None else functions.slices(dtau, number)
    if isinstance(chosen, Slices):
        origin = f"slices out of {len(chosen.grid)}, tau = slice * {chosen.grid[1]:.12g}"
    else:
        origin = f"nodes of the {'thermal' if thermal else 'Slepian'} basis"
    if output is None:
        click.echo(_table(chosen, origin))
    else:
        _write_table(chosen, origin, Path(output), overwrite)
        click.echo(f"wrote {output}")
    if count is not None and chosen.error > max(_NOTABLE_ERROR, eps):
        message = f"{len(chosen)} points can leave an error of {chosen.error:.1e} in G; without --count they meet --eps"
        warnings.warn(message, SlepdaskWarning, stacklevel=1)
    if abs(chosen.weights).sum() > _MOST_WEIGHT * beta:
        warnings.warn("these points do not determine the integral of G: do not use the weights", SlepdaskWarning, 1)


@command("paper", examples=["slepdask paper -o paper"])
@click.option("-o", "--output", type=PathName(written=True), default="paper", show_default=True, help="A folder.")
@click.option("--c", type=float, default=20.0, show_default=True, help="The bandwidth beta * omega_max / 2.")
def paper(output: str, c: float) -> None:
    """Reproduce the figures and numbers of Ohzeki's paper on the Slepian basis."""
    from slepdask.results.paper import report, reproduce
    from slepdask.results.plots.paper import eigenvalue_figure, sampling_figure

    results = reproduce(c)
    text = report(results)
    folder = Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    eigenvalue_figure(results).savefig(folder / "eigenvalues.png", dpi=200)
    sampling_figure(results).savefig(folder / "sampling.png", dpi=200)
    (folder / "numbers.txt").write_text(text + "\n")
    click.echo(text)
    click.echo(f"wrote eigenvalues.png, sampling.png and numbers.txt to {output}", err=True)


def _write_table(chosen: "Nodes | Slices", origin: str, path: Path, overwrite: bool) -> None:
    """As it is printed, or as CSV with the columns of `slepdask export --quantity nodes`."""
    import numpy as np

    from slepdask.basis import Slices
    from slepdask.results.export import destination, tables

    if (form := destination.format_of(path)) not in ("columns", "csv"):
        raise InputError(f"{path}: the nodes are a table of text; name the file .dat or .csv")
    destination.check_replaceable(path, overwrite)
    with destination.replacing(path) as partial:
        if form == "columns":
            partial.write_text(_table(chosen, origin) + "\n")
        else:
            block = {"node": np.arange(len(chosen)), "node_tau": chosen.tau, "node_weight": chosen.weights}
            block |= {"slice": chosen.index} if isinstance(chosen, Slices) else {}
            tables.write_csv([block], partial, ascii_only=True)


def _table(chosen: "Nodes | Slices", origin: str) -> str:
    """Comment lines, then a row a point, with every digit of a double."""
    from slepdask.basis import Slices

    basis = chosen.basis
    if isinstance(chosen, Slices):
        label, index = "slice", chosen.index.tolist()
        error = f"{chosen.error:.1e} on the slices and {chosen.error_anywhere():.1e} between them"
    else:
        label, index, error = "node", list(range(len(chosen))), f"{chosen.error:.1e}"
    lines = [
        f"# {len(chosen)} {origin}",
        f"# beta = {basis.beta:.12g}, omega_max = {basis.omega_max:.12g}, statistics = {basis.statistics}",
        f"# Shannon number: {basis.shannon_number:.2f}",
        f"# worst error of G for any spectrum, relative to G(0) + G(beta): {error}",
        f"# condition number of the fit: {chosen.condition_number:.3g}",
        f"# {label:>5} {'tau':>23} {'weight':>23}",
    ]
    rows = zip(index, chosen.tau, chosen.weights, strict=True)
    return "\n".join(lines + [f"{i:7d} {tau:23.16e} {weight:23.16e}" for i, tau, weight in rows])


def _values(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    values: list[float] = []
    for item in text.split(","):
        numbers = _numbers(option, item, (1, 3), "a number or FIRST:LAST:COUNT")
        if len(numbers) == 3:
            first, last, count = numbers
            if not (2 <= count <= _MAX_RANGE and count.is_integer() and math.isfinite(first + last)):
                raise InputError(f"{option}: {item!r} needs finite ends and a whole COUNT from 2 to {_MAX_RANGE}")
            # Rounded, so that the labels are the decimals that one would type to select them.
            numbers = [float(f"{first + (last - first) * i / (count - 1):.12g}") for i in range(int(count))]
        values += numbers
    return values


def _numbers(option: str, item: str, lengths: tuple[int, ...], form: str) -> list[float]:
    try:
        numbers = [float(part) for part in item.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in lengths:
        raise InputError(f"{option}: {item!r} is not {form}")
    return numbers
