"""`slepdask info`, and the account of its store with which `slepdask continue` ends."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import command, show_error, storage_option
from slepdask.cli.inputs import input_options, read_input
from slepdask.cli.results import select_option
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.terminal import wrapped

if TYPE_CHECKING:
    import xarray as xr

    from slepdask.store.io.location import Location

VERIFIED_BYTES = 2**28  # a larger store is read whole only with --verify


@command(
    examples=[
        "slepdask info bins.dat --columns bin,k,tau,g --beta 10",
        "slepdask info green.zarr",
        "slepdask info green.zarr --select verdict=doubtful --details",
    ]
)
@click.argument("path", nargs=-1, required=True)
@click.option("--details", is_flag=True, help="For a store of spectra, also show what the solvers did.")
@click.option("--verify", is_flag=True, help="Check every chunk's checksum.  [default: only in a small local store]")
@select_option
@storage_option
@input_options
def info(
    path: tuple[str, ...],
    details: bool,
    verify: bool,
    select: tuple[str, ...],
    storage_options: dict[str, Any],
    **reading: Any,
) -> None:
    """Show how an input is understood, or a store's verdict and results and how far its job has come.

    For the folder of a sweep, show each store in brief. The exit status is 1 if a store is damaged.
    """
    from slepdask.results.lattice.files import describe_lattice, open_lattice

    if select:
        click.echo(wrapped(_selection(path, select, storage_options, details=details, verify=verify)))
        return
    if len(path) == 1 and (lattice := open_lattice(path[0])) is not None:
        click.echo(wrapped(describe_lattice(lattice)))
        return
    stores = _stores(path, storage_options)
    if stores:
        intact = [_show_store(store, verify=verify, details=details, brief=len(stores) > 1) for store in stores]
        click.get_current_context().exit(0 if all(intact) else 1)

    from slepdask.readers import describe

    click.echo(wrapped(describe(read_input(path, reading))))


def show_spectra(spectra: "xr.Dataset") -> None:
    """Print the results of a job, and after them its warnings, so that the verdict comes first."""
    from slepdask.results.complaints import complaints
    from slepdask.results.summary import describe_spectra

    click.echo(describe_spectra(spectra) + "\n")
    for complaint in complaints(spectra):
        warnings.warn(complaint, SlepdaskWarning, stacklevel=1)


def _selection(
    paths: Sequence[str], select: Sequence[str], storage_options: dict[str, Any], *, details: bool, verify: bool
) -> str:
    """The chosen series in full, from one store or from several that are joined."""
    from slepdask.results.naming import is_present
    from slepdask.results.opening import is_lattice, open_spectra
    from slepdask.results.selection import selected

    if verify:
        raise InputError("--verify checks a whole store; leave out --select")
    spectra = open_spectra(paths, storage_options)
    if is_lattice(spectra):
        raise InputError("--select is for a store of spectra, and these are lattice spectra")
    chosen = selected(spectra, select, drop=False)
    count = f"selected: {is_present(chosen).sum().item()} of {is_present(spectra).sum().item()} series"
    return f"{count}\n{_in_full(chosen, details=details, is_running=False)}"


def _stores(paths: Sequence[str], storage_options: dict[str, Any]) -> list["Location"]:
    """The stores at these paths, or those in the folder of a sweep. There are none if the paths are input."""
    from slepdask.results.stores import stores_at
    from slepdask.store.io import locate

    found = [stores_at(path, storage_options) for path in paths]
    if all(found):
        return [location for locations in found for location in locations]
    if "://" in paths[0]:
        raise InputError(
            f"{locate(paths[0], storage_options)} is not a slepdask store, and input is read from files only"
        )
    return []


def _show_store(location: "Location", *, verify: bool, details: bool, brief: bool) -> bool:
    """Print a store's state, and return whether no damage was found."""
    from slepdask.store.inspection import activity, verify_store
    from slepdask.store.io.location import Folder
    from slepdask.store.opening import ledger_contents, open_store, store_attributes

    running = activity(location)
    if running and "fingerprint" not in (store_attributes(location) or {}):
        click.echo(wrapped(f"{location}: {running}; the store is being made"))
        return True
    store = open_store(location)
    is_small = isinstance(location, Folder) and ledger_contents(location) and store.nbytes < VERIFIED_BYTES
    if (verify or (is_small and not running)) and (damaged := verify_store(location)):
        click.echo("\n".join(f"damaged: {location}/{key}" for key in damaged))
        show_error(f"{len(damaged)} files are damaged or missing; the store's job makes them again")
        return False
    text = f"{location}: {_in_brief(store)}" if brief else _in_full(store, details=details, is_running=bool(running))
    click.echo(wrapped("\n".join(filter(None, [text, running, "every chunk is intact" if verify else None]))))
    return True


def _in_brief(store: "xr.Dataset") -> str:
    from slepdask.results.summary import done_line, origin, verdict_line
    from slepdask.store.bases import pairs_line
    from slepdask.store.spectra import KIND

    if store.attrs["slepdask_store"] == KIND:
        given = [f"warning: {line}" for line in origin(store)[1]]
        return "\n  ".join([verdict_line(store), done_line(store), *given])
    return pairs_line(store)


def _in_full(store: "xr.Dataset", *, details: bool, is_running: bool) -> str:
    from slepdask.results.complaints import complaints
    from slepdask.results.summary import describe_spectra, origin
    from slepdask.store.bases import describe_bases
    from slepdask.store.spectra import KIND

    if store.attrs["slepdask_store"] != KIND:
        return describe_bases(store)
    command, given = origin(store)
    lines = dict.fromkeys([*given, *complaints(store, pending=not is_running)])
    doubts = "\n".join(f"warning: {line}" for line in lines)
    made_by = "\n".join(f"made by: {line}" for line in command.splitlines())
    return "\n\n".join(filter(None, [describe_spectra(store, details=details), made_by, doubts]))
