"""The options that say how to read an input. Each is named as its keyword of `slepdask.read` or `slepdask.average`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import PathName, options
from slepdask.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

INPUT_OPTIONS = (
    "format",
    "columns",
    "beta",
    "statistics",
    "dataset",
    "dims",
    "grid",
    "dtau",
    "errors",
    "covariance",
    "stack",
    "repeat",
    "zero_temperature",
    "keep_going",
    "average",
    "lattice",
)
GRIDS = ("with-beta", "without-beta", "midpoints", "half", "matsubara", "matsubara-both")
FORMATS = "acflow alf columns cqmp hdf5 netcdf npy npz sac smoqy spm triqs w2dynamics zarr"

input_options = options(
    click.option(
        "--format",
        type=click.Choice(FORMATS.split()),
        metavar="NAME",
        help=f"One of: {FORMATS}.  [default: recognised from the content]",
    ),
    click.option(
        "--columns",
        metavar="NAMES",
        help="What a table's columns hold, such as bin,k,tau_index,g or tau,g,error or tau,bins.",
    ),
    click.option(
        "--repeat",
        metavar="NAME",
        help="The columns after the axis repeat, once for each orbital, bin or other NAME.",
    ),
    click.option("--beta", type=float, help="Inverse temperature, where the input does not state it."),
    click.option("--statistics", type=click.Choice(["fermion", "boson"]), help="Where the input does not state it."),
    click.option("--zero-temperature", is_flag=True, default=None, help="Use the kernel exp(-tau omega)."),
    click.option("--dataset", metavar="NAME", help="Which array of an archive to read."),
    click.option("--dims", metavar="NAMES", help="The axes of a plain array, such as bin,k,tau."),
    click.option(
        "--grid",
        type=PathName(*GRIDS),
        metavar="KIND|FILE",
        help=f"Where numbered points lie: {', '.join(GRIDS)}, or a file or dataset of points.",
    ),
    click.option("--dtau", type=float, help="The step of numbered slices, in place of --grid."),
    click.option("--errors", type=PathName(), metavar="FILE", help="A file with the errors of a mean."),
    click.option("--covariance", type=PathName(), metavar="FILE", help="A file with the covariance of a mean."),
    options(
        click.option(
            "--stack",
            metavar="NAMES",
            help="What several files are: bin, file, or the parameters in their paths, such as U,beta.",
        ),
        click.option("--keep-going", is_flag=True, default=None, help="Let a file that cannot be read fail alone."),
        click.option(
            "--average",
            multiple=True,
            metavar="NAME",
            help="Average bin by bin over k, orbital, another dimension, or the lattice's symmetry; may be repeated.",
        ),
        click.option(
            "--lattice",
            metavar="NAME|VECTORS",
            help="For --average symmetry, where the input names none: as for `slepdask plot`.",
        ),
        title="Many runs, and averages",
    ),
    title="Reading the input",
)


def read_input(paths: Sequence[str], reading: Mapping[str, Any], client: Any = None) -> "xr.DataArray":
    """The ensemble in these files, as the INPUT_OPTIONS in `reading` say, and its `ensemble` if that is there.

    `client` is a Dask client or a function that gives one, which is called only if there are many runs to look at.
    """
    from slepdask.readers import read

    options = {name: reading[name] for name in INPUT_OPTIONS if name not in ("average", "lattice")}
    return averaged(read(list(paths), **options, client=client), reading)


def averaged(g: "xr.DataArray", reading: Mapping[str, Any]) -> "xr.DataArray":
    """The ensemble after each --average."""
    names = [name for names in reading["average"] for name in names.split(",")]
    if reading["lattice"] is not None and "symmetry" not in names:
        raise InputError("--lattice is only for --average symmetry; leave it out")
    if not names:
        return g

    from slepdask.averaging import average

    return average(g, names, lattice=reading["lattice"], ensemble=reading.get("ensemble"))
