"""`slepdask info`."""

import warnings
from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import storage_option
from slepdask.cli.inputs import input_options
from slepdask.errors import InputError, SlepdaskWarning

if TYPE_CHECKING:
    import xarray as xr

    from slepdask.store.location import Location

VERIFIED_BYTES = 2**28  # a larger store is read whole only with --verify


@click.command()
@click.argument("path", nargs=-1, required=True)
@input_options
@storage_option
@click.option("--verify", is_flag=True, help="Check every chunk's checksum.  [default: only in a small local store]")
def info(path: tuple[str, ...], storage_options: dict[str, Any], verify: bool, **reading: Any) -> None:
    """Show how an input is understood, or what a store holds and how far its job has come.

    For the folder of a sweep, show a line for each store. The exit status is 1 if a store is damaged.
    """
    from slepdask.store.location import LEDGER, Location
    from slepdask.store.opening import store_attributes

    locations = [Location.of(name, storage_options) for name in path]
    if len(path) == 1 and store_attributes(locations[0]) is None and LEDGER not in (names := locations[0].names()):
        inside = [f"{path[0].rstrip('/')}/{name}" for name in sorted(names) if name.endswith(".zarr")]
        locations = [Location.of(name, storage_options) for name in inside] or locations
    if all(store_attributes(location) or LEDGER in location.names() for location in locations):
        intact = [_show_store(location, verify, brief=len(locations) > 1) for location in locations]
        click.get_current_context().exit(0 if all(intact) else 1)
    if "://" in path[0]:
        raise InputError(f"{locations[0]} is not a slepdask store, and input is read from files only")

    from slepdask.readers import describe, read

    click.echo(describe(read(list(path), **reading)))


def _show_store(location: "Location", verify: bool, brief: bool) -> bool:
    """Print a store's state, and return whether no damage was found."""
    from slepdask.store.bases import describe_bases
    from slepdask.store.inspection import activity, verify_store
    from slepdask.store.location import Folder
    from slepdask.store.opening import ledger_contents, open_store, store_attributes
    from slepdask.store.report import complaints, describe_spectra
    from slepdask.store.spectra import KIND

    running = activity(location)
    if running and "fingerprint" not in (store_attributes(location) or {}):
        click.echo(f"{location}: {running}; the store is being made")
        return True
    store = open_store(location)
    small = isinstance(location, Folder) and ledger_contents(location) and store.nbytes < VERIFIED_BYTES
    if (verify or (small and not running)) and (damaged := verify_store(location)):
        click.echo("\n".join(f"damaged: {location}/{key}" for key in damaged))
        click.echo(f"error: {len(damaged)} files are damaged or missing; the store's job makes them again", err=True)
        return False
    if store.attrs["slepdask_store"] == KIND:
        doubts = complaints(store, pending=not running)
        lines = [*describe_spectra(store).splitlines(), *(f"warning: {line}" for line in doubts)]
    else:
        lines = describe_bases(store).splitlines()
    if brief:  # only the line that counts the series or the pairs
        lines = [f"{location}: {next(line for line in lines if line.startswith(('spectra', 'pairs')))}"]
    click.echo("\n".join([lines[0], *filter(None, [running, "every chunk is intact" * verify]), *lines[1:]]))
    return True


def show_spectra(spectra: "xr.Dataset") -> None:
    """Print the results of a job, and after them its warnings, so that the verdict comes first."""
    from slepdask.store.report import complaints, describe_spectra

    click.echo(describe_spectra(spectra) + "\n")
    for complaint in complaints(spectra):
        warnings.warn(complaint, SlepdaskWarning, stacklevel=1)
