"""Delimited text, with one edge or vertex in each row."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import to_numpy
from emgraph.formats import tokenizer
from emgraph.formats.chunks import Chunk, check_text, read_chunks, stop_at, whole_lines
from emgraph.formats.dialect import Dialect, split
from emgraph.formats.headers import count_line
from emgraph.formats.sample import Sample, read_sample
from emgraph.formats.sources import Source
from emgraph.formats.table import (
    FIX_OR_SKIP,
    BadRow,
    BadRows,
    Hints,
    Out,
    Rows,
    Table,
    numbered_names,
)
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_PLAIN_FORMATS = ("csv", "tsv", "whitespace")


class TextTable(Table):
    textual = True

    def __init__(self, source: Source, sample: Sample, dialect: Dialect, hints: Hints) -> None:
        self.name, self.format, self.delimiter = source.name, dialect.format, dialect.delimiter
        self.declared, self.notes = dialect.declared, dialect.notes
        self.named = dialect.names is not None
        self.names = dialect.names or numbered_names(dialect.fields)
        plain = dialect.format in _PLAIN_FORMATS
        self.empty = plain and sample.complete and not sample.rows and hints.comments is not False
        self.estimated_rows = sample.estimated_rows(source.size)
        self._source, self._dialect, self._hints = source, dialect, hints
        self._counts = count_line(sample, dialect, hints) if plain else None

    def preview(self, columns: Sequence[int], run: Run) -> list[list[str]]:
        dialect, lines = self._dialect, read_sample(self._source, self._hints).rows
        texts = (line.text for line in lines if line.number > dialect.skipped_lines)
        rows = [split(text, dialect.delimiter)[bool(dialect.tag) :] for text in texts]
        return [[row[i] for row in rows if len(row) >= len(self.names)] for i in columns]

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        distinct = [*dict.fromkeys(columns)]
        weight_is_last = [*columns[2:3]] == [len(self.names) - 1] and len(self.names) > 2
        optional = int(self._hints.optional_weights and weight_is_last)
        rules = tokenizer.rules_for(self._dialect, distinct, optional)

        def whole(held: bytearray) -> int:
            size = whole_lines(held)
            if b'"' in held:
                return tokenizer.whole_rows(np.frombuffer(held, np.uint8, size), rules)
            return size

        def parse(chunk: Chunk) -> tuple[int, Out]:
            rows = self._without_headers(self._parse(chunk, rules), distinct)
            chosen = [rows.columns[distinct.index(column)] for column in columns]
            count = len(chosen[0]) + len(rows.rejected)
            return count, convert(
                dataclasses.replace(rows, columns=chosen, last_line=chunk.last_line)
            )

        # Parsing takes 16 bytes for each field, and a field may be written in two.
        # A skipped row takes more.
        size = run.batch_rows(12 if self._hints.skip_bad_rows else 3)
        skipped = max(self._dialect.skipped_lines, self.start_after[0])
        chunks = read_chunks(self._source, self._hints, skipped, size, run, whole)
        total = self.start_after[1]
        for count, converted in run.workers.map(parse, chunks):
            total += count
            yield converted
        if self._counts and total == self._counts[1] + 1:
            line = self._counts[0]
            raise EmgraphError(
                f"{self.name}, line {line.number} ({line.text!r}) may count the vertices and "
                f"edges, or be an edge. Give --skip-lines {line.number}, or --no-header."
            )

    def _parse(self, chunk: Chunk, rules: tokenizer.Rules) -> Rows:
        tokens = tokenizer.tokenize(chunk, rules)
        rows = chunk.rows(self.name, tokens.columns, tokens.row_starts)
        if not len(tokens.faults):
            return check_text(rows, self._hints)
        starts, faults = tokens.faults.T
        if (unsure := faults == tokenizer.COMMENT_OR_ROW).any():
            row = BadRow(*chunk.locate(starts[unsure][:1])[0], "this may be a comment or a row")
            raise stop_at(self.name, row, "Give --comments or --no-comments.")
        problems = {
            tokenizer.WRONG_FIELD_COUNT: f"expected {len(self.names)} fields",
            tokenizer.BAD_QUOTE: "a quoted field is not closed where the field ends",
            tokenizer.WRONG_TAG: f"expected a line that starts with `{self._dialect.tag}`",
        }
        places = chunk.locate(starts if self._hints.skip_bad_rows else starts[:1])
        rejected = [BadRow(*p, problems[f]) for p, f in zip(places, faults.tolist(), strict=False)]
        if not self._hints.skip_bad_rows:
            raise stop_at(self.name, rejected[0], self._remedy(rejected[0], len(faults), chunk))
        return check_text(dataclasses.replace(rows, rejected=rejected), self._hints)

    def _remedy(self, first: BadRow, faults: int, chunk: Chunk) -> str:
        if '\\"' in first.text:
            return 'Quotes cannot be escaped by a backslash: save the file with "" for each \\".'
        if self.format not in _PLAIN_FORMATS or not first.problem.endswith("fields"):
            return FIX_OR_SKIP
        remedy = FIX_OR_SKIP
        if first.number <= self._dialect.skipped_lines + 2:
            remedy += " If the file starts with a title, give --skip-lines."
        if not self.delimiter and not self.named and 5 * faults > chunk.lines:
            remedy += " If lines list neighbours, give --format adjacency or --format metis."
        return remedy

    def _without_headers(self, rows: Rows, columns: list[int]) -> Rows:
        """Files that were joined repeat their header, which would pass for an edge."""
        if not self.named or any(column.type != pa.string() for column in rows.columns):
            return rows
        again = np.ones(len(rows.columns[0]), bool)
        for column, number in itertools.islice(zip(rows.columns, columns, strict=True), 3):
            name = self.names[number]
            again &= to_numpy(pc.binary_length(column)) == len(name.encode())
            if not again.any():
                return rows
            again &= to_numpy(pc.starts_with(column, name).cast(pa.uint8())).view(bool)
        if again.any() and not self._hints.skip_bad_rows:
            raise BadRows(rows, again, "it repeats the header")
        return rows.without(again, "it repeats the header") if again.any() else rows
