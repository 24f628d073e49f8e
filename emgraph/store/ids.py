"""Between the user's ids and vertex indices. Indices are dense and follow the order of the ids."""

import bisect
import contextlib
import numbers
import re
from collections.abc import Generator, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of, is_valid, side_by_side, to_arrow, to_numpy
from emgraph.external.gather import gather
from emgraph.external.lookup import look_up
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, NoSuchVertexError, near_matches
from emgraph.runtime.run import Run
from emgraph.store.parquet import open_parquet, read_parquet
from emgraph.store.store import Store

VertexId = int | str

# Holds ids that are negative beside ids of 2^63 and more.
WIDE_INTEGER = pa.decimal128(20, 0)
_ID_TYPES = {str(kind): kind for kind in (pa.int64(), pa.uint64(), WIDE_INTEGER, pa.string())}


def id_type(store: Store) -> pa.DataType:
    return _ID_TYPES[store.manifest.id_type]


def index_of(store: Store, vertex: VertexId, run: Run) -> int:
    """The index of an id, which may be spelled as on a command line."""
    wanted: VertexId | None = None
    if id_type(store) == pa.string():
        wanted = str(vertex).encode(errors="backslashreplace").decode()
    elif isinstance(vertex, numbers.Number) or re.fullmatch(r"[-+]?\d{1,30}", str(vertex)):
        with contextlib.suppress(ValueError, OverflowError, TypeError):
            wanted = int(vertex) if isinstance(vertex, str) or vertex == int(vertex) else None
    hint = ""
    first = store.manifest.first_id
    if first is not None:
        if isinstance(wanted, int) and 0 <= wanted - first < store.vertices:
            return wanted - first
        hint = f" Its ids run from {first} to {first + store.vertices - 1}."
    elif wanted is not None:
        around = []
        for batch in _batches_that_may_hold(store, wanted, run):
            place = bisect.bisect_left(batch["id"], wanted, key=lambda value: value.as_py())
            if place < len(batch) and batch["id"][place].as_py() == wanted:
                return batch["index"][place].as_py()
            if 0 < place < len(batch):
                around = batch["id"][max(place - 1000, 0) : place + 1000].to_pylist()
                if isinstance(wanted, int):
                    below, above = (batch["id"][at].as_py() for at in (place - 1, place))
                    hint = f" The nearest ids are {below} and {above}."
        if isinstance(wanted, str):
            sample = next(store.vertex_table(["id"], run), batch_of(id=pa.nulls(0)))
            hint = near_matches(wanted, [*sample[0][:20_000].to_pylist(), *around])
    elif close := re.search(r"-?\d{1,30}", str(vertex)):
        with contextlib.suppress(EmgraphError):
            index_of(store, int(close[0]), run)
            hint = f" Did you mean {int(close[0])}?"
    hint = hint or " The `vertices` view of `emgraph sql` lists its ids."
    raise NoSuchVertexError(f"the graph has no vertex {vertex!r}.{hint}")


def _batches_that_may_hold(store: Store, wanted: VertexId, run: Run) -> Iterator[pa.RecordBatch]:
    for part in store.manifest.vertex_partitions:
        path, name = store.file_of(part), store.name_of(part)
        with open_parquet(path, name) as file:
            ranges = [
                file.metadata.row_group(group).column(1).statistics
                for group in range(file.num_row_groups)
            ]
            groups = [
                group
                for group, ids in enumerate(ranges)
                if ids is None or not ids.has_min_max or ids.min <= wanted <= ids.max
            ]
        yield from read_parquet(path, name, ["index", "id"], run, groups)


def ids_of(store: Store, indices: Sequence[int], run: Run) -> list[VertexId]:
    """A few vertices' ids, for a message or a summary."""
    return pick_ids(store.vertex_table(["id"], run), indices)


def pick_ids(ids: Iterable[pa.RecordBatch], indices: Sequence[int]) -> list[VertexId]:
    found: dict[int, VertexId] = {}
    passed = 0
    for batch in ids:
        for index in indices:
            if passed <= index < passed + len(batch):
                value = batch[0][index - passed].as_py()
                found[index] = value if isinstance(value, str) else int(value)
        passed += len(batch)
        if passed > max(indices, default=0):
            break
    return [found[index] for index in indices]


def labelled_schema(store: Store, schema: pa.Schema, columns: Sequence[str]) -> pa.Schema:
    return pa.schema((f.name, id_type(store) if f.name in columns else f.type) for f in schema)


def labelled_edges(
    store: Store, run: Run, attributes: bool = True
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """The edge table as users see it: `src`, `dst`, the weight and the attributes."""
    own = 3 if store.manifest.weights else 2
    stored = pa.schema(list(store.edge_schema())[: None if attributes else own])
    names = ["src", "dst", *stored.names[2:]]
    schema = labelled_schema(store, pa.schema(zip(names, stored.types, strict=True)), names[:2])
    edges = (batch.rename_columns(names) for batch in store.edge_table(stored.names, run))
    return schema, with_ids(store, edges, names[:2], run)


def with_ids(
    store: Store, batches: Iterable[pa.RecordBatch], columns: Sequence[str], run: Run
) -> Iterator[pa.RecordBatch]:
    """The same rows, with ids in place of the indices in `columns`.

    It works in whatever memory is free. Batches are cut where their ids would make them large.
    """
    if not columns:
        yield from batches
        return
    first = store.manifest.first_id
    if first is not None:
        for batch in batches:
            yield _replaced(batch, columns, [_shifted(batch[name], first) for name in columns])
        return
    if len(columns) == 1 and isinstance(batches, Spool):
        rows, done = batches, (yield from _while_ascending(store, batches, columns[0], run))
        if done == len(rows):
            return
        batches = map(rows.__getitem__, range(done, len(rows))) if done else rows
    if id_type(store) == pa.int64() and 16 * (store.vertices + 1) <= run.budget.available:
        yield from _with_integer_ids(store, batches, columns, run)
        return
    rows = batches if isinstance(batches, Spool) else Spool(run, batches)
    if not rows.rows:
        return
    ids = Spool(run, store.vertex_table(["id"], run))
    wanted = (_row_by_row([batch[name] for name in columns]) for batch in rows)
    found = gather(ids, wanted, run, run.budget.available)
    for batch, labels in side_by_side(rows, _in_columns(found, len(columns))):
        yield _replaced(batch, columns, labels.columns)


def _while_ascending(
    store: Store, rows: Spool, column: str, run: Run
) -> Generator[pa.RecordBatch, None, int]:
    """Read the ids beside rows that are in the vertices' order. Returns how many batches were."""
    start, ids, last = 0, pa.nulls(0), -1
    with contextlib.closing(store.vertex_table(["id"], run)) as table:
        for number, batch in enumerate(rows):
            if not len(batch):
                continue
            indices = to_numpy(batch[column], writable=False)
            if (
                batch[column].null_count
                or indices[0] <= last
                or (indices[1:] <= indices[:-1]).any()
            ):
                return number
            last = int(indices[-1])
            while len(indices):
                while indices[0] >= start + len(ids):
                    start, ids = start + len(ids), next(table)[0]
                count = int(indices.searchsorted(indices.dtype.type(start + len(ids) - 1), "right"))
                found = _at(ids, indices[:count].astype(np.uint32, copy=False) - np.uint32(start))
                yield _replaced(batch[:count], [column], [found])
                batch, indices = batch[count:], indices[count:]
    return len(rows)


def _at(ids: pa.Array, places: Array) -> pa.Array:
    """Arrow's `take` would first import all its compute functions."""
    if ids.type != pa.int64():
        return ids.take(to_arrow(places))
    return to_arrow(look_up(to_numpy(ids), places))


def _row_by_row(columns: list[pa.Array]) -> pa.Array:
    """One column with all the values, so that a row's ids are found together."""
    if len(columns) == 1:
        return columns[0]
    valid = None
    if any(column.null_count for column in columns):
        valid = np.column_stack([is_valid(column) for column in columns]).ravel()
    values = np.column_stack([to_numpy(column).astype(np.uint32) for column in columns])
    return to_arrow(values.ravel(), valid)


def _in_columns(batches: Iterable[pa.RecordBatch], count: int) -> Iterator[pa.RecordBatch]:
    """Undo `_row_by_row`. A batch may end in the middle of a row."""
    if count == 1:
        yield from batches
        return
    rest = None
    for batch in batches:
        values = pa.concat_arrays([rest, batch[0]]) if rest else batch[0]
        whole = len(values) - len(values) % count
        columns = [values.take(to_arrow(np.arange(first, whole, count))) for first in range(count)]
        yield pa.RecordBatch.from_arrays(columns, names=[""] * count)
        rest = values[whole:]


def _with_integer_ids(
    store: Store, batches: Iterable[pa.RecordBatch], columns: Sequence[str], run: Run
) -> Iterator[pa.RecordBatch]:
    ids, filled = run.budget.zeros(store.vertices + 1, np.int64, "looking up ids"), 0
    for batch in store.vertex_table(["id"], run):
        ids[filled : filled + len(batch)] = to_numpy(batch[0])
        filled += len(batch)

    def found(indices: pa.Array) -> pa.Array:
        if indices.type == pa.uint32() and not indices.null_count:
            return to_arrow(look_up(ids, to_numpy(indices)))
        valid = is_valid(indices) if indices.null_count else None
        return to_arrow(ids.take(to_numpy(indices), mode="clip"), valid)

    def labelled(batch: pa.RecordBatch) -> pa.RecordBatch:
        return _replaced(batch, columns, [found(batch[name]) for name in columns])

    yield from run.workers.map(labelled, filter(len, batches))


def _shifted(indices: pa.Array, first: int) -> pa.Array:
    valid = is_valid(indices) if indices.null_count else None
    return to_arrow(to_numpy(indices) + np.int64(first), valid)


def _replaced(batch: pa.RecordBatch, names: Sequence[str], ids: list[pa.Array]) -> pa.RecordBatch:
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    columns.update(zip(names, ids, strict=True))
    return pa.RecordBatch.from_arrays(list(columns.values()), names=list(columns))
