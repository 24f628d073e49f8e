"""A file of a Hive-partitioned table, whose folders' names hold some of its columns."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow
from emgraph.formats.table import Out, Rows, Table
from emgraph.runtime.run import Run

_NULL = "__HIVE_DEFAULT_PARTITION__"


def _constant(value: str, count: int) -> pa.Array:
    if value == _NULL:
        return pa.nulls(count)
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value):
        return to_arrow(np.full(count, int(value)))
    data = value.encode(errors="replace")
    offsets = np.arange(count + 1, dtype=np.int32) * len(data)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data * count)]
    return pa.Array.from_buffers(pa.string(), count, buffers)


class PartitionTable(Table):
    def __init__(self, file: Table, partition: Sequence[tuple[str, str]]) -> None:
        self._file = file
        self._values = {key: value for key, value in partition if key not in file.names}
        self.name, self.format, self.notes = file.name, file.format, file.notes
        self.textual, self.delimiter = file.textual, file.delimiter
        self.estimated_rows = file.estimated_rows
        self.names, self.index_columns = [*file.names, *self._values], file.index_columns
        self.declared, self.vertex_table = file.declared, file.vertex_table

    def preview(self, columns: Sequence[int], run: Run) -> list[list[str]]:
        stored = [column for column in columns if column < len(self._file.names)]
        found = dict(zip(stored, self._file.preview(stored, run), strict=True))
        return [found.get(column, []) for column in columns]

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        self._file.start_after = self.start_after
        stored = [column for column in columns if column < len(self._file.names)] or [0]

        def widen(rows: Rows) -> Out:
            widened = [
                rows.columns[stored.index(column)]
                if column in stored
                else _constant(self._values[self.names[column]], len(rows.columns[0]))
                for column in columns
            ]
            return convert(dataclasses.replace(rows, columns=widened))

        return self._file.read(stored, widen, run)
