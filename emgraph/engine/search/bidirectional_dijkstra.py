"""One pair's shortest path on weights, by bidirectional Dijkstra.

`meet` takes any weights, can pause, and stops as soon as some path is known to be shortest.

`find_weighted_route` chooses among ties, on positive weights. Its searches grow until no shortest
path can have a vertex that neither has settled. The backward one then goes on to the source, but
only through vertices that the forward one shows to be on a shortest path. Each vertex remembers its
smallest next hop, or one drawn in proportion to its paths, so the route is the lexicographically
least shortest path, or one drawn uniformly. The forward search only prunes, and may be kept for
further pairs with the same source.

Time and memory grow with what a search touches: see `corridor_bytes`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from emgraph.engine.search.bidirectional_bfs import log_sum, uniform
from emgraph.engine.search.dijkstra import (
    EXHAUSTED,
    FOUND,
    NO_ROOM,
    OVERFLOW,
    PAUSED,
    VISIT_COST,
    Dijkstra,
    has_room,
    improves,
    is_reached,
    is_settled,
    new_dijkstra,
    reach,
    settle,
    slot_bytes,
    slot_of,
    vertex_in,
)
from emgraph.engine.search.lengths import plus, ties, too_far
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs

NOT_MET = -1
# Pruning compares floats. Keeping a vertex too many does no harm, so it leaves a wide margin.
_MARGIN = 1 + 1e-8


class Corridor(NamedTuple):
    forward: Dijkstra
    backward: Dijkstra  # its parents are the next hops
    log_paths: Array  # by backward slot; empty unless drawing


def corridor_bytes(drawing: bool) -> int:
    """For each slot."""
    return slot_bytes(hashed=True) + slot_bytes(parents=True, hashed=True) + 8 * drawing


def new_corridor(
    run: Run, slots: int, hashed: bool, length_type: DTypeLike, drawing: bool
) -> Corridor:
    return Corridor(
        new_dijkstra(run, slots, length_type, hashed=hashed),
        new_dijkstra(run, slots, length_type, parents=True, hashed=hashed),
        run.budget.zeros(slots * drawing, np.float64, "routing"),
    )


@step
def _known(search: Dijkstra, vertex: int) -> float:
    """The length of the best path found so far, or -1."""
    slot = slot_of(search, vertex)
    return float(search.distance[u64(slot)]) if is_reached(search, slot) else -1.0


@step
def _tie(search: Dijkstra, log_paths: Array, slot: int, hop: int, key: int) -> None:
    """Choose between a slot's next hop and another that is as good."""
    if len(log_paths):
        log_paths[slot] = log_sum(log_paths[slot], log_paths[hop])
        counter = vertex_in(search, slot) << 32 | vertex_in(search, hop)
        better = uniform(key, counter) < math.exp(log_paths[hop] - log_paths[slot])
    else:
        better = vertex_in(search, hop) < vertex_in(search, i64(search.parent[slot]))
    if better:
        search.parent[slot] = hop


@step
def _scan(
    graph: Adjacency,
    search: Dijkstra,
    other: Dijkstra,
    slot: int,
    log_paths: Array | None,
    key: int,
) -> tuple[int, int, Any]:
    """Relax a slot's arcs, choosing among ties unless `log_paths` is None.

    Returns the work, or -1 without room; where the best path meets `other`; and that path's length.
    """
    distance = search.distance[u64(slot)]
    start, stop = arcs_of(graph, vertex_in(search, slot))
    work, meeting, best = VISIT_COST + stop - start, NOT_MET, distance
    if not has_room(search, stop - start):
        return -1, meeting, best
    while start < stop:
        heads, weights = weighted_arcs(graph, start, stop)
        start += len(heads)
        for i in range(len(heads)):
            head, length = i64(heads[i]), plus(distance, weights[i])
            there = slot_of(search, head)
            if is_settled(search, there):
                continue
            if log_paths is not None:  # noqa: SIM102 (numba prunes only a plain test)
                if is_reached(search, there) and ties(length, search.distance[u64(there)]):
                    _tie(search, log_paths, there, slot, key)
                    if improves(search, there, length):
                        reach(search, there, head, length, i64(search.parent[u64(there)]), length)
                    continue
            if not improves(search, there, length):
                continue
            reach(search, there, head, length, slot, length)
            if log_paths is not None:  # noqa: SIM102
                if len(log_paths):
                    log_paths[there] = log_paths[slot]
            far = slot_of(other, head)
            if is_reached(other, far):
                total = plus(length, other.distance[u64(far)])
                if meeting == NOT_MET or total < best:
                    meeting, best = head, total
    return work, meeting, best


@kernel
def meet(
    out: Adjacency, into: Adjacency, forward: Dijkstra, backward: Dijkstra, meeting: int, work: int
) -> tuple[int, int]:
    """Grow the side with the smaller frontier. Returns why it stopped, and the best meeting."""
    at = max(meeting, 0)
    best = plus(forward.distance[slot_of(forward, at)], backward.distance[slot_of(backward, at)])
    while forward.heap.size[0] and backward.heap.size[0]:
        if meeting != NOT_MET and plus(forward.heap.keys[0], backward.heap.keys[0]) >= best:
            break
        if work <= 0:
            return PAUSED, meeting
        graph, side, other = out, forward, backward
        if backward.heap.size[0] < forward.heap.size[0]:
            graph, side, other = into, backward, forward
        cost, met, length = _scan(graph, side, other, settle(side), None, 0)
        if cost < 0:
            return NO_ROOM, meeting
        work -= cost
        if met != NOT_MET and (meeting == NOT_MET or length < best):
            meeting, best = met, length
    return EXHAUSTED if meeting == NOT_MET else FOUND, meeting


@step
def find_weighted_route(
    out: Adjacency, into: Adjacency, space: Corridor, favour: float, route: Array, key: int
) -> tuple[int, int, int]:
    """Like `find_route`, for two restarted searches. The status may also be OVERFLOW."""
    forward, backward, log_paths = space
    source = vertex_in(
        forward, i64(forward.order[0] if forward.settled[0] else forward.heap.items[0])
    )
    root = i64(backward.heap.items[0])
    if len(log_paths):
        log_paths[root] = 0.0
    shortest = _known(forward, vertex_in(backward, root))
    shortest = shortest if shortest >= 0 else np.inf
    forward_work = backward_work = 0
    while backward.heap.size[0]:
        pruning = not forward.heap.size[0] or (
            float(forward.heap.keys[0]) + float(backward.heap.keys[0]) > shortest * _MARGIN
        )
        if not pruning and forward_work <= favour * backward_work:
            work, met, length = _scan(out, forward, backward, settle(forward), None, key)
            forward_work += work
        else:
            slot = settle(backward)
            vertex, distance = vertex_in(backward, slot), backward.distance[u64(slot)]
            if vertex == source:
                status = OVERFLOW if too_far(distance) else FOUND
                return (
                    status,
                    _trace(backward, slot, root, route),
                    2 * (forward_work + backward_work),
                )
            before = _known(forward, vertex) if pruning else 0.0
            if pruning and (before < 0 or before + float(distance) > shortest * _MARGIN):
                continue
            work, met, length = _scan(into, backward, forward, slot, log_paths, key)
            backward_work += work
        if work < 0:
            return NO_ROOM, 0, 0
        if met != NOT_MET and not too_far(length):
            shortest = min(shortest, float(length))
    return EXHAUSTED, 0, 2 * (forward_work + backward_work)


@step
def _trace(search: Dijkstra, slot: int, root: int, route: Array) -> int:
    length = 1
    route[0] = vertex_in(search, slot)
    while slot != root:
        slot = i64(search.parent[u64(slot)])
        route[length] = vertex_in(search, slot)
        length += 1
    return length
