"""The options that say where a job runs, and what `--dry-run` prints."""

import os
import sys
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slepdask.batch import PRELOAD
from slepdask.cli.common import PathName, options, storage_option
from slepdask.errors import InputError, SlepdaskWarning, unknown

if TYPE_CHECKING:
    from slepdask.batch.plan import Plan

_TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")
CLUSTER_FILES = ("scheduler_file", *_TLS_FILES)
CLUSTER_OPTIONS = ("workers", "scheduler", *CLUSTER_FILES)  # the keys of [cluster] that have flags
_CLUSTER_PATHS = (*CLUSTER_FILES, "log_directory", "shared_temp_directory")

cluster_options = options(
    click.option(
        "--workers", type=int, metavar="N", help="Local workers.  [default: one a core; none for a small job]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler instead of local workers."),
    click.option("--scheduler-file", type=PathName(), help="Or the scheduler whose address is in this file."),
    click.option("--tls-ca-file", type=PathName(), help="The authority that signed the cluster's certificates."),
    click.option("--tls-cert", type=PathName(), help="This client's certificate."),
    click.option("--tls-key", type=PathName(), help="Its key."),
    click.option("--cluster", type=PathName(), help="A TOML file with a [cluster] table, as for Slurm, PBS or LSF."),
    storage_option,
    title="Running the job",
)
run_options = options(
    cluster_options,
    click.option("--overwrite", is_flag=True, help="Replace the slepdask store at the output path."),
    click.option("--dry-run", is_flag=True, help="Print the tasks, memory, store size and file count, and stop."),
    title="Running the job",
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from None


def underscored(table: Mapping[str, Any]) -> dict[str, Any]:
    """With underscores for the hyphens in its keys. Of a key that has both spellings the last counts."""
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in renamed:
            message = f"{name} is given twice, with hyphens and with underscores, and {value!r} is used; remove one"
            warnings.warn(message, SlepdaskWarning, stacklevel=2)
        renamed[name] = value
    return renamed


def cluster_table(table: Any, folder: Path) -> dict[str, Any]:
    """A [cluster] table, with its paths taken from `folder`."""
    from slepdask.cluster.settings import ClusterSettings

    if not isinstance(table, dict):
        raise InputError("cluster is a table, [cluster], or the name of a file that holds one")
    table = underscored(table)
    for key in table:
        if key not in ClusterSettings.model_fields:
            raise unknown("key in [cluster]", key, ClusterSettings.model_fields)
    paths = {key: value for key, value in table.items() if key in _CLUSTER_PATHS and isinstance(value, str)}
    return table | {key: str((folder / Path(value).expanduser()).absolute()) for key, value in paths.items()}


def _merged(table: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """A cluster with these options on top. One that names a cluster replaces the table's, but for its certificates."""
    if flags.keys() & {"scheduler", "scheduler_file"}:
        address = flags.get("scheduler", "")
        kept = () if "://" in address and not address.startswith("tls") else _TLS_FILES
        table = {key: value for key, value in table.items() if key in (*kept, "timeout", "wait")}
    elif "workers" in flags and table.get("kind", "local") == "local":
        table = {}
    return table | flags


def take_cluster(given: dict[str, Any], table: dict[str, Any] | None = None) -> dict[str, Any]:
    """Remove the cluster's options from `given`, and return the table that they amount to."""
    if (file := given.pop("cluster", None)) is not None:
        keys = read_toml(Path(file))
        table = cluster_table(keys.get("cluster", keys), Path(file).parent)
    flags = {name: value for name in CLUSTER_OPTIONS if (value := given.pop(name, None)) is not None}
    return _merged(table or {}, flags)


def where_to_run(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a batch call for the cluster's options, or for the cluster of the job file that is running."""
    cluster, meta = take_cluster(given), click.get_current_context().meta
    where = meta.get("where") or {"cluster": cluster}
    if not given["dry_run"]:
        prepare(where["cluster"])
    return where


def prepare(cluster: dict[str, Any]) -> None:
    """Import what a job needs; where local workers are sure to start, in their supervisor at the same time."""
    from slepdask.cluster import environment, process

    if cluster.keys() == {"workers"} and isinstance(cluster["workers"], int) and cluster["workers"] > 1:
        from slepdask.cluster.local import Supervisor

        Supervisor.start_ahead(PRELOAD)
    if "xarray" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or it starts a thread for each core, which no task uses
        with environment.quick_imports():
            process.keep_memory()
            import slepdask.batch.worker  # which has most of what the client needs
            import slepdask.readers  # noqa: F401


def show_plan(output: object, plan: "Plan", cluster: dict[str, Any]) -> None:
    """Print what a dry run found, or hand it to the job file that asked."""
    if (plans := click.get_current_context().meta.get("plans")) is not None:
        plans.append((str(output), plan))
    else:
        click.echo(f"{output}\n{plan}\n{describe_cluster(cluster)}")


def describe_cluster(cluster: dict[str, Any]) -> str:
    from slepdask.cluster.queues import job_script
    from slepdask.cluster.settings import ClusterSettings

    settings = ClusterSettings.of(cluster)
    return f"cluster          {settings}" + ("" if settings.kind == "local" else f"\n\n{job_script(settings).rstrip()}")
