"""Dijkstra's search (1959), which can pause and go on, and resets in time for what it touched.

`restart` and `advance` run a plain search. A `policy` makes it another, such as A* or one with
altered weights, by giving its own `visit`, `scan` or `relax`.

State is kept by slot. With room for every vertex, a vertex is its own slot. With less, slots are
the cells of a hash table, and the search may run out of room.

Memory: 28 bytes a slot, and 4 more each for parents and for hashing. I/O: a block for each vertex.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from emgraph.engine.arcs import Span, arcs_in
from emgraph.engine.search.heap import (
    HEAP_BYTES,
    NEVER_PUSHED,
    POPPED,
    Heap,
    new_heap,
    pop,
    push,
    thread_state,
)
from emgraph.engine.search.lengths import plus, ties, too_far
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import hook
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of

EXHAUSTED, FOUND, PAUSED, OVERFLOW, NO_ROOM, TIED = range(6)
EXPAND, SKIP = -1, -2
VISIT_COST = 16  # of settling a vertex, in arcs


class Dijkstra(NamedTuple):
    """One thread's search."""

    heap: Heap
    distance: Array  # by slot; meaningful where `is_reached`, final where `is_settled`
    parent: Array  # by slot: the slot that it was reached from; empty unless asked for
    order: Array  # order[:settled[0]] are the settled slots, nearest first
    settled: Array  # one number
    vertex: Array  # by slot; empty if each vertex is its own slot


def slot_bytes(parents: bool = False, hashed: bool = False) -> int:
    return HEAP_BYTES + 12 + 4 * parents + 4 * hashed


def new_dijkstra(
    run: Run, slots: int, length_type: DTypeLike, parents: bool = False, hashed: bool = False
) -> Dijkstra:
    """Unless `hashed`, `slots` is the number of vertices."""

    def zeros(kind: DTypeLike, wanted: bool = True) -> Array:
        return run.budget.zeros(slots if wanted else 0, kind, "the search")

    return Dijkstra(
        new_heap(run, slots, length_type, "the search"),
        zeros(length_type),
        zeros(np.uint32, parents),
        zeros(np.uint32),
        thread_state(1),
        zeros(np.uint32, hashed),
    )


@step
def is_reached(search: Dijkstra, slot: int) -> bool:
    return search.heap.places[u64(slot)] != NEVER_PUSHED


@step
def is_settled(search: Dijkstra, slot: int) -> bool:
    return search.heap.places[u64(slot)] == POPPED


@step
def slot_of(search: Dijkstra, vertex: int) -> int:
    """Where a vertex's state is, or would go."""
    slots = len(search.vertex)
    if not slots:
        return i64(vertex)
    slot = i64((u64(vertex) * u64(0x9E3779B97F4A7C15) >> u64(32)) * u64(slots) >> u64(32))
    while is_reached(search, slot) and search.vertex[u64(slot)] != vertex:
        slot = slot + 1 if slot + 1 < slots else 0
    return slot


@step
def vertex_in(search: Dijkstra, slot: int) -> int:
    return i64(search.vertex[u64(slot)]) if len(search.vertex) else i64(slot)


@step
def has_room(search: Dijkstra, more: int) -> bool:
    """Whether `more` vertices can be offered. Hashing slows down beyond three quarters full."""
    slots = len(search.vertex)
    return slots == 0 or 4 * (search.settled[0] + search.heap.size[0] + more) <= 3 * slots


@step
def improves(search: Dijkstra, slot: int, distance: Any) -> bool:
    place = search.heap.places[u64(slot)]
    return place == NEVER_PUSHED or (place != POPPED and distance < search.distance[u64(slot)])


@step
def reach(search: Dijkstra, slot: int, vertex: int, distance: Any, parent: int, key: Any) -> None:
    """Record a distance that `improves`. Slots are settled in the order of their keys."""
    search.distance[u64(slot)] = distance
    if len(search.parent):
        search.parent[u64(slot)] = parent
    if len(search.vertex):
        search.vertex[u64(slot)] = vertex
    push(search.heap, slot, key)


@step
def offer(search: Dijkstra, vertex: int, distance: Any, parent: int) -> None:
    slot = slot_of(search, vertex)
    if improves(search, slot, distance):
        reach(search, slot, vertex, distance, parent, distance)


@step
def ties_both_ways(search: Dijkstra, slot: int, there: int, weight: Any) -> bool:
    """Whether an arc from a settled slot weighs 0, and its head has another way that is as short.

    Shortest paths then cross that link in both directions. The search must keep parents.
    """
    if weight != 0 or there == slot or there == i64(search.parent[u64(slot)]):
        return False
    return is_reached(search, there) and ties(search.distance[there], search.distance[u64(slot)])


@step
def settle(search: Dijkstra) -> int:
    """Settle and return the nearest open slot. `search.heap.size[0]` must not be 0."""
    slot = pop(search.heap)
    search.order[u64(search.settled[0])] = slot
    search.settled[0] += 1
    return slot


@kernel
def clear(search: Dijkstra) -> None:
    heap = search.heap
    for slot in search.order[: search.settled[0]]:
        heap.places[slot] = NEVER_PUSHED
    for slot in heap.items[: heap.size[0]]:
        heap.places[slot] = NEVER_PUSHED
    search.settled[0] = heap.size[0] = 0


@kernel
def restart(search: Dijkstra, source: int) -> None:
    """Forget the last search, and start one at `source`, which is its own parent."""
    clear(search)
    offer(search, source, search.distance.dtype.type(0), slot_of(search, source))


@hook
def visit(policy: Any, search: Dijkstra, slot: int) -> int:
    """What to do with a slot that has just been settled: EXPAND, SKIP, or stop with a status."""
    return OVERFLOW if too_far(search.distance[u64(slot)]) else EXPAND


@hook
def relax(policy: Any, search: Dijkstra, slot: int, head: int, weight: Any) -> None:
    """Follow an arc from a settled slot."""
    offer(search, head, plus(search.distance[u64(slot)], weight), slot)


@hook
def scan(policy: Any, graph: Adjacency, search: Dijkstra, slot: int, arcs: Span) -> None:
    """Follow a settled slot's arcs. A policy that needs no weights is faster with its own."""
    for head, weight in arcs_in(graph, arcs):
        relax(policy, search, slot, i64(head), weight)


@step
def expand(graph: Adjacency, search: Dijkstra, slot: int, policy: Any) -> int:
    """Relax a settled slot's arcs. Returns the work, or -1 if their heads have no room."""
    start, stop = arcs_of(graph, vertex_in(search, slot))
    if not has_room(search, stop - start):
        return -1
    scan(policy, graph, search, slot, (start, stop))
    return VISIT_COST + stop - start


@kernel
def advance(
    graph: Adjacency, search: Dijkstra, policy: Any, target: int, work: int
) -> tuple[int, int]:
    """Settle vertices until `target`, which may be NONE, is settled or about `work` arcs are read.

    Returns why it stopped, and the work left. It can go on after FOUND or PAUSED. Without a
    `policy`, it is the plain search.
    """
    while search.heap.size[0]:
        if work <= 0:
            return PAUSED, work
        slot = settle(search)
        verdict = visit(policy, search, slot)
        if verdict == EXPAND:
            cost = expand(graph, search, slot, policy)
            if cost < 0:
                return NO_ROOM, work
            work -= cost
        elif verdict != SKIP:
            return verdict, work
        if vertex_in(search, slot) == target:
            return FOUND, work
    return EXHAUSTED, work
