"""Python and the command line give the same warnings and errors, each in its own words for an option."""

import inspect
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import slepdask
from slepdask import InputError
from slepdask.cli import main
from slepdask.cluster.client import ClientPool
from slepdask.cluster.environment import numerical
from slepdask.errors import naming_flags, opt

FLAG = r"(?<![\w-])--[a-z]"


@pytest.fixture(autouse=True)
def as_users_see_them(flags_in_messages):
    with naming_flags(False):
        yield


@pytest.mark.parametrize(
    ("option", "flag", "keyword"),
    [
        (("omega_max",), "--omega-max", "`omega_max`"),
        (("omega_min", -2.5e-3), "--omega-min -0.0025", "`omega_min=-0.0025`"),
        (("even", True), "--even", "`even=True`"),
        (("keep_samples", False), "--no-keep-samples", "`keep_samples=False`"),
        (("rebin", "N"), "--rebin N", "`rebin=N`"),
        (("stack", "U,beta"), "--stack U,beta", '`stack="U,beta"`'),
        (("window",), "--window", "`windows`"),
    ],
)
def test_an_option_is_a_flag_for_the_command_and_a_keyword_for_python(option, flag, keyword):
    assert opt(*option) == keyword
    with naming_flags():
        assert opt(*option) == flag


def test_a_finished_message_is_never_rewritten():
    assert str(InputError("runs/ --beta 5 is a path")) == "runs/ --beta 5 is a path"


def test_every_option_that_a_message_names_is_a_flag_and_a_keyword():
    functions = [getattr(slepdask, name) for name in slepdask.__all__ if name.islower() and name[0] != "_"]
    keywords = {name for function in functions for name in inspect.signature(function).parameters}
    flags = {flag for command in main.commands.values() for p in command.params for flag in p.opts}
    source = "".join(file.read_text() for file in Path(slepdask.__file__).parent.rglob("*.py"))
    names = set(re.findall(r"""\bopt\(['"](\w+)""", source))
    assert len(names) > 40
    assert {f"--{name.replace('_', '-')}" for name in names} - flags == set()
    assert {re.split(r"[`\[]", opt(name))[1] for name in names} - keywords == {".sel"}


def test_a_task_words_its_errors_for_the_client_and_its_results_for_a_store(client):
    assert ClientPool(client).map("name", [partial(opt, "beta"), partial(numerical(opt), "beta")], 1) == [
        "`beta`",
        "--beta",
    ]
    with naming_flags():
        assert ClientPool(client).map("name", [partial(opt, "beta")], 1) == ["--beta"]


def without_options(message):
    """With OPTION for the name of each flag or keyword, before its value."""
    message = re.sub(r'`\w+="?([^`"]*)"?`', r"OPTION \1", message).replace("OPTION True", "OPTION")
    return re.sub(r"--[a-z-]+|`[^`]*`", "OPTION", message)


def words(text):
    return " ".join(text.split())


def both(client, line, reading, **options):
    """What the command says on standard error, and what Python warns of or raises for the same job on g.dat."""
    quick = f"--method spm --samples 4 --omega-points 41 --scheduler {client.scheduler.address}"
    said = CliRunner().invoke(main, f"continue g.dat -o g.zarr {quick} {line}").stderr
    with warnings.catch_warnings(record=True, action="always") as caught:
        raised = []
        try:
            g = slepdask.read("g.dat", **reading)
            slepdask.continue_ensemble(g, client=client, method="spm", samples=4, omega_points=41, **options)
        except InputError as error:
            raised.append(error)
    messages = [words(text) for text in re.findall(r"(?m)^(?:warning|error): (.*(?:\n  .*)*)", said)]
    return messages, [str(message) for message in [w.message for w in caught] + raised]


def test_both_give_the_same_warnings(client, g, tmp_path, monkeypatch):
    """Those of a reader, of the job, and of a series that a worker fitted."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("g.dat", np.column_stack([g.tau, g.sel(k=0).T]))
    command, python = both(client, "--beta 10 --omega-max 0.5", {"beta": 10}, omega_max=0.5)
    assert list(map(without_options, command)) == list(map(without_options, python))
    assert "`columns" in words(" ".join(python))
    assert "`omega_max`" in words(" ".join(python))
    assert re.search(FLAG, " ".join(command))
    assert not re.search(FLAG, " ".join(python))


@pytest.mark.parametrize(
    ("line", "options"),
    [("--omega-max -1", {"omega_max": -1.0}), ("--zero-temperature --even", {"zero_temperature": True, "even": True})],
)
def test_both_give_the_same_errors(client, g, tmp_path, monkeypatch, line, options):
    monkeypatch.chdir(tmp_path)
    np.savetxt("g.dat", np.column_stack([g.tau, g.sel(k=0).T]))
    command, python = both(client, f"--beta 10 {line}", {"beta": 10}, **options)
    assert without_options(command[-1]).removeprefix("g.dat: ") == without_options(python[-1])
    assert line.split()[0] in command[-1]
    assert f"`{next(iter(options))}" in python[-1]
