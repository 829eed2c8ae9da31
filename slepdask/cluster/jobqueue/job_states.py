"""What Slurm, PBS or LSF says of the batch jobs that were submitted to it, and what they left in their logs."""

import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

ANSWER_SECONDS = 30  # after which the batch system is taken not to know
_LOG_TAIL_BYTES = 2000


class JobState(NamedTuple):
    words: str  # the batch system's own, such as "PENDING (Resources)"
    ended: bool


class _Dialect(NamedTuple):
    command: str  # which the jobs' numbers follow
    separator: str  # between those
    row: str  # the pattern of a job's line in the answer
    ended: str  # the states in which a job will never run again
    forgotten: str  # the pattern of the complaint about jobs that ended too long ago to be listed


_DIALECTS = {
    "slurm": _Dialect(
        command="squeue --noheader --states=all --format=%i|%T|%r --jobs",
        separator=",",
        row=r"(?P<job>\d+)\|(?P<state>\w+)\|(?:None|(?P<reason>.*))$",
        ended="BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT",
        forgotten="Invalid job id",
    ),
    "pbs": _Dialect(
        command="qstat",
        separator=" ",
        row=r"(?P<job>\d+)\S*(?:\s+\S+){3}\s+(?P<state>[A-Z])\s",
        ended="C F",
        forgotten="Unknown Job Id|Job has finished",
    ),
    "lsf": _Dialect(
        command="bjobs -a",
        separator=" ",
        row=r"(?P<job>\d+)\s+\S+\s+(?P<state>[A-Z]+)\s",
        ended="DONE EXIT",
        forgotten="is not found",
    ),
}


def job_states(kind: str, jobs: Sequence[str]) -> dict[str, JobState] | None:
    """The state of those of the jobs that the batch system lists, or None if it gives no answer."""
    dialect = _DIALECTS[kind]
    command = [*dialect.command.split(), *dialect.separator.join(jobs).split()]
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=ANSWER_SECONDS, env=unfiltered)
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode != 0 and not re.search(dialect.forgotten, answer.stderr):
        return None
    states = {}
    for row in re.finditer(f"(?m)^{dialect.row}", answer.stdout):
        reason = row.groupdict().get("reason")
        words = f"{row['state']} ({reason})" if reason else row["state"]
        states[row["job"]] = JobState(words, ended=row["state"] in dialect.ended.split())
    return states


def last_words(job: str, log_directory: str | None) -> str | None:
    """The last line of the job's error log, with the file's name, if there is one where the batch systems put it."""
    name = re.compile(rf"(.*-)?{job}\.(err|out|.*ER)|.*\.e{job}")
    try:
        for log in sorted(Path(log_directory or ".").glob(f"*{job}*")):  # so .err comes before .out
            if name.fullmatch(log.name):
                with log.open("rb") as file:
                    file.seek(max(log.stat().st_size - _LOG_TAIL_BYTES, 0))
                    if lines := file.read().decode(errors="replace").strip().splitlines():
                        return f"{log} ends with {lines[-1].strip()!r}"
    except OSError:
        pass
    return None
