"""Where a store's files lie: in a folder, behind an fsspec URL, or in memory. Keys are relative POSIX paths."""

import contextlib
import errno
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

from slepdask.errors import InputError, StoreError

LEDGER = "_ledger"  # the subgroup with all that is not a result
PARTIAL = f"{LEDGER}/partial"
STALE_PAUSES = (0.0, 0.01, 0.1, 0.5, 1.0, 2.0)  # seconds; NFS keeps a file's attributes for about three
T = TypeVar("T")
_IN_URL = re.compile(r"(?<=://)[^/]*(?=@)|(?<=\?).*")  # a user with a password, or a signed query
_SECRET_OPTION = re.compile(r"key|secret|token|password|passphrase|credential|connection_string|auth", re.IGNORECASE)


class Location(ABC):
    """Small and picklable. It prints as the user named it, without credentials."""

    name: str

    @staticmethod
    def of(where: "str | os.PathLike[str] | Location | None", options: Mapping[str, Any] | None = None) -> "Location":
        if isinstance(where, Location):
            return where
        if where is None:
            return Memory()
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
            try:
                _put(data, partial, final)
            except FileNotFoundError:
                partial.parent.mkdir(parents=True, exist_ok=True)
                final.parent.mkdir(parents=True, exist_ok=True)
                _put(data, partial, final)
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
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


def _put(data: bytes, partial: Path, final: Path) -> None:
    partial.write_bytes(data)
    partial.replace(final)


class Remote(Location):
    """The options go to the file system as they are, and so travel to the workers, but into no file or message."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._url, self._options = url, dict(options)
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
        return system, root.rstrip("/")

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
            if not system.async_impl:  # object stores are asynchronous, and have no folders to make
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, data)

    def remove(self, key: str) -> None:
        # Not `rm`, which takes its path for a glob: that of run[1].zarr would empty run1.zarr.
        with self._at(key, "write to") as (system, path):
            found = system.find(path, withdirs=not system.async_impl, detail=True)
            for name in sorted(found, reverse=True):  # a folder after what it holds
                with contextlib.suppress(FileNotFoundError):
                    system.rmdir(name) if found[name]["type"] == "directory" else system.rm_file(name)

    def names(self, folder: str = "") -> list[str]:
        with self._at(folder, "list") as (system, path):
            return [name.rstrip("/").rpartition("/")[2] for name in system.ls(path, detail=False) if name != path + "/"]
        return []


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str):
            yield from [value] if _SECRET_OPTION.search(name) else _IN_URL.findall(value)


class Memory(Location):
    """For a job without a store. A task writes into an empty one, and hands its `files` to the client."""

    name = "memory"

    def __init__(self, files: Mapping[str, bytes] | None = None) -> None:
        self.files = dict(files or {})

    def read(self, key: str) -> bytes | None:
        return self.files.get(key)

    def write(self, key: str, data: bytes) -> None:
        self.files[key] = data

    def remove(self, key: str) -> None:
        if self.files.pop(key, None) is None:
            self.files = {k: v for k, v in self.files.items() if not k.startswith(key + "/")}

    def names(self, folder: str = "") -> list[str]:
        prefix = folder + "/" if folder else ""
        return list({k.removeprefix(prefix).partition("/")[0] for k in self.files if k.startswith(prefix)})
