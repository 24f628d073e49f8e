"""Writing a stream of rows as Parquet, CSV or TSV. A file appears whole or not at all."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from emgraph.external.columns import rebatch
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.files import FileSink
from emgraph.runtime.folders import publishing
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.store.parquet import parquet_writer

STANDARD_OUTPUT = "-"
SUFFIXES = (".parquet", ".csv", ".tsv")


def check_output(path: PathLike) -> None:
    """Refuse a destination before any work is spent on it."""
    if os.fspath(path) == STANDARD_OUTPUT:
        return
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"cannot tell how to write {path}. End it with {', '.join(SUFFIXES)}.")
    if path.is_dir():
        raise EmgraphError(f"{path} is a folder. Name a file.")
    if not os.access(path.resolve().parent, os.W_OK | os.X_OK):
        raise EmgraphError(f"the folder of {path} is missing or read-only. Name another.")


def write_rows(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], path: PathLike, run: Run
) -> None:
    check_output(path)
    if os.fspath(path) == STANDARD_OUTPUT:
        _write_text(schema, batches, _StandardOutput(), ",")
        return
    suffix = Path(path).suffix.lower()
    with publishing(Path(path).resolve()) as staged:
        sink = FileSink(staged, run.disk, os.fspath(path))
        if suffix == ".parquet":
            with parquet_writer(sink, schema, ()) as writer:
                for batch in rebatch(batches, 4 * run.budget.batch_bytes):
                    writer.write_batch(batch)
        else:
            _write_text(schema, batches, sink, "\t" if suffix == ".tsv" else ",")
        sink.close()


class _StandardOutput:
    def write(self, data: bytes) -> None:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
        else:  # a notebook's stream takes only text
            sys.stdout.write(bytes(data).decode())


def _write_text(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], sink: Any, delimiter: str
) -> None:
    from pyarrow import csv

    names = [
        name if name.isidentifier() else '"' + name.replace('"', '""') + '"'
        for name in schema.names
    ]
    sink.write(f"{delimiter.join(names)}\n".encode())
    options = csv.WriteOptions(include_header=False, delimiter=delimiter, batch_size=16384)
    for batch in batches:
        text = pa.BufferOutputStream()
        try:
            csv.write_csv(batch, text, options)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise EmgraphError(
                f"cannot write these rows as text ({error}). Use .parquet."
            ) from error
        sink.write(text.getvalue())
