"""Reading and writing Parquet in bounded memory, for stores, inputs and results alike."""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from emgraph.external.columns import rebatch
from emgraph.external.spool import Spool
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.files import FileSink
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store.parquet_sizes import (
    FREE_BYTES,
    READ_BUFFER,
    Cost,
    Leaf,
    chunk_cost,
    footer_parts,
)

_READ_AHEAD = 2  # batches
_SMALL_GROUP = 6  # batches; each thread can decode a whole row group of this size
_WORST_BATCH = 8  # batches; what one may grow to if each row has a dictionary's longest value


@contextlib.contextmanager
def parquet_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, pa.ArrowNotImplementedError) as error:
        raise EmgraphError(
            f"cannot read {name} as Parquet ({str(error).strip()}). "
            "It may be damaged or cut short: restore it, or make it again."
        ) from error


@contextlib.contextmanager
def open_parquet(path: Path, name: str, metadata: Any = None) -> Iterator[pq.ParquetFile]:
    """Open a file that messages call `name`."""
    with parquet_errors(name), pa.OSFile(os.fspath(path)) as source:
        yield pq.ParquetFile(
            source,
            metadata=metadata,
            pre_buffer=False,
            buffer_size=READ_BUFFER,
            page_checksum_verification=True,
        )


def read_parquet(
    path: Path, name: str, columns: Sequence[str], run: Run, groups: Iterable[int] | None = None
) -> Iterator[pa.RecordBatch]:
    """Some columns of a file, or of some ascending row groups, in batches of bounded bytes."""
    wanted, passed, unforgotten = None if groups is None else list(groups), 0, 0
    with parquet_errors(name), open(path, "rb", buffering=0) as plain:
        run.disk.forget(plain.fileno())
        for metadata in footer_parts(plain, name, run.budget):
            numbers: Sequence[int] = range(metadata.num_row_groups)
            if wanted is not None:
                numbers = [number - passed for number in wanted if number - passed in numbers]
            passed += metadata.num_row_groups
            decoder = _Decoder(path, name, plain.fileno(), metadata, columns, run)
            for batch in decoder.batches(numbers):
                yield batch
                unforgotten += batch.nbytes
                if unforgotten > 256 * MIB:
                    run.disk.forget(plain.fileno())
                    unforgotten = 0
        run.disk.forget(plain.fileno())


class _Decoder:
    """Some columns of the row groups that one footer lists."""

    def __init__(
        self,
        path: Path,
        name: str,
        descriptor: int,
        metadata: Any,
        columns: Sequence[str],
        run: Run,
    ) -> None:
        self._open = functools.partial(open_parquet, path, name, metadata)
        self._name, self._descriptor, self._metadata, self._run = name, descriptor, metadata, run
        self._columns = list(columns)
        with self._open() as file:
            schema = file.schema_arrow
        self._types = [schema.field(column).type for column in columns]
        self._leaves: dict[str, list[Leaf]] = {name: [] for name in columns}
        # `metadata.schema` would make a cycle, and keep each footer until the collector runs.
        for number, leaf in enumerate(pq.ParquetSchema(metadata)):
            width = None if leaf.physical_type == "BYTE_ARRAY" else max(leaf.length, 8)
            parts = leaf.path.split(".")
            owners = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
            if owner := next((name for name in owners if name in self._leaves), None):
                self._leaves[owner].append(Leaf(number, width, leaf.max_repetition_level))

    def batches(self, numbers: Sequence[int]) -> Iterator[pa.RecordBatch]:
        run, count = self._run, len(self._columns)
        longest = max((self._metadata.row_group(number).num_rows for number in numbers), default=0)
        flat = all(map(pa.types.is_primitive, self._types))
        if flat and longest <= _SMALL_GROUP * run.batch_rows(8 * count):
            whole = run.workers.map(lambda number: list(self._group(number)), numbers)
            return itertools.chain.from_iterable(whole)
        # Arrow's threads take a column each, and ignore --threads.
        side_by_side = 1 < count <= run.threads + 1 and run.threads > 1
        in_turn = (batch for number in numbers for batch in self._group(number, side_by_side))
        if not flat and not any("dictionary" in str(kind) for kind in self._types):
            in_turn = (batch for batch in rebatch(in_turn, run.budget.batch_bytes))
        return run.workers.ahead(in_turn, _READ_AHEAD)

    def _cost(self, group: Any, column: str) -> Cost:
        cost, run = Cost(), self._run
        job = f"reading a page of the column {column!r} of {self._name}"
        for leaf in self._leaves[column]:
            run.disk.count_read(group.column(leaf.number).total_compressed_size)
            cost = cost.plus(chunk_cost(self._descriptor, group, leaf, job, run.budget))
        return cost

    def _group(self, number: int, side_by_side: bool = False) -> Iterator[pa.RecordBatch]:
        group, run = self._metadata.row_group(number), self._run
        if not group.num_rows:
            return
        costs = {column: self._cost(group, column) for column in self._columns}
        total = functools.reduce(Cost.plus, costs.values(), Cost())
        rows = run.batch_rows(max(total.usual_row, total.longest_row / _WORST_BATCH))

        def decoded(columns: list[str]) -> Iterator[pa.RecordBatch]:
            with self._open() as file:
                for batch in file.iter_batches(rows, [number], columns, use_threads=side_by_side):
                    yield batch.select(columns)

        bands = _bands(costs, max(FREE_BYTES, run.budget.available // 2))
        if len(bands) == 1:
            yield from decoded(self._columns)
            return
        # The pages of all the columns do not fit together, so each band of them waits on disk.
        spool = Spool(run)
        places = [[spool.append(_undictionaried(b)) for b in decoded(band)] for band in bands]
        for pieces in zip(*places, strict=True):
            batches = [spool[piece] for piece in pieces]
            schema = pa.schema([field for batch in batches for field in batch.schema])
            arrays = [column for batch in batches for column in batch.columns]
            yield pa.RecordBatch.from_arrays(arrays, schema=schema)


def _undictionaried(batch: pa.RecordBatch) -> pa.RecordBatch:
    """A spool does not keep dictionaries."""
    for number, column in enumerate(batch.columns):
        if pa.types.is_dictionary(column.type):
            batch = batch.set_column(number, batch.schema.names[number], column.dictionary_decode())
    return batch


def _bands(costs: dict[str, Cost], memory: int) -> list[list[str]]:
    """Consecutive columns that can be decoded together."""
    bands: list[list[str]] = [[]]
    held = 0
    for column, cost in costs.items():
        if bands[-1] and held + cost.held > memory:
            bands.append([])
            held = 0
        bands[-1].append(column)
        held += cost.held
    return bands


def parquet_writer(sink: FileSink, schema: pa.Schema, ascending: Sequence[str]) -> Any:
    """A writer that stores the integer columns among `ascending` as differences."""
    deltas = [name for name in ascending if pa.types.is_integer(schema.field(name).type)]
    return pq.ParquetWriter(
        sink,
        schema,
        compression={name: "none" if name in deltas else "snappy" for name in schema.names},
        use_dictionary=[
            field.name for field in schema if pa.types.is_string(field.type) and field.name != "id"
        ],
        column_encoding=dict.fromkeys(deltas, "DELTA_BINARY_PACKED"),
        write_page_checksum=True,
        write_batch_size=8192,
    )
