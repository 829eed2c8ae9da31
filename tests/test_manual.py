"""The manual against the package."""

import re
from pathlib import Path

import slepdask
from slepdask.basis.checks import MAX_SIZE
from slepdask.basis.trotter import MAX_SLICES
from slepdask.batch.bases.calls import MAX_IN_MEMORY
from slepdask.cli import main
from slepdask.cluster.settings import ClusterSettings
from slepdask.continuation.uncertainty.verdict import SEVERITY
from slepdask.limits import LIMITS
from slepdask.readers.limits import LIMITS as INPUT_LIMITS
from slepdask.results.lattice.spectra import LARGEST_RESULT
from slepdask.results.lattice.states import LARGEST_MESH

TOP = Path(__file__).parents[1]
PAGES = {page: page.read_text() for page in (TOP / "README.md", *TOP.glob("docs/*.md"))}


def test_the_architecture_page_lists_the_package():
    rows = re.findall(r"(?m)^\| (`.*?) \|", PAGES[TOP / "docs/architecture.md"])
    present = {path.stem for path in (TOP / "slepdask").iterdir() if path.name[0] != "_" and path.name != "py.typed"}
    assert set(re.findall(r"`(\w+)`", "".join(rows))) == present


def test_every_public_name_option_and_cluster_key_is_documented():
    manual = "".join(PAGES.values())
    options = {max(p.opts, key=len) for c in main.commands.values() for p in c.params if p.opts[0].startswith("-")}
    spelt = [option for option in options if option not in manual and option[2:].replace("-", "_") not in manual]
    assert spelt == []
    assert [name for name in slepdask.__all__ if f"`{name}" not in PAGES[TOP / "docs/api.md"]] == ["__version__"]
    assert [key for key in ClusterSettings.model_fields if f"`{key}`" not in PAGES[TOP / "docs/clusters.md"]] == []


def stated_limits(heading):
    section = PAGES[TOP / "docs/limits.md"].partition(f"## {heading}\n")[2].partition("\n## ")[0]
    rows = re.findall(r"(?m)^\| (.*?) \| ([\d,e]+) \|", section)
    return {what: float(limit.replace(",", "")) for what, limit in rows}


def test_the_stated_limits_are_the_real_ones():
    assert stated_limits("Input") == {what: limit for what, (limit, _) in INPUT_LIMITS.items()}
    assert stated_limits("Jobs") == {what: limit for what, (limit, _) in LIMITS.items()}
    assert list(stated_limits("Bases").values()) == [MAX_SIZE, MAX_SLICES, MAX_IN_MEMORY]
    assert list(stated_limits("Band structures").values()) == [LARGEST_MESH, LARGEST_RESULT]


def test_the_index_and_the_readme_list_every_page():
    pages = {page.name for page in PAGES} - {"README.md", "index.md"}
    index = re.findall(r"(?m)^\| \[.*?\]\(([\w-]+\.md)\)", PAGES[TOP / "docs/index.md"])
    assert sorted(index) == sorted(pages)
    table = PAGES[TOP / "README.md"].partition("| To | Read |")[2]
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", table)) == pages


def test_the_warnings_are_listed_in_their_order_with_their_verdicts():
    rows = re.findall(
        r"(?m)^\| (\d+) \| ([a-z ]+) \| (unreliable|doubtful|a note) \|", PAGES[TOP / "docs/uncertainty.md"]
    )
    stated = [(int(bit), name.replace(" ", "_"), verdict.replace("a note", "sound")) for bit, name, verdict in rows]
    assert stated == [(int(flag), flag.name.lower(), verdict.name.lower()) for flag, verdict in SEVERITY.items()]


def test_every_benchmark_is_listed():
    commands = {file.stem for file in TOP.glob("tests/benchmarks/[!_]*.py") if '"__main__"' in file.read_text()}
    assert set(re.findall(r"(?m)^\| `tests\.benchmarks\.(\w+)", PAGES[TOP / "docs/benchmarks.md"])) == commands


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )
