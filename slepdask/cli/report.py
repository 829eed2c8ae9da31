"""`slepdask report`."""

from pathlib import Path
from typing import Any

import click

from slepdask.cli.common import command, storage_option
from slepdask.cli.results import select_option


@command(
    examples=[
        "slepdask report green.zarr -o report.html",
        "slepdask report campaign --select verdict=doubtful,unreliable -o doubts.html",
    ]
)
@click.argument("stores", metavar="STORE...", nargs=-1, required=True)
@click.option("-o", "--output", default="report.html", show_default=True, metavar="FILE.html", help="The page.")
@select_option
@click.option("--overwrite", is_flag=True, help="Replace a file that is no earlier report.")
@storage_option
def report(
    stores: tuple[str, ...], output: str, select: tuple[str, ...], overwrite: bool, storage_options: dict[str, Any]
) -> None:
    """Write one web page with the verdicts, the spectra and the fits of a whole store.

    STORE holds spectra or bases, and may be unfinished. Several stores, or the folder of a sweep, are joined.
    The page opens offline, and can be mailed.
    """
    from slepdask.results.opening import open_result
    from slepdask.results.report import write_report
    from slepdask.results.selection import selected

    store = selected(open_result(stores, storage_options), select, drop=False)
    names = [Path(path.partition("?")[0]).resolve().name for path in stores]  # a whole URL may hold a secret
    title = ", ".join(dict.fromkeys(names)) + (f" ({'; '.join(select)})" if select else "")
    write_report(store, output, title=title, overwrite=overwrite)
    click.echo(f"wrote {output}")
