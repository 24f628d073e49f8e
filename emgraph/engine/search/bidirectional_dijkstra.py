"""One pair's shortest path on weights, by bidirectional Dijkstra.

`meet` takes any weights, can pause, and stops as soon as some path is known to be shortest.

`find_weighted_route` chooses among ties. Its searches grow until no shortest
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
    TIED,
    Dijkstra,
    expand,
    improves,
    is_reached,
    is_settled,
    new_dijkstra,
    reach,
    settle,
    slot_bytes,
    slot_of,
    ties_both_ways,
    vertex_in,
)
from emgraph.engine.search.lengths import plus, ties, too_far
from emgraph.external.records import NONE
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import array_at, stack_words
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency

# Pruning compares floats. Keeping a vertex too many does no harm, so it leaves a wide margin.
_MARGIN = 1 + 1e-8


class Corridor(NamedTuple):
    forward: Dijkstra
    backward: Dijkstra  # its parents are the next hops
    log_paths: Array  # by backward slot; empty unless drawing
    has_zero_links: bool  # then the search goes on through all that is as far as the source


def corridor_bytes(drawing: bool) -> int:
    """For each slot."""
    return slot_bytes(hashed=True) + slot_bytes(parents=True, hashed=True) + 8 * drawing


def new_corridor(
    run: Run, slots: int, hashed: bool, length_type: DTypeLike, drawing: bool, has_zero_links: bool
) -> Corridor:
    return Corridor(
        new_dijkstra(run, slots, length_type, hashed=hashed),
        new_dijkstra(run, slots, length_type, parents=True, hashed=hashed),
        run.budget.zeros(slots * drawing, np.float64, "routing"),
        has_zero_links,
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


@policy
class _Meeting(NamedTuple):
    """A plain search that notes the best path on which it meets the `other`."""

    other: Dijkstra
    vertex: Array  # one number: where they meet, or NONE
    length: Array  # one number

    def relax(self, search: Dijkstra, slot: int, head: int, weight: Any) -> None:
        there, length = slot_of(search, head), plus(search.distance[u64(slot)], weight)
        if improves(search, there, length):
            reach(search, there, head, length, slot, length)
            _note_meeting(self, head, length)


@policy
class _Choosing(NamedTuple):
    """Like `meeting`, and it also chooses among next hops that tie."""

    meeting: _Meeting
    log_paths: Array
    key: int
    tied: Array  # one number: the head of an arc that `ties_both_ways`, or NONE

    def relax(self, search: Dijkstra, slot: int, head: int, weight: Any) -> None:
        there, length = slot_of(search, head), plus(search.distance[u64(slot)], weight)
        if ties_both_ways(search, slot, there, weight):
            self.tied[0] = head
        if is_settled(search, there):
            return
        if is_reached(search, there) and ties(length, search.distance[u64(there)]):
            _tie(search, self.log_paths, there, slot, self.key)
            if improves(search, there, length):
                reach(search, there, head, length, i64(search.parent[u64(there)]), length)
        elif improves(search, there, length):
            reach(search, there, head, length, slot, length)
            if len(self.log_paths):
                self.log_paths[there] = self.log_paths[slot]
            _note_meeting(self.meeting, head, length)


@step
def _note_meeting(meeting: _Meeting, vertex: int, length: Any) -> None:
    slot = slot_of(meeting.other, vertex)
    if is_reached(meeting.other, slot):
        total = plus(length, meeting.other.distance[u64(slot)])
        if meeting.vertex[0] == NONE or total < meeting.length[0]:
            meeting.vertex[0], meeting.length[0] = vertex, total


@kernel
def meet(
    out: Adjacency, into: Adjacency, forward: Dijkstra, backward: Dijkstra, meeting: int, work: int
) -> tuple[int, int]:
    """Grow the side with the smaller frontier. Returns why it stopped, and the best meeting."""
    at = 0 if meeting == NONE else meeting
    length = plus(forward.distance[slot_of(forward, at)], backward.distance[slot_of(backward, at)])
    met, best = array_at(stack_words(1), 1, i64(0)), array_at(stack_words(1), 1, length)
    met[0], best[0] = meeting, length
    while forward.heap.size[0] and backward.heap.size[0]:
        if met[0] != NONE and plus(forward.heap.keys[0], backward.heap.keys[0]) >= best[0]:
            break
        if work <= 0:
            return PAUSED, met[0]
        graph, side, other = out, forward, backward
        if backward.heap.size[0] < forward.heap.size[0]:
            graph, side, other = into, backward, forward
        cost = expand(graph, side, settle(side), _Meeting(other, met, best))
        if cost < 0:
            return NO_ROOM, met[0]
        work -= cost
    return EXHAUSTED if met[0] == NONE else FOUND, met[0]


@step
def find_weighted_route(
    out: Adjacency, into: Adjacency, space: Corridor, favour: float, route: Array, key: int
) -> tuple[int, int, int]:
    """Like `find_route`, for two restarted searches.

    The status may also be OVERFLOW; or TIED, with the ends of a link of weight 0 as the route.
    """
    forward, backward, log_paths, has_zero_links = space
    source = vertex_in(
        forward, i64(forward.order[0] if forward.settled[0] else forward.heap.items[0])
    )
    root = i64(backward.heap.items[0])
    if len(log_paths):
        log_paths[root] = 0.0
    target = vertex_in(backward, root)
    kept = slot_of(forward, target)  # an earlier pair's search may have reached it
    met = array_at(stack_words(1), 1, i64(0))
    best = array_at(stack_words(1), 1, forward.distance[0])
    met[0], best[0] = target if is_reached(forward, kept) else NONE, forward.distance[kept]
    tied = array_at(stack_words(1), 1, i64(0))
    forward_work, backward_work, tied[0] = 0, 0, NONE
    found = -1  # the source's slot, once it is settled
    while backward.heap.size[0]:
        if found >= 0 and backward.heap.keys[0] > backward.distance[found]:
            break
        # A length that overflowed is less than the true one, so it must not prune.
        shortest = np.inf if met[0] == NONE or too_far(best[0]) else float(best[0])
        pruning = not forward.heap.size[0] or (
            float(forward.heap.keys[0]) + float(backward.heap.keys[0]) > shortest * _MARGIN
        )
        if not pruning and forward_work <= favour * backward_work:
            work = expand(out, forward, settle(forward), _Meeting(backward, met, best))
            forward_work += work
        else:
            slot = settle(backward)
            vertex, distance = vertex_in(backward, slot), backward.distance[u64(slot)]
            if vertex == source:
                found = slot
                if not has_zero_links:
                    break
            before = _known(forward, vertex) if pruning else 0.0
            if pruning and (before < 0 or before + float(distance) > shortest * _MARGIN):
                continue
            choosing = _Choosing(_Meeting(forward, met, best), log_paths, key, tied)
            work = expand(into, backward, slot, choosing)
            if tied[0] != NONE:
                route[0], route[1] = vertex, tied[0]
                return TIED, 0, 0
            backward_work += work
        if work < 0:
            return NO_ROOM, 0, 0
    work = 2 * (forward_work + backward_work)
    if found < 0:
        return EXHAUSTED, 0, work
    status = OVERFLOW if too_far(backward.distance[found]) else FOUND
    return status, _trace(backward, found, root, route), work


@step
def _trace(search: Dijkstra, slot: int, root: int, route: Array) -> int:
    length = 1
    route[0] = vertex_in(search, slot)
    while slot != root:
        slot = i64(search.parent[u64(slot)])
        route[length] = vertex_in(search, slot)
        length += 1
    return length
