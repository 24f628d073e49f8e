"""A plain sequential union-find, for any number of vertices.

When they do not fit, it divides the edges (Abello, Buchsbaum and Westbrook, 2002): connect the
first half, rename the second half's ends to match, and connect that. I/O: O(sort(m) log(m/M)).
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow, to_numpy
from emgraph.external.joins import matches
from emgraph.external.records import (
    Records,
    Stream,
    every_number,
    halves,
    pairs,
    records_of,
    sort,
    swapped,
)
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel, step, u32
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_BYTES_PER_EDGE = 128  # in NumPy's `unique`


@step
def _top(drop: Array, vertex: int) -> int:
    """`drop[v]` is how far below v its parent is, so zeros are singletons."""
    while drop[vertex]:
        drop[vertex] += drop[vertex - drop[vertex]]
        vertex = u32(vertex - drop[vertex])
    return vertex


@kernel
def _connect(drop: Array, tails: Array, heads: Array, joins: Array) -> None:
    for edge in range(len(tails)):
        ahead = min(edge + 16, len(tails) - 1)
        prefetch(drop, tails[ahead])
        prefetch(drop, heads[ahead])
        first, second = _top(drop, tails[edge]), _top(drop, heads[edge])
        joins[edge] = first != second
        drop[max(first, second)] = max(first, second) - min(first, second)


@kernel
def _replace_by_tops(drop: Array, vertices: Array) -> None:
    for i in range(len(vertices)):
        vertices[i] = _top(drop, vertices[i])


def _joins(drop: Array, tails: Array, heads: Array) -> Array:
    joins = np.empty(len(tails), np.bool_)
    _connect(drop, tails, heads, joins)
    return joins


def _tops(drop: Array, start: int, stop: int) -> Array:
    vertices = np.arange(start, stop, dtype=np.uint32)
    _replace_by_tops(drop, vertices)
    return vertices


class Connectivity:
    """Takes batches whose first two columns are edges' ends, once, through `joining` or `rank`."""

    def __init__(self, count: int, run: Run) -> None:
        self._count, self._run = count, run
        fits = 4 * count + 16 * run.disk.block_size <= run.budget.available
        self._drop = run.budget.zeros(count, np.uint32, "verifying") if fits else None
        self._names = Records(run, 1)

    def joining(self, edges: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """The edges whose ends no earlier edges connect."""
        with self._run.progress.task("Verifying") as task:
            if self._drop is None:
                yield from self._joining_by_halves(Spool(self._run, edges), task)
                return
            for batch in edges:
                joins = _joins(self._drop, to_numpy(batch[0]), to_numpy(batch[1]))
                yield batch.take(to_arrow(np.flatnonzero(joins)))
                task.advance(len(batch))

    def rank(self, edges: Iterable[pa.RecordBatch]) -> int:
        """The size of a spanning forest."""
        return sum(map(len, self.joining(edges)))

    def smallest(self) -> Iterator[Array]:
        """For each vertex in order, the smallest that it is connected to."""
        if self._drop is None:
            renamed = _renamed(every_number(self._count, self._run), self._names)
            return (halves(batch)[0] for batch in renamed)
        return (_tops(self._drop, *span) for span in spans(self._count, self._run.batch_rows(16)))

    def _joining_by_halves(self, edges: Spool, task: Task) -> Iterator[pa.RecordBatch]:
        def numbered() -> Iterator[Array]:
            passed = 0
            for batch in edges:
                places = np.arange(passed, passed + len(batch))
                yield records_of(places, pairs(to_numpy(batch[0]), to_numpy(batch[1])))
                passed += len(batch)

        joined, listed = Records(self._run, 1), Records(self._run, 2, numbered())
        self._names = self._halve(listed, 0, listed.rows, joined, task)
        for batch, (_, _, joins) in zip(edges, matches(numbered(), joined, 0, 0), strict=True):
            yield batch.take(to_arrow(np.flatnonzero(joins)))

    def _halve(self, edges: Records, start: int, stop: int, joined: Records, task: Task) -> Records:
        """Connect some (place, ends) records. Returns (vertex, smaller new name) pairs in order."""
        run = self._run
        if (stop - start) * _BYTES_PER_EDGE <= run.budget.available:
            task.advance(stop - start)
            return self._in_memory(edges.between(start, stop), joined)
        middle = (start + stop) // 2
        early = self._halve(edges, start, middle, joined, task)
        rest: Stream = (batch[:, ::-1] for batch in edges.between(middle, stop))
        for _ in range(2):
            rest = swapped(_renamed(sort(rest, run, 1), early))
        apart = (batch[np.not_equal(*halves(batch)), ::-1] for batch in rest)
        left = Records(run, 2, sort(apart, run, 1))
        late = self._halve(left, 0, left.rows, joined, task)
        updated = swapped(_renamed(sort(swapped(early), run), late))
        return Records(run, 1, sort((batch for part in (updated, late) for batch in part), run))

    def _in_memory(self, edges: Stream, joined: Records) -> Records:
        run = self._run
        with run.budget.reserve(run.budget.available, "verifying"):
            batch = np.concatenate([np.empty((0, 2), np.uint64), *edges])
            vertices, ends = np.unique(np.concatenate(halves(batch, 1)), return_inverse=True)
            drop = np.zeros(len(vertices), np.uint32)
            joined.append(batch[_joins(drop, *ends.astype(np.uint32).reshape(2, -1)), :1])
            names = vertices[_tops(drop, 0, len(drop))]
            return Records(run, 1, [records_of(pairs(vertices, names)[names != vertices])])


def _renamed(stream: Stream, names: Records) -> Iterator[Array]:
    """Rename the high half of each first word, by which the stream ascends."""
    for batch, found, matched in matches(stream, names, 1):
        vertices, others = halves(batch)
        yield records_of(pairs(np.where(matched, halves(found)[1], vertices), others), *batch.T[1:])
