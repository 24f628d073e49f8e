"""Each vertex's triangles, exactly (Chiba and Nishizeki, 1985; Hu, Tao and Chung, 2013).

A triangle is found once, from its middle corner by the ranks of windows.py. A window of upward
lists is held in memory while all vertices pass by. Each puts its own upward list in a small hash
table, and looks up there what its lower neighbours in the window list above it.

Memory: 1 byte a vertex. I/O: a scan for each memory's worth of 4 bytes an edge; and a sort of the
counts, unless 8 bytes a vertex fit.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import arc_blocks, degree
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.heap import thread_state
from emgraph.engine.sums import Sums, collapsed
from emgraph.engine.threads import Crew, least_sorting
from emgraph.engine.vertex_columns import state_of
from emgraph.external.columns import batch_of
from emgraph.external.pool import Access
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.triangles.windows import (
    Upward,
    Window,
    copy_upward,
    grades_of,
    new_upward,
    rank_of,
    widest_upward,
    windows,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add, bit_length, prefetch
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div, clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of

_SPARSENESS = 16  # slots for each head of the list at hand
_HEAD_BYTES = 5 + 4 + 16 + 24 + 5 * 2 * _SPARSENESS  # for each arc of the longest list
_AHEAD = 4  # lists
_CLAIM = 64  # vertices that a thread takes at once
_WORK_A_CALL = 1 << 27
_NEXT, _END = range(2)


class _Counter(NamedTuple):
    """One thread's state. The list at hand is numbered by position."""

    lists: Adjacency
    grades: Array
    own: Upward
    is_taken: Array  # by slot; small enough for the fastest cache
    position: Array  # by slot
    likely: Array
    counts: Array  # by position: rows of (triangles, arcs opposite)
    found: Array  # rows of (vertex, triangles, arcs opposite)
    state: Array


def triangles_need(graph: Graph) -> Need:
    """The heads of an upward list have about its length in arcs each, which bounds that length."""
    n, widest = graph.vertices, math.isqrt(5 * graph.edge_count // 2) + 2
    return Need(n, n + (_HEAD_BYTES + 24) * min(widest, n))


def count_triangles(graph: Graph, degrees: Vector, run: Run) -> Vector:
    """Records with each vertex's `triangles`, and the `arcs` that their opposite edges stand for.

    The graph is undirected. Any weights count an edge's arcs; without them, `arcs` stays 0.
    """
    n, index, directed = graph.vertices, graph.adjacency(run), graph.weighted
    job, grades = f"triangles on {n:,} vertices", grades_of(degrees, run)
    widest = widest_upward(index, grades, run) + 1
    require_memory(job, Need((_HEAD_BYTES + 24) * widest), run)
    threads = clamp(run.budget.state_room // (4 * _HEAD_BYTES * widest), 1, run.threads)
    counters = [_new_counter(widest, run) for _ in range(threads)]
    sums = _Sums(n, 1 + directed, run)
    memory = min(index.scan_memory(run, directed), run.budget.available // 4)
    with (
        index.open(run, memory, Access.ASCENDING, directed, threads) as views,
        run.progress.task("Counting triangles") as task,
    ):
        crew = Crew([_Counter(a, grades, *b) for a, b in zip(views, counters, strict=True)], run)
        for window in windows(views[0], grades, graph.edge_count, widest, directed, run):
            size, before, cursor = len(window.offsets) - 1, task.done, np.zeros(1, np.int64)
            task.total = before + n * ceil_div(n - window.first, size)
            for reports in crew.take_turns(_shift(it, window, cursor) for it in crew.states):
                for found in reports:
                    sums.add(found)
                task.advance(before + min(cursor[0], n) - task.done)
            for start, stop in spans(size, run.batch_rows(24)):
                rows = start + np.flatnonzero(window.counts[0, start:stop])
                lowest = window.counts[0, rows], window.counts[-1, rows] * directed
                sums.add(np.column_stack([window.first + rows, *lowest]))
            del window
    del counters, crew, grades
    return sums.by_vertex()


def _new_counter(widest: int, run: Run) -> list[Any]:
    zeros = functools.partial(run.budget.zeros, purpose="counting triangles")
    slots = 1 << (_SPARSENESS * widest).bit_length()
    return [
        new_upward(widest, run),
        zeros(slots, np.uint8),
        zeros(slots, np.uint32),
        zeros(widest, np.uint32),
        zeros((widest, 2), np.int64),
        zeros((widest + run.batch_rows(24), 3), np.int64),
        thread_state(),
    ]


class _Sums:
    """The counts by vertex: in memory if that leaves most of it to the window, or else sorted."""

    def __init__(self, vertices: int, columns: int, run: Run) -> None:
        self._vertices, self._run, self._held = vertices, run, None
        if 3 * 8 * columns * vertices <= run.budget.state_room:
            self._held = run.budget.zeros((columns, vertices), np.int64, "the counts")
        else:
            self._sorter = Sorter(run, 3, max(run.budget.available // 4, least_sorting(run)), 1)

    def add(self, found: Array) -> None:
        if self._held is None:
            self._sorter.add(found.view(np.uint64))
        else:
            _add_found(found, self._held)

    def by_vertex(self) -> Vector:
        run, zero = self._run, np.int64(0)
        if self._held is None:
            parts = (Sums(it[:, 0], *it[:, 1:].T.astype(float)) for it in self._sorter.sorted())
            columns = ((k, a.astype(np.int64), b.astype(np.int64)) for k, a, b in collapsed(parts))
            rows = Spool(run, (batch_of(vertex=k, triangles=a, arcs=b) for k, a, b in columns))
            return state_of(rows, self._vertices, run, triangles=zero, arcs=zero)
        state = Vector(run, self._vertices, [("triangles", np.int64), ("arcs", np.int64)])
        held, wide = self._held, len(self._held) - 1
        both = (np.column_stack([held[0, a:b], held[wide, a:b] * wide]) for a, b in state.spans())
        state.rewrite(piece.view(state.dtype).reshape(-1) for piece in both)
        return state


@kernel
def _add_found(found: Array, sums: Array) -> None:
    for row in range(len(found)):
        for column in range(len(sums)):
            sums[column, u64(found[row, 0])] += found[row, 1 + column]


def _shift(counter: _Counter, window: Window, cursor: Array) -> Iterator[Array]:
    """`cursor` is the next vertex that no thread has taken."""
    counter.state[:], more = 0, True
    while more:
        rows, more = _count(counter, window, cursor)
        yield counter.found[:rows]


@kernel
def _count(counter: _Counter, window: Window, cursor: Array) -> tuple[int, bool]:
    """Returns how many rows it has found, and whether there is more to do."""
    state, found, rows, work, n = counter.state, counter.found, 0, 0, len(counter.grades)
    while rows + len(counter.counts) <= len(found) and work < _WORK_A_CALL:
        if state[_NEXT] == state[_END]:
            state[_NEXT] = min(atomic_add(cursor, 0, _CLAIM), n)
            state[_END] = min(state[_NEXT] + _CLAIM, n)
            if state[_NEXT] == n:
                return rows, False
        vertex, state[_NEXT] = state[_NEXT], state[_NEXT] + 1
        size = copy_upward(counter.lists, counter.grades, vertex, counter.own)
        if not 0 < size < degree(counter.lists, vertex):
            continue
        triangles, arcs, more = _close(counter, window, vertex, size)
        work += more + size
        found[rows, 0], found[rows, 1], found[rows, 2] = vertex, triangles, arcs
        rows += triangles > 0
        for place in range(size if triangles else 0):
            found[rows, 0] = counter.own.heads[place]
            found[rows, 1], found[rows, 2] = counter.counts[place, 0], counter.counts[place, 1]
            counter.counts[place, 0] = counter.counts[place, 1] = 0
            rows += found[rows, 1] > 0
    return rows, True


@step
def _hash(vertex: int, shift: int) -> int:
    return u64(u32(u32(vertex) * u32(0x9E3779B1))) >> shift


@step
def _close(counter: _Counter, window: Window, vertex: int, size: int) -> tuple[int, int, int]:
    """The triangles whose middle corner is `vertex`, their opposite arcs, and the work."""
    bits = u64(bit_length(u64(_SPARSENESS * size)))
    shift, mask = u64(32) - bits, (u64(1) << bits) - u64(1)
    for place in range(size):
        slot = _hash(counter.own.heads[place], shift)
        while counter.is_taken[slot]:
            slot = (slot + u64(1)) & mask
        counter.is_taken[slot], counter.position[slot] = 1, place
    rank, triangles, arcs, work = rank_of(counter.grades, vertex), 0, 0, 0
    for all_heads, all_weights in arc_blocks(counter.lists, arcs_of(counter.lists, vertex)):
        begin = np.searchsorted(all_heads, window.first)
        end = np.searchsorted(all_heads, window.first + len(window.offsets) - 1)
        heads, weights = all_heads[begin:end], all_weights[begin:end]
        for arc in range(len(heads)):
            prefetch(
                window.offsets, heads[u64(min(arc + 2 * _AHEAD, len(heads) - 1))] - window.first
            )
            coming = window.offsets[
                u64(heads[u64(min(arc + _AHEAD, len(heads) - 1))] - window.first)
            ]
            for line in range(3):
                prefetch(window.heads, coming + 16 * line)
            if rank_of(counter.grades, heads[u64(arc)]) < rank:
                row = i64(heads[u64(arc)]) - window.first
                more = _close_over(
                    counter, window, vertex, row, i64(weights[u64(arc)]), shift, mask
                )
                triangles, arcs, work = triangles + more[0], arcs + more[1], work + more[2]
    counter.is_taken[: i64(mask) + 1] = 0
    return triangles, arcs, work


@step
def _close_over(
    counter: _Counter, window: Window, vertex: int, row: int, weight: int, shift: int, mask: int
) -> tuple[int, int, int]:
    """Like `_close`, for one lowest corner. Its list has `vertex` after all that rank higher."""
    start, is_taken, own = window.offsets[u64(row)], counter.is_taken, counter.own
    heads, arc, likely = window.heads[start:], u64(0), u64(0)
    # Without a branch, since about one head in three passes.
    while heads[arc] != vertex:
        counter.likely[likely] = arc
        likely, arc = likely + u64(is_taken[_hash(heads[arc], shift)]), arc + u64(1)
    closed = opposite_middle = opposite_lowest = 0
    for passed in counter.likely[:likely]:
        slot = _hash(heads[passed], shift)
        while is_taken[slot] and own.heads[counter.position[slot]] != heads[passed]:
            slot = (slot + u64(1)) & mask
        if is_taken[slot]:
            highest, closed = counter.position[slot], closed + 1
            counter.counts[highest, 0] += 1
            if len(window.arcs):
                opposite_middle += window.arcs[start + passed]
                opposite_lowest += own.arcs[highest]
                counter.counts[highest, 1] += weight
    if closed:
        atomic_add(window.counts[0], row, closed)
        if len(window.arcs):
            atomic_add(window.counts[1], row, opposite_lowest)
    return closed, opposite_middle, i64(arc) + 1
