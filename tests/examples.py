"""Every example in the README and the manual, page by page: `pytest tests/examples.py`. Too slow for the default run.

tests/pages.py says how a page is run.
"""

import pytest

from tests.pages import TOP, TUTORIAL, check_tutorial, needs_public_data, run_page

PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


@pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, client, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    with client.as_current():
        examples = run_page(page, request.getfixturevalue("data") if needs_public_data(page) else None)
    if page == TUTORIAL:
        check_tutorial(examples)
