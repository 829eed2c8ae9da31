"""What several files are to each other: bins of one run, temperatures, or other series."""

import os
import re

import xarray as xr

from slepdask.ensemble import BIN
from slepdask.readers import combine
from slepdask.readers.arrays import lazy
from slepdask.readers.formats import read_file
from slepdask.readers.last_steps import finish
from slepdask.readers.paths import MINUS, NUMBER, value_of
from slepdask.readers.request import Request

_WORDS = {"beta": ("beta", "b"), "temperature": ("temperature", "temp", "t")}  # before such a number in a path
_BIN_WORDS = ("bin", "bins", "rank", "pid", "seed", "sample", "chain")
_P_AS_POINT = re.compile(r"beta[_=.-]*\d+p\d", re.I)  # or beta, and then a parameter p
_LARGE_TOGETHER = 8  # files that fill more chunks than this stay on disk, however small each is


def read(requests: list[Request], stack: str | None) -> xr.DataArray:
    """The files as one ensemble. `stack` is "bin", or the dimension along which they lie."""
    word, numbers = _path_numbers(requests)
    if stack is None and word == "beta":
        stack = "beta"
        if any(_P_AS_POINT.search(str(request.path)) for request in requests):
            requests[0].warn("a p between digits, as in beta2p5, is taken as a decimal point; give --stack beta if so")
    if stack in _WORDS:
        _take_betas(requests, stack, numbers if word in _WORDS[stack] else [])
    parts = _read_each(requests)
    stack = stack or _default_stack(requests, parts)
    first = requests[0]
    if stack == BIN:
        first.note(f"the {len(requests)} files are joined as bins")
        return finish(first, combine.as_bins(requests, parts))
    parts = [finish(request, part) for request, part in zip(requests, parts, strict=True)]
    labels: list
    if stack in _WORDS:
        labels = _temperature_labels(requests, stack)
    else:
        labels = numbers if numbers and stack != "file" else _path_labels(requests)
    first.note(f"the {len(requests)} files lie along the dimension {stack}")
    return combine.as_series(requests, parts, stack, labels)


def _take_betas(requests: list[Request], stack: str, numbers: list[float]) -> None:
    """Give each file the beta or temperature in its path, if the paths have them."""
    if requests[0].beta is not None:
        raise requests[0].error(f"the files differ in {stack}; leave out --beta, or give --stack bin or --stack file")
    for request, number in zip(requests, numbers, strict=False):
        request.state_beta(1 / number if stack == "temperature" and number else number, "the paths")


def _temperature_labels(requests: list[Request], stack: str) -> list[float]:
    betas = [request.beta for request in requests if request.beta]
    if len(set(betas)) < len(requests):
        raise requests[0].error(
            f"--stack {stack} needs a different one for each file, stated in the file or in its path "
            "(as in beta8.dat or T0.125/g.dat); or give --stack file"
        )
    return betas if stack == "beta" else [float(f"{1 / beta:.12g}") for beta in betas]


def _read_each(requests: list[Request]) -> list[xr.DataArray]:
    paths = [request.path for request in requests]
    files = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    large = sum(file.stat().st_size for file in files) > _LARGE_TOGETHER * lazy.CHUNK_BYTES
    tables = set()  # numbered files are recognised once, since that searches their folder for parameters
    parts = []
    for request in requests:
        family = request.path.parent, NUMBER.sub("", request.path.name)
        request.stay_lazy = large
        request.format = "columns" if family in tables else request.format
        parts.append(read_file(request))
        if request.format == "columns":
            tables.add(family)
    return parts


def _default_stack(requests: list[Request], parts: list[xr.DataArray]) -> str:
    betas = {request.beta for request in requests}
    if len(betas) > 1:
        return "beta" if len(betas) == len(requests) else "file"
    words = [word for word, _ in _varying_numbers(requests)]
    if (words and set(words) <= set(_BIN_WORDS)) or _path_numbers(requests)[0] in _BIN_WORDS:
        return BIN
    if any("error" in g.coords or "covariance" in g.attrs for g in parts):
        return "file"
    requests[0].warn(
        f"the {len(requests)} files are taken as bins of one run; give --stack bin to confirm it, "
        "or --stack NAME if they differ in a parameter"
    )
    return BIN


def _varying_numbers(requests: list[Request]) -> list[tuple[str, tuple[float, ...]]]:
    """If the paths differ only in numbers: for each of those, the word before it and its values."""
    signed = (re.sub(r"(?<![^\W_])-(?=\d)", MINUS, str(request.path)) for request in requests)  # U_-2, not bin-2
    pieces = [NUMBER.split(path) for path in signed]  # text and numbers in turn
    if len({tuple(parts[::2]) for parts in pieces}) > 1:
        return []
    found = []
    for at in range(1, len(pieces[0]), 2):
        if len({parts[at] for parts in pieces}) > 1:
            word = re.split(r"[\W_]", pieces[0][at - 1].rstrip("_-=."))[-1].lower()
            found.append((word, tuple(value_of(parts[at]) for parts in pieces)))
    return found


def _path_numbers(requests: list[Request]) -> tuple[str, list[float]]:
    """The word before the one number that tells the paths apart, and its values; or nothing."""
    varying = _varying_numbers(requests)
    if len({values for _, values in varying}) != 1 or len(set(varying[0][1])) < len(requests):
        return "", []
    word, values = varying[0]
    return word, [int(value) if all(x.is_integer() for x in values) else value for value in values]


def _path_labels(requests: list[Request]) -> list[str]:
    """The paths without the folders that they share."""
    paths = [request.path.absolute() for request in requests]
    shared = os.path.commonpath([path.parent for path in paths])
    return [path.relative_to(shared).as_posix() for path in paths]
