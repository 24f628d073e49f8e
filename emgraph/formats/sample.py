"""The first lines of a text file, from which its layout is worked out."""

from typing import NamedTuple

from emgraph.formats.sources import Source
from emgraph.formats.streams import LINE, LONGEST_ROW, open_text, too_long
from emgraph.formats.table import Hints
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.sizes import KIB

_ROWS = 500
_ENOUGH_ROWS = 30
_KEPT_COMMENTS = 1000
_MOST_LINES = 500_000


class Line(NamedTuple):
    text: str
    number: int  # from 1
    record: int  # its number if `%` comments are not counted

    @property
    def marked(self) -> bool:
        return self.text.lstrip()[:1] in ("#", "%")


class Sample(NamedTuple):
    name: str
    start: bytes  # the first bytes, even if no line ends among them
    lines: list[Line]  # those that are not blank
    complete: bool  # whether the file has no more

    @property
    def rows(self) -> list[Line]:
        return [line for line in self.lines if not line.marked]

    def estimated_rows(self, size: int | None) -> int:
        """In a file of `size` bytes. The first rows of a sorted file are its shortest."""
        lengths = [len(line.text) + 1 for line in self.rows]
        return int(len(lengths) * (size or 0) / (2 * sum(lengths) + 1))

    def place(self, line: Line) -> str:
        return f"{self.name}, line {line.number} ({line.text[:100]!r})"


def read_sample(source: Source, hints: Hints) -> Sample:
    lines: list[Line] = []
    held, start = b"", b""
    at = rows = comments = record = 0
    number = hints.skip_lines
    with open_text(source, hints.encoding, hints.skip_lines) as text:
        ended, size = False, 0
        while rows < _ROWS and number - hints.skip_lines < _MOST_LINES:
            found = LINE.match(held, at)
            if found and (ended or found.end() < len(held)):
                at, number = found.end(), number + 1
                content = found[0].decode(errors="replace").rstrip("\r\n").removeprefix("\ufeff")
                record += not content.lstrip().startswith("%")
                line = Line(content, number, record)
                # A DIMACS file may open with any number of `c` lines.
                comment = line.marked or (content[:2] in ("c", "c ") and not rows)
                if content.replace('""', "").strip(" \t,;|") and (
                    not comment or comments < _KEPT_COMMENTS
                ):
                    lines.append(line)
                    comments, rows = comments + comment, rows + (not comment)
            elif ended:
                return Sample(source.name, start, lines, True)
            elif size > 2 * LONGEST_ROW or (rows >= _ENOUGH_ROWS and size > 64 * KIB):
                break
            else:
                more = text.read(max(len(held) - at, 64 * KIB))
                ended, size, start = not more, size + len(more), start or more[: 4 * KIB]
                held, at = held[at:] + more, 0
                held += b"\n" if ended and held[-1:] not in b"\r\n" else b""
                if b"\0" in start and not _is_mostly_text(start):
                    break
    return Sample(source.name, start, lines, False)


def _is_mostly_text(start: bytes) -> bool:
    return 20 * sum(byte < 9 or 13 < byte < 26 for byte in start) <= len(start)


def is_binary(sample: Sample) -> bool:
    return len(sample.start) > 4 and not _is_mostly_text(sample.start)


def check_has_rows(sample: Sample) -> None:
    if sample.complete or sample.rows or len(sample.lines) >= _ENOUGH_ROWS:
        return
    if len(sample.start) > KIB and sample.start.strip():
        raise too_long(f"{sample.name}, line {sample.lines[-1].number + 1 if sample.lines else 1}")
    raise EmgraphError(f"{sample.name} starts with too many empty lines. Give --skip-lines.")
