"""A program or job file that was written for a released version keeps working. released.toml lists what they had."""

import builtins
import inspect
import tomllib
from pathlib import Path

import click
import pytest

import slepdask
from slepdask.cli import main
from slepdask.cli.jobfile import JobFile
from slepdask.cluster.settings import ClusterSettings

RELEASED = tomllib.loads(Path(__file__).with_name("released.toml").read_text())
FUNCTIONS = [*RELEASED["functions"].items(), *RELEASED["0.3.0"]["functions"].items()]
COMMANDS = [*RELEASED["commands"].items(), *RELEASED["0.3.0"]["commands"].items()]


def broken_calls(function, released):
    """The ways in which a call that suited the `released` parameters would fail or mean something else."""
    before = inspect.signature(eval(f"lambda {' '.join(released.split())}: None")).parameters
    now = inspect.signature(function).parameters
    broken = [f"{name} is required" for name, p in now.items() if name not in before and is_required(p)]
    for position, (name, old) in enumerate(before.items()):
        new = now.get(name)
        if new is None or new.kind == new.POSITIONAL_ONLY:
            broken.append(f"{name} is no keyword")
        elif old.kind != old.KEYWORD_ONLY and (new.kind != old.kind or list(now).index(name) != position):
            broken.append(f"{name} has moved")
        elif not is_required(old) and (is_required(new) or not same_default(old.default, new.default)):
            broken.append(f"{name} has another default")
    return broken


def is_required(parameter):
    return parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD


def same_default(old, new):
    """None leaves the value to the function, and an empty collection says the same as None."""
    return new is None or new == old or (old is None and new in ((), [], {}))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, []),
        (lambda a, b=1, **options: 0, ["c is no keyword"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, b=5, *, c=2, d: 0, ["d is required", "b has another default"]),
    ],
)
def test_the_comparison_finds_each_kind_of_break(function, expected):
    assert broken_calls(function, "a, b=1, *, c=2") == expected


@pytest.mark.parametrize(("name", "parameters"), FUNCTIONS, ids=[name for name, _ in FUNCTIONS])
def test_functions(name, parameters):
    assert name in slepdask.__all__
    released = parameters.replace("SETTINGS", RELEASED["settings"])
    assert broken_calls(getattr(slepdask, name), released) == []


def test_exceptions_are_caught_as_before():
    for name, bases in RELEASED["exceptions"].items():
        for base in bases.split():
            assert issubclass(getattr(slepdask, name), getattr(builtins, base, None) or getattr(slepdask, base))


def test_attributes_and_methods():
    slepian, thermal = slepdask.SlepianBasis(2, 2), slepdask.ThermalBasis(2, 2)
    nodes, slices = slepian.nodes(), slepian.slices(0.5)
    examples = {"basis": [slepian, thermal], "sampling": [nodes, slices], "plan": [slepdask.plan_bases([1], [1])]}
    examples |= {"slepian": [slepian], "thermal": [thermal], "nodes": [nodes], "slices": [slices]}
    for kind, names in RELEASED["attributes"].items():
        for example in examples[kind]:
            assert [name for name in names.split() if not hasattr(example, name)] == []
            for name, released in RELEASED["methods"].get(kind, {}).items():
                assert broken_calls(getattr(example, name), released) == [], name


@pytest.mark.parametrize(("name", "flags"), COMMANDS, ids=[name for name, _ in COMMANDS])
def test_commands(name, flags):
    parameters = {word: p for p in main.commands[name].params for word in p.opts + p.secondary_opts}
    words = flags.split()
    assert [word for word in words if word not in parameters] == []
    for flag in RELEASED["choices"].keys() & words:
        if isinstance(kind := parameters[flag].type, click.Choice):
            assert set(RELEASED["choices"][flag].split()) <= set(kind.choices)


@pytest.mark.parametrize("task", ["continue", "basis", "nodes", "paper"])
def test_every_long_flag_is_still_a_key_of_job_files(task, tmp_path):
    (path := tmp_path / "job.toml").write_text(f'task = "{task}"\nrelative_to = "file"')
    words = [word for name, flags in COMMANDS if name == task for word in flags.split() if word != "-o"]
    keys = {word.removeprefix("--").removeprefix("no-").replace("-", "_") for word in words}
    assert keys - JobFile(path, main.commands, None).parameters.keys() == set()


def test_cluster_keys():
    assert set(RELEASED["cluster_keys"].split()) - ClusterSettings.model_fields.keys() == set()


@pytest.mark.parametrize("name", RELEASED["jobs"])
def test_job_files_parse(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tls").mkdir()
    for file in ("ca", "cert", "key"):
        Path(f"tls/{file}.pem").touch()
    Path("job.toml").write_text(RELEASED["jobs"][name])
    job = JobFile(Path("job.toml"), main.commands, None)
    ClusterSettings.of(job.cluster)
    for run in job.runs:
        assert job.command.make_context(job.task, job.arguments(run)).params["output"] == run["output"]
