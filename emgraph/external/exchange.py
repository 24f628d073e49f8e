"""A matrix of Arrow batches, filled by rows and read by columns: a transposition on disk.

The pieces far outnumber the rows and columns, so nothing is held in memory for each. A piece in
the file begins with its row, and with where the column's previous piece lies.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.runtime.files import DataFile
from emgraph.runtime.run import Run

_HEADER = struct.Struct("3q")
_OBJECT_BYTES = 1024  # of a batch in memory, beside its data


class Exchange:
    """All pieces share a schema. One thread fills it, and then any number may read."""

    def __init__(self, run: Run, columns: int) -> None:
        self._run = run
        self._last = np.zeros((columns, 2), np.int64)  # offset and size
        # The first few pieces stay in memory, so that small jobs never touch the disk.
        self._memory_left = 2 * run.budget.batch_bytes
        self._held: defaultdict[int, list[tuple[int, pa.Buffer]]] = defaultdict(list)
        self._schema: pa.Schema | None = None
        self._file: DataFile | None = None

    def put_piece(self, row: int, column: int, piece: pa.RecordBatch) -> None:
        self._schema, message = self._schema or piece.schema, piece.serialize()
        self._memory_left -= message.size + _OBJECT_BYTES
        if self._memory_left >= 0:
            self._held[column].append((row, message))
            return
        self._file = self._file or self._run.scratch_file()
        linked = b"".join([_HEADER.pack(row, *self._last[column]), message])
        self._last[column] = self._file.append(linked), len(linked)

    def put(self, row: int, batch: pa.RecordBatch, cuts: Iterable[int]) -> None:
        """Cut `batch` at the given ends, one piece for each column."""
        start = 0
        for column, stop in enumerate(cuts):
            if stop > start:
                self.put_piece(row, column, batch[start:stop])
            start = stop

    def pieces(self, column: int) -> Iterator[tuple[int, pa.RecordBatch]]:
        """A column's pieces, each with its row, in no set order."""
        for row, message in self._held.get(column, ()):
            yield row, pa.ipc.read_record_batch(message, self._schema)
        offset, size = self._last[column].tolist()
        while self._file and size:
            linked = np.empty(size, np.uint8)
            self._file.read_into(linked, offset)
            row, offset, size = _HEADER.unpack_from(linked.data)
            yield row, pa.ipc.read_record_batch(pa.py_buffer(linked[_HEADER.size :]), self._schema)

    def take(self, column: int) -> tuple[pa.RecordBatch, dict[int, int]]:
        """A non-empty column's pieces joined in row order, and the length of each row's."""
        pieces = dict(sorted(self.pieces(column), key=lambda piece: piece[0]))
        lengths = {row: len(piece) for row, piece in pieces.items()}
        return pa.concat_batches(list(pieces.values())), lengths
