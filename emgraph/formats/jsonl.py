"""JSON Lines: one object for each edge or vertex.

Arrow parses a chunk whose values keep one type in each column. Any other chunk is parsed line by
line into text, from which the import settles the types as it does for CSV.
"""

import dataclasses
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import is_valid, to_numpy
from emgraph.formats.chunks import CR, LF, Chunk, check_text, read_chunks, stop_at
from emgraph.formats.node_link import EDGE_LISTS
from emgraph.formats.sample import Sample, read_sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import LINE
from emgraph.formats.table import FIX_OR_SKIP, MOST_COLUMNS, BadRow, Hints, Out, Rows, Table
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_TYPES = {int: pa.int64(), float: pa.float64(), bool: pa.bool_()}


def _object(line: str | bytes, **parsers: Any) -> dict[str, Any] | None:
    try:
        value = json.loads(line, **parsers)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _is_a_graph(record: dict[str, Any]) -> bool:
    """Or another document that is no one edge, such as the table that pandas writes."""
    nested = [isinstance(value, list | dict) for value in record.values()]
    if all(nested) or isinstance(record.get("adjacency"), list):
        return True
    inner = (value for value in record.values() if isinstance(value, dict))
    return any(isinstance(part.get(key), list) for part in (record, *inner) for key in EDGE_LISTS)


def fits(sample: Sample) -> bool:
    """The first line may be a bad row, but not the start of a JSON array."""
    start, objects = sample.start.lstrip(), [_object(line.text) for line in sample.lines[:2]]
    if len(objects) == 1 and objects[0] and _is_a_graph(objects[0]):
        return False
    if start.startswith(b"{"):
        opens_a_list = sample.lines and sample.lines[0].text.rstrip().endswith("[")
        return not opens_a_list and any(found is not None for found in objects)
    return not start.startswith(b"[") and any(found and len(found) > 1 for found in objects)


class JsonLinesTable(Table):
    format = "jsonl"
    textual = True

    def __init__(self, source: Source, sample: Sample, hints: Hints) -> None:
        self.name = source.name
        self._source, self._hints = source, hints
        self._types: dict[str, pa.DataType | None] = {}
        for line in sample.lines:
            for name, value in (_object(line.text) or {}).items():
                if self._types.get(name) in (None, pa.int64()):
                    self._types[name] = (
                        None if value is None else _TYPES.get(type(value), pa.string())
                    )
        if len(self._types) > MOST_COLUMNS:
            raise EmgraphError(f"{self.name} has more than {MOST_COLUMNS:,} keys. Keep fewer.")
        self.names, self.estimated_rows = list(self._types), sample.estimated_rows(source.size)
        self.empty = sample.complete and not sample.lines

    def preview(self, columns: Sequence[int], run: Run) -> list[list[str]]:
        lines = read_sample(self._source, self._hints).lines
        records = [record for line in lines if (record := _object(line.text))]
        values = ([record.get(self.names[column]) for record in records] for column in columns)
        return [["" if value is None else str(value) for value in column] for column in values]

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        names = [self.names[column] for column in columns]

        def parse(chunk: Chunk) -> Out:
            breaks = (chunk.text == LF) | (chunk.text == CR)
            starts = np.flatnonzero(~breaks & np.append(True, breaks[:-1]))
            rows = self._by_arrow(chunk, starts, names) or self._by_line(chunk, starts, names)
            return convert(
                dataclasses.replace(check_text(rows, self._hints), last_line=chunk.last_line)
            )

        skipped, size = max(self._hints.skip_lines, self.start_after[0]), run.batch_rows(3)
        chunks = read_chunks(self._source, self._hints, skipped, size, run)
        return run.workers.map(parse, chunks)

    def _by_arrow(self, chunk: Chunk, starts: Array, names: list[str]) -> Rows | None:
        import pyarrow.json

        # Arrow does not keep to lines, so each must start an object, and the counts must agree.
        if not len(starts) or (chunk.text[starts] != ord("{")).any():
            return None
        try:
            schema = pa.schema({name: self._types[name] or pa.string() for name in names})
            table = pyarrow.json.read_json(
                pa.BufferReader(pa.py_buffer(chunk.text)),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk.text) + 1),
                pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
        except (pa.ArrowException, UnicodeError):
            return None
        columns = [table[name].combine_chunks() for name in names]
        floats = (to_numpy(c)[is_valid(c)] for c in columns if c.type == pa.float64())
        if not all((np.abs(values) < 2**53).all() for values in floats):
            return None  # a long integer may have been rounded
        return chunk.rows(self.name, columns, starts) if len(table) == len(starts) else None

    def _by_line(self, chunk: Chunk, starts: Array, names: list[str]) -> Rows:
        text = chunk.text.tobytes()
        kept, bad = [], []
        values: list[list[bytes | None]] = [[] for _ in names]
        for start in starts.tolist():
            found = LINE.match(text, start)
            assert found is not None
            line = found[0].decode(errors="surrogateescape")
            record = _object(line, parse_int=str, parse_float=str, parse_constant=str)
            if record is not None:
                kept.append(start)
                for column, name in zip(values, names, strict=True):
                    column.append(_as_text(record.get(name), line, name))
            elif line.strip():
                bad.append(start)
        rejected = [BadRow(*at, "expected one JSON object") for at in chunk.locate(np.array(bad))]
        if rejected and not self._hints.skip_bad_rows:
            raise stop_at(self.name, rejected[0], FIX_OR_SKIP)
        columns = [pa.array(column, pa.binary()).view(pa.string()) for column in values]
        rows = chunk.rows(self.name, columns, np.array(kept, np.int64))
        return dataclasses.replace(rows, rejected=rejected)


def _as_text(value: Any, line: str, name: str) -> bytes | None:
    if value is not None and not isinstance(value, str):
        value = json.dumps((_object(line) or {}).get(name), ensure_ascii=False)
    return None if value is None else value.encode(errors="surrogatepass")
