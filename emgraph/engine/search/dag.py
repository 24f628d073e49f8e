"""The shortest paths toward one root, as a stream of the arcs that they use.

Vertices get places in the order of their distance. A link is an arc of a shortest path, from a far
place to a near one. `next_links` gives the links by ascending near place, which is a topological
order, and `links_again` repeats any stretch. They come in windows, so that the work on
them is a flat loop; a window that is no longer at hand is read again.

Memory: see `dag_bytes`. I/O: a block for each vertex; once more on weights, and once more if the
links need several windows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from emgraph.engine.arcs import arc_blocks, arcs_in, head_blocks
from emgraph.engine.search.dijkstra import (
    EXHAUSTED,
    FOUND,
    PAUSED,
    TIED,
    VISIT_COST,
    Dijkstra,
    advance,
    is_settled,
    new_dijkstra,
    reach,
    restart,
    slot_bytes,
    ties_both_ways,
)
from emgraph.engine.search.heap import NEVER_PUSHED, thread_state
from emgraph.engine.search.lengths import plus, ties
from emgraph.external.pool import expect, read_one
from emgraph.external.records import NONE
from emgraph.runtime.bits import has_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of

NO_LINKS = -1
LINK_BYTES = 16

_SIZE, _WINDOWS, _WINDOW, _WANTED, _SPAN = range(5)
_AHEAD = 6  # vertices, for prefetching


class Dag(NamedTuple):
    """One thread's state."""

    search: Dijkstra  # without slots, for hop counts
    order: Array  # by place: the vertex
    places: Array  # by vertex: its place, or NONE
    links: Array  # the window at hand: rows of (near place, far place)
    arcs: Array  # their positions among the in-lists
    tied: Array  # the ends of a link of weight 0 that shortest paths cross both ways, or NONE
    lightest: float  # if above 0, vertices at one distance are put in the order of their indices
    cuts: Array  # before each window: places read, places given, and the level's end (-1: stop)
    state: Array
    admitted: Array  # a bitmap of the vertices that a search by weights may enter; empty for all


def _windows(size: int, span: int) -> int:
    return size // span + 3


class Lengths(NamedTuple):
    """What a search by weights must know of them."""

    type: DTypeLike
    has_zero_links: bool
    # The least weight, where the order of equally distant vertices must not depend on the others.
    lightest: float = 0.0


def dag_bytes(vertices: int, arcs: int, widest: int, span: int, lengths: Lengths | None) -> int:
    """A window covers about `span` arcs and vertices; `widest` is the longest in-list."""
    each = 4 + (slot_bytes(parents=lengths.has_zero_links) if lengths else 4)
    return (
        each * (vertices + 1) + LINK_BYTES * (span + widest) + 24 * _windows(vertices + arcs, span)
    )


def new_dag(
    run: Run, vertices: int, arcs: int, widest: int, span: int, lengths: Lengths | None
) -> Dag:
    """Without `lengths`, it counts hops."""

    def zeros(shape: int | tuple[int, int], kind: DTypeLike = np.uint32) -> Array:
        return run.budget.zeros(shape, kind, "the search")

    kind, parents, lightest = lengths or Lengths(np.int64, False)
    search = new_dijkstra(run, vertices if lengths else 0, kind, parents)
    dag = Dag(
        search,
        search.order if lengths else zeros(vertices + 1),
        zeros(vertices),
        zeros((span + widest, 2)),
        zeros(span + widest, np.int64),
        np.full(2, NONE, np.int64),
        float(lightest),
        zeros((_windows(vertices + arcs, span), 3), np.int64),
        thread_state(),
        np.empty(0, np.uint64),
    )
    dag.places[:], dag.state[_SPAN] = NONE, span
    return dag


@step
def size_of(dag: Dag) -> int:
    """The places given so far."""
    return dag.state[_SIZE]


def reached_places(dag: Dag) -> int:
    """`size_of`, for Python."""
    return int(dag.state[_SIZE])


@kernel
def window_places(dag: Dag) -> tuple[int, int]:
    """The range of near places of the window at hand."""
    return dag.cuts[dag.state[_WINDOW], 0], dag.cuts[dag.state[_WINDOW] + 1, 0]


@step
def begin(dag: Dag, root: int) -> None:
    """Forget the last root, and start at this one."""
    size = dag.state[_SIZE]
    if 16 * size > len(dag.places):
        dag.places[:] = NONE
    else:
        for vertex in dag.order[:size]:
            dag.places[vertex] = NONE
    if len(dag.search.distance):
        restart(dag.search, root)
    dag.order[0], dag.places[root] = root, 0
    dag.state[:_SPAN] = 0
    dag.state[_SIZE] = dag.cuts[0, 1] = dag.cuts[0, 2] = 1


@policy
class _Watching(NamedTuple):
    """The plain search, which notes a link that `ties_both_ways` if it keeps parents."""

    tied: Array
    admitted: Array

    def scan(self, graph: Adjacency, search: Dijkstra, slot: int, arcs: tuple[int, int]) -> None:
        here, places = search.distance[u64(slot)], search.heap.places
        for heads, weights in arc_blocks(graph, arcs):
            for arc in range(len(heads)):
                head, weight = i64(heads[arc]), weights[arc]
                if len(self.admitted) and not has_bit(self.admitted, head):
                    continue
                if len(search.parent) and ties_both_ways(search, slot, head, weight):
                    self.tied[0], self.tied[1] = slot, head
                # One unpredictable branch, where `offer` has three. No settled vertex is farther.
                there = plus(here, weight)
                if (places[u64(head)] == NEVER_PUSHED) | (there < search.distance[u64(head)]):
                    reach(search, head, head, there, slot, there)


@kernel
def _sort_equals(order: Array, distance: Array, lightest: float) -> None:
    """Sort each stretch of one distance by heapsort, unless a link could join two of it."""
    end = 0
    while end < len(order):
        start = end
        while end < len(order) and distance[order[end]] == distance[order[start]]:
            end += 1
        if end - start == 1 or ties(plus(distance[order[start]], lightest), distance[order[start]]):
            continue
        some, size, parent = order[start:end], end - start, (end - start) // 2
        while size > 1:
            if parent:
                parent -= 1
            else:
                size -= 1
                some[0], some[size] = some[size], some[0]
            at, child = parent, 2 * parent + 1
            while child < size:
                child += child + 1 < size and some[child] < some[child + 1]
                if some[at] > some[child]:
                    break
                some[at], some[child], at, child = some[child], some[at], child, 2 * child + 1


@step
def find_order(into: Adjacency, dag: Dag, wanted: Array, work: int) -> tuple[int, int]:
    """On weights, search until all of `wanted` are reached, or to the end if it is empty.

    Returns EXHAUSTED when done, PAUSED, OVERFLOW or TIED; and the work left. On hop counts there
    is nothing to do, for `next_links` searches as it goes.
    """
    search, state, status = dag.search, dag.state, FOUND
    if not len(search.distance) or state[_WINDOWS]:
        return EXHAUSTED, work
    while status == FOUND:
        while state[_WANTED] < len(wanted) and is_settled(search, wanted[state[_WANTED]]):
            state[_WANTED] += 1
        target = i64(wanted[state[_WANTED]]) if state[_WANTED] < len(wanted) else NONE
        if target == NONE and len(wanted):
            # A link of weight 0 may lead on to a vertex that is as far as the last.
            farthest, heap = search.distance[search.order[search.settled[0] - 1]], search.heap
            if not (len(search.parent) and heap.size[0] and heap.keys[0] <= farthest):
                status = EXHAUSTED
                break
            target = i64(heap.items[0])
        status, work = advance(into, search, _Watching(dag.tied, dag.admitted), target, work)
    if dag.tied[0] != NONE:
        return TIED, work
    if status == EXHAUSTED:
        state[_SIZE] = dag.cuts[0, 1] = dag.cuts[0, 2] = max(search.settled[0], 1)
        if dag.lightest:
            _sort_equals(dag.order[: state[_SIZE]], search.distance, dag.lightest)
        for place in range(state[_SIZE]):
            dag.places[dag.order[place]] = place
    return status, work


@step
def next_links(into: Adjacency, dag: Dag, wanted: Array) -> tuple[int, int]:
    """Fill the next window. Returns its number of links, or NO_LINKS at the end; and the work."""
    window = dag.state[_WINDOWS]
    if dag.cuts[window, 0] == dag.cuts[window, 1] or dag.cuts[window, 2] < 0:
        return NO_LINKS, 0
    dag.state[_WINDOW], dag.state[_WINDOWS] = window, window + 1
    count, work = _fill(into, dag, wanted, NONE)
    dag.state[_SIZE] = dag.cuts[window + 1, 1]
    return count, work


@step
def window_at_hand(dag: Dag) -> int:
    return dag.state[_WINDOW]


@step
def links_again(into: Adjacency, dag: Dag, wanted: Array, window: int) -> tuple[int, int]:
    """Like `next_links`, for any window that it has given."""
    if not 0 <= window < dag.state[_WINDOWS]:
        return NO_LINKS, 0
    dag.state[_WINDOW] = window
    # On hop counts `_fill` rewrites `order` as it was, but for one more cell, which is saved here.
    after = min(dag.cuts[window + 1, 1], len(dag.order) - 1)
    vertex = dag.order[after]
    count, work = _fill(into, dag, wanted[:0], dag.cuts[window + 1, 0])
    dag.order[after] = vertex
    return count, work


@kernel
def _fill(into: Adjacency, dag: Dag, wanted: Array, end: int) -> tuple[int, int]:
    """Read a window's lists, up to the place `end` at most, and note where the next begins."""
    order, places, links, arcs, state = dag.order, dag.places, dag.links, dag.arcs, dag.state
    window, distance, left, count = state[_WINDOW], dag.search.distance, state[_SPAN], u64(0)
    near, size, level_end = dag.cuts[window, 0], dag.cuts[window, 1], dag.cuts[window, 2]
    while near < min(size, end) and left > 0:
        if near == level_end:
            while state[_WANTED] < len(wanted) and places[wanted[state[_WANTED]]] != NONE:
                state[_WANTED] += 1
            if 0 < len(wanted) == state[_WANTED]:
                level_end = -1
                break
            level_end = size
        if near + 2 * _AHEAD < size:
            expect(into.offsets, i64(order[u64(near + 2 * _AHEAD)]))
            coming = i64(order[u64(near + _AHEAD)])
            prefetch(places, coming)
            expect(into.heads, read_one(into.offsets, coming))
        vertex = order[u64(near)]
        arc, stop = arcs_of(into, vertex)
        left -= 1 + stop - arc
        # Every arc is written at `count`, which advances only past links. That spares a branch.
        for heads in head_blocks(into, (arc, arc if len(distance) else stop)):
            for head in heads:
                far = min(i64(places[head]), size)
                places[head], order[u64(size)] = far, head
                size += far == size
                links[count, 0], links[count, 1], arcs[count] = near, far, arc
                count, arc = count + u64(far >= level_end), arc + 1
        for heads, weights in arc_blocks(into, (arc, stop)):
            for i in range(len(heads)):
                far = i64(places[heads[i]])
                # Places decide too, since a tiny float weight may leave a distance unchanged.
                tight = ties(plus(distance[vertex], weights[i]), distance[heads[i]])
                links[count, 0], links[count, 1], arcs[count] = near, far, arc
                count, arc = count + u64(tight & (near < far) & (far < size)), arc + 1
        near += 1
    work = state[_SPAN] - left + VISIT_COST * (near - dag.cuts[window, 0])
    dag.cuts[window + 1, 0], dag.cuts[window + 1, 1] = near, size
    dag.cuts[window + 1, 2] = level_end
    return i64(count), work


@step
def descend(
    graph: Adjacency, dag: Dag, parents: Array, tried: Array, place: int, work: int
) -> tuple[int, int, int]:
    """The tree of lexicographically least paths from the root, in a weighted, undirected graph.

    Depth first and in ascending order, a vertex is first met along the least path to it. By place,
    `parents` start as NONE and `tried` as 0. Start at place 0, and after PAUSED go on at the
    place returned. Also returns the work left.
    """
    distance = dag.search.distance
    while work > 0:
        vertex = dag.order[u64(place)]
        first, stop = arcs_of(graph, vertex)
        arc, child = first + tried[u64(place)], NONE
        for head, weight in arcs_in(graph, (arc, stop)):
            far = i64(dag.places[head])
            arc += 1
            if (
                place < far < NONE
                and parents[u64(far)] == NONE
                and ties(plus(distance[vertex], weight), distance[head])
            ):
                child = far
                break
        work -= VISIT_COST + arc - first - tried[u64(place)]
        tried[u64(place)] = arc - first
        if child != NONE:
            parents[u64(child)], place = place, child
        elif place:
            place = i64(parents[u64(place)])
        else:
            return EXHAUSTED, place, work
    return PAUSED, place, work
