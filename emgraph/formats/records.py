"""Formats of typed records: Arrow IPC, and binary pairs."""

import contextlib
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow
from emgraph.formats.sources import Source
from emgraph.formats.streams import Bytes, cut_short, open_bytes
from emgraph.formats.table import Out, Rows, Table, numbered_names, typed_rows
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB
from emgraph.runtime.workers import spans

BINARY_TYPES: dict[str, np.dtype] = {"binary32": np.dtype("<u4"), "binary64": np.dtype("<i8")}
_ARROW_FILE = b"ARROW1\0\0"
_CONTINUATION = b"\xff\xff\xff\xff"
_END_OF_STREAM = _CONTINUATION + b"\0\0\0\0"


def is_arrow(start: bytes) -> bool:
    if start.startswith(_CONTINUATION) and len(start) >= 8:
        return struct.unpack("<i", start[4:8])[0] % 8 == 0
    return start.startswith(_ARROW_FILE)


def sliced_rows(
    name: str, batches: Iterable[Sequence[pa.Array]], run: Run, copy: bool = False
) -> Iterator[Rows]:
    """Batches of any size, cut to fit the budget. A copy lets go of the batch it was cut from."""
    passed = 0
    for columns in batches:
        count = len(columns[0])
        sample = typed_rows(name, [column[:256] for column in columns], 0).columns
        row_bytes = sum(max(column.nbytes / max(len(column), 1), 8) for column in sample)
        for start, stop in spans(count, run.batch_rows(row_bytes)):
            parts = [column[start:stop] for column in columns]
            yield typed_rows(
                name, [pa.concat_arrays([p]) for p in parts] if copy else parts, passed
            )
            passed += stop - start
        del columns


class _Messages:
    """What Arrow reads a stream from. It asks for a whole record batch at once."""

    closed = False

    def __init__(self, stream: Bytes, run: Run) -> None:
        self._stream, self._run = stream, run
        self.last = b""

    def read(self, size: int) -> bytes:
        # A compressed batch grows when it is decoded.
        self._run.budget.require(3 * size, f"a record batch of {self._stream.name}")
        data = self._stream.read(size)
        self.last = (self.last + data[-8:])[-8:]
        return data

    def close(self) -> None:
        self.closed = True


class ArrowTable(Table):
    """The file format holds the stream format, so both are read from the front."""

    format = "arrow"

    def __init__(self, source: Source, run: Run) -> None:
        self.name = source.name
        self._source = source
        with self._opened(run) as (_, _, reader):
            self.names = reader.schema.names

    @contextlib.contextmanager
    def _opened(self, run: Run) -> Iterator[tuple[Bytes, _Messages, pa.RecordBatchReader]]:
        with open_bytes(self._source) as stream:
            if stream.peek(8) == _ARROW_FILE:
                stream.read(8)
                while stream.peek(8) == bytes(8):  # some writers pad to 64 bytes
                    stream.read(8)
            messages = _Messages(stream, run)
            try:
                yield stream, messages, self._reader(messages)
            except (OSError, pa.ArrowException, UnicodeError) as error:
                raise cut_short(self.name, error) from error

    def _reader(self, messages: _Messages) -> pa.RecordBatchReader:
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return pa.ipc.open_stream(pa.PythonFile(messages, "r"), options=options)

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        def batches() -> Iterator[list[pa.Array]]:
            with (
                self._opened(run) as (stream, messages, reader),
                run.progress.task(f"Reading {self._source.file_name}", self._source.size) as task,
            ):
                for batch in reader:
                    run.budget.require(batch.nbytes, f"a record batch of {self.name}")
                    chosen = [batch.column(column) for column in columns]
                    for column in chosen:
                        column.validate(full=True)
                    yield chosen
                    del batch, chosen, column
                    stream.report(task, run)
                if messages.last != _END_OF_STREAM:
                    raise cut_short(self.name, "its end marker is missing")
                while stream.read(64 * KIB):
                    pass

        return run.workers.map(convert, sliced_rows(self.name, batches(), run, copy=True))


class BinaryTable(Table):
    """Little-endian (source, target) pairs with no header."""

    named = False

    def __init__(self, source: Source, format: str) -> None:
        self.name, self.format, self.names = source.name, format, numbered_names(2)
        self._source = source

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        kind = BINARY_TYPES[self.format]

        def chunks() -> Iterator[tuple[bytes, int]]:
            passed = 0
            with (
                open_bytes(self._source) as stream,
                run.progress.task(f"Reading {self._source.file_name}", self._source.size) as task,
            ):
                while data := stream.read(run.batch_rows(16) * 2 * kind.itemsize):
                    if len(data) % (2 * kind.itemsize):
                        raise EmgraphError(
                            f"{self.name} ends inside a pair of {8 * kind.itemsize}-bit ids. "
                            "It is cut short, or has another --format."
                        )
                    yield data, passed
                    passed += len(data) // (2 * kind.itemsize)
                    stream.report(task, run)

        def parse(chunk: tuple[bytes, int]) -> Out:
            pairs = np.frombuffer(chunk[0], kind).reshape(-1, 2)
            chosen = [to_arrow(pairs[:, column]) for column in columns]
            return convert(typed_rows(self.name, chosen, chunk[1]))

        return run.workers.map(parse, chunks())
