"""Pieces of HTML. Every value passes through `text`, which escapes it."""

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from emgraph.runtime.errors import printable


class Row(NamedTuple):
    cells: Sequence[object]
    mark: str = ""  # its label on the map
    alarming: bool = False


def text(value: object) -> str:
    return html.escape(printable(value))


def paragraph(*sentences: str) -> str:
    return f"<p>{text(' '.join(filter(None, sentences)))}</p>"


def image(description: str, url: str) -> str:
    return f'<img alt="{text(description)}" src="{url}">'


def section(title: str, *parts: str) -> str:
    """`parts` are HTML."""
    return f"<section><h2>{text(title)}</h2>{''.join(parts)}</section>\n"


def table(header: Sequence[str], rows: Iterable[Row], words: Sequence[int]) -> str:
    """The columns `words` hold words, and the others numbers."""

    def line(tag: str, row: Row) -> str:
        kinds = (' class="words"' if i in words else "" for i in range(len(row.cells)))
        cells = (f"<{tag}{k}>{text(c)}</{tag}>" for k, c in zip(kinds, row.cells, strict=True))
        mark = f' data-mark="{text(row.mark)}"' if row.mark else ""
        alarm = ' class="alarming"' if row.alarming else ""
        return f"<tr{mark}{alarm}>{''.join(cells)}</tr>"

    lines = [line("th", Row(header)), *(line("td", row) for row in rows)]
    return f'<div class="table"><table>{"".join(lines)}</table></div>'
