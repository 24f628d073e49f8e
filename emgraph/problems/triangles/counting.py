"""Each vertex's triangles, exactly (Chiba and Nishizeki, 1985; Hu, Tao and Chung, 2013).

Every edge points to its end of greater degree. No list is then longer than about the square root of
the number of edges, whatever the hubs, and a triangle is found once, from its lowest corner. A
window of these lists is held in memory while all the lists pass by. Each that passes is put in a
small hash table, and the window's lists of its heads are looked up there.

Memory: 1 byte a vertex. I/O: a scan of half the lists for each memory's worth of them; and a sort
of the counts, unless 8 bytes a vertex fit.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import arcs_in, degree
from emgraph.engine.degrees import greatest_degree
from emgraph.engine.graphs import Graph
from emgraph.engine.neighbourhoods import chosen_arcs
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.heap import thread_state
from emgraph.engine.sums import Sums, collapsed
from emgraph.engine.threads import Crew, least_sorting
from emgraph.engine.vertex_columns import state_of
from emgraph.external.columns import batch_of
from emgraph.external.lookup import look_up
from emgraph.external.pool import Access
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add, bit_length, prefetch
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div, clamp
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of
from emgraph.store.arcs import Arcs

_SPARSENESS = 16  # slots for each head of the list at hand
_HEAD_BYTES = 4 + 1 + 4 + 16 + 24 + 5 * 2 * _SPARSENESS  # for each arc of the longest list
_CLAIM = 64  # vertices that a thread takes at once
_WORK_A_CALL = 1 << 27
_NEXT, _END = range(2)


class _Window(NamedTuple):
    first: int
    offsets: Array  # one more than its vertices
    heads: Array
    arcs: Array  # how many arcs each edge stands for; empty unless the graph is directed
    cursor: Array  # the next vertex that no thread has taken


class _Counter(NamedTuple):
    """One thread's state. The list at hand is numbered by position."""

    lists: Adjacency
    heads: Array
    arcs: Array
    is_taken: Array  # by slot; small enough for the fastest cache
    position: Array  # by slot
    likely: Array
    counts: Array  # by position: rows of (triangles, arcs opposite)
    found: Array  # rows of (vertex, triangles, arcs opposite)
    state: Array


def count_triangles(graph: Graph, degrees: Vector, run: Run) -> Vector:
    """Records with each vertex's `triangles`, and the `arcs` that their opposite edges stand for.

    The graph is undirected. Any weights count an edge's arcs; without them, `arcs` stays 0.
    """
    n, upward = graph.vertices, _upward(graph, degrees, run)
    widest = greatest_degree(upward, run) + 1
    require_memory(f"triangles on {n:,} vertices", Need((_HEAD_BYTES + 24) * widest), run)
    threads = clamp(run.budget.state_room // (4 * _HEAD_BYTES * widest), 1, run.threads)
    counters = [_new_counter(widest, run) for _ in range(threads)]
    sums = _Sums(n, 1 + graph.weighted, run)
    memory = min(upward.scan_memory(run, graph.weighted), run.budget.available // 4)
    with upward.open(run, memory, Access.ASCENDING, graph.weighted, threads) as views:
        crew = Crew([_Counter(view, *own) for view, own in zip(views, counters, strict=True)], run)
        with run.progress.task("Counting triangles") as task:
            for window in _windows(views[0], upward, widest, graph.weighted, run):
                passes = ceil_div(n, len(window.offsets) - 1)
                task.total, before = max(passes * n, task.done + n), task.done
                for reports in crew.take_turns(_shift(it, window, n) for it in crew.states):
                    for found in reports:
                        sums.add(found)
                    task.advance(before + min(window.cursor[0], n) - task.done)
    del counters, crew
    return sums.by_vertex()


def _upward(graph: Graph, degrees: Vector, run: Run) -> AdjacencyIndex:
    """Degrees within a tenth of each other count as equal, so that one takes a byte."""
    require_memory(f"triangles on {graph.vertices:,} vertices", Need(graph.vertices), run)
    grades = run.budget.zeros(graph.vertices, np.uint8, "the degrees")
    for start, piece in degrees.pieces():
        grades[start : start + len(piece)] = 7.9 * np.log2(np.maximum(piece, 1))

    def rises(arcs: Arcs) -> Array:
        own, other = grades.take(arcs.tails), look_up(grades, arcs.heads)
        return (own < other) | ((own == other) & (arcs.tails < arcs.heads))

    return chosen_arcs(graph, rises, run)


def _new_counter(widest: int, run: Run) -> list[Array]:
    zeros = functools.partial(run.budget.zeros, purpose="counting triangles")
    slots = 1 << (_SPARSENESS * widest).bit_length()
    return [
        zeros(widest, np.uint32),
        zeros(widest, np.uint8),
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


def _windows(
    lists: Adjacency, index: AdjacencyIndex, widest: int, weighted: bool, run: Run
) -> Iterator[_Window]:
    """Each is valid until the next is taken."""
    whole = (4 + weighted) * index.arcs + 8 * index.vertices + 8
    share = min(max(run.budget.available - 16 * widest, 0) / whole, 1)
    offsets = run.budget.zeros(int(share * index.vertices) + 2, np.int64, "a window")
    heads = run.budget.zeros(int(share * index.arcs) + widest, np.uint32, "a window")
    arcs, first = run.budget.zeros(len(heads) * weighted, np.uint8, "a window"), 0
    while first < index.vertices:
        count = _load(lists, first, offsets[: index.vertices - first + 1], heads, arcs)
        yield _Window(first, offsets[: count + 1], heads, arcs, np.zeros(1, np.int64))
        first += count


@step
def _copy_list(lists: Adjacency, vertex: int, heads: Array, arcs: Array, at: int) -> int:
    for head, weight in arcs_in(lists, arcs_of(lists, vertex)):
        heads[u64(at)] = head
        if len(arcs):
            arcs[u64(at)] = weight
        at += 1
    return at


@kernel
def _load(lists: Adjacency, first: int, offsets: Array, heads: Array, arcs: Array) -> int:
    for row in range(len(offsets) - 1):
        if offsets[row] + degree(lists, first + row) > len(heads):
            return row
        offsets[row + 1] = _copy_list(lists, first + row, heads, arcs, offsets[row])
    return len(offsets) - 1


def _shift(counter: _Counter, window: _Window, vertices: int) -> Iterator[Array]:
    counter.state[:], more = 0, True
    while more:
        rows, more = _count(counter, window, vertices)
        yield counter.found[:rows]


@kernel
def _count(counter: _Counter, window: _Window, vertices: int) -> tuple[int, bool]:
    """Returns how many rows it has found, and whether there is more to do."""
    state, found, rows, work = counter.state, counter.found, 0, 0
    while rows + len(counter.heads) <= len(found) and work < _WORK_A_CALL:
        if state[_NEXT] == state[_END]:
            state[_NEXT] = min(atomic_add(window.cursor, 0, _CLAIM), vertices)
            state[_END] = min(state[_NEXT] + _CLAIM, vertices)
            if state[_NEXT] == vertices:
                return rows, False
        vertex, state[_NEXT] = state[_NEXT], state[_NEXT] + 1
        size = _copy_list(counter.lists, vertex, counter.heads, counter.arcs, 0)
        if size < 2:
            continue
        triangles, arcs, more = _close(counter, window, size)
        work += more + size
        found[rows, 0], found[rows, 1], found[rows, 2] = vertex, triangles, arcs
        rows += triangles > 0
        for place in range(size if triangles else 0):
            found[rows, 0] = counter.heads[place]
            found[rows, 1], found[rows, 2] = counter.counts[place, 0], counter.counts[place, 1]
            counter.counts[place, 0] = counter.counts[place, 1] = 0
            rows += found[rows, 1] > 0
    return rows, True


@step
def _hash(vertex: int, shift: int) -> int:
    return u64(u32(u32(vertex) * u32(0x9E3779B1))) >> shift


@step
def _close(counter: _Counter, window: _Window, size: int) -> tuple[int, int, int]:
    """The triangles above the list at hand, their opposite arcs, and the work."""
    own, is_taken, position = counter.heads[:size], counter.is_taken, counter.position
    begin = np.searchsorted(own, window.first)
    end = np.searchsorted(own, window.first + len(window.offsets) - 1)
    if begin == end:
        return 0, 0, 0
    bits = u64(bit_length(u64(_SPARSENESS * size)))
    shift, mask = u64(32) - bits, (u64(1) << bits) - u64(1)
    for place in range(size):
        slot = _hash(own[place], shift)
        while is_taken[slot]:
            slot = (slot + u64(1)) & mask
        is_taken[slot], position[slot] = 1, place
    triangles = arcs = work = 0
    for second in range(begin, end):
        coming = u64(own[u64(min(second + 2, end - 1))] - window.first)
        prefetch(window.heads, window.offsets[coming])
        row = u64(own[u64(second)] - window.first)
        start, stop, likely = u64(window.offsets[row]), u64(window.offsets[row + u64(1)]), u64(0)
        # Without a branch, since about one head in five passes.
        for arc in range(start, stop):
            counter.likely[likely] = arc - start
            likely += u64(is_taken[_hash(window.heads[arc], shift)])
        work, closed = work + i64(stop - start), 0
        for passed in counter.likely[:likely]:
            head = window.heads[start + u64(passed)]
            slot = _hash(head, shift)
            while is_taken[slot] and own[position[slot]] != head:
                slot = (slot + u64(1)) & mask
            if is_taken[slot]:
                third, closed = u64(position[slot]), closed + 1
                counter.counts[third, 0] += 1
                if len(window.arcs):
                    arcs += window.arcs[start + u64(passed)]
                    counter.counts[third, 1] += counter.arcs[second]
                    counter.counts[second, 1] += counter.arcs[third]
        counter.counts[u64(second), 0] += closed
        triangles += closed
    is_taken[: i64(mask) + 1] = 0
    return triangles, arcs, work
