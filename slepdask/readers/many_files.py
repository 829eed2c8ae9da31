"""What several files are to each other: bins of one run, temperatures, or other series."""

import os
import re

import xarray as xr

from slepdask.ensemble import BIN
from slepdask.readers import combine
from slepdask.readers.arrays import lazy
from slepdask.readers.formats import read_file
from slepdask.readers.last_steps import finish
from slepdask.readers.paths import NUMBER
from slepdask.readers.request import Request


def read(requests: list[Request], stack: str | None) -> xr.DataArray:
    first = requests[0]
    word, numbers = _path_numbers(requests)
    if stack is None and word == "beta":
        stack = "beta"
    if stack in ("beta", "temperature") and first.beta is not None:
        raise first.error(f"the files differ in {stack}; leave out --beta, or give --stack bin or --stack file")
    if stack in ("beta", "temperature") and word in (
        ("beta", "b") if stack == "beta" else ("temperature", "temp", "t")
    ):
        for request, number in zip(requests, numbers, strict=True):
            request.state_beta(number if stack == "beta" or not number else 1 / number, "the paths")
    parts = _read_each(requests)
    stack = stack or _default_stack(requests, parts, word)
    if stack == BIN:
        first.note(f"the {len(requests)} files are joined as bins")
        return finish(first, combine.as_bins(requests, parts))
    parts = [finish(request, part) for request, part in zip(requests, parts, strict=True)]
    labels: list = numbers if numbers and stack != "file" else _path_labels(requests)
    if stack in ("beta", "temperature"):
        betas = [request.beta for request in requests if request.beta]
        if len(set(betas)) < len(requests):
            raise first.error(
                f"--stack {stack} needs a different one for each file, stated in the file or in its path "
                "(as in beta8.dat or T0.125/g.dat); or give --stack file"
            )
        labels = betas if stack == "beta" else [float(f"{1 / beta:.12g}") for beta in betas]
    first.note(f"the {len(requests)} files lie along the dimension {stack}")
    return combine.as_series(requests, parts, stack, labels)


def _read_each(requests: list[Request]) -> list[xr.DataArray]:
    paths = [request.path for request in requests]
    files = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    large = sum(file.stat().st_size for file in files) > 8 * lazy.CHUNK_BYTES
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


def _default_stack(requests: list[Request], parts: list[xr.DataArray], word: str) -> str:
    betas = {request.beta for request in requests}
    if len(betas) > 1:
        return "beta" if len(betas) == len(requests) else "file"
    if word in ("bin", "bins", "rank", "pid", "seed", "sample", "chain"):
        return BIN
    if any("error" in g.coords or "covariance" in g.attrs for g in parts):
        return "file"
    requests[0].warn(
        f"the {len(requests)} files are taken as bins of one run; give --stack bin to confirm it, "
        "or --stack NAME if they differ in a parameter"
    )
    return BIN


def _path_numbers(requests: list[Request]) -> tuple[str, list[float]]:
    """The word before the one number in which the paths differ, and its values; or nothing."""
    pieces = [NUMBER.split(re.sub(r"(?<![^\W_])-(?=\d)", "\u2212", str(request.path))) for request in requests]
    if len({tuple(parts[::2]) for parts in pieces}) > 1:
        return "", []
    varying = [at for at in range(1, len(pieces[0]), 2) if len({parts[at] for parts in pieces}) > 1]
    numbers = {tuple(float(parts[at].replace("\u2212", "-")) for parts in pieces) for at in varying}
    if len(numbers) != 1 or len(set(values := numbers.pop())) < len(requests):
        return "", []
    word = re.split(r"[\W_]", pieces[0][varying[0] - 1].rstrip("_-=."))[-1].lower()
    return word, [int(value) if all(x.is_integer() for x in values) else value for value in values]


def _path_labels(requests: list[Request]) -> list[str]:
    """The paths without the folders that they share."""
    paths = [request.path.absolute() for request in requests]
    shared = os.path.commonpath([path.parent for path in paths])
    return [path.relative_to(shared).as_posix() for path in paths]
