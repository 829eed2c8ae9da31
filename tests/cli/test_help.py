import shlex
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from slepdask.cli import main
from slepdask.terminal import WIDTH


def help_of(*words):
    return CliRunner().invoke(main, [*words, "--help"], prog_name="slepdask", terminal_width=WIDTH).stdout


@pytest.mark.parametrize("name", main.commands)
def test_every_command_explains_its_options_and_has_examples_that_parse(name):
    command, text = main.commands[name], help_of(name)
    assert [p.name for p in command.params if isinstance(p, click.Option) and not p.help] == []
    assert max(map(len, text.splitlines())) <= WIDTH
    examples = [shlex.split(line) for line in text.rpartition("\nExample")[2].splitlines()[1:]]
    assert examples
    for words in examples:
        assert words[:2] == ["slepdask", name]
        command.make_context(name, words[2:], parent=click.Context(main))


def test_the_many_options_of_continue_stand_in_groups():
    sections = [part for part in help_of("continue").split("\n\n") if "\n  -" in part]
    assert len(sections) >= 5
    assert max(section.count("\n  -") for section in sections) <= 15


def test_no_command_is_cut_short_in_the_list():
    listed = help_of().partition("Commands:")[2]
    assert "..." not in listed
    assert all(f"\n  {name} " in listed for name in main.commands)


def test_help_imports_nothing_that_is_slow():
    """That is what keeps it quick; the benchmarks time it."""
    script = "import sys; from slepdask.cli import main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"numpy", "dask", "pydantic", "matplotlib"}.isdisjoint(loaded)
