"""From files, folders and patterns to a list of inputs."""

import glob
import os
import re
from collections.abc import Iterable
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


def expand(given: Paths) -> list[Path]:
    """Each input once. Those that a pattern or a folder stands for are in the order of their numbers."""
    paths: dict[str, Path] = {}
    for entry in [given] if isinstance(given, str | os.PathLike) else given:
        name = os.path.expanduser(entry)
        matches = [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True), key=_natural)
        if not matches:
            raise InputError(f"{name}: there is no such file, and none matches it as a pattern; check the path")
        for match in map(Path, matches):
            for path in _in_folder(match) if match.is_dir() and not is_zarr(match) else [match]:
                if not (path.is_file() or path.is_dir()):
                    raise InputError(f"{path}: it is a pipe, a device or a broken link; save the data in a file")
                paths.setdefault(os.path.realpath(path), path)
    if not paths:
        raise InputError("no input was given; name a file, a folder or a pattern")
    return list(paths.values())


def value_of(number: str) -> float:
    """The value of a match of NUMBER."""
    return float(number.replace(MINUS, "-").replace("p", "."))


def _natural(path: str | Path) -> list:
    """A key that sorts the numbers in a path by their value."""
    return [value_of(piece) if at % 2 else piece for at, piece in enumerate(NUMBER.split(str(path)))]


def _in_folder(folder: Path) -> list[Path]:
    """The files of a folder if they differ only in their numbers, or else its well-known data files."""
    for pattern in _SMOQY_FILES if (folder / SUMMARY).is_file() else ():
        if found := sorted(folder.glob(pattern), key=_natural):
            return found
    entries = sorted((path for path in folder.glob("[!.]*") if path.name not in _COMPANIONS), key=_natural)
    files = [path for path in entries if path.is_file() or is_zarr(path)]
    if len({NUMBER.sub("0", path.name) for path in files}) == 1:
        return files
    if main := [folder / name for name in _MAIN_FILES if (folder / name).is_file()]:
        return main[:1]
    content = listing((path.name for path in entries), 12) or "nothing"
    raise InputError(f"{folder}: this folder holds {content}; name one file, or several with a pattern")
