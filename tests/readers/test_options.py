import inspect

import click
import pytest
from click.testing import CliRunner

from slepdask.cli.inputs import FORMATS, INPUT_OPTIONS, input_options
from slepdask.errors import InputError
from slepdask.readers import read
from slepdask.readers.formats import READERS


def test_the_command_line_offers_every_keyword_and_format():
    given = {}
    command = click.command("read")(input_options(lambda **options: given.update(options)))
    CliRunner().invoke(command, [], catch_exceptions=False)
    assert {name: value or None for name, value in given.items()} == dict.fromkeys(INPUT_OPTIONS)
    assert {*inspect.signature(read).parameters, "average", "lattice"} == {"path", "client", *INPUT_OPTIONS}
    assert FORMATS.split() == list(READERS)


@pytest.mark.parametrize(
    "options",
    [
        {"beta": 0},
        {"beta": float("nan")},
        {"dtau": -1},
        {"format": "xls"},
        {"statistics": "F"},
        {"grid": "half", "dtau": 1},
    ],
)
def test_impossible_options_are_named(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        read("unread", **options)
