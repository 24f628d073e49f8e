"""Writing a stream of rows as Parquet, CSV or TSV. A file appears whole or not at all."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from emgraph.external.columns import rebatch, split
from emgraph.results.values import file_schema, for_csv, for_file
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.files import FileSink
from emgraph.runtime.folders import is_stream, publishing
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store import remote
from emgraph.store.manifest import FILE_NAME, is_store
from emgraph.store.parquet import parquet_writer

STANDARD_OUTPUT = "-"
SUFFIXES = (".parquet", ".csv", ".tsv")
_LEAST_ROW_GROUP = 2 * MIB  # the footer stays in memory, and grows with each group
_FORMULA_STARTS = "=+-@\t\r\n"


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.startswith(tuple(_FORMULA_STARTS)) else text


def is_streamed(name: str) -> bool:
    """Whether output goes straight to its reader, as to a pipe or a device."""
    return name == STANDARD_OUTPUT or is_stream(Path(os.path.expanduser(name)))


def check_output(path: PathLike, suffixes: Sequence[str] | None = SUFFIXES) -> None:
    """Refuse a destination before any work is spent on it."""
    name = os.fspath(path)
    if name == STANDARD_OUTPUT:
        return
    if is_streamed(name):
        if not os.access(os.path.expanduser(name), os.W_OK):
            raise EmgraphError(f"{name} cannot be written to. Name another file.")
        return
    if suffixes and Path(name).suffix.lower() not in suffixes:
        raise UsageError(f"cannot tell how to write {name}. End it with {', '.join(suffixes)}.")
    if remote.is_url(name):
        remote.check_writable(name)
        return
    check_outside_stores(name)
    if _local(name).is_dir():
        raise EmgraphError(f"{name} is a folder. Name a file.")
    elif not os.access(_local(name).parent, os.W_OK | os.X_OK):
        raise EmgraphError(f"the folder of {name} is missing or read-only. Name another.")


def check_outside_stores(name: str) -> None:
    """Refuse to write where a store keeps its manifest, tables or index."""
    path = _local(name)
    for part in (path, *path.parents):
        if part.name in (FILE_NAME, "edges", "vertices", "index") and is_store(part.parent):
            raise EmgraphError(
                f"{name} is part of the store {part.parent}, which would be damaged. "
                "Write somewhere else."
            )


def _local(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))  # `resolve` fails on a loop of links


@contextlib.contextmanager
def open_output(path: PathLike, run: Run) -> Iterator[Any]:
    """Something to `write` bytes to, that becomes `path` if the block succeeds."""
    name = os.fspath(path)
    if name == STANDARD_OUTPUT:
        yield _StandardOutput()
    elif is_streamed(name):
        # Appending, because /dev/stdout may stand for a file that has contents.
        with open(os.path.expanduser(name), "ab") as stream:
            yield stream
    elif remote.is_url(name):
        folder = run.scratch_folder()
        try:
            sink = FileSink(folder.path / "upload", run.disk)
            yield sink
            sink.close()
            with run.progress.task(f"Uploading {name}"):
                remote.upload(folder.path / "upload", name)
        finally:
            folder.close()
    else:
        with publishing(_local(name)) as staged:
            sink = FileSink(staged, run.disk, name)
            yield sink
            sink.close()


def write_rows(
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
    path: PathLike,
    run: Run,
    format: str | None = None,
) -> None:
    """`format` is parquet, csv or tsv; by default, as `path` ends, or else csv."""
    check_output(path, None if format else SUFFIXES)
    format = format or Path(path).suffix.lower().lstrip(".")
    if (writable := file_schema(schema)) != schema:
        schema, batches = writable, map(for_file, batches)
    with open_output(path, run) as sink:
        if format == "parquet":
            with parquet_writer(sink, schema, ()) as writer:
                for batch in rebatch(batches, max(4 * run.budget.batch_bytes, _LEAST_ROW_GROUP)):
                    writer.write_batch(batch)
            return
        names = schema.names
        batches = (piece for batch in batches for piece in split(batch, run.budget.batch_bytes))
        if run.spreadsheet_safe:
            names, batches = list(map(inert, names)), map(_inert_batch, batches)
        _write_text(names, batches, sink, "\t" if format == "tsv" else ",")


def _inert_batch(batch: pa.RecordBatch) -> pa.RecordBatch:
    import pyarrow.compute as pc

    texts = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())
    columns = [
        pc.replace_substring_regex(column.cast(pa.string()), r"^([-=+@\t\r\n])", r"'\1")
        if column.type in texts
        else column
        for column in batch.columns
    ]
    return pa.RecordBatch.from_arrays(columns, names=batch.schema.names)


class _StandardOutput:
    closed = False

    def write(self, data: bytes) -> None:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
        else:  # a notebook's stream takes only text
            sys.stdout.write(bytes(data).decode())


def _write_text(
    names: list[str], batches: Iterable[pa.RecordBatch], sink: Any, delimiter: str
) -> None:
    from pyarrow import csv

    names = [name if name.isidentifier() else '"' + name.replace('"', '""') + '"' for name in names]
    sink.write(f"{delimiter.join(names)}\n".encode())
    options = csv.WriteOptions(include_header=False, delimiter=delimiter, batch_size=16384)
    for batch in batches:
        text = pa.BufferOutputStream()
        try:
            csv.write_csv(pa.record_batch(list(map(for_csv, batch.columns)), names), text, options)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise EmgraphError(
                f"cannot write these rows as text ({error}). Use .parquet."
            ) from error
        sink.write(text.getvalue())
