"""Which sampled pairs may cross one of a few candidates, told from hop distances alone.

Every vertex is labelled with its distances to and from the candidates' ends. Those give the length
of the best route over each candidate, and of the best route through any of their ends. A pair whose
every route over a candidate is longer than that crosses none, and need not be routed.

Memory: that of a breadth-first search. Disk: 2 bytes a vertex for each candidate, twice that if
directed. I/O: a search from each end, and two scattered reads for each pair.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.hubs import hubs_of
from emgraph.engine.plan import Need
from emgraph.engine.search.levels import UNSEEN, find_levels, levels_need
from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.pool import Access, Pool, expect, open_pools, read
from emgraph.external.records import halves, records_of
from emgraph.external.vector import Vector
from emgraph.problems.congestion.sampled_routes import draw_pair
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import array_at, prefetch, stack_words
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

MOST_CANDIDATES = 256

# A label is a distance, FAR for that many hops or more, or APART. Two and a hop fit in a byte.
_FAR, _APART = 62, 127
_NEVER = 255
_HINTED = 8  # hops, so that the positions fit in a byte
_LEAST_COLUMNS = 32  # a vector instruction's worth
_ROW_WORDS = 4 * MOST_CANDIDATES // 8
_GROUP = 32  # pairs whose cache misses overlap


class Passed(NamedTuple):
    """Pairs that may cross a candidate."""

    numbers: Array
    lengths: Array  # of the best route over a candidate; 0 if that is long
    positions: Array  # a bit for each number of hops that come before the candidate on such a route


def sieve_need(graph: Graph, run: Run) -> Need:
    return levels_need(graph, run, mark_bytes=1).beside(8 * words_for(graph.vertices))


class Sieve:
    """For an unweighted graph. `candidates` are keys of edges.

    A vertex's row has its distances to the candidates' tails, and then to their heads. If the graph
    is directed, its distances from them follow likewise.
    """

    def __init__(
        self, graph: Graph, candidates: Array, run: Run, held: contextlib.ExitStack
    ) -> None:
        self._graph, self._run, self.candidates = graph, run, candidates
        self._columns = max(1 << (len(candidates) - 1).bit_length(), _LEAST_COLUMNS)
        ends = [np.resize(side, self._columns) for side in halves(records_of(candidates))]
        folder = run.scratch_folder()
        held.callback(folder.close)
        self._joined = Vector(run, words_for(graph.vertices), np.uint64)
        writer = BlockWriter(folder.path / "labels", np.uint8, run)
        self._write_rows(self._label(np.concatenate(ends)), writer)
        self._rows = BlockFile(folder.path / "labels", np.uint8, writer.count)

    def _label(self, ends: Array) -> list[Vector]:
        """A column of labels for each cell of a row."""
        graph, run = self._graph, self._run
        ways = (True, False) if graph.directed else (False,)
        wanted = [(end, reverse) for reverse in ways for end in ends.tolist()]
        columns: dict[tuple[int, bool], Any] = dict.fromkeys(wanted)
        for reverse in ways:
            hubs_of(graph, run, reverse)  # searches of a limited depth would not build it
        with run.progress.task("Labelling vertices", len(columns)) as task:
            for end, reverse in columns:
                columns[end, reverse] = _labels(graph, end, reverse, run)
                task.advance(1)
        return [columns[column] for column in wanted]

    def _write_rows(self, columns: list[Vector], writer: BlockWriter) -> None:
        run, n = self._run, self._graph.vertices
        distinct = list(dict.fromkeys(columns))
        chosen = np.array([distinct.index(column) for column in columns])

        def rows_of(span: tuple[int, int]) -> tuple[Array, Array]:
            labels = np.stack([column.read(*span) for column in distinct])
            rows = np.empty((span[1] - span[0], len(columns)), np.uint8)
            joined = np.zeros(words_for(len(rows)), np.uint64)
            _transpose(labels, chosen, rows, joined)
            return rows, joined

        def written() -> Iterator[Array]:
            step = 64 * run.batch_rows(64 * 2 * len(columns))
            for rows, joined in run.workers.map(rows_of, spans(n, step)):
                writer.append(rows.reshape(-1))
                yield joined

        self._joined.rewrite(written())
        writer.close()

    def passing(self, numbers: range, kept: Array) -> Iterator[Passed]:
        """Those of the pairs that may cross one of the candidates in `kept`, in order."""
        graph, run, key = self._graph, self._run, stream_key(self._run.seed, "pairs")
        hops = np.full(self._columns, _APART, np.uint8)
        hops[np.flatnonzero(np.isin(self.candidates, kept))] = 1
        joined = self._joined.load(run.budget.zeros(self._joined.count, np.uint64, "labels"), 0)
        shape = graph.vertices, graph.directed, key

        def sift(rows: Pool, span: tuple[int, int]) -> Passed:
            size = span[1] - span[0]
            found, hints = np.empty(size, np.int64), np.empty((size, 2), np.uint8)
            count = _sift(rows, joined, hops, shape, numbers.start + span[0], found, hints)
            return Passed(found[:count].copy(), *hints[:count].T.copy())

        step = min(run.batch_rows(8), 1 << (18 if run.disk.cached else 12))
        with open_pools(
            self._rows, run, run.budget.available, Access.SCATTERED, run.threads
        ) as rows:
            yield from run.workers.map_with(rows, sift, spans(len(numbers), step))


def _labels(graph: Graph, end: int, reverse: bool, run: Run) -> Vector:
    marks = find_levels(graph, end, run, reverse, _FAR, mark_bytes=1)
    _as_labels(marks, _FAR if marks.max() > _FAR else _APART)
    column = Vector(run, len(marks), np.uint8)
    column.rewrite([marks])
    return column


@kernel
def _as_labels(marks: Array, unseen: int) -> None:
    for vertex in range(len(marks)):
        marks[vertex] = unseen if marks[vertex] == UNSEEN else marks[vertex] - 1


@kernel
def _transpose(labels: Array, chosen: Array, rows: Array, joined: Array) -> None:
    """`joined` gets the vertices that may have a route to or from some candidate."""
    for row in range(len(rows)):
        least = _APART
        for cell in range(len(chosen)):
            rows[row, cell] = label = labels[u64(chosen[cell]), row]
            least = min(least, label)
        if least < _APART:
            set_bit(joined, row)


@step
def _length_over(to: Array, onward: Array, hops: Array, directed: bool) -> int:
    """Of the best route over a candidate; _NEVER if that cannot be a shortest one.

    `to` has the source's distances to the ends, and `onward` theirs to the target.
    """
    columns, byte = u64(len(hops)), np.uint8
    known = over = byte(_NEVER)
    for tail in range(columns):
        head = columns + tail
        known = min(known, min(byte(to[tail] + onward[tail]), byte(to[head] + onward[head])))
        along, against = byte(to[tail] + onward[head]), byte(to[head] + onward[tail])
        length = min(along, byte(_APART) if directed else against, byte(_APART))
        over = min(over, byte(length + hops[tail]))
    # With a label of FAR in it, a sum is no upper bound.
    return i64(over) if over <= (known if known < _FAR else _APART - 1) else _NEVER


@step
def _positions(to: Array, onward: Array, hops: Array, directed: bool, length: int) -> int:
    positions = 0
    for column in range(len(hops)):
        tail, head = column, len(hops) + column
        for _ in range(1 if directed else 2):
            if i64(to[tail]) + i64(hops[column]) + i64(onward[head]) == length:
                positions |= 1 << i64(to[tail])
            tail, head = head, tail
    return positions


@kernel
def _sift(
    rows: Pool,
    joined: Array,
    hops: Array,
    shape: tuple[int, bool, int],
    first: int,
    found: Array,
    hints: Array,
) -> int:
    """Write the numbers that pass, of `len(found)` from `first` on, and count them."""
    (vertices, directed, key), half, count = shape, 2 * len(hops), 0
    width = half * (1 + directed)
    to = array_at(stack_words(_ROW_WORDS), half, np.uint8(0))
    for start in range(first, first + len(found), _GROUP):
        stop = min(start + _GROUP, first + len(found))
        for number in range(start, stop):
            for end in draw_pair(key, number, vertices):
                prefetch(joined, end >> 6)
                expect(rows, end * width)
        for number in range(start, stop):
            source, target = draw_pair(key, number, vertices)
            if not (has_bit(joined, source) and has_bit(joined, target)):
                continue
            if target < source and not directed:
                source, target = target, source
            row = read(rows, source * width, source * width + half)
            for cell in range(half):  # the next read may evict it
                to[cell] = row[cell]
            onward = read(rows, (target + 1) * width - half, (target + 1) * width)
            length = _length_over(to, onward, hops, directed)
            if length != _NEVER:
                short = length <= _HINTED
                found[count], hints[count, 0] = number, length if short else 0
                hints[count, 1] = _positions(to, onward, hops, directed, length) if short else 0
                count += 1
    return count
