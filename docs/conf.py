"""The manual as a site: `sphinx-build -q -W --keep-going docs build/manual`. It needs the extra `docs`, and no network.

The pages are plain Markdown, so that a repository browser shows them too. What only the site has is made here: its
menu, from the tables in index.md, and the reference, from the docstrings and from each command's `--help`.
"""

import re

import click
from docutils import nodes
from sphinx.util.docutils import SphinxDirective

import slepdask
import slepdask.ensemble
from slepdask.cli import main

project = "slepdask"
release = slepdask.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # the same anchors as in a repository browser
smartquotes_action = "D"  # dashes only; quotes stay as Python writes them

default_role = "literal"  # docstrings put names between single backticks
autodoc_typehints = "none"  # they state their types in words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"slepdask {release}"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False

HELP_WIDTH = 88  # the characters that fit the theme's column
# In the prose of a docstring, the lines that are indented after an empty one are equations or a table.
DISPLAYED = re.compile(r"(?m)(?<=\n\n)(?:^    .*\n)+")
FIRST_SECTION = re.compile(r"(?m)^\w[\w ]*\n-{3,}\n")


def add_menu(app, name, source):
    """Each heading of index.md becomes a part of the menu, with the pages that are listed under it."""
    if name != "index":
        return
    for part in source[0].split("\n## ")[1:]:
        caption = part.splitlines()[0]
        rows = re.findall(r"(?m)^\| \[(.*?)\]\(([\w-]+)\.(?:md|rst)\)", part)
        pages = "\n".join(f"{title} <{page}>" for title, page in rows)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def keep_equations(app, what, name, thing, options, lines):
    """Docstrings are plain text, in which displayed equations keep their layout and |x| is a modulus."""
    text = "\n".join(lines) + "\n"
    section = FIRST_SECTION.search(text)
    end = section.start() if section else len(text)
    prose = DISPLAYED.sub(lambda block: f"::\n\n{block[0]}", text[:end])
    lines[:] = _with_bars_escaped(prose, ("    ", ">>>")) + _with_bars_escaped(text[end:], (">>>", "..."))


def _with_bars_escaped(text, literal_starts):
    return [line if line.startswith(literal_starts) else line.replace("|", r"\|") for line in text.splitlines()]


class CommandHelp(SphinxDirective):
    """A section for each command, with its `--help`."""

    def run(self):
        program = click.Context(main, info_name="slepdask", terminal_width=HELP_WIDTH)
        sections = []
        for name, command in main.commands.items():
            text = command.get_help(click.Context(command, program, name))
            title, shown = nodes.title(text=f"slepdask {name}"), nodes.literal_block(text, text, language="text")
            sections.append(nodes.section("", title, shown, ids=[f"slepdask-{name}"]))
        return sections


class EnsembleHelp(SphinxDirective):
    """The docstring of `slepdask.ensemble`, whose tables are laid out with spaces."""

    def run(self):
        text = slepdask.ensemble.__doc__.replace("``", "`")
        return [nodes.literal_block(text, text, language="text")]


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("autodoc-process-docstring", keep_equations, priority=400)  # before Napoleon reads the sections
    app.add_directive("command-help", CommandHelp)
    app.add_directive("ensemble-help", EnsembleHelp)
