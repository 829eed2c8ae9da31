"""A store behind an fsspec URL, whose credentials must reach the workers but no message."""

import contextlib
import copy
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import unquote

from slepdask.errors import InputError, StoreError
from slepdask.store.io.location import Location

REQUESTS = 16  # to a remote store at a time
_IN_URL = re.compile(r"(?<=://)[^/]*(?=@)|(?<=\?).*")  # a user with a password, or a signed query
_SECRET_OPTION = re.compile(r"key|secret|token|password|passphrase|credential|connection_string|auth", re.IGNORECASE)


def without_credentials(text: str) -> str:
    return _IN_URL.sub("***", text) if "://" in text else text


class Remote(Location):
    """The options go to the file system as they are, and so travel to the workers, but into no file or message."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._url, self._options, self._folder = url, dict(options), ""
        self.name = without_credentials(url)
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
