"""From files, folders and patterns to a list of inputs."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from slepdask.errors import InputError
from slepdask.readers.codes.smoqy import SUMMARY
from slepdask.readers.companion_files import GRID_FILES
from slepdask.readers.formats import is_zarr
from slepdask.readers.request import listing

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
MINUS = "\u2212"  # a hyphen may merely join two words, so only this sign makes a number negative
NUMBER = re.compile(rf"({MINUS}?\d+(?:[.p]\d+)?(?:[eE][-+]?\d{{1,2}}(?!\d))?)")  # 8, 0.5, 0p5 or 1e-2
_MAIN_FILES = ("data.h5", "g_dat", "cor.dat", "corr.dat", "t.in")
_COMPANIONS = (*GRID_FILES, "momenta.out", "param.in", "ac.toml", SUMMARY)
_SMOQY_FILES = ("bins/bins_pID-*.h5", "bins/pID-*/bin-*.h5", "stats.h5")  # of a run's folder, the best first


def expand(given: Paths, keep_going: bool = False) -> dict[Path, str]:
    """Each input once. Those that a pattern or a folder stands for are in the order of their numbers.

    With `keep_going`, a folder without data or a broken link is listed too. Its value says what is wrong with it.
    """
    paths: dict[str, tuple[Path, str]] = {}
    for entry in [given] if isinstance(given, str | os.PathLike) else given:
        name = os.path.expanduser(entry)
        matches = [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True), key=_natural)
        if not matches:
            raise InputError(f"{name}: there is no such file, and none matches it as a pattern; check the path")
        for path, fault in (found for match in matches for found in _files(Path(match))):
            if fault and not keep_going:
                raise InputError(fault)
            paths.setdefault(os.path.realpath(path), (path, fault))
    if not paths:
        raise InputError("no input was given; name a file, a folder or a pattern")
    return dict(paths.values())


def _files(path: Path) -> Iterator[tuple[Path, str]]:
    """The inputs that a path stands for, each with its fault. A folder of numbered folders is a tree of runs."""
    if not path.is_dir() or is_zarr(path):
        usable = path.is_file() or path.is_dir()
        yield path, "" if usable else f"{path}: it is a pipe, a device or a broken link; save the data in a file"
        return
    entries = sorted((entry for entry in path.glob("[!.]*") if entry.name not in _COMPANIONS), key=_natural)
    folders = [entry for entry in entries if entry.is_dir() and not is_zarr(entry) and NUMBER.search(entry.name)]
    if found := _in_folder(path, entries) or folders:
        for entry in found:
            yield from _files(entry)
    else:
        content = listing((entry.name for entry in entries), 12) or "nothing"
        yield path, f"{path}: this folder holds {content}; name one file, or several with a pattern"


def value_of(number: str) -> float:
    """The value of a match of NUMBER."""
    return float(number.replace(MINUS, "-").replace("p", "."))


def _natural(path: str | Path) -> list:
    """A key that sorts the numbers in a path by their value."""
    return [value_of(piece) if at % 2 else piece for at, piece in enumerate(NUMBER.split(str(path)))]


def _in_folder(folder: Path, entries: list[Path]) -> list[Path]:
    """The files among a folder's entries if they differ only in their numbers, or else its well-known data files."""
    for pattern in _SMOQY_FILES if (folder / SUMMARY).is_file() else ():
        if found := sorted(folder.glob(pattern), key=_natural):
            return found
    files = [path for path in entries if path.is_file() or is_zarr(path)]
    if len({NUMBER.sub("0", path.name) for path in files}) == 1:
        return files
    return [folder / name for name in _MAIN_FILES if (folder / name).is_file()][:1]
