"""Text that fits a terminal."""

import textwrap

WIDTH = 100  # columns


def wrapped(text: str, indent: str = "  ") -> str:
    """Each line broken at spaces to fit `WIDTH`, with `indent` before its further parts. A path or flag stays whole."""
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return "\n".join(line if len(line) <= WIDTH else wrapper.fill(line) for line in text.splitlines())
