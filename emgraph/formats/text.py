"""Delimited text: edge lists, CSV and TSV, DIMACS and PACE."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from emgraph.formats import tokenizer
from emgraph.formats.dialect import Dialect, TextHints, sniff
from emgraph.formats.streams import open_text
from emgraph.formats.table import Out, Rows, Table
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB, format_size

LONGEST_ROW = 4 * MIB
_SAMPLE = 64 * KIB


def _too_long(place: str) -> EmgraphError:
    return EmgraphError(
        f"{place}: no row ends within {format_size(LONGEST_ROW)}. "
        "Check for an unclosed quote, and that this is an edge list."
    )


def _dialect(path: Path, hints: TextHints) -> Dialect:
    sample = b""
    with open_text(path) as stream:
        while len(sample) <= LONGEST_ROW:
            more = stream.read(max(len(sample), _SAMPLE))
            sample += more
            if dialect := sniff(path, sample, not more, hints):
                return dialect
    raise _too_long(str(path))


class TextTable(Table):
    textual = True

    def __init__(self, path: Path, hints: TextHints) -> None:
        self.path = path
        self._dialect = dialect = _dialect(path, hints)
        self.format = dialect.format
        self.declared = dialect.declared
        self.named = dialect.names is not None
        self.names = dialect.names or [str(number + 1) for number in range(dialect.fields)]

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        distinct = [*dict.fromkeys(columns)]
        rules = tokenizer.rules_for(self._dialect, distinct)

        def parse(chunk: tuple[Array, int, int]) -> Out:
            rows = self._parse(*chunk, rules)
            return convert(Rows([rows.columns[distinct.index(c)] for c in columns], rows.place))

        # Parsing takes 16 bytes for each field, and a field may be written in two.
        return run.workers.map(parse, self._chunks(run.batch_rows(3), rules, run))

    def _chunks(
        self, size: int, rules: tokenizer.Rules, run: Run
    ) -> Iterator[tuple[Array, int, int]]:
        """Whole rows, with how many lines come before them and how many they are."""
        lines_before, counted = self._dialect.skipped_lines, 0
        total = self.path.stat().st_size
        with (
            open_text(self.path) as stream,
            run.progress.task(f"Reading {self.path.name}", total) as task,
        ):
            held = bytearray(stream.read(self._dialect.skipped_bytes + 4))
            while len(held) < self._dialect.skipped_bytes and (more := stream.read(size)):
                held += more
            del held[: self._dialect.skipped_bytes]
            ended = False
            while not ended:
                more = stream.read(size)
                ended = not more
                held += more or b"\n"
                # A last CR waits, in case its LF comes with the next read.
                whole = max(held.rfind(b"\n"), held.rfind(b"\r", 0, -1)) + 1
                if not ended and b'"' in held:
                    whole = tokenizer.whole_rows(np.frombuffer(held, np.uint8, whole), rules)
                if len(held) - whole > LONGEST_ROW:
                    raise _too_long(f"{self.path}, after line {lines_before:,}")
                text, held = np.frombuffer(held, np.uint8, whole), held[whole:]
                lines = tokenizer.count_lines(text)
                yield text, lines_before, lines
                lines_before += lines
                position = total if ended else stream.raw.tell()
                run.disk.count_read(position - counted)
                run.disk.forget(stream.raw.fileno(), 0, position)
                task.advance(position - counted)
                counted = position

    def _parse(self, text: Array, lines_before: int, lines: int, rules: tokenizer.Rules) -> Rows:
        tokens = tokenizer.tokenize(text, lines, rules)

        def place_at(start: int) -> str:
            line = re.split(rb"[\r\n]", text[start : start + 100].tobytes())[0]
            number = lines_before + tokenizer.count_lines(text[:start]) + 1
            return f"{self.path}, line {number} ({line.decode(errors='replace')!r})"

        if tokens.problem:
            problem = {
                tokenizer.WRONG_FIELD_COUNT: f"expected {len(self.names)} fields, like row one",
                tokenizer.BAD_QUOTE: "a quoted field is not closed where the field ends",
                tokenizer.WRONG_TAG: f"expected a line that starts with `{self._dialect.tag}`",
            }[tokens.problem]
            raise EmgraphError(f"{place_at(tokens.problem_at)}: {problem}. Fix or remove the line.")
        rows = Rows(tokens.columns, lambda row: place_at(tokens.row_starts[row]))
        for column in rows.columns:
            _check_utf8(column, rows)
        return rows


def _check_utf8(column: pa.Array, rows: Rows) -> None:
    try:
        column.validate(full=True)
    except pa.ArrowInvalid as error:
        values = column.view(pa.binary()).to_pylist()
        row = next(i for i, v in enumerate(values) if v.decode(errors="ignore").encode() != v)
        raise EmgraphError(
            f"{rows.place(row)}: this is not UTF-8. Save the file as UTF-8."
        ) from error
