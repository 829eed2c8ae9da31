"""Text that fits a terminal."""

import textwrap
from collections.abc import Collection, Mapping, Sequence

WIDTH = 100  # columns
_GAP = "  "  # between those of a table


def wrapped(text: str, indent: str = "  ") -> str:
    """Each line broken at spaces to fit `WIDTH`, with `indent` before its further parts. A path or flag stays whole."""
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return "\n".join(line if len(line) <= WIDTH else wrapper.fill(line) for line in text.splitlines())


def table(names: Sequence[str], rows: Sequence[Mapping[str, str]], *, left: Collection[str] = ()) -> str:
    """A row for each name. Columns are flush right, but for those in `left`, and go on below if they do not fit."""
    first = _column("", [_shortened(name, WIDTH // 2) for name in names], flush_left=True)
    room = WIDTH - len(first[0]) - len(_GAP)
    blocks = [first]
    for title in dict.fromkeys(title for row in rows for title in row):
        cells = [_shortened(row.get(title, ""), room) for row in rows]
        column = _column(_shortened(title, room), cells, flush_left=title in left)
        if len(blocks[-1][0]) + len(_GAP) + len(column[0]) > WIDTH:
            blocks.append(first)
        blocks[-1] = [line + _GAP + cell if line else cell for line, cell in zip(blocks[-1], column, strict=True)]
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A line for each row, however long, with all columns flush left."""
    columns = [_column(title, cells, flush_left=True) for title, *cells in zip(*rows, strict=True)]
    return "\n".join(_GAP.join(cells).rstrip() for cells in zip(*columns, strict=True))


def _column(title: str, cells: Sequence[str], flush_left: bool) -> list[str]:
    width = max(map(len, [title, *cells]))
    return [cell.ljust(width) if flush_left else cell.rjust(width) for cell in [title, *cells]]


def _shortened(text: str, width: int) -> str:
    """Without its middle, since names tend to differ at their ends."""
    kept = (width - len("...")) // 2
    return text if len(text) <= width else f"{text[:kept]}...{text[-kept:]}"
