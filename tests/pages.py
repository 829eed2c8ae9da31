"""Running the examples of a page of the manual, for tests/examples.py and tests/remake_docs.py.

An example is a fenced block. `sh` and `python` are run, `toml` is saved under the name in its first line, and `text` is
output. They find synthetic bins.dat, bins.npz and U*/beta10/bins.npz, the jobs folder, and the public files. The
tutorial starts in an empty folder instead, as its reader does. Its commands are real processes, and its Python runs in
a Jupyter kernel.
"""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import nbformat
import numpy as np
from click.testing import CliRunner
from nbclient import NotebookClient

import slepdask
from slepdask.cli import main
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.cluster.faults import save_input

TOP = Path(__file__).parents[1]
TUTORIAL = TOP / "docs/tutorial.md"
BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
PUBLIC_FILE = re.compile(r" (alf|alf_exact|ana_cont|cqmp|solid_dmft|spm_synthetic|triqs_\w+|w2dynamics|wang_\w+)/")


@dataclass
class Example:
    """A block, what it printed, and the figures that a notebook showed for it, as PNG in base 64."""

    block: re.Match
    output: str = ""
    figures: list[str] = field(default_factory=list)


def needs_public_data(page):
    return any(PUBLIC_FILE.search(text) for language, text in BLOCK.findall(page.read_text()) if language == "sh")


def run_page(page, data=None):
    """Run the page in the working directory, which must be empty. `data` is the folder of the public files."""
    if page != TUTORIAL:
        _lay_out_inputs(data)
    examples = []
    with _notebook() if page == TUTORIAL else _interpreter() as run_python:
        for block in BLOCK.finditer(page.read_text()):
            language, text = block.groups()
            assert language in ("sh", "python", "toml", "text")
            examples.append(example := Example(block))
            if language == "python":
                example.output, example.figures = run_python(text)
            elif language == "toml":
                Path(text.split()[1]).write_text(text)
            elif language == "sh":
                for line in text.replace("\\\n", "").splitlines():
                    if page.stem == "public-data":
                        shutil.rmtree("out.zarr", ignore_errors=True)
                    example.output += run_command(line, own_process=page == TUTORIAL)
    return examples


def run_command(line, own_process=False):
    """What the terminal shows. The commands that install are left to .ci/run."""
    words = shlex.split(line, comments=True)
    if not words or words[:3] == ["python3", "-m", "venv"]:
        return ""
    assert words[0] == "slepdask"
    if own_process:
        done = subprocess.run(
            [sys.executable, "-m", *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        assert done.returncode == 0, (words, done.stdout)
        return done.stdout
    result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
    assert result.exit_code == 0, (words, result.output)
    return result.output


def check_tutorial(examples):
    """What the tutorial's prose says of its results. Call it in the folder where the page was run."""
    first, cured = slepdask.open_store("first.zarr"), slepdask.open_store("chain.zarr")
    assert (first.verdict > Verdict.SOUND).any()
    assert "--skip-bins" in next(example.output for example in examples if "first.zarr" in example.block[2])
    assert (cured.verdict == Verdict.SOUND).all()
    assert cured.spectrum_upper.notnull().all()
    occupied = cured.sel(k=1, window="-6:0")
    assert occupied.window_lower < 0.75 < occupied.window_upper
    assert slepdask.peak_positions(cured.sel(k=1), count=3).resolved.values[:2].tolist() == [False, True]
    assert len(examples[-1].figures) == 1  # shown by itself, in a kernel that has not imported pyplot


def _lay_out_inputs(data):
    shutil.copytree(TOP / "jobs", "jobs")
    save_input("bins.npz")
    for run in (Path("U4/beta10"), Path("U6/beta10")):
        run.mkdir(parents=True)
        shutil.copy("bins.npz", run)
    table = slepdask.synthetic_ensemble(momenta=5, bins=24).assign_coords(k=range(5)).to_series().reset_index()
    np.savetxt("bins.dat", table.to_numpy())
    for source in data.iterdir() if data else []:
        Path(source.name).symlink_to(source)


@contextlib.contextmanager
def _interpreter():
    names = {}

    def run(code):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        return printed.getvalue(), []

    yield run


@contextlib.contextmanager
def _notebook():
    """A fresh kernel, which raises CellExecutionError for a cell that fails."""
    notebook = nbformat.v4.new_notebook()
    client = NotebookClient(notebook, kernel_name="python3", timeout=600, startup_timeout=120)

    def run(code):
        notebook.cells.append(nbformat.v4.new_code_cell(code))
        outputs = client.execute_cell(notebook.cells[-1], len(notebook.cells) - 1).outputs
        printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
        return printed, [output.data["image/png"] for output in outputs if "image/png" in output.get("data", {})]

    with client.setup_kernel():
        yield run
