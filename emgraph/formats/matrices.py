"""Adjacency matrices written as text, with or without labels.

A cell that is neither empty nor zero is an edge from its row to its column. A first pass finds
whether the matrix is symmetric, and so undirected, and whether it has weights other than 1.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import is_valid, to_arrow, to_numpy
from emgraph.formats import tokenizer
from emgraph.formats.arrow import sliced_rows
from emgraph.formats.chunks import Chunk, check_text, read_chunks, stop_at
from emgraph.formats.dialect import NO_COMMENTS, Dialect, is_number, split
from emgraph.formats.objects import columns_table
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import rereadable
from emgraph.formats.table import MOST_COLUMNS, BadRow, Declared, Hints, Out, Rows, Table
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_DELIMITERS = ("\t", ";", ",", "|", "")
_LINES_SEEN = 30
_NO_EDGE = r"^([-+]?0*[.,]?0*([eE][-+]?[0-9]+)?|NA|(?i:nan|inf))$"
_ONE = r"^1([.,]0*)?([eE]\+?0+)?$"


class Layout(NamedTuple):
    delimiter: str
    size: int
    labels: list[str] | None
    skipped_lines: int


class _Entries(NamedTuple):
    rows: Array  # the vertex of each line
    tails: Array
    heads: Array
    values: pa.Array  # as text


def _is_cell(text: str) -> bool:
    return is_number(text) or re.match(_NO_EDGE, text) is not None


def _labelled(sample: Sample, delimiter: str, insisted: bool) -> Layout | None:
    """A few stray labels or cells still make a matrix, so that the error can point at them."""
    lines = [(line.number, split(line.text, delimiter)) for line in sample.rows[:_LINES_SEEN]]
    titles = next((i for i, (_, row) in enumerate(lines) if sum(map(bool, row)) > 1), len(lines))
    if len(lines) - titles < 3:
        return None
    header, *rows = (row for _, row in lines[titles:])
    while not header[-1] and not any(row[-1] for row in rows if len(row) >= len(header)):
        header, rows = header[:-1], [row[: len(header) - 1] for row in rows]
    size = len(rows[0]) - 1
    labels = header[-size:]
    if size < 2 or len(header) not in (size, size + 1) or len({*labels} - {""}) < size:
        return None
    if 2 * len({row[0] for row in rows} & {*labels}) <= len(rows):
        return None
    layout = Layout(delimiter, size, labels, lines[titles][0])
    if insisted and (len(header) > size or not all(map(is_number, labels))):
        return layout
    count, cells = len(sample.rows) - titles - 1, [cell for row in rows for cell in row[1:]]
    square = count == size if sample.complete else count <= size
    if not square or 4 * sum(map(_is_cell, cells)) < 3 * len(cells):
        return None
    if not all(map(is_number, labels)):
        return layout
    # pandas writes a table of edges with just such numbers above it and beside it.
    hollow = all(re.match(_NO_EDGE, "".join(row[i + 1 : i + 2])) for i, row in enumerate(rows))
    return layout if header[0] == "" and (size > 3 or (size == 3 and hollow)) else None


def find_layout(sample: Sample, hints: Hints) -> Layout | None:
    """Without labels, a matrix is read only under `--format matrix`."""
    insisted = hints.format == "matrix"
    chosen = hints.vertices or (not hints.listing and {*hints.columns} - {"none"})
    if not insisted and (hints.format not in ("auto", "xlsx") or chosen):
        return None
    if hints.header is not False:
        for delimiter in _DELIMITERS:
            if layout := _labelled(sample, delimiter, insisted):
                return layout
    if not insisted:
        return None
    first = sample.rows[0].text if sample.rows else ""
    delimiter = next(mark for mark in _DELIMITERS if mark in first)
    cells = split(first, delimiter)
    if not cells or not all(map(_is_cell, cells)):
        raise EmgraphError(
            f"{sample.name} is no square matrix of numbers, with the same labels on its rows and "
            "columns or with none. Check --format."
        )
    return Layout(delimiter, len(cells), None, hints.skip_lines)


class MatrixTable(Table):
    format = "matrix"
    textual = True

    def __init__(self, source: Source, layout: Layout, hints: Hints, run: Run) -> None:
        if layout.size >= MOST_COLUMNS:
            raise EmgraphError(
                f"{source.name} has {MOST_COLUMNS:,} columns or more. List its edges."
            )
        self.name, self.delimiter = source.name, layout.delimiter
        self._source, self._layout, self._hints = rereadable(source, run), layout, hints
        labels: Sequence[object] = layout.labels or range(layout.size)
        self._ids = pa.array(labels)
        self.vertex_table = columns_table(self.name, self.format, ["id"], [labels])
        self.vertex_table.textual = True
        symmetric, weighted = self._survey(run)
        self.names = ["src", "dst", "weight"][: 2 + (weighted or hints.listing)]
        self.declared = Declared(hints.listing or not symmetric)

    def _survey(self, run: Run) -> tuple[bool, bool]:
        """Whether it is symmetric, by a digest to which an entry and its mirror add nothing."""
        listed, digest, weighted = np.zeros(self._layout.size, np.int64), 0, False
        for rows, tails, heads, values in self._entries(run):
            np.add.at(listed, rows, 1)
            weighted |= pc.match_substring_regex(values, _ONE).false_count > 0
            distinct = values.dictionary_encode()
            texts = distinct.dictionary.to_pylist()
            hashes = np.array([*map(_value_hash, texts)], np.int64)[to_numpy(distinct.indices)]
            cells = np.minimum(tails, heads) * MOST_COLUMNS + np.maximum(tails, heads)
            digest += int((_mixed(_mixed(cells) + hashes) * np.sign(heads - tails)).sum())
        if (listed != 1).any():
            vertex = int((listed != 1).argmax())
            raise EmgraphError(
                f"{self.name} has {listed[vertex]} rows for the vertex {self._ids[vertex]}. "
                "A matrix has one for each column: it may be cut short."
            )
        return digest % 2**64 == 0, weighted

    def _entries(self, run: Run) -> Iterator[_Entries]:
        layout, passed = self._layout, 0
        fields = layout.size + bool(layout.labels)
        dialect = Dialect(self.format, layout.delimiter, fields)
        if self._hints.comments is False:
            dialect = dataclasses.replace(dialect, marked=NO_COMMENTS)
        rules = tokenizer.rules_for(dialect, list(range(fields)))
        size = run.batch_rows(12)
        for chunk in read_chunks(self._source, self._hints, layout.skipped_lines, size, run):
            cells, row_starts, faults = tokenizer.all_cells(chunk, rules)
            if len(faults):
                raise self._bad_line(chunk, faults[0, 0], f"expected {fields} fields")
            check_text(chunk.rows(self.name, [cells], np.repeat(row_starts, fields)), Hints())
            rows = np.arange(passed, passed + len(row_starts))
            if layout.labels:
                labels = cells.take(to_arrow(np.arange(len(rows)) * fields))
                found = pc.index_in(labels, value_set=self._ids)
                rows = np.where(is_valid(found), to_numpy(found), layout.size).astype(np.int64)
            if (stray := rows >= layout.size).any():
                raise self._bad_line(
                    chunk, row_starts[stray.argmax()], "no column matches this row"
                )
            absent = to_numpy(pc.match_substring_regex(cells, _NO_EDGE).cast(pa.uint8()))
            lines, heads = np.nonzero(absent.reshape(-1, fields)[:, -layout.size :] == 0)
            values = cells.take(to_arrow((lines + 1) * fields - layout.size + heads))
            passed += len(rows)
            yield _Entries(rows, rows[lines], heads, values)

    def _bad_line(self, chunk: Chunk, start: int, problem: str) -> EmgraphError:
        row = BadRow(*chunk.locate(np.array([start]))[0], problem)
        return stop_at(self.name, row, "Make the matrix square.")

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        def batches() -> Iterator[list[pa.Array]]:
            for _, tails, heads, values in self._entries(run):
                kept = np.flatnonzero((tails <= heads) | bool(self.declared.directed))
                ends = (to_arrow(end[kept]) for end in (tails, heads))
                found = [pa.DictionaryArray.from_arrays(end, self._ids) for end in ends]
                found.append(values.take(to_arrow(kept)))
                yield [found[column] for column in columns]

        return run.workers.map(convert, sliced_rows(self.name, batches(), run))


def _value_hash(text: str) -> int:
    """The same for `2` and `2.0`."""
    try:
        return hash(float(text).hex())
    except ValueError:
        return hash(text)


def _mixed(numbers: Array) -> Array:
    for _ in range(2):
        numbers = (numbers ^ (numbers >> 31)) * 0x2545F4914F6CDD1D
    return numbers ^ (numbers >> 29)
