"""The manual against the package."""

import re
from pathlib import Path

import slepdask
from slepdask.cli import main
from slepdask.cluster.settings import ClusterSettings
from slepdask.limits import LIMITS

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


def test_the_stated_limits_are_the_real_ones():
    rows = re.findall(r"(?m)^\| (.*) \| ([\d,e]+) \|$", PAGES[TOP / "docs/clusters.md"])
    assert {what: float(limit.replace(",", "")) for what, limit in rows} == {k: v[0] for k, v in LIMITS.items()}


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
