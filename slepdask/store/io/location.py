"""Where a store's files lie: in a folder, behind a URL (see `remote`), or in memory. Keys are relative POSIX paths."""

import contextlib
import copy
import errno
import os
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NoReturn, TypeVar

from slepdask.errors import StoreError

LEDGER = "_ledger"  # the subgroup with all that is not a result
ROOT = "zarr.json"  # the metadata of a store, and below it of each array
PARTIAL = f"{LEDGER}/partial"
STALE_PAUSES = (0.0, 0.01, 0.1, 0.5, 1.0, 2.0)  # seconds; NFS keeps a file's attributes for about three
T = TypeVar("T")


class Location(ABC):
    """Small and picklable. It prints as the user named it, without credentials.

    A file is replaced whole or not at all, no name is taken for a glob, and a failure is a `StoreError`.
    """

    name: str

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is none."""

    @abstractmethod
    def write(self, key: str, data: bytes) -> None:
        """Replace the file, so that a reader sees all of it or none."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file or a whole folder, if it is there."""

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """What lies directly in the folder."""

    @abstractmethod
    def files(self, folder: str) -> list[str]:
        """The keys of all files in and below the folder."""

    @abstractmethod
    def remove_files(self, keys: Sequence[str]) -> None:
        """Remove those of these files that are there."""

    @abstractmethod
    def move_files(self, targets: Mapping[str, str]) -> None:
        """Give these files their new keys. One that is cut short on its way is still under its old key."""

    @abstractmethod
    def below(self, folder: str) -> "Location":
        """A folder of this location as a location of its own, which prints as this one."""

    def adopt(self, key: str, data: bytes, source: "Location", source_key: str) -> None:
        """Write a file whose content is that of a file of the `source`."""
        self.write(key, data)


class Folder(Location):
    def __init__(self, path: str) -> None:
        self.name, self.path = path, Path(path).resolve()

    def read(self, key: str) -> bytes | None:
        try:
            return self._patiently((self.path / key).read_bytes)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _patiently(self, look: Callable[[], T]) -> T:
        """NFS answers ESTALE for a file that another machine has just replaced; asked again, it finds it."""
        for pause in STALE_PAUSES:
            try:
                return look()
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
            time.sleep(pause)
        raise StoreError(f"cannot read {self}: its file handles stay stale; mend that, and the same command resumes")

    def write(self, key: str, data: bytes) -> None:
        partial, final = self.path / PARTIAL / uuid.uuid4().hex, self.path / key
        try:
            with self._writing():
                try:
                    _put(data, partial, final)
                except FileNotFoundError:
                    partial.parent.mkdir(parents=True, exist_ok=True)
                    final.parent.mkdir(parents=True, exist_ok=True)
                    _put(data, partial, final)
        except StoreError:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"cannot write to {self}: {error.strerror}; mend that, and the same command resumes"
            ) from None

    def remove(self, key: str) -> None:
        path = self.path / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=key.startswith(LEDGER))  # a dead job's worker may still be writing there
        else:
            path.unlink(missing_ok=True)

    def names(self, folder: str = "") -> list[str]:
        try:
            return self._patiently(lambda: os.listdir(self.path / folder))
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            return [self.path.name]

    def files(self, folder: str) -> list[str]:
        found = (Path(parent, name) for parent, _, names in os.walk(self.path / folder) for name in names)
        return [path.relative_to(self.path).as_posix() for path in found]

    def remove_files(self, keys: Sequence[str]) -> None:
        with self._writing():
            for key in keys:
                (self.path / key).unlink(missing_ok=True)

    def move_files(self, targets: Mapping[str, str]) -> None:
        with self._writing():
            for key, target in targets.items():
                (self.path / target).parent.mkdir(parents=True, exist_ok=True)
                (self.path / key).replace(self.path / target)

    def adopt(self, key: str, data: bytes, source: Location, source_key: str) -> None:
        """A hard link takes no time and no room. It is safe, since no file is ever changed in place."""
        assert isinstance(source, Folder)
        try:
            os.link(source.path / source_key, self.path / key)
        except OSError:  # the file is there already, or this file system has no links
            self.write(key, data)

    def below(self, folder: str) -> "Folder":
        inner = copy.copy(self)
        inner.path = self.path / folder
        return inner


def _put(data: bytes, partial: Path, final: Path) -> None:
    partial.write_bytes(data)
    partial.replace(final)


class Memory(Location):
    """For a sweep of bases without a store, most of whose grid is padding. Only the client can write here."""

    name = "memory"

    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}

    def read(self, key: str) -> bytes | None:
        return self._files.get(key)

    def write(self, key: str, data: bytes) -> None:
        self._files[key] = data

    def remove(self, key: str) -> None:
        self.remove_files([key, *self.files(key)])

    def names(self, folder: str = "") -> list[str]:
        return list({key.removeprefix(folder).lstrip("/").partition("/")[0] for key in self.files(folder)})

    def files(self, folder: str) -> list[str]:
        return [key for key in list(self._files) if not folder or key.startswith(f"{folder}/")]

    def remove_files(self, keys: Sequence[str]) -> None:
        for key in keys:
            self._files.pop(key, None)

    def move_files(self, targets: Mapping[str, str]) -> NoReturn:
        raise NotImplementedError("a store in memory has no earlier job, and so no successor")

    def below(self, folder: str) -> NoReturn:
        raise NotImplementedError("a store in memory has no earlier job, and so no successor")
