"""A text file in chunks of whole rows, and the way back from a byte to its line."""

import codecs
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.formats.documents import not_encoded
from emgraph.formats.sources import Source
from emgraph.formats.streams import LINE, LONGEST_ROW, open_text, too_long
from emgraph.formats.table import BadRow, BadRows, Hints, Rows, named_place
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run

LF, CR = b"\n\r"
_SAVED_TEXT = 10_000


class Chunk(NamedTuple):
    text: Array  # ends with a line break, unless it was cut inside a long line
    lines_before: int
    lines: int

    def locate(self, starts: Array) -> list[tuple[int, str]]:
        """The numbers and the text of the lines at these ascending offsets."""
        found, number, counted = [], self.lines_before + 1, 0
        for start in starts.tolist():
            number += count_lines(self.text[counted:start])
            line = LINE.match(self.text.data, start, start + _SAVED_TEXT)
            text = line[0] if line else self.text[start : start + _SAVED_TEXT].tobytes()
            found.append((number, bytes(text).rstrip(b"\r\n").decode(errors="backslashreplace")))
            counted = start
        return found

    def rows(self, file: str, columns: list[pa.Array], starts: Array) -> Rows:
        return Rows(columns, file, "line", lambda rows: self.locate(starts[rows]))

    @property
    def last_line(self) -> int:
        return self.lines_before + self.lines


def whole_lines(held: bytearray) -> int:
    """A last CR waits, in case its LF comes with the next read."""
    last = held.rfind(b"\n")
    return max(last, held.rfind(b"\r", last + 1, -1)) + 1


def read_chunks(
    source: Source,
    hints: Hints,
    skipped_lines: int,
    size: int,
    run: Run,
    whole: Callable[[bytearray], int] = whole_lines,
) -> Iterator[Chunk]:
    """`whole` says how much of some text may be parsed without what follows."""
    lines_before = skipped_lines
    with (
        open_text(source, hints.encoding, skipped_lines, run) as stream,
        run.progress.task(f"Reading {source.file_name}", source.size) as task,
    ):
        held, ended, last = bytearray(), False, b"\n"
        while not ended:
            more = stream.read(max(size, len(held) // 2))
            ended = not more
            held += more or (b"" if last in b"\r\n" else b"\n")
            last = more[-1:]
            if b"\xef" in held:  # files that were joined keep their byte-order marks
                held = held.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
            taken = len(held) if ended else whole(held)
            if len(held) - taken > LONGEST_ROW:
                lines_before += count_lines(np.frombuffer(held, np.uint8, taken))
                raise too_long(f"{source.name}, line {lines_before + 1}")
            text, held = np.frombuffer(held, np.uint8, taken), held[taken:]
            lines = count_lines(text)
            if taken:
                yield Chunk(text, lines_before, lines)
            lines_before += lines
            stream.bytes.report(task, run)


def numbered_lines(source: Source, hints: Hints, run: Run) -> Iterator[tuple[int, str]]:
    """Stripped, for the formats that are parsed a line at a time."""
    for chunk in read_chunks(source, hints, hints.skip_lines, run.batch_rows(12), run):
        try:
            lines = [line.decode().strip() for line in chunk.text.tobytes().splitlines()]
        except UnicodeError as error:
            raise not_encoded(source.name) from error
        yield from enumerate(lines, chunk.lines_before + 1)


def stop_at(file: str, row: BadRow, remedy: str) -> EmgraphError:
    return EmgraphError(
        f"{named_place(file, 'line', row.number, row.text)}: {row.problem}. {remedy}"
    )


def check_text(rows: Rows, hints: Hints) -> Rows:
    """Bytes that are not UTF-8 are no bad row: the rest of the file is misread with them."""
    for column in rows.columns:
        if column.type != pa.string():
            continue
        try:
            column.validate(full=True)
        except pa.ArrowInvalid as error:
            values = column.view(pa.binary()).to_pylist()
            row = next(i for i, v in enumerate(values) if v and not is_utf8(v))
            raise EmgraphError(
                f"{rows.place(row)}: this is not UTF-8. Name the file's encoding, as in "
                "--encoding cp1252."
            ) from error
    for number in range(len(rows.columns)):
        rows = _without_nul(rows, number, hints)
    return rows


def is_utf8(value: bytes) -> bool:
    return value.decode(errors="ignore").encode() == value


def _without_nul(rows: Rows, number: int, hints: Hints) -> Rows:
    column = rows.columns[number]
    if column.type != pa.string() or not len(column) or column.buffers()[2] is None:
        return rows
    if np.frombuffer(column.buffers()[2], np.uint8).all():
        return rows
    bad = np.array([value is not None and "\0" in value for value in column.to_pylist()])
    if bad.any() and not hints.skip_bad_rows:
        raise BadRows(rows, bad, "it holds a NUL byte, so the file may be damaged")
    return rows.without(bad, "it holds a NUL byte")


@kernel
def count_lines(text: Array) -> int:
    """Line breaks: LF, CR LF, or a bare CR."""
    count = 0
    for at in range(len(text) - 1):
        byte = text[u64(at)]
        count += (byte == LF) | ((byte == CR) & (text[u64(at + 1)] != LF))
    return count + (len(text) > 0 and text[-1] in (LF, CR))
