import shutil
import subprocess
from pathlib import Path

import pytest

from tests.cluster.faults import save_input
from tests.cluster.services import SLEPDASK

JOBS = Path(__file__).parents[2] / "jobs"


@pytest.fixture
def folder(tmp_path):
    """A user's folder, with bins.npz and the example job files."""
    shutil.copytree(JOBS, tmp_path / "work")
    return save_input(tmp_path / "work" / "bins.npz").parent


@pytest.fixture
def shell(tmp_path):
    """The command in a process of its own, started outside the user's folder."""

    def call(*arguments, status=0, **options):
        command = [*SLEPDASK, *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=200, **options)
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return call
