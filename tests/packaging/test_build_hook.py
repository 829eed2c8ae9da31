"""The choices that hatch_build.py makes. What it compiles is checked by other_machines.py and .ci/run."""

import pytest
from packaging import tags

import hatch_build
from hatch_build import Kernels, Target, platform_tag


@pytest.fixture
def compilers(tmp_path, monkeypatch):
    """Puts programs with these exit statuses on an otherwise empty path, and gives what the build then asks for."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    hatch_build.system_compiler.cache_clear()

    def install(statuses):
        for name, status in statuses.items():
            (tmp_path / name).write_text(f"#!/bin/sh\nexit {status}\n")
            (tmp_path / name).chmod(0o755)
        return (hatch_build.system_compiler() or [None])[0], Kernels.dependencies(None)

    yield install
    hatch_build.system_compiler.cache_clear()


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [({}, (None, ["ziglang"])), ({"cc": 1, "gcc": 1}, (None, ["ziglang"])), ({"cc": 1, "clang": 0}, ("clang", []))],
)
def test_a_compiler_that_fails_counts_as_none(compilers, statuses, expected):
    assert compilers(statuses) == expected


@pytest.mark.parametrize(
    ("processor", "apple", "version"),
    [("aarch64", "arm64", (11, 0)), ("aarch64", "arm64", (15, 3)), ("x86_64", "x86_64", (10, 15))],
)
def test_pip_accepts_the_tag_on_a_mac(processor, apple, version):
    assert platform_tag(Target("macos", processor), []) in set(tags.mac_platforms(version, apple))


@pytest.mark.parametrize(
    ("content", "tag"),
    [(b"GLIBC_2.2.5\0GLIBC_2.14\0", "manylinux_2_17_x86_64"), (b"GLIBC_2.35\0GLIBC_2.4\0", "manylinux_2_35_x86_64")],
)
def test_the_tag_on_linux_follows_what_the_library_needs(tmp_path, content, tag):
    (library := tmp_path / "a.so").write_bytes(content)
    assert platform_tag(Target("glibc", "x86_64"), [library]) == tag
    library.write_bytes(content + b"GLIBC_ABI_DT_RELR\0")
    assert "manylinux" not in platform_tag(Target("glibc", "x86_64"), [library])
