"""Every example in the README and the manual, page by page: `pytest tests/examples.py`. Too slow for the default run.

An example is a fenced block. `sh` and `python` are run, `toml` is saved under the name in its first line, and `text` is
output. They find synthetic bins.dat and bins.npz, the jobs folder, and the public files. .ci/run runs the README's
two commands that install.
"""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import slepdask
from slepdask.cli import main
from tests.cluster.faults import save_input

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


@pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, client, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(TOP / "jobs", "jobs")
    save_input("bins.npz")
    table = slepdask.synthetic_ensemble(momenta=5, bins=24).assign_coords(k=range(5)).to_series().reset_index()
    np.savetxt("bins.dat", table.to_numpy())
    if page.stem == "public-data":
        for source in request.getfixturevalue("data").iterdir():
            Path(source.name).symlink_to(source)
    names = {}
    with client.as_current():
        for language, text in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text()):
            assert language in ("sh", "python", "toml", "text")
            if language == "python":
                exec(text, names)
            elif language == "toml":
                Path(text.split()[1]).write_text(text)
            for words in (shlex.split(line) for line in text.splitlines() if language == "sh"):
                if page.stem == "public-data":
                    shutil.rmtree("out.zarr", ignore_errors=True)
                if words[:3] != ["python3", "-m", "venv"]:
                    assert words[0] == "slepdask"
                    result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
                    assert result.exit_code == 0, (words, result.output)
