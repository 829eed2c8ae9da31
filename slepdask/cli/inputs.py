"""The options that say how to read an input. Each is named as its keyword of `slepdask.read`."""

import click

from slepdask.cli.common import PathName, options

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
        help=f"Where numbered points lie: {', '.join(GRIDS)}, or a file of times.",
    ),
    click.option("--dtau", type=float, help="The step of numbered slices, in place of --grid."),
    click.option("--errors", type=PathName(), metavar="FILE", help="A file with the errors of a mean."),
    click.option("--covariance", type=PathName(), metavar="FILE", help="A file with the covariance of a mean."),
    click.option(
        "--stack",
        metavar="NAME",
        help="What several files are: bin, beta, temperature, or the name of another dimension.",
    ),
    title="Reading the input",
)
