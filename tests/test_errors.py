"""Python and the command line give the same warnings and errors, each in its own words for an option."""

import inspect
import pickle
import re
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

import slepdask
from slepdask import ClusterError, InputError, SlepdaskWarning, StoreError
from slepdask.cli import main
from slepdask.cluster.environment import numerical
from slepdask.errors import KEYWORDS, in_python, naming_flags

FLAG = r"(?<![\w-])--[a-z]"


@pytest.fixture(autouse=True)
def as_users_see_them(flags_in_messages):
    with naming_flags(False):
        yield


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("give --omega-max 5.", "give `omega_max=5`."),
        ("(--omega-min -2.5e-3)", "(`omega_min=-2.5e-3`)"),
        ("--omega-max sets it", "`omega_max` sets it"),
        ("--even or --no-even if so", "`even=True` or `even=False` if so"),
        ("--skip-bins 4 --rebin N", "`skip_bins=4` `rebin=N`"),
        ("--histogram --beta 10", "`histogram=True` `beta=10`"),
        ("continue with --window", "continue with `windows`"),
        ("--window -1:0.5, --tau-range 0:8", "`windows=[(-1, 0.5)]`, `tau_range=(0, 8)`"),
        ("--moment 1=-2.0", "`moments={1: -2.0}`"),
        ("--method spm or auto", '`method="spm"` or auto'),
        ("give --columns to confirm", "give `columns` to confirm"),
        ("--columns tau,g,error; else", '`columns="tau,g,error"`; else'),
        ("--dataset dmft-last/giw", '`dataset="dmft-last/giw"`'),
        ("--error, --errors and --error-floor", "`error`, `errors` and `error_floor`"),
        ("choose one with --select spin=up", "choose one with `.sel` spin=up"),
        ("--omega-grid w.dat", "`omega` w.dat"),
    ],
)
def test_flags_become_keywords(written, shown):
    assert in_python(written) == shown


@pytest.mark.parametrize(
    "text",
    [
        "run--beta/g.dat and runs/--beta and --beta.dat and --beta/g.dat",
        "`slepdask basis --beta 10 -o new.zarr` makes it",
        "sbatch: Invalid --time specification, and --betas",
        "the label '--beta'",
    ],
)
def test_paths_commands_and_foreign_flags_stay(text):
    assert in_python(text) == text


def test_every_flag_with_a_keyword_is_translated_to_it():
    functions = [getattr(slepdask, name) for name in slepdask.__all__ if name.islower() and name[0] != "_"]
    keywords = {name for function in functions for name in inspect.signature(function).parameters}
    flags = {flag[2:] for command in main.commands.values() for p in command.params for flag in p.opts if "--" in flag}
    assert {flag for flag in flags if flag.replace("-", "_") in keywords} - KEYWORDS.keys() == set()
    assert KEYWORDS.keys() - flags == set()
    assert {keyword.partition("[")[0] for keyword in KEYWORDS.values()} - keywords == set()


def test_every_choice_of_a_flag_is_translated_as_its_value():
    for parameter in main.commands["continue"].params:
        for choice in getattr(parameter.type, "choices", ()):
            assert in_python(f"{parameter.opts[0]} {choice}") == f'`{parameter.name}="{choice}"`'


@pytest.mark.parametrize("kind", [InputError, StoreError, ClusterError, SlepdaskWarning])
def test_a_message_keeps_its_flags_on_its_way_from_a_worker_and_into_a_store(kind):
    error = pickle.loads(pickle.dumps(kind("raise --omega-max")))
    assert (str(error), numerical(str)(error)) == ("raise `omega_max`", "raise --omega-max")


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
    assert [in_python(message) for message in command] == python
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
    assert in_python(command[-1]).removeprefix("g.dat: ") == python[-1]
    assert line.split()[0] in command[-1]
    assert f"`{next(iter(options))}" in python[-1]
