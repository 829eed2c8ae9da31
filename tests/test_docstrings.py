"""`help()` and an editor show every option of the public functions."""

import inspect
import re

import pytest

import slepdask

PUBLIC = {name: getattr(slepdask, name) for name in slepdask.__all__ if name != "__version__"}
CALLED = [name for name, thing in PUBLIC.items() if not (inspect.isclass(thing) and issubclass(thing, Exception))]


def sections(thing):
    """Those of a NumPy-style docstring, by title."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", CALLED)
def test_every_option_is_in_the_signature_and_is_described(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    assert [p.name for p in parameters if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)] == []
    assert [p.name for p in parameters if p.annotation is p.empty] == []
    found = sections(PUBLIC[name])
    text = found.get("Parameters", "") + found.get("Other Parameters", "")
    entries = re.findall(r"(?m)^(\w+(?:, \w+)*)(?: :.*)?\n    \S", text)  # names, a type, and a description below
    assert sorted(", ".join(entries).split(", ")) == sorted(p.name for p in parameters)


@pytest.mark.parametrize("name", CALLED)
def test_the_result_is_described_and_an_example_runs(name):
    found = sections(PUBLIC[name])
    assert inspect.isclass(PUBLIC[name]) or "Returns" in found
    assert [line for line in found.get("Examples", "").splitlines() if f"{name}(" in line and "+SKIP" not in line]
