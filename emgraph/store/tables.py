"""Writing the store's partitioned Parquet tables."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_numpy
from emgraph.runtime.files import FileSink, create_file
from emgraph.runtime.run import Run
from emgraph.store.manifest import Partition
from emgraph.store.parquet import parquet_writer

_PARTITION_ROWS = 1 << 22
_MOST_PARTITIONS = 128
# Parquet's footer is held in memory and grows with the row groups, so they must not be tiny.
_GROUP_ROWS = 1 << 19


def is_worth_keeping(partition: Partition) -> bool:
    """A small file is written again with its neighbours, or nightly appends would leave many."""
    return 2 * partition.rows >= _PARTITION_ROWS


def copy_file(original: Path, path: Path, linked: bool, run: Run) -> None:
    """A store's files never change, so a link is as good, where the file system has them."""
    with contextlib.suppress(OSError):
        if linked:
            return os.link(original, path)
    copy = create_file(path, run.disk)
    with open(original, "rb") as source:
        while piece := source.read(run.budget.batch_bytes):
            copy.append(piece)
    copy.seal()


class TableWriter:
    """Takes rows sorted by their first column, and never splits one value across files."""

    def __init__(
        self, folder: Path, schema: pa.Schema, ascending: list[str], most_rows: int, run: Run
    ) -> None:
        folder.mkdir()
        self._folder = folder
        self._schema = schema
        self._ascending = ascending
        self._run = run
        self._partition_rows = max(_PARTITION_ROWS, most_rows // _MOST_PARTITIONS)
        self._partitions: list[Partition] = []
        self._held: list[pa.RecordBatch] = []
        self._lane, self._sealer = run.workers.lane(), run.workers.lane()
        self._kept: list[tuple[Partition, Path]] = []
        self._start_partition()

    def _next_path(self) -> Path:
        return self._folder / f"part-{len(self._partitions):05}.parquet"

    def keep_files(self, files: list[tuple[Partition, Path]]) -> None:
        """Ascending files of another table. Each stands for the rows that come in its range."""
        self._kept = list(files)

    def _keep(self, partition: Partition, file: Path) -> None:
        if self._rows:
            self._end_partition()
        else:
            self._discard_partition()
        path = self._next_path()
        copy_file(file, path, True, self._run)
        name = f"{self._folder.name}/{path.name}"
        self._partitions.append(dataclasses.replace(partition, path=name))
        self._start_partition()

    def _discard_partition(self) -> None:
        self._writer.close()
        self._sink.close()
        self._path.unlink()

    def _start_partition(self) -> None:
        self._path = self._next_path()
        self._sink = FileSink(self._path, self._run.disk)
        self._writer: Any = parquet_writer(self._sink, self._schema, self._ascending)
        self._rows, self._first, self._last = 0, 0, -1

    def _end_partition(self) -> None:
        self._writer.close()
        self._sealer.submit(self._sink.close)
        name, sink = f"{self._folder.name}/{self._path.name}", self._sink
        self._partitions.append(
            Partition(name, self._rows, sink.tell(), sink.crc32, self._first, self._last)
        )

    def append(self, columns: list[pa.Array]) -> None:
        """The columns must stay unchanged: they are written in the background."""
        while self._kept:
            keys, kept = to_numpy(columns[0]), self._kept[0][0]
            before, after = keys.searchsorted(np.array([kept.first, kept.last + 1], keys.dtype))
            self._hold([column[:before] for column in columns])
            if after == len(keys):
                return
            self._pass_kept_file()
            columns = [column[after:] for column in columns]
        self._hold(columns)

    def _pass_kept_file(self) -> None:
        self._flush()
        self._lane.submit(self._keep, *self._kept.pop(0))

    def _hold(self, columns: list[pa.Array]) -> None:
        if len(columns[0]):
            self._held.append(pa.RecordBatch.from_arrays(columns, schema=self._schema))
        if (
            sum(len(batch) for batch in self._held) >= _GROUP_ROWS
            or sum(batch.nbytes for batch in self._held) >= 3 * self._run.budget.batch_bytes
        ):
            self._flush()

    def _flush(self) -> None:
        held, self._held = self._held, []
        self._lane.submit(self._write, held)

    def _write(self, batches: list[pa.RecordBatch]) -> None:
        while batches and self._rows >= self._partition_rows:
            same = int(np.searchsorted(to_numpy(batches[0][0]), self._last, "right"))
            self._write_group([batches[0][:same]] if same else [])
            if same == len(batches[0]):
                batches = batches[1:]
            else:
                batches = [batches[0][same:], *batches[1:]]
                self._end_partition()
                self._start_partition()
        self._write_group(batches)

    def _write_group(self, batches: list[pa.RecordBatch]) -> None:
        if batches:
            table = pa.Table.from_batches(batches)
            self._writer.write_table(table, row_group_size=len(table))
            self._first = self._first if self._rows else table[0][0].as_py()
            self._last = table[0][-1].as_py()
            self._rows += len(table)

    def close(self) -> list[Partition]:
        while self._kept:
            self._pass_kept_file()
        self._flush()
        self._lane.wait()
        if self._rows or not self._partitions:
            self._end_partition()
        else:
            self._discard_partition()
        self._sealer.wait()
        return self._partitions
