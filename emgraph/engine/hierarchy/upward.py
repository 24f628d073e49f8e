"""Searches that only go up a hierarchy. Some shortest path always goes up, and then down.

A vertex is stalled, and not expanded, if a way down from above shows that its distance is too long.
The core is searched last, in all directions.

Memory: 36 bytes for each vertex touched, which on roads is a few hundred. I/O: under a block each.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from emgraph.engine.hierarchy.records import key_sum
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dijkstra import (
    Dijkstra,
    clear,
    has_room,
    improves,
    is_reached,
    new_dijkstra,
    reach,
    settle,
    slot_bytes,
    slot_of,
    vertex_in,
)
from emgraph.engine.search.lengths import LONGEST
from emgraph.engine.threads import Crew
from emgraph.external.pool import read_one
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.store.hierarchy import (
    BACKWARD,
    BOTH_WAYS,
    FORWARD,
    Hierarchy,
    HierarchyIndex,
    span_of,
    upward_arcs,
)

Out = TypeVar("Out")

NO_LENGTH = -1  # as an unsigned key, it is that of what is unreached

SLOT_BYTES = 2 * slot_bytes(parents=True, hashed=True)  # of a searcher
FIRST_SLOTS = 1 << 11
_GROWTH = 4
_BELOW_CORE = -(2**63)  # added to a distance in the heap, it puts a vertex before all of the core


class NoRoom(Exception):
    """A search has outgrown its slots."""


class Searcher(NamedTuple):
    """One thread's state. The searches know vertices by their places."""

    hierarchy: Hierarchy
    forward: Dijkstra
    backward: Dijkstra


def new_searcher(hierarchy: Hierarchy, slots: int, vertices: int, run: Run) -> Searcher:
    sides = (new_dijkstra(run, slots, np.int64, True, slots < vertices) for _ in range(2))
    return Searcher(hierarchy, *sides)


def with_searchers(
    index: HierarchyIndex,
    work: Callable[[Crew[Searcher]], Out],
    run: Run,
    threads: int = 0,
    dense: bool = True,
    keep_free: float = 0,
    more_a_slot: int = 0,
    most_beside: int = 0,
) -> Out:
    """Do `work`, and start it again with larger searches if one raises NoRoom.

    Args:
        threads: At most so many; by default, all.
        dense: Whether there are searches enough to pay for a slot for every vertex.
        keep_free: The share of the memory beside the searches that `work` needs.
        more_a_slot: The bytes that it takes for each slot of each thread.
        most_beside: The most bytes that it needs besides, for a refusal to name.
    """
    n, most, slot = index.vertices, threads or run.threads, SLOT_BYTES + more_a_slot
    ample = index.nbytes + most * n * slot <= run.budget.state_room * (1 - keep_free)
    slots = n if dense and ample else min(FIRST_SLOTS, n)
    while True:
        each = slots * slot
        need = Need(each, worst=n * slot + most_beside)
        require_memory("a search that touches this much of the hierarchy", need, run)
        threads = most if ample else clamp(run.budget.available // (2 * each + 1), 1, most)
        memory = int((run.budget.available - threads * each) * (1 - keep_free))
        with contextlib.suppress(NoRoom), index.open(run, memory, threads) as views:
            return work(Crew([new_searcher(view, slots, n, run) for view in views], run))
        if slots == n:
            raise AssertionError("a search with a slot for every vertex has outgrown them")
        slots = min(_GROWTH * slots, n)


def searches_a_call(index: HierarchyIndex, run: Run) -> int:
    """Few enough for Ctrl-C."""
    return clamp((1 << 24) // (index.core_arcs + 1), 1, 1024 if run.disk.cached else 64)


@step
def place_of(hierarchy: Hierarchy, vertex: int) -> int:
    return i64(read_one(hierarchy.places, vertex))


@step
def _offer(hierarchy: Hierarchy, search: Dijkstra, place: int, distance: int, parent: int) -> None:
    slot = slot_of(search, place)
    if improves(search, slot, distance):
        key = distance + _BELOW_CORE * (place >= hierarchy.core)
        reach(search, slot, place, distance, parent, key)


@step
def start(hierarchy: Hierarchy, search: Dijkstra, vertex: int) -> None:
    clear(search)
    place = place_of(hierarchy, vertex)
    _offer(hierarchy, search, place, 0, slot_of(search, place))


@kernel
def climb(hierarchy: Hierarchy, search: Dijkstra, slot: int, direction: int) -> bool:
    """Expand a settled slot. False if it is stalled."""
    place, distance, floats = vertex_in(search, slot), search.distance[u64(slot)], hierarchy.floats
    arcs = span_of(hierarchy, place)
    if place >= hierarchy.core:
        for head, tag, length in upward_arcs(hierarchy, arcs):
            above = slot_of(search, head)
            around = key_sum(search.distance[u64(above)], length, floats)
            around = key_sum(around, hierarchy.slack, floats)
            if (
                (tag & (BOTH_WAYS - direction) != 0)
                & is_reached(search, above)
                & (around < distance)
            ):
                return False
    if not has_room(search, arcs[1] - arcs[0]):
        raise NoRoom
    for head, tag, length in upward_arcs(hierarchy, arcs):
        if tag & direction:
            _offer(hierarchy, search, head, key_sum(distance, length, floats), slot)
    return True


@step
def search_up(hierarchy: Hierarchy, search: Dijkstra, vertex: int, direction: int) -> None:
    """To the end, and so through all of the core."""
    start(hierarchy, search, vertex)
    while search.heap.size[0]:
        climb(hierarchy, search, settle(search), direction)


@step
def _nearest(search: Dijkstra) -> int:
    return search.heap.keys[0] if search.heap.size[0] else LONGEST


@kernel
def meet_above(searcher: Searcher, source: int, target: int) -> tuple[int, int]:
    """The place where a shortest path turns, and its length; or NO_LENGTH."""
    hierarchy, forward, backward = searcher
    start(hierarchy, forward, source)
    start(hierarchy, backward, target)
    meeting, best = 0, NO_LENGTH
    while forward.heap.size[0] or backward.heap.size[0]:
        side, other, direction = forward, backward, FORWARD
        if _nearest(backward) < _nearest(forward) or not forward.heap.size[0]:
            side, other, direction = backward, forward, BACKWARD
        key = side.heap.keys[0]
        if key >= 0:  # within the core, the usual rule of a search from both ends holds
            if not other.heap.size[0]:
                break
            if u64(key_sum(key, other.heap.keys[0], hierarchy.floats)) >= u64(best):
                break
        elif not hierarchy.core and u64(key - _BELOW_CORE) >= u64(best):
            break
        slot = settle(side)
        place, distance = vertex_in(side, slot), side.distance[u64(slot)]
        if u64(distance) < u64(best):
            there = slot_of(other, place)
            if is_reached(other, there):
                total = key_sum(distance, other.distance[u64(there)], hierarchy.floats)
                if u64(total) < u64(best):
                    meeting, best = place, total
            climb(hierarchy, side, slot, direction)
    return meeting, best
