"""Reading back an exported table.

An import would not do. It takes some right rows for mistakes: one of over 4 MiB, one with an empty
id or a NUL byte, and an edge from "src" to "dst".
"""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
from pyarrow import csv

from emgraph.runtime.run import Run
from emgraph.store.parquet import read_parquet


def read_back(file: str, format: str, schema: pa.Schema, run: Run) -> Iterator[pa.RecordBatch]:
    """The columns of `schema`, with the rows in the file's order."""
    if format == "parquet":
        yield from read_parquet(Path(file), file, schema.names, run)
        return
    delimiter = "\t" if format == "tsv" else ","
    parsing = csv.ParseOptions(delimiter=delimiter, newlines_in_values=True)
    converting = csv.ConvertOptions(
        column_types=schema, include_columns=schema.names, null_values=[]
    )
    with open(file, "rb") as source:
        header = _whole_rows(source, 0)
        while rows := _whole_rows(source, run.batch_rows(8)):  # a byte may become a number
            rows[:0] = header
            reading = csv.ReadOptions(use_threads=False, block_size=len(rows) + 1)
            yield from csv.read_csv(pa.py_buffer(rows), reading, parsing, converting).to_batches()


def _whole_rows(source: BinaryIO, size: int) -> bytearray:
    """`size` bytes, and on to a line break that is outside quotes."""
    text = bytearray(source.read(size))
    quotes = text.count(b'"')
    for line in source:
        text += line
        quotes += line.count(b'"')
        if quotes % 2 == 0:
            break
    return text
