"""Wannier90's input file, NAME.win: the settings that say what its Hamiltonian means."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from slepdask.errors import InputError

BOHR = 0.529177210903  # in ångström


@dataclass(frozen=True)
class Segment:
    """A line of `kpoint_path`: the names of its two ends, and their fractional momenta (2, 3)."""

    names: tuple[str, str]
    ends: np.ndarray


@dataclass(frozen=True)
class Win:
    """As for Wannier90, case does not count, and `=`, `:` or a space stands between a keyword and its value."""

    path: Path
    text: str  # without the comments

    @classmethod
    def read(cls, path: str | Path) -> Self:
        return cls(Path(path), re.sub(r"[!#].*", "", Path(path).read_text(errors="replace")))

    @classmethod
    def named_by(cls, lattice: object) -> Self | None:
        """The file that was given as the lattice, if it is one."""
        return cls.read(lattice) if isinstance(lattice, str | Path) and str(lattice).endswith(".win") else None

    def value(self, keyword: str) -> str | None:
        found = re.search(rf"(?im)^[ \t]*{keyword}[ \t=:]+(\S+)", self.text)
        return found[1].lower() if found else None

    def is_on(self, keyword: str) -> bool | None:
        """A value such as `T`, `true` or `.false.`, or None if the keyword is absent."""
        if (value := self.value(keyword)) is None:
            return None
        if value.lstrip(".")[:1] not in ("t", "f"):
            raise InputError(f"{self.path} has {keyword} = {value}, which is neither true nor false; correct it")
        return value.lstrip(".")[0] == "t"

    def _block(self, name: str) -> list[str]:
        """The words between `begin name` and `end name`."""
        found = re.search(rf"(?is)begin[\s:=]*{name}\b(.*?)end[\s:=]*{name}\b", self.text)
        return found[1].replace(",", " ").split() if found else []

    def unit_cell(self) -> np.ndarray:
        """The primitive vectors as rows, in ångström."""
        words = self._block("unit_cell_cart")
        unit = words.pop(0).lower() if words and words[0].lower().startswith(("bohr", "ang")) else "ang"
        try:
            return _numbers(words).reshape(3, 3) * (BOHR if unit.startswith("bohr") else 1)
        except ValueError:
            raise InputError(f"{self.path} has no block unit_cell_cart with three vectors") from None

    def segments(self) -> list[Segment]:
        try:
            lines = np.array(self._block("kpoint_path"), object).reshape(-1, 2, 4)
            return [Segment(tuple(line[:, 0]), _numbers(line[:, 1:].ravel().tolist()).reshape(2, 3)) for line in lines]
        except ValueError:
            raise InputError(
                f"{self.path}: each line of kpoint_path needs two points, each a name and three numbers; correct it"
            ) from None


def _numbers(words: list[str]) -> np.ndarray:
    return np.array([word.lower().replace("d", "e") for word in words], float)
