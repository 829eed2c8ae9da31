"""`slepdask bounds`."""

import warnings
from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import command, storage_option
from slepdask.cli.results import select_option
from slepdask.errors import SlepdaskWarning
from slepdask.terminal import aligned

if TYPE_CHECKING:
    import xarray as xr

COLUMNS = {"window_weight": "weight", "window_std": "scatter", "window_lower": "lower", "window_upper": "upper"}


@command(examples=["slepdask bounds green.zarr --window -1:1 --window 1:4"])
@click.argument("store")
@click.option(
    "--window", multiple=True, required=True, metavar="LO:HI", help="Bound the weight in this window; may be repeated."
)
@click.option(
    "--sharp-windows/--no-sharp-windows",
    default=None,
    help="Window edges are jumps, not one grid step wide.  [default: as in the job]",
)
@select_option
@storage_option
@click.pass_context
def bounds(
    ctx: click.Context,
    store: str,
    window: tuple[str, ...],
    sharp_windows: bool | None,
    select: tuple[str, ...],
    storage_options: dict[str, Any],
) -> None:
    """Print the weight in new windows with its 95% bounds, from a store alone."""
    from slepdask.continuation.uncertainty.verdict import Verdict
    from slepdask.results.derived.stored import as_dataset
    from slepdask.results.selection import selected
    from slepdask.results.windows import window_bounds

    spectra = selected(as_dataset(store, storage_options), select, drop=False)
    found = window_bounds(spectra, window, sharp_windows=sharp_windows).compute()
    click.echo(aligned(_rows(found)))

    if doubted := int((found.verdict > Verdict.SOUND).sum()):
        message = f"the bounds of {doubted} series are not assured; `slepdask info` says why"
        warnings.warn(message, SlepdaskWarning, stacklevel=1)
    if missing := int((found.window_lower.isnull().any("window") & (found.verdict != Verdict.MISSING)).sum()):
        warnings.warn(
            f"{missing} series have no bounds, since they failed, are pending or were made by slepdask 0.2 "
            "or earlier; for these, continue the input again into a new store",
            SlepdaskWarning,
            stacklevel=1,
        )
        ctx.exit(1)


def _rows(found: "xr.Dataset") -> list[list[str]]:
    """A heading, and a row for each series and window."""
    from slepdask.continuation.uncertainty.verdict import Verdict

    dims, names = [*found.verdict.dims, "window"], [name for name in COLUMNS if name in found]
    table = found[[*names, "verdict"]].to_dataframe(dim_order=dims).reset_index()
    table = table[table["verdict"] != Verdict.MISSING]
    rows = [[*map(str, dims), *(COLUMNS[name] for name in names), "verdict"]]
    for *values, verdict in table[[*dims, *names, "verdict"]].itertuples(index=False):
        texts = [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values]
        rows.append([*texts, Verdict(verdict).name.lower()])
    return rows
