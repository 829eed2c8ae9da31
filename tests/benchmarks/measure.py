"""Clocks and verdicts for the benchmarks. A section prints its figures, and yields (met, text) for each target."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from tests.cluster.services import SLEPDASK


def timed(function, *args):
    """The result and the seconds that it took."""
    start = time.perf_counter()
    return function(*args), time.perf_counter() - start


def in_turns(rounds, *functions):
    """The median seconds of each function of the round's number. They take turns, since a machine's speed drifts."""
    return np.median([[timed(function, i)[1] for function in functions] for i in range(rounds)], axis=0)


def peak_bytes(pid):
    """The most resident memory that a process has had, as Linux records it; 0 once it has gone."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def command(*arguments, **options):
    """Run slepdask as a user would, with its modules compiled as an installation leaves them."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    result = subprocess.run([*SLEPDASK, *map(str, arguments)], capture_output=True, text=True, env=env, **options)
    assert result.returncode == 0, result.stderr


def at_least(text, value, target):
    return value >= target, f"{text}: {value:.4g} (target: at least {target:g})"


def at_most(text, value, target):
    return value <= target, f"{text}: {value:.3g} (target: at most {target:g})"


def run_sections(sections):
    """Run those named on the command line, or all, and return the exit status."""
    if unknown := set(sys.argv[1:]) - sections.keys():
        raise SystemExit(f"no section {unknown.pop()}; there are {', '.join(sections)}")
    verdicts = []
    for name in sys.argv[1:] or sections:
        print(f"\n## {name}", flush=True)
        verdicts += sections[name]()
    print()
    for met, text in verdicts:
        print("met   " if met else "MISSED", text)
    return int(not all(met for met, _ in verdicts))
