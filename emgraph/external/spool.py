"""A sequence of Arrow batches that moves from memory to scratch when it grows."""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.runtime.files import DataFile
from emgraph.runtime.run import Run


class _Extent(NamedTuple):
    schema: pa.Schema
    offset: int
    size: int


class Spool:
    """Batches, numbered as they are appended. They need not share a schema.

    A spool outlives its run, and its scratch space goes when it is dropped.
    """

    def __init__(self, run: Run, batches: Iterable[pa.RecordBatch] = ()) -> None:
        self.rows = self.nbytes = 0
        self._run = run
        # The first few batches stay in memory, so that small jobs never touch the disk.
        self._memory_left = 2 * run.budget.batch_bytes
        self._entries: list[pa.RecordBatch | _Extent] = []
        self._schema: pa.Schema | None = None
        self._file: DataFile | None = None
        self._lock = threading.Lock()
        for batch in batches:
            self.append(batch)

    def append(self, batch: pa.RecordBatch) -> int:
        # Serialising also copies, so the caller may reuse whatever the batch was made from.
        message = batch.serialize()
        with self._lock:
            if self._schema is None or not batch.schema.equals(self._schema):
                self._schema = batch.schema
            self._memory_left -= message.size
            if self._memory_left >= 0:
                self._entries.append(pa.ipc.read_record_batch(message, self._schema))
            else:
                self._file = self._file or self._run.scratch_file()
                offset = self._file.append(message)
                self._entries.append(_Extent(self._schema, offset, message.size))
            self.rows += len(batch)
            self.nbytes += message.size
            return len(self._entries) - 1

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, number: int) -> pa.RecordBatch:
        entry = self._entries[number]
        if not isinstance(entry, _Extent):
            return entry
        assert self._file is not None
        message = np.empty(entry.size, np.uint8)
        self._file.read_into(message, entry.offset)
        return pa.ipc.read_record_batch(pa.py_buffer(message), entry.schema)

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return (self[number] for number in range(len(self)))

    def discard(self, number: int) -> None:
        """Give back the scratch space of a batch that will not be read again."""
        entry = self._entries[number]
        if self._file is not None and isinstance(entry, _Extent):
            self._file.discard(entry.offset, entry.size)


class Exchange:
    """A matrix of batches, filled by rows and read by columns: a transposition on disk."""

    def __init__(self, run: Run, rows: int, columns: int) -> None:
        self._spool = Spool(run)
        self._numbers = np.full((rows, columns), -1, np.int32)

    def put_piece(self, row: int, column: int, piece: pa.RecordBatch) -> None:
        self._numbers[row, column] = self._spool.append(piece)

    def put(self, row: int, batch: pa.RecordBatch, cuts: Iterable[int]) -> None:
        """Cut `batch` at the given ends, one piece for each column."""
        start = 0
        for column, stop in enumerate(cuts):
            if stop > start:
                self.put_piece(row, column, batch[start:stop])
            start = stop

    def pieces(self, column: int) -> Iterator[tuple[int, pa.RecordBatch]]:
        """A column's pieces, each with its row."""
        for row in np.flatnonzero(self._numbers[:, column] >= 0).tolist():
            yield row, self._spool[self._numbers[row, column]]

    def take(self, column: int) -> tuple[pa.RecordBatch, list[int]]:
        """A non-empty column's pieces joined in row order, and where each row's ends."""
        pieces = dict(self.pieces(column))
        sizes = [len(pieces.get(row, ())) for row in range(len(self._numbers))]
        return pa.concat_batches(list(pieces.values())), np.cumsum(sizes).tolist()
