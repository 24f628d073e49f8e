"""One shortest path by the hierarchy, with its shortcuts unpacked into the graph's own edges."""

import numpy as np

from emgraph.engine.hierarchy.upward import NO_LENGTH, Searcher, meet_above, with_searchers
from emgraph.engine.search.dijkstra import Dijkstra, slot_of, vertex_in
from emgraph.engine.threads import Crew
from emgraph.external.pool import read_one
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step
from emgraph.runtime.run import Run
from emgraph.store.hierarchy import (
    BACKWARD,
    FORWARD,
    MIDDLE_SHIFT,
    NO_MIDDLE,
    Hierarchy,
    HierarchyIndex,
    span_of,
    upward_arcs,
)

_FIRST_ROOM = 1 << 12  # vertices
_PATH_BYTES = 16  # a vertex: the room as it doubles, and the visits


def shortest_path(index: HierarchyIndex, source: int, target: int, run: Run) -> tuple[Array, int]:
    """Its vertices, or none if there is no path; and how many vertices the searches settled."""

    def find(crew: Crew[Searcher]) -> tuple[Array, int]:
        [searcher] = crew.states
        meeting, length = meet_above(searcher, source, target)
        settled = int(searcher.forward.settled[0] + searcher.backward.settled[0])
        if length == NO_LENGTH:
            return np.empty(0, np.uint32), settled
        room = max(_FIRST_ROOM, settled + 2)
        while not (count := _unpack(searcher, meeting, path := _new_path(room, run))):
            del path
            room *= 2
        return _without_cycles(path[:count], run), settled

    most = 2 * _PATH_BYTES * index.vertices
    return with_searchers(index, find, run, 1, dense=False, keep_free=1 / 2, most_beside=most)


def _new_path(room: int, run: Run) -> Array:
    return run.budget.zeros(room, np.uint32, "the route")


def _without_cycles(walk: Array, run: Run) -> Array:
    """Over edges of no length, two shortcuts may pass the same vertex."""
    with run.budget.reserve(8 * len(walk), "the route"):
        visits = np.empty(len(walk), np.uint64)
        steps, vertices = visits.view(np.uint32).reshape(-1, 2).T
        vertices[:], steps[:] = walk, np.arange(len(walk), dtype=np.uint32)
        visits.sort()
        return walk[: _skip_cycles(walk, visits)]


@kernel
def _skip_cycles(walk: Array, visits: Array) -> int:
    """Go on from the last visit of each vertex. `visits` has each pair(vertex, step), sorted."""
    count = at = 0
    while at < len(walk):
        vertex, first, end = i64(walk[at]), 0, len(visits)
        while end - first > 1:
            middle = (first + end) // 2
            first, end = (middle, end) if i64(visits[middle]) >> 32 <= vertex else (first, middle)
        walk[count], count, at = vertex, count + 1, (i64(visits[first]) & 0xFFFFFFFF) + 1
    return count


@step
def _middle(hierarchy: Hierarchy, tail: int, head: int) -> int:
    lower, upper, direction = (tail, head, FORWARD) if tail > head else (head, tail, BACKWARD)
    for above, tag, _ in upward_arcs(hierarchy, span_of(hierarchy, lower)):
        if above == upper and tag & direction:
            return tag >> MIDDLE_SHIFT
    return NO_MIDDLE


@step
def _ancestors(search: Dijkstra, place: int, out: Array) -> int:
    slot, count = slot_of(search, place), 0
    while search.parent[slot] != slot:
        slot = i64(search.parent[slot])
        out[count], count = vertex_in(search, slot), count + 1
    return count


@kernel
def _unpack(searcher: Searcher, meeting: int, path: Array) -> int:
    """Returns the number of vertices, or 0 if `path` is too short.

    The places that are still to be reached wait at its end, the next one first.
    """
    hierarchy, forward, backward = searcher
    after = _ancestors(backward, meeting, path)
    waiting = len(path) - after - 1
    for back in range(after - 1, -1, -1):
        path[waiting + 1 + back] = path[back]
    path[waiting] = meeting
    before = _ancestors(forward, meeting, path)
    if 2 * before > waiting:
        return 0
    for ancestor in path[:before]:
        waiting -= 1
        path[waiting] = ancestor
    count, here = 0, i64(path[waiting])
    while waiting < len(path):
        middle = _middle(hierarchy, here, i64(path[waiting])) if count else NO_MIDDLE
        if middle == NO_MIDDLE:
            here, waiting = i64(path[waiting]), waiting + 1
            path[count], count = read_one(hierarchy.vertices, here), count + 1
        elif count == waiting:
            return 0
        else:
            waiting -= 1
            path[waiting] = middle
    return count
