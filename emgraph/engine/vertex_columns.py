"""A value for each vertex, in memory or in scratch: from a result's rows, and beside the lists.

The column itself is a `Vector`. edge_scan.py shows it beside the edge table.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from emgraph.engine.verify.streams import require, rows_at
from emgraph.external.columns import batch_of, is_valid, to_numpy
from emgraph.external.pool import Access
from emgraph.external.records import NONE
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

Out = TypeVar("Out")

NO_VERTEX = np.uint32(NONE)  # typed, as the `blank` of a field must be


def state_of(rows: Spool, vertices: int, run: Run, **blank: np.generic) -> Vector:
    """A record for each vertex. A field is `blank` unless the rows have a value of that name."""
    dtype = np.dtype([(name, value.dtype) for name, value in blank.items()])
    record = np.array(tuple(blank.values()), dtype)

    def pieces() -> Iterator[Array]:
        done = 0
        for batch in filter(len, rows):
            listed = to_numpy(batch["vertex"]).astype(np.int64)
            require(np.diff(listed, prepend=done - 1, append=vertices) > 0, "the rows are unsorted")
            columns = {
                name: np.where(is_valid(batch[name]), to_numpy(batch[name]), blank[name])
                for name in blank.keys() & set(batch.schema.names)
            }
            for start, stop in spans(int(listed[-1]) + 1 - done, run.batch_rows(32)):
                piece = np.full(stop - start, record)
                part = slice(*np.searchsorted(listed, [done + start, done + stop]))
                for name, values in columns.items():
                    piece[name][listed[part] - done - start] = values[part]
                yield piece
            done = int(listed[-1]) + 1
        for start, stop in spans(vertices - done, run.batch_rows(32)):
            yield np.full(stop - start, record)

    state = Vector(run, vertices, dtype, run.budget.state_room)
    state.rewrite(pieces())
    return state


def column_of(rows: Spool, name: str, blank: np.generic, vertices: int, run: Run) -> Vector:
    """One column of the rows, with `blank` for a vertex that has none."""
    state = state_of(rows, vertices, run, **{name: blank})
    if state.held is not None:
        return Vector.holding(state.held[name], run)
    column = Vector(run, vertices, blank.dtype)
    column.rewrite(piece[name] for _, piece in state.pieces())
    return column


def values_at(
    batches: Iterable[pa.RecordBatch], names: Sequence[str], column: Vector, run: Run
) -> Iterator[tuple[pa.RecordBatch, list[Array]]]:
    """Each batch, with the values of the vertices in each of some of its columns.

    I/O: none if `column` is in memory; otherwise a few scans of both.
    """
    if column.held is not None:
        for batch in filter(len, batches):
            yield batch, [column.held.take(to_numpy(batch[name])) for name in names]
        return
    table = Spool(run, (batch_of(value=piece) for _, piece in column.pieces()))
    for batch, found in rows_at(batches, names, table, run):
        yield batch, [to_numpy(rows[0]) for rows in found]


def scan_in_windows(
    index: AdjacencyIndex,
    weights: bool,
    column: Vector,
    work: Callable[[Adjacency, tuple[int, int], int, Array], Out],
    run: Run,
) -> Iterator[Iterator[Out]]:
    """Show every list the values of its neighbours, as many of them at a time as fit.

    For each window of `column`, it gives `work(lists, span, first, window)` of each of the column's
    spans, from all threads. `first` is the window's first vertex. I/O: a scan for each window.
    """
    memory = min(index.scan_memory(run, weights), run.budget.available)
    with index.open(run, memory, Access.ASCENDING, weights) as views:
        for first, window in column.windows(run.budget.available):
            look = partial(_with_window, work, first, window)
            yield run.workers.map_with(views, look, column.spans())


def _with_window(
    work: Callable[..., Out], first: int, window: Array, lists: Adjacency, span: tuple[int, int]
) -> Out:
    return work(lists, span, first, window)
