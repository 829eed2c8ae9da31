"""The kernels as Zig compiles them for other machines: `pytest tests/packaging/other_machines.py`.

Those for macOS are only compiled. Those for arm64 Linux repeat, under qemu-user, calls that small jobs made here.
It needs the `packaging` extra and Debian's qemu-user and libc6-arm64-cross, and is too slow for the default run.
"""

import struct
import subprocess
import warnings
from collections import defaultdict

import numpy as np
import pytest

import slepdask
from hatch_build import Target, compile_kernels, platform_tag, zig
from slepdask.continuation import native

ARM_LINUX = Target("glibc", "aarch64")
QEMU = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"]
CALLS_A_KERNEL = 6
TOLERANCE = 1e-8  # of an array's largest entry: rounding differs between processors, and a solve magnifies it
SCALARS = {"i": ("int64_t", np.int64), "d": ("double", np.float64)}

# Reads each argument as its length and its bytes, makes one call, and writes them all back.
REPLAY = """
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
int64_t {name}({types});
int main(void) {{
    void *data[{count}];
    int64_t size[{count}];
    for (int i = 0; i < {count}; i++)
        if (!fread(size + i, 8, 1, stdin) || fread(data[i] = malloc(size[i]), 1, size[i], stdin) != size[i]) return 1;
    if ({name}({arguments}) < 0) return 2;
    for (int i = 0; i < {count}; i++) fwrite(data[i], 1, size[i], stdout);
    return 0;
}}
"""


def as_arrays(name, arguments):
    """Copies of a call's arguments, as the kernel gets them."""
    kinds = {"I": np.int64} | {code: kind for code, (_, kind) in SCALARS.items()}
    codes = native._SIGNATURES[name]
    return [np.array(value, kinds.get(code, float), order="C") for code, value in zip(codes, arguments, strict=True)]


@pytest.fixture(scope="module")
def calls():
    """By kernel, the arguments before and after each call of a few small jobs."""
    recorded, call = defaultdict(list), native.call

    def recording(name, *arguments):
        before = as_arrays(name, arguments)
        call(name, *arguments)
        recorded[name].append((before, as_arrays(name, arguments)))

    g = slepdask.synthetic_ensemble(momenta=1, bins=40, error=1e-3)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(native, "call", recording)
        for method in ("auto", "maxent", "spm"):
            slepdask.continue_ensemble(g, method=method, samples=8, omega_points=101, windows=["-5:0"], workers=1)
    return recorded


@pytest.fixture(scope="module")
def arm_library(tmp_path_factory):
    (library,) = compile_kernels(ARM_LINUX, None, tmp_path_factory.mktemp("arm"))
    return library


def replaying_program(name, library):
    codes = native._SIGNATURES[name]
    types = [SCALARS[code][0] if code in SCALARS else "void *" for code in codes]
    arguments = [f"data[{i}]" if kind == "void *" else f"*({kind} *)data[{i}]" for i, kind in enumerate(types)]
    source, program = library.with_name(f"{name}.c"), library.with_name(name)
    source.write_text(
        REPLAY.format(name=name, types=", ".join(types), arguments=", ".join(arguments), count=len(codes))
    )
    subprocess.run([*zig(ARM_LINUX), "-O1", source, library, f"-Wl,-rpath,{library.parent}", "-o", program], check=True)
    return program


def replayed(program, arguments):
    sent = b"".join(struct.pack("<q", array.nbytes) + array.tobytes() for array in arguments)
    answer = subprocess.run([*QEMU, program], input=sent, stdout=subprocess.PIPE, check=True).stdout
    ends = np.cumsum([array.nbytes for array in arguments])
    return [np.frombuffer(answer[end - a.nbytes : end], a.dtype) for a, end in zip(arguments, ends, strict=True)]


@pytest.mark.parametrize("name", native._SIGNATURES)
def test_arm64_linux_computes_what_this_machine_does(name, calls, arm_library):
    assert calls[name], "no job above calls this kernel"
    program = replaying_program(name, arm_library)
    for index in np.unique(np.linspace(0, len(calls[name]) - 1, CALLS_A_KERNEL).astype(int)):
        before, after = calls[name][index]
        for found, expected in zip(replayed(program, before), after, strict=True):
            largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
            np.testing.assert_allclose(found, expected.ravel(), rtol=0, atol=TOLERANCE * largest)


def test_the_arm64_library_is_manylinux(arm_library):
    assert platform_tag(ARM_LINUX, [arm_library]) == "manylinux_2_17_aarch64"


@pytest.mark.parametrize(("processor", "cpu_type"), [("aarch64", 0x0100000C), ("x86_64", 0x01000007)])
def test_the_kernels_compile_for_macos(processor, cpu_type, tmp_path):
    for library in compile_kernels(Target("macos", processor), None, tmp_path):
        content = library.read_bytes()
        assert struct.unpack_from("<II", content) == (0xFEEDFACF, cpu_type)  # the header of a 64-bit Mach-O file
        assert [name for name in native._SIGNATURES if f"_{name}\0".encode() not in content] == []
