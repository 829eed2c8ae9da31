"""A job file: one command's options as TOML, with a cluster, and a sweep that makes several runs of it."""

import glob
import itertools
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from slepdask.cli.common import PathName
from slepdask.cli.running import CLUSTER_FILES, CLUSTER_OPTIONS, cluster_table, read_toml, take_cluster, underscored
from slepdask.errors import InputError, SlepdaskWarning, unknown

TASKS = ("continue", "basis", "paper", "nodes")
BASES = ("file", "working-directory")
_OWN_KEYS = ("task", "sweep", "cluster", "storage", "relative_to")
# A file with none of these may have been written for version 0.1, whose paths start from the working directory.
_SINCE_0_2 = {"sweep", "cluster", "storage", "relative_to", *CLUSTER_FILES, "storage_option", "dry_run"}
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_UNSWEPT = {"output", "figure", "overwrite", "update", "dry_run", "storage_option", "cluster", *CLUSTER_OPTIONS}


class JobFile:
    """`runs` are the command's options for each run, with paths as seen from the working directory."""

    def __init__(self, path: Path, commands: Mapping[str, click.Command], output: str | None) -> None:
        self.path, keys = path, underscored(read_toml(path))
        try:
            self._interpret(keys, commands, output)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _interpret(self, keys: dict[str, Any], commands: Mapping[str, click.Command], output: str | None) -> None:
        self.task = keys.get("task", "continue")
        if self.task not in TASKS:
            raise InputError(f"task is one of {', '.join(TASKS)}, not {self.task!r}")
        self.command = commands[self.task]
        self.parameters = {_key_of(parameter): parameter for parameter in self.command.params}
        self._check_keys(keys)
        self.storage = keys.get("storage", {})
        options = {key: value for key, value in keys.items() if key not in _OWN_KEYS}
        if "output" in self.parameters and isinstance(default := self.parameters["output"].default, str):
            options.setdefault("output", default)
        folder = self._base(keys, options)
        self.cluster = self._cluster(keys.get("cluster"), options, folder)
        if output is not None:
            options["output"] = output if "://" in output or folder == Path() else os.path.abspath(output)
        self.runs = [self._rebased(run, folder) for run in self._swept(options, underscored(keys.get("sweep", {})))]

    def _check_keys(self, keys: Mapping[str, Any]) -> None:
        known = [*self.parameters, *_OWN_KEYS]
        if strangers := [key for key in keys if key not in known]:
            raise unknown("key", strangers[0], known)
        if "cluster" not in self.parameters and keys.keys() & {"cluster", "storage", "sweep"}:
            raise InputError(f"the task {self.task} runs once and in this process, so it takes no table")
        for key, value in keys.items():
            if key in ("sweep", "storage"):
                if not isinstance(value, dict):
                    raise InputError(f"{key} is a table, [{key}]")
            elif isinstance(value, dict) and key != "cluster":  # which may be either
                raise InputError(f"{key} is a plain value, above the first [table]")

    def _cluster(self, given: Any, options: dict[str, Any], folder: Path) -> dict[str, Any]:
        """From the [cluster] table or the file that `cluster` names, and from the options, which lose those for it."""
        flags = {key: options.pop(key) for key in CLUSTER_OPTIONS if key in options}
        if isinstance(given, str):
            return take_cluster(self._rebased(flags | {"cluster": given}, folder))
        return take_cluster(self._rebased(flags, folder), None if given is None else cluster_table(given, folder))

    def _paths(self, options: Mapping[str, Any]) -> Iterator[tuple[str, PathName, list[Any]]]:
        for key, value in options.items():
            if key in self.parameters and isinstance(kind := self.parameters[key].type, PathName):
                yield key, kind, value if isinstance(value, list) else [value]

    def _base(self, keys: Mapping[str, Any], options: Mapping[str, Any]) -> Path:
        """The file's folder, unless the file says otherwise or would have run here under version 0.1."""
        if keys.get("relative_to", "file") not in BASES:
            raise InputError(f"relative_to is {' or '.join(map(repr, BASES))}, not {keys['relative_to']!r}")
        if keys.get("relative_to") == "working-directory" or self.path.parent.samefile("."):
            return Path()
        if _SINCE_0_2 & keys.keys():
            return self.path.parent
        named = ((kind, kind.split(item)[1]) for _, kind, items in self._paths(options) for item in items)
        paths = [(kind, path) for kind, path in named if path is not None and _is_relative(path)]
        if not all(kind.written or os.path.exists(item) or glob.glob(item, recursive=True) for kind, item in paths):
            return self.path.parent
        if paths:
            warnings.warn(
                f"{self.path}: its paths work from the working directory, so they are taken from there, as in version "
                '0.1; add relative_to = "file" to take them from its own folder, or "working-directory" to keep this',
                SlepdaskWarning,
                stacklevel=2,
            )
        return Path()

    def _with_paths(self, options: dict[str, Any], change: Callable[[str, PathName, Any], Any]) -> dict[str, Any]:
        """The options with `change(key, kind, path)` in place of each path."""
        changed = dict(options)
        for key, kind, items in self._paths(options):
            paths = [change(key, kind, item) for item in items]
            changed[key] = paths if isinstance(options[key], list) else paths[0]
        return changed

    def _rebased(self, options: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The options with their relative paths taken from `folder`, and `~` expanded as a shell would."""

        def moved(key: str, kind: PathName, item: Any) -> Any:
            before, path = kind.split(item)
            if path is None:
                return item
            if folder == Path() or not _is_relative(path):
                return before + os.path.expanduser(path)
            is_pattern = key == "input" and glob.has_magic(path) and not (folder / path).exists()
            return before + os.path.join(glob.escape(str(folder)) if is_pattern else folder, path)

        return self._with_paths(options, moved)

    def _swept(self, options: dict[str, Any], sweep: dict[str, Any]) -> list[dict[str, Any]]:
        """One run for each combination."""
        from slepdask import limits

        self._check_sweep(options, sweep)
        if self.task == "basis" or not sweep:  # a store of bases holds its whole grid
            return [options | sweep]
        limits.check("runs in a sweep", math.prod(map(len, sweep.values())))
        points = (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))
        runs = [self._run_at(point, options) for point in points]
        for key in ("output", "figure"):
            if key in options and len({str(run[key]) for run in runs}) < len(runs):
                names = ", ".join(f"{{{name}}}" for name in sweep)
                raise InputError(f"two runs of the sweep have the same {key}; put {names} in it, and repeat no value")
        return runs

    def _check_sweep(self, options: Mapping[str, Any], sweep: Mapping[str, Any]) -> None:
        allowed = ["beta", "omega_max"] if self.task == "basis" else [k for k in self.parameters if k not in _UNSWEPT]
        for key, values in sweep.items():
            if key not in allowed:
                raise unknown("key in [sweep]", key, allowed)
            if key in options:
                raise InputError(f"{key} is both set and swept; remove one")
            if not isinstance(values, list) or not values:
                raise InputError(f"{key} in [sweep] is a list of values")

    def _run_at(self, point: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
        """The options of one combination. `{key}` in a path stands for its value. An output with none is a folder."""
        run = options | point
        if "output" in run and "{" not in str(run["output"]):
            name = ",".join(f"{key}={{{key}}}" for key in point)
            run["output"] = f"{str(run['output']).rstrip('/')}/{name}.zarr"
        labels = {key: _label(value) for key, value in point.items()}
        return self._with_paths(run, lambda key, kind, item: _filled(str(item), labels))

    def arguments(self, options: Mapping[str, Any]) -> list[str]:
        """The command line for these options."""
        flags, positional = [], []
        for key, value in options.items():
            if key not in self.parameters:
                raise InputError(f"{self.path}: the task {self.task} has no --{key.replace('_', '-')}")
            parameter, items = self.parameters[key], value if isinstance(value, list) else [value]
            words = [":".join(map(str, item)) if isinstance(item, list) else str(item) for item in items]
            option = max(parameter.opts, key=len)
            if not isinstance(parameter, click.Option):
                positional += words
            elif parameter.is_flag:
                if not isinstance(value, bool):
                    raise InputError(f"{self.path}: {key} is true or false, not {value!r}")
                flags += [option] if value else parameter.secondary_opts[:1]
            else:
                flags += [f"{option}={word}" for word in (words if parameter.multiple else [",".join(words)])]
        return [*flags, "--", *positional]


def _key_of(parameter: click.Parameter) -> str:
    """Its long flag, without the dashes and with underscores."""
    return max(parameter.opts, key=len).lstrip("-").replace("-", "_")


def _is_relative(path: str) -> bool:
    return not (os.path.isabs(path) or re.match(r"~|.*://", path))


def _label(value: Any) -> str:
    """A swept value as part of a file's name."""
    text = "+".join(map(_label, value)) if isinstance(value, list) else str(value)
    return re.sub(r"[^\w.+-]", "_", text.lower() if isinstance(value, bool) else text)


def _filled(path: str, labels: Mapping[str, str]) -> str:
    for name in _PLACEHOLDER.findall(path):
        if name not in labels:
            raise unknown("placeholder", name, labels)
    return _PLACEHOLDER.sub(lambda found: labels[found[1]], path)
