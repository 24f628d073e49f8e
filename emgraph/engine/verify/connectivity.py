"""A plain sequential union-find over batches whose first two columns are edges' ends.

It holds as many of the highest vertices as fit. An edge between two sets that both reach below
those is put aside, and the next round does the same with the rest. I/O: a scan for each round.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow, to_numpy
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel, step, u32
from emgraph.runtime.run import Run

_CONNECTED, _JOINS, _UNDECIDED = range(3)


def joining(
    edges: Iterable[pa.RecordBatch],
    count: int,
    run: Run,
    after_round: Callable[[Array, int], None] = lambda drop, base: None,
) -> Iterator[pa.RecordBatch]:
    """The edges whose ends no earlier edges connect, in no set order."""
    # Each batch is followed by two more columns: the vertices that now stand for its ends.
    batches: Iterable[pa.RecordBatch] = (
        batch.append_column("one", batch[0]).append_column("other", batch[1]) for batch in edges
    )
    while count:
        base = max(count - _room(run), 0)
        drop, aside = run.budget.zeros(count - base, np.uint32, "verifying"), Spool(run)
        with run.progress.task("Verifying") as task:
            for batch in batches:
                one, other = (to_numpy(batch[name]).copy() for name in ("one", "other"))
                verdicts, own = np.empty(len(batch), np.uint8), batch.drop_columns(["one", "other"])
                _connect(drop, u32(base), one, other, verdicts)
                yield own.take(to_arrow(np.flatnonzero(verdicts == _JOINS)))
                if len(open_rows := np.flatnonzero(verdicts == _UNDECIDED)):
                    renamed = own.append_column("one", to_arrow(one))
                    aside.append(
                        renamed.append_column("other", to_arrow(other)).take(to_arrow(open_rows))
                    )
                task.advance(len(batch))
        after_round(drop, base)
        del drop
        batches, count = aside.drained(), base


def rank(edges: Iterable[pa.RecordBatch], count: int, run: Run) -> int:
    """The size of a spanning forest."""
    return sum(map(len, joining(edges, count, run)))


def smallest_connected(edges: Iterable[pa.RecordBatch], count: int, run: Run) -> Iterator[Array]:
    """For each vertex in order, the smallest that it is connected to."""
    names = Vector(run, count, np.uint32, run.budget.available // 8)
    names.rewrite(np.arange(*span, dtype=np.uint32) for span in names.spans())

    def rename(drop: Array, base: int) -> None:
        for start, stop in names.spans():
            if stop > base:
                _replace_by_tops(drop, u32(base), piece := names.read(start, stop))
                names.write(start, piece)

    for _ in joining(edges, count, run, rename):
        pass
    return (piece for _, piece in names.pieces())


def _room(run: Run) -> int:
    """How many vertices a round can hold."""
    return max(run.budget.available // 4, 1)


@step
def _top(drop: Array, base: int, vertex: int) -> int:
    """`drop[v - base]` is how far below v its parent is, so zeros are singletons."""
    while base <= vertex < base + len(drop) and drop[vertex - base]:
        parent = u32(vertex - drop[vertex - base])
        if parent >= base:
            drop[vertex - base] += drop[parent - base]
        vertex = u32(vertex - drop[vertex - base])
    return vertex


@kernel
def _connect(drop: Array, base: int, ones: Array, others: Array, verdicts: Array) -> None:
    for edge in range(len(ones)):
        ahead = min(edge + 24, len(ones) - 1)
        prefetch(drop, max(ones[ahead], base) - base)
        prefetch(drop, max(others[ahead], base) - base)
        one, other = _top(drop, base, ones[edge]), _top(drop, base, others[edge])
        ones[edge], others[edge], higher = one, other, max(one, other)
        if one == other:
            verdicts[edge] = _CONNECTED
        elif higher < base:
            verdicts[edge] = _UNDECIDED
        else:
            verdicts[edge], drop[higher - base] = _JOINS, higher - min(one, other)


@kernel
def _replace_by_tops(drop: Array, base: int, vertices: Array) -> None:
    for i in range(len(vertices)):
        vertices[i] = _top(drop, base, vertices[i])
