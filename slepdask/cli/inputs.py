"""The options that say how to read an input. Each is named as its keyword of `slepdask.read`."""

import click

from slepdask.cli.common import options

INPUT_OPTIONS = ("format", "columns", "beta", "statistics")

input_options = options(
    click.option("--format", help="The input's format.  [default: recognised from its content]"),
    click.option("--columns", help="What the columns of a table hold, such as bin,k,tau_index,g."),
    click.option("--beta", type=float, help="Inverse temperature, where the input does not state it."),
    click.option("--statistics", type=click.Choice(["fermion", "boson"]), help="Where the input does not state it."),
)
