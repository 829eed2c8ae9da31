"""That the sanitizers can see a fault in the kernels. `.ci/sanitize` runs this first, in its own copy of the tree."""

import subprocess
import sys

import pytest

from hatch_build import NATIVE

PROGRAM = """
#include "simd.h"
int main(int count, char **arguments) {
    Arena arena = {0};
    volatile double *first, *second;
    do {
        first = take(&arena, 5), second = take(&arena, 8);
    } while (was_measured(&arena));
    first[atoi(arguments[1])] = second[atoi(arguments[2])];
    free(arena.block);
}
"""
TOO_FEW_VALUES = """
import numpy as np
from slepdask.continuation import native
native.call("column_statistics", 1000, 8, np.zeros((999, 8)), 1, [0], np.zeros(8), np.zeros((1, 8)))
"""


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("guards") / "program"
    command = ["gcc", "-fsanitize=address", "-Wno-psabi", f"-I{NATIVE}", "-xc", "-", "-o", path]
    subprocess.run(command, input=PROGRAM, text=True, check=True)
    return path


@pytest.mark.parametrize(("first", "second", "is_seen"), [(4, 7, False), (5, 0, True), (8, 0, True), (0, -1, True)])
def test_a_step_beyond_a_part_of_the_arena_is_seen(program, first, second, is_seen):
    run = subprocess.run([program, str(first), str(second)], capture_output=True, text=True)
    assert ("use-after-poison" in run.stderr, bool(run.returncode)) == (is_seen, is_seen)


def test_the_kernels_in_use_are_instrumented():
    run = subprocess.run([sys.executable, "-c", TOO_FEW_VALUES], capture_output=True, text=True)
    assert "heap-buffer-overflow" in run.stderr
