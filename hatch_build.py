"""Compiles slepdask/continuation/native into shared libraries when the package is built or installed.

It uses the first of $CC, `cc`, `gcc` and `clang` that works, and otherwise Zig's C compiler from the package index.
`python hatch_build.py` compiles again in a checkout.
"""

import os
import platform
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

NATIVE = Path(__file__).parent / "slepdask" / "continuation" / "native"
FLAGS = "-O3 -std=gnu11 -shared -fPIC -fvisibility=hidden -fno-math-errno -ffp-contract=fast -Wno-psabi"
AVX2 = ["-mavx2", "-mfma"]
X86_BUILDS = {"avx2": AVX2, "avx512": [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"]}
ZIG = [sys.executable, "-m", "ziglang", "cc"]

OLDEST_GLIBC = 17  # 2.17, as in manylinux2014
OLDEST_MACOS = {"aarch64": "11.0", "x86_64": "10.13"}
# glibc has given these functions new versions, and a library would take the newest that its builder has. Each
# processor's first version is in every glibc.
VERSIONED = "acosh atanh cosh exp exp2 expf fmod hypot lgamma log log10 log2 logf pow remainder sinh tgamma"
FIRST_GLIBC = {"aarch64": "2.17", "x86_64": "2.2.5"}

# What the kernels need of a compiler: the C library's headers, vector extensions, and a linker.
PROBE = """#include <math.h>
typedef double pair __attribute__((vector_size(16)));
double probe(pair x) { return log((x * x)[0]); }
"""


class Target(NamedTuple):
    """Where the libraries will run."""

    system: str  # "glibc" for most of Linux, "macos", or "other"
    processor: str  # "x86_64", "aarch64", or another

    @classmethod
    def here(cls) -> "Target":
        machine = platform.machine().lower()
        processor = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
        if sys.platform == "darwin":
            return cls("macos", processor)
        is_known = platform.libc_ver()[0] == "glibc" and processor in FIRST_GLIBC and sys.maxsize > 2**32
        return cls("glibc" if is_known else "other", processor)

    @property
    def builds(self) -> dict[str, list[str]]:
        """The flags of each library. The package chooses among them when it runs."""
        return {"portable": []} | (X86_BUILDS if self.processor == "x86_64" else {})

    @property
    def apple_processor(self) -> str:
        return self.processor.replace("aarch64", "arm64")


def zig(target: Target) -> list[str]:
    """Zig brings the headers of every system, so it compiles for any target."""
    command = [*ZIG, "-mcpu=baseline", "-s"]
    if target.system == "glibc":
        return [*command, "-target", f"{target.processor}-linux-gnu.2.{OLDEST_GLIBC}"]
    if target.system == "macos":
        return [*command, "-target", f"{target.processor}-macos.{OLDEST_MACOS[target.processor]}"]
    return command


@cache
def system_compiler() -> list[str] | None:
    """The first that compiles for this machine. One may exist and fail, as `cc` does on a Mac without its tools."""
    target = Target.here()
    flags = ["-march=x86-64"] if target.processor == "x86_64" else []  # some systems default to a newer processor
    if target.system == "macos":
        flags += ["-arch", target.apple_processor, f"-mmacosx-version-min={OLDEST_MACOS[target.processor]}"]
    widest = list(target.builds.values())[-1]
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "probe.c")).write_text(PROBE)
        for name in filter(None, [os.environ.get("CC"), "cc", "gcc", "clang"]):
            compiler = [*shlex.split(name), *flags]
            try:
                _compile([*compiler, *widest], [source], Path(folder, "probe.so"), quiet=True)
            except (OSError, subprocess.CalledProcessError):
                print(f"slepdask: the compiler `{name}` is missing or does not work", file=sys.stderr)
            else:
                return compiler
    return None


def compile_kernels(target: Target, compiler: list[str] | None, folder: Path = NATIVE) -> list[Path]:
    """Write the target's libraries into the folder, with the system's `compiler` or else with Zig."""
    libraries = {folder / f"kernels-{name}.so": flags for name, flags in target.builds.items()}
    sources = sorted(NATIVE.glob("*.c"))
    checksum = zlib.crc32(b"".join(source.read_bytes() for source in sorted(NATIVE.glob("[!.]*.[ch]"))))
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as threads:
        command = zig(target) if compiler is None else [*compiler, *_old_glibc_flags(target, Path(scratch))]
        command.append(f"-DSOURCES={checksum}")  # by which the package knows a library that is out of date
        runs = [threads.submit(_compile, [*command, *flags], sources, path) for path, flags in libraries.items()]
        for run in runs:
            run.result()
    return list(libraries)


def _old_glibc_flags(target: Target, scratch: Path) -> list[str]:
    if target.system != "glibc":
        return []
    version = FIRST_GLIBC[target.processor]
    header = scratch / "versions.h"
    header.write_text("".join(f'__asm__(".symver {name},{name}@GLIBC_{version}");\n' for name in VERSIONED.split()))
    return ["-include", str(header)]


def _compile(command: Sequence[str], sources: Sequence[Path], library: Path, quiet: bool = False) -> None:
    library.unlink(missing_ok=True)  # a running job keeps the one that it has loaded
    subprocess.run([*command, *FLAGS.split(), *sources, "-o", library, "-lm"], check=True, capture_output=quiet)


def platform_tag(target: Target, libraries: Sequence[Path]) -> str:
    """The wheel's platform. On Linux it is read from the libraries, so it never promises more than they keep."""
    if target.system == "macos":  # Python's own platform may be "universal2", or have a minor version that pip refuses
        return f"macosx_{OLDEST_MACOS[target.processor].replace('.', '_')}_{target.apple_processor}"
    content = b"".join(library.read_bytes() for library in libraries)
    if target.system == "glibc" and b"GLIBC_ABI_" not in content:  # such a mark ties a library to a recent loader
        needed = max([OLDEST_GLIBC, *map(int, re.findall(rb"GLIBC_2\.(\d+)", content))])
        return f"manylinux_2_{needed}_{target.processor}"
    return re.sub(r"[-.]", "_", sysconfig.get_platform())


if __name__ == "__main__":
    compile_kernels(Target.here(), system_compiler())
else:
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class Kernels(BuildHookInterface):
        def dependencies(self) -> list[str]:
            return [] if system_compiler() else ["ziglang"]

        def initialize(self, version: str, build_data: dict[str, Any]) -> None:
            target = Target.here()
            libraries = compile_kernels(target, system_compiler())
            build_data["artifacts"] += [library.relative_to(self.root).as_posix() for library in libraries]
            build_data["pure_python"] = False
            build_data["tag"] = f"py3-none-{platform_tag(target, libraries)}"
