"""Compiles slepdask/continuation/native into shared libraries when the package is built or installed.

It uses $CC, or else `cc`, `gcc` or `clang`. Where there is none, it takes Zig's C compiler from the package index.
`python hatch_build.py` compiles again in a checkout.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

NATIVE = Path(__file__).parent / "slepdask" / "continuation" / "native"
FLAGS = "-O3 -std=gnu11 -shared -fPIC -fvisibility=hidden -fno-math-errno -ffp-contract=fast -Wno-psabi"


def system_compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or next(filter(shutil.which, ("cc", "gcc", "clang")), ""))


def compile_kernels() -> list[Path]:
    avx2 = ["-mavx2", "-mfma"]
    wide = {"avx2": avx2, "avx512": [*avx2, "-mavx512f", "-mavx512dq", "-mavx512vl"]}
    builds = {"portable": []} | (wide if platform.machine() in ("x86_64", "AMD64") else {})
    compiler = system_compiler() or [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    libraries = []
    for name, flags in builds.items():
        libraries.append(library := NATIVE / f"kernels-{name}.so")
        library.unlink(missing_ok=True)  # a running job keeps the one that it has loaded
        sources = sorted(map(str, NATIVE.glob("*.c")))
        subprocess.run([*compiler, *FLAGS.split(), *flags, *sources, "-o", str(library), "-lm"], check=True)
    return libraries


if __name__ == "__main__":
    compile_kernels()
else:
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class Kernels(BuildHookInterface):
        def dependencies(self) -> list[str]:
            return [] if system_compiler() else ["ziglang"]

        def initialize(self, version: str, build_data: dict[str, Any]) -> None:
            build_data["artifacts"] += [library.relative_to(self.root).as_posix() for library in compile_kernels()]
            build_data["pure_python"] = False
            build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
