"""Reading the runs of a study. Of many, only the shapes are kept, and the values are read again when needed."""

import functools
import hashlib
import os
import sys
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.errors import InputError, for_this_reader
from slepdask.readers import combine
from slepdask.readers.arrays import lazy
from slepdask.readers.formats import read_file
from slepdask.readers.last_steps import finish
from slepdask.readers.paths import NUMBER
from slepdask.readers.request import Request
from slepdask.readers.stacking import LARGE, LARGE_TOGETHER, Field, Run

MANY = 64  # more runs than this are not held in memory
_BATCH = 16  # runs that one task looks at
_KEPT = 2  # runs that a process keeps after reading them again, since successive tasks want parts of the same one
Files = list[Request]  # those of one run


def are_large(requests: Sequence[Request]) -> bool:
    """Whether the files are too large together to be held in memory."""
    paths = (request.path for request in requests if not request.fault)
    files = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    return sum(file.stat().st_size for file in files) > LARGE_TOGETHER * lazy.CHUNK_BYTES


def give_up(request: Request, error: InputError | OSError) -> None:
    """Record why a file cannot be used, in place of its remarks; or raise that, if the user does not keep going."""
    if not request.keep_going:
        raise error
    message = str(error) if isinstance(error, InputError) else f"{request.path}: {error}"
    request.fault, request.notes, request.doubts = message, [], []


def read_each(requests: Files, tables: set | None = None) -> tuple[Files, list[xr.DataArray]]:
    """The files that can be read, and what they hold. `tables` are the families of numbered files known to be tables.

    Those are recognised only once, since that searches their folder for parameters.
    """
    tables = set() if tables is None else tables
    stay_lazy, parts = len(requests) > 1 and are_large(requests), []
    for request in requests:
        family = request.path.parent, NUMBER.sub("", request.path.name)
        request.stay_lazy = stay_lazy
        request.format = "columns" if family in tables else request.format
        try:
            parts += [] if request.fault else [read_file(request)]
        except (InputError, OSError) as error:
            give_up(request, error)
        if request.format == "columns" and not request.fault:
            tables.add(family)
    return [request for request in requests if not request.fault], parts


def as_one_run(requests: Files, parts: list[xr.DataArray]) -> xr.DataArray:
    """The finished ensemble of one file, or of several that hold its bins."""
    return finish(requests[0], parts[0] if len(parts) == 1 else combine.as_bins(requests, parts))


def read_runs(groups: Sequence[Files], client: Any = None) -> Iterator[tuple[Files, Run | None]]:
    """Each run's requests as reading has left them, and the run, or None if it cannot be read.

    Many runs are looked at on the workers of `client`, which may be a function that starts them.
    """
    many = len(groups) > MANY
    if not (many or are_large([request for files in groups for request in files])):
        yield from _look_at(groups, most_forgotten=0)
        return
    groups = [[_from_anywhere(request) for request in files] for files in groups]
    batches = [groups[start : start + _BATCH] for start in range(0, len(groups), _BATCH)]
    # A large file of text is slow to read again, and a few of them are kept.
    look_at = for_this_reader(functools.partial(_look_at, most_forgotten=np.inf if many else lazy.CHUNK_BYTES))
    if (client := (client() if callable(client) else client) or _active_client()) is None:
        results: Iterator = map(look_at, batches)
    else:
        futures = [
            client.submit(functools.partial(look_at, batch), key=f"look-{uuid.uuid4().hex}") for batch in batches
        ]
        results = (future.result() for future in futures)
    shared: dict[Any, Any] = {}  # what runs have in common is held once
    for batch in results:
        for files, run in batch:
            if run is not None:
                traits, labels = shared.setdefault(tuple(run.traits.items()), (run.traits, run.labels))
                run = replace(
                    run, traits=traits, labels=labels, points=shared.setdefault(run.points.tobytes(), run.points)
                )
            yield files, run


def _active_client() -> Any:
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        return distributed.Client.current()
    except ValueError:
        return None


def _from_anywhere(request: Request) -> Request:
    """With paths that a worker finds from any working directory."""
    options = {name: getattr(request, name) for name in ("errors", "covariance", "grid")}
    files: dict[str, Any] = {name: os.path.abspath(x) for name, x in options.items() if x and os.path.exists(x)}
    return replace(request, path=request.path.absolute(), **files)


def _look_at(groups: Sequence[Files], most_forgotten: float) -> list[tuple[Files, Run | None]]:
    """Read the runs, and forget the values of those in memory that have at most so many bytes."""
    tables: set = set()
    results: list[tuple[Files, Run | None]] = []
    for files in groups:
        untouched, run = {request.path: request.anew() for request in files}, None
        with np.errstate(all="ignore"):
            good, parts = read_each(files, tables)
            try:
                run = Run.of(good[0], as_one_run(good, parts)) if good else None
            except (InputError, OSError) as error:
                for request in good:
                    give_up(request, error)
        values = run and run.fields["g"].values
        if run and isinstance(values, np.ndarray) and values.nbytes <= most_forgotten:
            again = [replace(untouched[request.path], format=request.format, keep_going=False) for request in good]
            run = _forgotten(run, _Source(_checksum(run), again, [part.sizes.get(BIN) for part in parts]))
        results.append((files, run))
    return results


def _checksum(run: Run) -> str:
    hasher = hashlib.sha256()
    for name in LARGE:
        if name in run.fields:
            hasher.update(np.ascontiguousarray(run.fields[name].values).data)
    return hasher.hexdigest()


@dataclass(frozen=True)
class _Source:
    """The files of a run as they were when they were looked at."""

    checksum: str
    requests: Files = field(compare=False)
    bins: list[int | None] = field(compare=False)  # of each file; those that it has gained since are left out
    key: uuid.UUID = field(default_factory=uuid.uuid4)  # by which a copy on a worker finds the run that it has kept


@functools.lru_cache(maxsize=_KEPT)
def _read_again(source: _Source) -> Run:
    with np.errstate(all="ignore"):
        requests, parts = read_each([request.anew() for request in source.requests])
        parts = [g.isel({BIN: slice(n)}, missing_dims="ignore") for g, n in zip(parts, source.bins, strict=True)]
        run = Run.of(requests[0], as_one_run(requests, parts))
    if _checksum(run) != source.checksum:
        raise requests[0].error("it has changed since it was opened; read it again")
    return run


@dataclass(frozen=True)
class _InFiles:
    """One array of a run, which is read from its files when it is indexed."""

    source: _Source
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return _read_again(self.source).fields[self.name].values[key]


def _forgotten(run: Run, source: _Source) -> Run:
    large = {name: field for name, field in run.fields.items() if name in LARGE}
    in_files = {
        name: Field(f.dims, _InFiles(source, name, f.values.shape, f.values.dtype)) for name, f in large.items()
    }
    small = {name: Field(f.dims, np.array(f.values)) for name, f in run.fields.items() if name not in LARGE}
    # These are copied, since a view would keep the whole file in memory.
    labels = {name: variable.copy(deep=True) for name, variable in run.labels.items()}
    return replace(run, fields=in_files | small, labels=labels, points=run.points.copy())
