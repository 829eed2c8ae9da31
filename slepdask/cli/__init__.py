"""The `slepdask` command. Commands import what they need when they run, so that `--help` is quick."""

import click

from slepdask.cli.bases import basis, nodes, paper
from slepdask.cli.bounds import bounds
from slepdask.cli.common import Commands
from slepdask.cli.gaps import gaps
from slepdask.cli.info import info
from slepdask.cli.jobs import run
from slepdask.cli.lattice import lattice
from slepdask.cli.report import report
from slepdask.cli.results import export, plot
from slepdask.cli.spectra import continue_
from slepdask.version import __version__

COMMANDS = [continue_, basis, nodes, paper, run, info, bounds, gaps, lattice, plot, export, report]


@click.group(cls=Commands, commands=COMMANDS)
@click.version_option(__version__)
def main() -> None:
    """Continue whole QMC ensembles from imaginary time to real frequency, with error bands."""
