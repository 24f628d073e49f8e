"""Arrow IPC files and streams."""

import contextlib
import io
import struct
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import is_valid, to_numpy
from emgraph.external.widths import spans_within, value_widths
from emgraph.formats.ipc_sizes import Layout, decompressed_bytes, layout_of
from emgraph.formats.sources import Pipe, Source
from emgraph.formats.streams import cut_short, open_bytes, open_seekable
from emgraph.formats.table import Out, Rows, Table, previewed, typed_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_ARROW_FILE = b"ARROW1\0\0"
_CONTINUATION = b"\xff\xff\xff\xff"
_END_OF_STREAM = _CONTINUATION + b"\0\0\0\0"


def is_arrow(start: bytes) -> bool:
    if start.startswith(_CONTINUATION) and len(start) >= 8:
        return struct.unpack("<i", start[4:8])[0] % 8 == 0
    return start.startswith(_ARROW_FILE)


def index_columns(schema: pa.Schema) -> list[int]:
    """The columns in which pandas saved its index."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        levels = schema.pandas_metadata["index_columns"]
        return [schema.names.index(level) for level in levels if level in schema.names]
    return []


def _plain_widths(column: pa.Array) -> Array:
    """The bytes of each value once it is stored by itself, not in a dictionary or as a view."""
    if pa.types.is_dictionary(column.type) and len(column.dictionary):
        entries = np.where(is_valid(column.indices), to_numpy(column.indices), 0)
        return _plain_widths(column.dictionary)[entries]
    if column.type in (pa.string_view(), pa.binary_view()) and len(column):
        views = np.frombuffer(column.buffers()[1], np.int32, 4 * (column.offset + len(column)))
        return np.where(is_valid(column), views[4 * column.offset :: 4], 0) + np.int64(4)
    return np.maximum(value_widths(column), 8)


def _spans_of(columns: Sequence[pa.Array], run: Run) -> Iterator[tuple[int, int]]:
    for first, last in spans(len(columns[0]), run.batch_rows(8 * len(columns))):
        if all(pa.types.is_primitive(column.type) for column in columns):
            yield first, last
            continue
        widths = np.sum([_plain_widths(column[first:last]) for column in columns], axis=0)
        for start, stop in spans_within(widths, run.budget.batch_bytes):
            yield first + start, first + stop


def sliced_rows(
    name: str, batches: Iterable[Sequence[pa.Array]], run: Run, copy: bool = False
) -> Iterator[Rows]:
    """Batches of any size, cut to fit the budget. A copy lets go of the batch it was cut from."""
    passed = 0
    for columns in batches:
        for start, stop in _spans_of(columns, run):
            parts = [column[start:stop] for column in columns]
            yield typed_rows(
                name, [pa.concat_arrays([p]) for p in parts] if copy else parts, passed
            )
            passed += stop - start
        columns = parts = []


class _Guarded(io.RawIOBase):
    """What Arrow reads from. It asks for a whole record batch at once."""

    def __init__(self, name: str, file: Any, run: Run) -> None:
        self._name, self._file, self._run = name, file, run
        self.last = b""
        self._layout: Layout | None = None  # of the message whose body comes next
        self._dictionary_bytes = 0  # they are kept to the end

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def read(self, size: int = -1) -> bytes:
        self._require(3 * size)  # a stream copies what it gathers
        data = self._file.read(size)
        self._run.disk.count_read(len(data))
        self._follow(data)
        self.last = (self.last + data[-8:])[-8:]
        return data

    def _require(self, size: int) -> None:
        self._run.budget.require(size + self._dictionary_bytes, f"a record batch of {self._name}")

    def _follow(self, data: bytes) -> None:
        """A message has a marker, a length, metadata and a body, which may be read apart."""
        layout, self._layout, body = self._layout, None, memoryview(data)
        if self.last == _CONTINUATION + struct.pack("<I", len(data) % 2**32):
            layout, body = layout_of(data), body[:0]
        elif data.startswith(_CONTINUATION) and len(data) > 8:
            end = 8 + int.from_bytes(data[4:8], "little")
            if (found := layout_of(data[8:end])) != Layout() or layout is None:
                layout, body = found, body[end:]
        if layout is None or not body:
            self._layout = layout
            return
        size = len(data) + decompressed_bytes(layout, body)
        self._require(size)
        self._dictionary_bytes += size * layout.is_dictionary


class ArrowTable(Table):
    format = "arrow"

    def __init__(self, source: Source, start: bytes, run: Run) -> None:
        self.name = source.name
        self._source, self._is_file = source, start.startswith(_ARROW_FILE)
        with self._opened(run) as (reader, _):
            self.names, self.index_columns = reader.schema.names, index_columns(reader.schema)

    def preview(self, columns: Sequence[int], run: Run) -> list[list[str]]:
        if isinstance(self._source, Pipe) and not self._is_file:  # it cannot be read twice
            return super().preview(columns, run)
        with contextlib.closing(self._batches(columns, run)) as batches:
            return previewed(next(batches, [pa.nulls(0)] * len(columns)))

    @contextlib.contextmanager
    def _opened(self, run: Run) -> Iterator[tuple[Any, _Guarded]]:
        source, options = self._source, pa.ipc.IpcReadOptions(use_threads=False)
        with open_seekable(source, run) if self._is_file else open_bytes(source, run) as file:
            guarded = _Guarded(self.name, file, run)
            opener = pa.ipc.open_file if self._is_file else pa.ipc.open_stream
            try:
                yield opener(pa.PythonFile(guarded, "r"), options=options), guarded
            except (OSError, pa.ArrowException, UnicodeError) as error:
                raise cut_short(self.name, error) from error

    def _batches(self, columns: Sequence[int], run: Run) -> Generator[list[pa.Array], None, None]:
        title = f"Reading {self._source.file_name}"
        with self._opened(run) as (reader, guarded), run.progress.task(title) as task:
            if self._is_file:
                reader = map(reader.get_batch, range(reader.num_record_batches))
            for batch in reader:
                batch = batch.select(columns)
                batch.validate(full=True)
                yield batch.columns
                task.advance(len(batch))
                del batch
            if not self._is_file and (guarded.last != _END_OF_STREAM or guarded.read(1)):
                raise cut_short(self.name, "it does not end with its end marker")

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        rows = sliced_rows(self.name, self._batches(columns, run), run, copy=True)
        return run.workers.map(convert, rows)
