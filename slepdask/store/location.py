"""Where a store's files lie: in a folder, behind an fsspec URL, or in memory. Keys are relative POSIX paths."""

import contextlib
import copy
import errno
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NoReturn, TypeVar
from urllib.parse import unquote

from slepdask.errors import InputError, StoreError

LEDGER = "_ledger"  # the subgroup with all that is not a result
PARTIAL = f"{LEDGER}/partial"
STALE_PAUSES = (0.0, 0.01, 0.1, 0.5, 1.0, 2.0)  # seconds; NFS keeps a file's attributes for about three
REQUESTS = 16  # to a remote store at a time
T = TypeVar("T")
_IN_URL = re.compile(r"(?<=://)[^/]*(?=@)|(?<=\?).*")  # a user with a password, or a signed query
_SECRET_OPTION = re.compile(r"key|secret|token|password|passphrase|credential|connection_string|auth", re.IGNORECASE)


class Location(ABC):
    """Small and picklable. It prints as the user named it, without credentials.

    A file is replaced whole or not at all, no name is taken for a glob, and a failure is a `StoreError`.
    """

    name: str

    @staticmethod
    def of(where: "str | os.PathLike[str] | Location", options: Mapping[str, Any] | None = None) -> "Location":
        if isinstance(where, Location):
            return where
        text = os.fspath(where).removeprefix("file://")
        return Remote(text, options or {}) if "://" in text else Folder(text)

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

    def below(self, folder: str) -> "Folder":
        inner = copy.copy(self)
        inner.path = self.path / folder
        return inner


def _put(data: bytes, partial: Path, final: Path) -> None:
    partial.write_bytes(data)
    partial.replace(final)


class Remote(Location):
    """The options go to the file system as they are, and so travel to the workers, but into no file or message."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._url, self._options, self._folder = url, dict(options), ""
        self.name = _IN_URL.sub("***", url)
        if url.startswith("memory://"):
            raise InputError(f"{self}: workers cannot see this process's memory; give a folder or another URL")
        try:
            self._open()
        except ImportError as error:
            cure = "install slepdask's `s3` extra" if url.startswith("s3") else self._scrubbed(error)
            raise InputError(f"{self}: the package for this kind of URL is missing; {cure}") from None
        except Exception as error:  # each file system has exceptions of its own
            raise InputError(f"cannot open {self}: {self._scrubbed(error)}") from None

    def _open(self) -> tuple[Any, str]:
        from fsspec.core import url_to_fs

        system, root = url_to_fs(self._url, **self._options)  # fsspec keeps one instance a process
        system.invalidate_cache()  # other processes write here
        return system, root.rstrip("/") + self._folder

    def _scrubbed(self, error: BaseException) -> str:
        text = f"{type(error).__name__}: {error}"
        in_url = [unquote(part) for found in _IN_URL.findall(self._url) for part in (found, found.rpartition(":")[2])]
        for secret in sorted({*_IN_URL.findall(self._url), *in_url, *_secrets(self._options)} - {""}, key=len)[::-1]:
            text = text.replace(secret, "***")
        return text

    @contextlib.contextmanager
    def _at(self, key: str, action: str, may_be_missing: bool = True) -> Iterator[tuple[Any, str]]:
        try:
            system, root = self._open()
            yield system, f"{root}/{key}".rstrip("/")
        except Exception as error:
            if not (may_be_missing and isinstance(error, FileNotFoundError)):
                raise StoreError(f"cannot {action} {self}: {self._scrubbed(error)}") from None

    def read(self, key: str) -> bytes | None:
        with self._at(key, "read") as (system, path):
            return bytes(system.cat_file(path))
        return None

    def write(self, key: str, data: bytes) -> None:
        with self._at(key, "write to", may_be_missing=False) as (system, path):
            _make_folder_of(system, path)
            system.pipe_file(path, data)

    def remove(self, key: str) -> None:
        # Not `rm`, which takes its path for a glob: that of run[1].zarr would empty run1.zarr.
        self.remove_files(self.files(key))
        with self._at(key, "write to") as (system, path):
            if not system.async_impl:
                for folder in sorted(system.find(path, withdirs=True), reverse=True):  # each after what it holds
                    system.rmdir(folder)

    def files(self, folder: str) -> list[str]:
        with self._at(folder, "list") as (system, path):
            return [folder + name.removeprefix(path) for name in system.find(path)]
        return []

    def remove_files(self, keys: Sequence[str]) -> None:
        def remove(key: str) -> None:
            with self._at(key, "write to") as (system, path):
                system.rm_file(path)

        _for_each(remove, keys)

    def move_files(self, targets: Mapping[str, str]) -> None:
        def move(key: str) -> None:
            with self._at("", "write to", may_be_missing=False) as (system, root):
                _make_folder_of(system, target := f"{root}/{targets[key]}")
                system.cp_file(f"{root}/{key}", target)
                system.rm_file(f"{root}/{key}")

        _for_each(move, list(targets))

    def below(self, folder: str) -> "Remote":
        inner = copy.copy(self)
        inner._folder += f"/{folder}"
        return inner

    def names(self, folder: str = "") -> list[str]:
        with self._at(folder, "list") as (system, path):
            return [name.rstrip("/").rpartition("/")[2] for name in system.ls(path, detail=False) if name != path + "/"]
        return []


def _make_folder_of(system: Any, path: str) -> None:
    if not system.async_impl:  # object stores are asynchronous, and have no folders to make
        system.makedirs(path.rpartition("/")[0], exist_ok=True)


def _for_each(request: Callable[[str], None], keys: Sequence[str]) -> None:
    with ThreadPoolExecutor(REQUESTS) as threads:
        list(threads.map(request, keys))


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str):
            yield from [value] if _SECRET_OPTION.search(name) else _IN_URL.findall(value)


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
