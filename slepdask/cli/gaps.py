"""`slepdask gaps`."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import command, storage_option
from slepdask.cli.results import select_option
from slepdask.errors import SlepdaskWarning
from slepdask.terminal import aligned, wrapped

if TYPE_CHECKING:
    import xarray as xr

HEADING = ("gap", "95%", "pole weight", "95%", "P(pole)", "inside", "verdict")
NOTE = (
    "Each side is taken to start sharply, with a δ peak or a power law, and to have nothing below that. Levels that "
    "the data do not resolve count as one peak. Only `inside`, the most weight that the data allow between zero and "
    "half the gap, assumes nothing."
)
NO_GAP = (
    "Where the interval begins at 0, the data show no gap, though one may hide there. A value in parentheses is what "
    "it would be if there is one."
)


@command(examples=["slepdask gaps green.zarr", "slepdask gaps green.zarr --select verdict=sound -o gaps.pdf"])
@click.argument("store")
@click.option("-o", "--output", metavar="FIGURE.png", help="Also draw them, in a .png, .pdf or .svg file.")
@select_option
@storage_option
@click.pass_context
def gaps(
    ctx: click.Context, store: str, output: str | None, select: tuple[str, ...], storage_options: dict[str, Any]
) -> None:
    """Print the gaps and the weights of their δ peaks with 95% intervals, from a store alone."""
    from slepdask.continuation.uncertainty.verdict import Verdict
    from slepdask.results.derived.stored import as_dataset
    from slepdask.results.gaps import gaps as gaps_of
    from slepdask.results.selection import selected

    if output:
        from slepdask.results.plots.canvas import check_figure_path

        check_figure_path(output)
    spectra = selected(as_dataset(store, storage_options), select, drop=False)
    found = gaps_of(spectra).compute()
    click.echo(aligned(_rows(found)))
    click.echo("\n" + wrapped(f"{NOTE} {NO_GAP}" if (found.gap_lower == 0).any() else NOTE, indent=""))

    if output:
        from slepdask.results.plots.spectra import plot_spectra

        plot_spectra(spectra.assign(found), output, quantity="gaps")
        click.echo(f"wrote {output}")

    if doubted := int(((found.verdict > Verdict.SOUND) & found.gap.notnull().any("side")).sum()):
        message = f"the intervals of {doubted} series are not assured; `slepdask info` says why"
        warnings.warn(message, SlepdaskWarning, stacklevel=1)
    if missing := int((spectra["fitting_set"][..., 0].isnull() & (found.verdict != Verdict.MISSING)).sum()):
        warnings.warn(
            f"{missing} series have no gaps, since they failed, are pending or were made by slepdask 0.2 or earlier",
            SlepdaskWarning,
            stacklevel=1,
        )
        ctx.exit(1)


def _rows(found: "xr.Dataset") -> list[list[str]]:
    """A heading, and a row for each side that has weight. A series without any has one row of dashes."""
    import numpy as np

    from slepdask.continuation.uncertainty.verdict import Verdict
    from slepdask.results.naming import momentum_columns, momentum_names

    dims = [str(dim) for dim in found.verdict.dims]
    momenta = {name: found[name].variable.set_dims(found.verdict.sizes).values for name in momentum_names(found)}
    rows = [[*dims, *momentum_columns(dict.fromkeys(momenta, 0.0)), "side", *HEADING]]
    values = {name: array.transpose(*dims, ...).values for name, array in found.items()}
    labels = [found[dim].values.tolist() for dim in dims]
    for place in np.ndindex(found.verdict.shape):
        if (verdict := Verdict(int(values["verdict"][place]))) == Verdict.MISSING:
            continue
        own = [own_labels[i] for own_labels, i in zip(labels, place, strict=True)]
        own = [f"{label:.6g}" if isinstance(label, float) else str(label) for label in own]
        own += momentum_columns({name: components[place] for name, components in momenta.items()}).values()
        sides = [
            [side, *_cells({name: array[place][i] for name, array in values.items() if name != "verdict"})]
            for i, side in enumerate(found["side"].values)
            if not math.isnan(values["gap"][place][i])
        ]
        rows += [[*own, *cells, verdict.name.lower()] for cells in sides or [["-"] * len(HEADING)]]
    return rows


def _cells(side: dict[Any, float]) -> list[str]:
    gap = _with_interval(side["gap"], side["gap_lower"], side["gap_upper"])
    inside = "-" if math.isnan(side["weight_inside"]) else f"{side['weight_inside']:.2g}"
    if side["gap"] == 0:
        return ["none", gap[1], "-", "-", "-", inside]
    weight = _with_interval(side["pole_weight"], side["pole_weight_lower"], side["pole_weight_upper"])
    form = "{}" if side["gap_lower"] > 0 else "({})"
    return [form.format(gap[0]), gap[1], form.format(weight[0]), weight[1], f"{side['pole_probability']:.2f}", inside]


def _with_interval(value: float, lower: float, upper: float) -> tuple[str, str]:
    """To two digits of the interval's width, with its ends rounded outwards."""
    if upper == 0:
        return "0", "[0, 0]"
    digits = 1 - math.floor(math.log10(max(upper - lower, 1e-9 * upper)))
    lower, upper = math.floor(lower * 10**digits) / 10**digits, math.ceil(upper * 10**digits) / 10**digits
    digits = max(digits, 0)
    return f"{value:.{digits}f}", f"[{lower:.{digits}f}, {upper:.{digits}f}]"
