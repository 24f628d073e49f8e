"""A shortest path from a search's keys alone, so that the search need keep no parents.

It goes back from the goal, each time to the smallest neighbour whose offer was the vertex's key.
Where offers of no length lead it in a circle, it backs up, as a depth-first search does.

Memory: a bit a vertex, and the path. I/O: a block for each vertex of the path.
"""

from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import arcs_in
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.distance_keys import ceiling, offered
from emgraph.engine.threads import open_lists, work_a_call
from emgraph.external.records import NONE
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import hook
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of

_FIRST_STOPS = 1 << 10


class _Trail(NamedTuple):
    keys: Array
    most: int
    seen: Array
    start: int


@hook
def entrance(policy: Any, vertex: int) -> int:
    """Another vertex, if the policy's `offered` diverts the arcs that enter it to this one."""
    return vertex


def path_from_keys(
    graph: Graph, keys: Array, start: int, goal: int, run: Run, policy: Any = None
) -> Array:
    """From `start` to `goal`, which a search with this `policy` has reached."""
    seen = run.budget.zeros(words_for(len(keys)), np.uint64, "a route")
    trail = _Trail(keys, u64(ceiling(keys.dtype, graph.length_type)), seen, start)
    path, stops = np.array([goal], np.uint32), 1
    while path[stops - 1] != start:
        room = min(max(4 * stops, _FIRST_STOPS), len(keys) + 1)
        require_memory(f"a route of over {stops:,} vertices", Need(4 * room), run)
        path, before = run.budget.zeros(room, np.uint32, "a route"), path
        path[:stops] = before
        del before
        with open_lists(graph, run, True, run.budget.available * 3 // 4) as into:
            while stops < room and path[stops - 1] != start:
                stops = _go_back(into, trail, policy, path, stops, work_a_call(run))
                assert stops, "the keys do not lead back to the start"
    path[:stops] = path[stops - 1 :: -1]
    return path[:stops]


@step
def _predecessor(into: Adjacency, trail: _Trail, policy: Any, vertex: int, head: int) -> tuple:
    """Among the tails of the arcs to `head`; or NONE. Also returns the work."""
    far, (first, end) = u64(trail.keys[vertex]), arcs_of(into, head)
    for tail, weight in arcs_in(into, (first, end)):
        near = u64(trail.keys[tail])
        if near <= far and not has_bit(trail.seen, tail):
            there, offer = offered(policy, i64(tail), near, head, weight, trail.most)
            if there == vertex and offer == far:
                return i64(tail), 16 + end - first
    return i64(NONE), 16 + end - first


@kernel
def _go_back(
    into: Adjacency, trail: _Trail, policy: Any, path: Array, stops: int, work: int
) -> int:
    """Go on from the last of the path's `stops` for a while. Returns how many it has then."""
    while 0 < stops < len(path) and path[stops - 1] != trail.start and work > 0:
        vertex = i64(path[stops - 1])
        set_bit(trail.seen, vertex)
        tail, cost = _predecessor(into, trail, policy, vertex, vertex)
        work -= cost
        if tail == NONE and entrance(policy, vertex) != vertex:
            tail, cost = _predecessor(into, trail, policy, vertex, entrance(policy, vertex))
            work -= cost
        path[stops] = tail
        stops += 1 if tail != NONE else -1
    return stops
