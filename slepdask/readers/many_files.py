"""What several files are to each other: the bins of one run, or runs that differ in their parameters."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, UNREADABLE, label_text
from slepdask.errors import InputError, opt
from slepdask.readers import combine, limits, parameters, runs
from slepdask.readers.last_steps import finish
from slepdask.readers.request import Request, is_same_beta
from slepdask.readers.runs import Files
from slepdask.readers.stacking import Run, stacked

FILE = "file"
_WORDS = {"beta": ("beta", "b"), "temperature": ("temperature", "temp", "t")}  # before such a number in a path
_BETA_OR_FILE = "beta or file"  # the dimension is beta if each file states another one, which reading them shows
_P_AS_POINT = re.compile(r"beta[_=.-]*\d+p\d", re.I)  # or beta, and then a parameter p
_TRIED = 3  # files at either end of the list, for a glance at one that can be read
# Each parameter's label for each file. It is None for a temperature that only the files state.
Labels = dict[str, list | None]


def read(requests: Files, names: list[str], client: Any = None) -> tuple[xr.DataArray, Files]:
    """The files as one ensemble, and their requests as reading has left them. `names` are those of --stack."""
    names = names or _evident_names(requests)
    if names in ([], [BIN]):
        tried = [request.anew() for request in requests]
        good, parts = runs.read_each(tried)
        names = names or _names_by_content(good, parts)
        if names in ([], [BIN]):
            return _as_bins(tried, parts, is_certain=bool(names)), tried
    labels = _one_parameter(requests, names[0]) if len(names) == 1 else _several_parameters(requests, names)
    _take_betas(requests, labels)
    groups = _groups(requests, labels, bins_confirmed=BIN in names)
    found = list(runs.read_runs([[requests[i] for i in group] for group in groups], client))
    labels = {name: values and [values[group[0]] for group in groups] for name, values in labels.items()}
    return _as_series(found, labels), [request for files, _ in found for request in files]


def has_dimensions(request: Request, names: list[str]) -> bool:
    """Whether a single file is the first run of a study, whose parameters its path gives."""
    if len(names) != 1:
        return bool(names)
    (name,) = names
    if name in (BIN, FILE) or (name in _WORDS and request.beta is not None):
        return False
    return name.lower() in str(request.path).lower() and parameters.values_in([request.path], names)[name] != [None]


def without_dimension(g: xr.DataArray, name: str) -> xr.DataArray:
    """One file has no dimension for one parameter, but keeps its value, so that an update can add further runs."""
    g = g.isel({name: 0})
    return g.drop_vars("beta").assign_attrs(beta=g["beta"].item()) if "beta" in g.coords else g


def _evident_names(requests: Files) -> list[str]:
    """The dimensions that the paths and a glance at two files suggest, if any."""
    paths = [request.path for request in requests]
    if parameters.only_number(paths)[0] == "beta":
        if any(_P_AS_POINT.search(str(path)) for path in paths):
            requests[0].warn(
                f"a p between digits, as in beta2p5, is taken as a decimal point; give {opt('stack', 'beta')} if so"
            )
        return ["beta"]
    likely = [] if parameters.count_bins(paths) else parameters.likely(paths)
    likely = [name.lower() if name.lower() in _WORDS else name for name in likely]
    has_fractions = any(value % 1 for _, values in parameters.varying_numbers(paths) for value in values)
    if not (likely or has_fractions) and len(requests) <= runs.MANY:
        return []
    seen, parts = _glance(requests)
    by_content = _names_by_content(seen, parts, paths)
    if "beta" in likely and requests[0].beta is None and any(request.beta for request in seen):
        by_content = [_BETA_OR_FILE]
    if by_content == [BIN]:
        return []  # all files are read in any case, and may still show that they differ
    if by_content and len(likely) > 1:
        requests[0].note(f"{opt('stack', ','.join(likely))} would give a dimension for each parameter")
    if by_content or not likely:
        return by_content or [FILE] * has_fractions  # a fraction counts nothing, even if it has no name
    if "T" in likely and not any(request.beta for request in seen):
        requests[0].warn(
            f"T in the paths is taken as a mere label; if it is the temperature, call it so in {opt('stack')}"
        )
    return likely


def _glance(requests: Files) -> tuple[Files, list[xr.DataArray]]:
    """What the first and the last of the files that can be read hold."""
    seen: Files = []
    parts: list[xr.DataArray] = []
    for inwards in (requests[:_TRIED], requests[::-1][:_TRIED]):
        tries = (runs.read_each([request.anew(keep_going=True)]) for request in inwards)
        good, found = next((result for result in tries if result[0]), ([], []))
        seen, parts = seen + good, parts + found
    return seen, parts


def _names_by_content(requests: Files, parts: list[xr.DataArray], paths: list[Path] | None = None) -> list[str]:
    """Files at several temperatures, and means with their errors, are series. Numbered bins are bins."""
    if len({request.beta for request in requests}) > 1:
        return [_BETA_OR_FILE]
    if requests and parameters.count_bins(paths or [request.path for request in requests]):
        return [BIN]
    return [FILE] if any("error" in g.coords or "covariance" in g.attrs for g in parts) else []


def _as_bins(requests: Files, parts: list[xr.DataArray], *, is_certain: bool) -> xr.DataArray:
    good = [request for request in requests if not request.fault]
    if not good:
        raise InputError(requests[0].fault)
    _warn_of_faults(requests, "its bins are left out")
    if not is_certain and len(good) > 1:
        _warn_of_joining(good[0], f"the {len(good)} files", opt("stack", "bin"))
    good[0].note(f"the {len(good)} files are joined as bins")
    return finish(good[0], combine.as_bins(good, parts))


def _warn_of_joining(request: Request, which: str, confirmation: str) -> None:
    request.warn(
        f"{which} are taken as bins of one run; give {confirmation} to confirm it, or {opt('stack', 'NAME')} if they "
        "differ in a parameter"
    )


def _warn_of_faults(requests: Files, consequence: str) -> None:
    for request in requests:
        if request.fault:
            request.warn(f"{consequence}: {request.fault.removeprefix(f'{request.path}: ')}")


def _one_parameter(requests: Files, name: str) -> Labels:
    """The number after its name, or else the only one that differs, or else the temperature or the path."""
    paths = [request.path for request in requests]
    if name in (FILE, _BETA_OR_FILE):
        return {name: parameters.short_names(paths)}
    word, numbers = parameters.only_number(paths)
    if word in _WORDS.get(name, ()):
        return {name: numbers}
    values = parameters.values_in(paths, [name])[name]
    named = None if None in values else parameters.as_labels([value for value in values if value is not None])
    if named:
        groups = combine.positions_by_key(named)
        if len(groups) > 1 or len(paths) == 1 or name not in _WORDS:  # one beta for all may be that of a folder above
            if all(len(group) == 1 or parameters.count_bins([paths[i] for i in group]) for group in groups):
                return {name: named}
            if name not in _WORDS:
                requests[0].warn(f"{name} does not tell the paths apart; name all their parameters in {opt('stack')}")
    if name in _WORDS:
        return {name: None}
    return {name: parameters.as_labels(numbers) if numbers else parameters.short_names(paths)}


def _several_parameters(requests: Files, names: list[str]) -> Labels:
    labels: Labels = {}
    for name, values in parameters.values_in([request.path for request in requests], names).items():
        known = [value for value in values if value is not None]
        if name == BIN:
            continue
        if name in _WORDS and len(set(known)) < 2 and (not known or _state_another(requests, name, known[0])):
            labels[name] = None  # a number that all paths share may belong to a folder above the study
        elif None in values:
            raise requests[values.index(None)].error(
                f"its path has no number after {name}, as in {name}4 or {name}=0.5; check {opt('stack')}, or leave it "
                "out"
            )
        else:
            labels[name] = parameters.as_labels(known)
    return labels


def _stated_betas(requests: Files) -> list[float]:
    return [request.beta for request in _glance(requests)[0] if request.beta]


def _state_another(requests: Files, name: str, value: parameters.Label) -> bool:
    """Whether the files state another beta, or temperature, than this."""
    stated = [beta if name == "beta" else 1 / beta for beta in _stated_betas(requests)]
    return any(isinstance(value, str) or not is_same_beta(number, value) for number in stated)


def _take_betas(requests: Files, labels: Labels) -> None:
    """Give each file the beta or temperature in its path: if that is a dimension, or if nothing else states it."""
    name = next((name for name in labels if name in _WORDS), None)
    if name is not None and requests[0].beta is not None:
        raise requests[0].error(
            f"the files differ in {name}; leave out {opt('beta')}, or give {opt('stack', 'bin')} or "
            f"{opt('stack', 'file')}"
        )
    numbers = labels[name] if name else None
    if name is None and requests[0].beta is None:
        varying = parameters.varying([request.path for request in requests])
        numbers = next((values for word, values in varying.items() if word.lower() == "beta"), None)
        numbers = None if numbers is None or _stated_betas(requests) else numbers
    for request, number in zip(requests, numbers or [], strict=False):
        if isinstance(number, str):
            raise request.error(f"its path gives {name} as {number!r}, which is no number; check {opt('stack')}")
        request.state_beta(1 / number if name == "temperature" and number else number, "the paths")


def _groups(requests: Files, labels: Labels, *, bins_confirmed: bool) -> list[list[int]]:
    """The files of each run. Those with the same labels are its bins, unless they seem to differ in something else."""
    paths = [request.path for request in requests]
    unknown = paths if len(labels) == 1 and not bins_confirmed else list(map(parameters.without_bin_numbers, paths))
    groups = combine.positions_by_key(list(zip(*(values or unknown for values in labels.values()), strict=True)))
    for group in groups:
        first, own = requests[group[0]], [paths[i] for i in group]
        if len(group) == 1:
            continue
        if not (bins_confirmed or parameters.count_bins(own)):
            if more := parameters.likely(own):
                names = ",".join([*labels, *more])
                raise first.error(f"it differs from {own[-1]} in {' and '.join(more)} too; give {opt('stack', names)}")
            _warn_of_joining(first, "files with the same parameters", opt("stack", ",".join([*labels, BIN])))
        first.note("files with the same parameters are joined as bins")
    return groups


def _as_series(found: list[tuple[Files, Run | None]], labels: Labels) -> xr.DataArray:
    """The runs on the grid of their labels, of which there is one for each run."""
    found = _without_strangers(found)
    good = [run for _, run in found if run]
    if not good:
        raise InputError(found[0][0][0].fault)
    columns = _with_temperatures(found, labels)
    keys = list(zip(*columns.values(), strict=True))
    placed = [key for key in keys if None not in key]
    # One parameter keeps the order of the files.
    order = sorted if len(columns) > 1 else list
    axes = {name: order(dict.fromkeys(key[i] for key in placed)) for i, name in enumerate(columns)}
    limits.check(good[0].request, "combinations of parameters", math.prod(map(len, axes.values())))
    positions = [{label: i for i, label in enumerate(axis)} for axis in axes.values()]

    at: dict[tuple[int, ...], Run] = {}
    faults = np.full([len(axis) for axis in axes.values()], "", object)
    for key, (files, run) in zip(keys, found, strict=True):
        if None in key:
            _warn_of_faults(files, "it is left out, and its temperature is not known")
            continue
        place = tuple(position[label] for position, label in zip(positions, key, strict=True))
        _warn_of_faults(files, "its bins are left out" if run else "its series are not solved")
        if run:
            at[place] = run
        else:
            faults[place] = files[0].fault
    count = sum(len(files) for files, _ in found)
    good[0].request.note(f"the {count} files lie along the dimension{'s' * (len(axes) > 1)} {', '.join(axes)}")
    if len(placed) < faults.size:
        good[0].request.note(f"{faults.size - len(placed)} of the {faults.size} combinations were not run")
    g = stacked(at, axes)
    return g.assign_coords({UNREADABLE: (list(axes), faults)}) if faults.any() else g


def _without_strangers(found: list[tuple[Files, Run | None]]) -> list[tuple[Files, Run | None]]:
    """If the user keeps going, a run that is unlike most, as one that was cut short may be, fails by itself."""
    good = [run for _, run in found if run]
    if not good or not good[0].request.keep_going:
        return found
    commonest = dict(Counter(tuple(run.traits.items()) for run in good).most_common(1)[0][0])
    usual = next(run for run in good if run.traits == commonest)
    for files, run in found:
        if run and run.traits != commonest:
            error = combine.mismatch(run.request, run.traits, usual.request, commonest, "read it separately")
            for request in files:
                runs.give_up(request, error)
    return [(files, run if run and run.traits == commonest else None) for files, run in found]


def _with_temperatures(found: list[tuple[Files, Run | None]], labels: Labels) -> dict[str, list]:
    """The labels, with the temperatures that reading has shown. That of a run which cannot be read may be None."""
    betas = [(run.request if run else files[0]).beta for files, run in found]
    stated = [beta for beta, (_, run) in zip(betas, found, strict=True) if run]
    columns = {}
    for name, values in labels.items():
        if name == _BETA_OR_FILE:
            name = "beta" if len(set(stated)) == len(stated) and None not in betas else FILE
        if name in _WORDS:
            values = betas if name == "beta" else [beta and float(f"{1 / beta:.12g}") for beta in betas]
        columns[name] = values or []
    keys = [key for key in zip(*columns.values(), strict=True) if None not in key]
    twice = [key for key, count in Counter(keys).items() if count > 1]
    for name in _WORDS.keys() & columns.keys():
        if twice or None in stated:
            several = f". Several have {label_text(dict(zip(columns, twice[0], strict=True)))}" if twice else ""
            raise found[0][0][0].error(
                f"{opt('stack', name)} needs a different one for each file, stated in the file or in its path (as in "
                f"beta8.dat or T0.125/g.dat); or give {opt('stack')} file{several}"
            )
    return columns
