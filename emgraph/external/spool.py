"""A sequence of Arrow batches that moves from memory to scratch when it grows."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.differences import Firsts, packed, unpacked
from emgraph.runtime.files import DataFile
from emgraph.runtime.run import Run

_READ_AHEAD = 3  # batches
_RECENT_SCHEMAS = 16


class _Extent(NamedTuple):
    schema: pa.Schema
    offset: int
    size: int
    packing: tuple[Firsts, pa.Schema] | None = None  # what undoes it


class Spool:
    """Batches, numbered as they are appended. They need not share a schema.

    A spool outlives its run, and its scratch space goes when it is dropped.
    """

    def __init__(
        self,
        run: Run,
        batches: Iterable[pa.RecordBatch] = (),
        new_file: Callable[[], DataFile] | None = None,
    ) -> None:
        self.rows = self.nbytes = 0
        self._new_file = new_file or run.scratch_file
        # The first few batches stay in memory, so that small jobs never touch the disk.
        self._memory_left = 2 * run.budget.batch_bytes
        self._entries: list[pa.RecordBatch | _Extent] = []
        self._schemas: deque[pa.Schema] = deque(maxlen=_RECENT_SCHEMAS)
        self._file: DataFile | None = None
        self._lock = threading.Lock()
        for batch in batches:
            self.append(batch)

    def append(self, batch: pa.RecordBatch) -> int:
        # Serialising also copies, so the caller may reuse whatever the batch was made from.
        message = batch.serialize()
        with self._lock:
            schema = self._shared(batch.schema)
            self._memory_left -= message.size
            if self._memory_left >= 0:
                self._entries.append(pa.ipc.read_record_batch(message, schema))
            else:
                self._entries.append(self._write(schema, message))
            self.rows += len(batch)
            self.nbytes += message.size
            return len(self._entries) - 1

    def _shared(self, schema: pa.Schema) -> pa.Schema:
        """An equal schema that is already held. One for each batch would outgrow the budget."""
        for known in self._schemas:
            if schema.equals(known):
                return known
        self._schemas.appendleft(schema)
        return schema

    def _write(self, schema: pa.Schema, message: pa.Buffer) -> _Extent:
        self._file = self._file or self._new_file()
        return _Extent(schema, self._file.append(message), message.size)

    def describe(self) -> dict[str, Any]:
        """Put every batch in the file, and return what `restore` needs, as plain JSON."""
        schemas: dict[int, tuple[int, str]] = {}
        extents = []
        with self._lock:
            for number, entry in enumerate(self._entries):
                if not isinstance(entry, _Extent):
                    entry = self._entries[number] = self._write(entry.schema, entry.serialize())
                if id(entry.schema) not in schemas:
                    schemas[id(entry.schema)] = (
                        len(schemas),
                        entry.schema.serialize().hex().decode(),
                    )
                extents.append((schemas[id(entry.schema)][0], entry.offset, entry.size))
        texts = [text for _, text in schemas.values()]
        return {"rows": self.rows, "bytes": self.nbytes, "schemas": texts, "extents": extents}

    def restore(self, description: dict[str, Any]) -> None:
        schemas = [
            pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(s))) for s in description["schemas"]
        ]
        self._entries = [_Extent(schemas[i], *place) for i, *place in description["extents"]]
        self.rows, self.nbytes = description["rows"], description["bytes"]
        self._file = self._new_file()

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, number: int) -> pa.RecordBatch:
        entry = self._entries[number]
        if not isinstance(entry, _Extent):
            return entry
        assert self._file is not None
        message = np.empty(entry.size, np.uint8)
        self._file.read_into(message, entry.offset)
        batch = pa.ipc.read_record_batch(pa.py_buffer(message), entry.schema)
        return unpacked(batch, *entry.packing) if entry.packing else batch

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        for number in range(len(self)):
            batch = self[number]
            for entry in self._entries[number + 1 : number + 1 + _READ_AHEAD]:
                if self._file is not None and isinstance(entry, _Extent):
                    self._file.expect(entry.offset, entry.size)
            yield batch

    def drained(self) -> Iterator[pa.RecordBatch]:
        """The batches, for the last time: each one's scratch space is given back."""
        for number, batch in enumerate(self):
            self.discard(number)
            yield batch

    def discard(self, number: int) -> None:
        """Give back the scratch space of a batch that will not be read again."""
        entry = self._entries[number]
        if self._file is not None and isinstance(entry, _Extent):
            self._file.discard(entry.offset, entry.size)


class PackedSpool(Spool):
    """For rows in the order of the vertices, which take far less room as differences.

    It is not for checkpoints.
    """

    def append(self, batch: pa.RecordBatch) -> int:
        size = batch.nbytes
        small, firsts = packed(batch) if size > self._memory_left else (batch, ())
        if not firsts:
            return super().append(batch)
        message = small.serialize()
        with self._lock:
            extent = self._write(self._shared(small.schema), message)
            self._entries.append(extent._replace(packing=(firsts, self._shared(batch.schema))))
            self.rows, self.nbytes = self.rows + len(batch), self.nbytes + size
            return len(self._entries) - 1
