"""All the shortest paths to a target, followed in the graph itself.

After one search up from the target, any vertex's distance to it is the least over its upward arcs,
and is worked out only when asked for (Strasser and Zeitz, 2021). That tells which arcs lie on
shortest paths, so ties can be broken by any rule, though the hierarchy keeps one path a pair.

Memory: that of upward.py, for the vertices on and above the paths.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import arcs_in, weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.keeping import stored_hierarchy
from emgraph.engine.hierarchy.records import key_sum
from emgraph.engine.hierarchy.upward import NO_LENGTH, NoRoom, Searcher, place_of, search_up
from emgraph.engine.search.bidirectional_bfs import log_sum, uniform
from emgraph.engine.search.dijkstra import clear, has_room, is_reached, slot_of
from emgraph.engine.search.distance_keys import is_tight, key_for
from emgraph.engine.search.heap import POPPED
from emgraph.external.records import NONE
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.hierarchy import BACKWARD, FORWARD, HierarchyIndex, span_of, upward_arcs

_NO_ROW = NONE  # the `parent` of a slot is its row in `Paths`


class Paths(NamedTuple):
    """The vertices on the shortest paths from some sources. Each array is as long as the slots."""

    vertices: Array  # in the order in which they were found
    log_count: Array  # of its paths to the target
    came_from: Array  # the row of the vertex from which it was found
    tried: Array  # how many of its arcs


PATHS_BYTES = 20  # for each slot


def new_paths(slots: int, run: Run) -> Paths:
    kinds = np.uint32, np.float64, np.uint32, np.uint32
    return Paths(*(run.budget.zeros(slots, kind, "routing") for kind in kinds))


def hierarchy_for_ties(graph: Graph) -> HierarchyIndex | None:
    """The stored hierarchy, if it has hardly a core and each edge surely shortens a distance."""
    index = stored_hierarchy(graph)
    if index is None or index.core_arcs > index.vertices // 16:
        return None
    least = graph.weights.least if graph.weights else 1
    surely = key_for(least / 4, graph.length_type) if index.floats else least
    return index if least > 0 and surely > index.slack else None


@kernel
def aim(searcher: Searcher, target: int) -> None:
    """The forward search is not run: its slots keep the distances that have been worked out."""
    search_up(searcher.hierarchy, searcher.backward, target, BACKWARD)
    clear(searcher.forward)


@step
def _note(searcher: Searcher, place: int) -> int:
    """Give a place a slot, with what the search from the target found."""
    known, backward = searcher.forward, searcher.backward
    if not has_room(known, 1):
        raise NoRoom
    slot, there = u64(slot_of(known, place)), u64(slot_of(backward, place))
    known.distance[slot] = backward.distance[there] if is_reached(backward, there) else NO_LENGTH
    known.heap.places[slot], known.parent[slot] = POPPED, _NO_ROW
    if len(known.vertex):
        known.vertex[slot] = place
    known.order[u64(known.settled[0])] = slot
    known.settled[0] += 1
    return i64(slot)


@step
def _push(searcher: Searcher, depth: int, place: int) -> int:
    """The idle heap is the stack: a place, and the next of its arcs."""
    _note(searcher, place)
    heap = searcher.forward.heap
    heap.items[u64(depth)], heap.keys[u64(depth)] = place, 0
    return depth + (place >= searcher.hierarchy.core)


@kernel
def _work_out(searcher: Searcher, place: int) -> None:
    hierarchy, known = searcher.hierarchy, searcher.forward
    depth = _push(searcher, 0, place)
    while depth:
        top = u64(depth - 1)
        place, passed, unknown = i64(known.heap.items[top]), known.heap.keys[top], -1
        slot, (first, stop) = u64(slot_of(known, place)), span_of(hierarchy, place)
        best = u64(known.distance[slot])
        for head, tag, length in upward_arcs(hierarchy, (first + passed, stop)):
            if tag & FORWARD:
                above = u64(slot_of(known, head))
                if not is_reached(known, above):
                    unknown = head
                    break
                if known.distance[above] != NO_LENGTH:
                    best = min(best, u64(key_sum(known.distance[above], length, hierarchy.floats)))
            passed += 1
        known.distance[slot], known.heap.keys[top] = i64(best), passed
        depth = depth - 1 if unknown < 0 else _push(searcher, depth, unknown)


@step
def _slot(searcher: Searcher, vertex: int) -> int:
    """Where the vertex's distance to the target is."""
    place = place_of(searcher.hierarchy, vertex)
    if not is_reached(searcher.forward, slot_of(searcher.forward, place)):
        _work_out(searcher, place)
    return slot_of(searcher.forward, place)


@step
def distance_from(searcher: Searcher, vertex: int) -> int:
    """To the target, as a key; or NO_LENGTH."""
    return searcher.forward.distance[u64(_slot(searcher, vertex))]


@step
def _leads_on(searcher: Searcher, distance: int, head: int, weight: Any) -> bool:
    """Whether an arc from a vertex at this distance lies on a shortest path."""
    rest = distance_from(searcher, head)
    return u64(rest) < u64(distance) and is_tight(u64(rest), weight, u64(distance))


@step
def next_hop(searcher: Searcher, out: Adjacency, vertex: int, before: int) -> int:
    """The least on a shortest path. The vertex has one, and `before` is not among them."""
    distance = distance_from(searcher, vertex)
    for head, weight in weighted_neighbours(out, vertex):
        if head != before and _leads_on(searcher, distance, i64(head), weight):
            return i64(head)
    raise AssertionError("no arc lies on a shortest path")


@step
def _row_of(searcher: Searcher, vertex: int) -> int:
    return i64(searcher.forward.parent[u64(_slot(searcher, vertex))])


@step
def _add_row(searcher: Searcher, paths: Paths, row: int, vertex: int, came_from: int) -> None:
    searcher.forward.parent[u64(_slot(searcher, vertex))] = row
    paths.vertices[row], paths.came_from[row], paths.tried[row] = vertex, came_from, 0
    paths.log_count[row] = -np.inf if distance_from(searcher, vertex) else 0.0


@kernel
def widen(searcher: Searcher, out: Adjacency, paths: Paths, rows: int, source: int) -> int:
    """Add a source's shortest paths to so many rows, and return how many there are then."""
    if distance_from(searcher, source) == NO_LENGTH or _row_of(searcher, source) != _NO_ROW:
        return rows
    _add_row(searcher, paths, rows, source, _NO_ROW)
    row, rows = rows, rows + 1
    while row != _NO_ROW:
        vertex, found = i64(paths.vertices[row]), -1
        distance, (first, stop) = distance_from(searcher, vertex), arcs_of(out, vertex)
        for head, weight in arcs_in(out, (first + paths.tried[row], stop)):
            if _leads_on(searcher, distance, i64(head), weight):
                onward = _row_of(searcher, i64(head))
                if onward == _NO_ROW:
                    found = i64(head)
                    break
                paths.log_count[row] = log_sum(paths.log_count[row], paths.log_count[onward])
            paths.tried[row] += 1
        if found < 0:
            row = i64(paths.came_from[row])
        else:
            _add_row(searcher, paths, rows, found, row)
            row, rows = rows, rows + 1
    return rows


@step
def drawn_hop(searcher: Searcher, out: Adjacency, paths: Paths, vertex: int, key: int) -> int:
    """A next hop of a vertex that has a row, with a chance in proportion to its paths."""
    distance, whole = distance_from(searcher, vertex), paths.log_count[_row_of(searcher, vertex)]
    chance, hop = uniform(key, vertex), -1
    for head, weight in weighted_neighbours(out, vertex):
        if chance > 0 and _leads_on(searcher, distance, i64(head), weight):
            hop = i64(head)
            chance -= math.exp(paths.log_count[_row_of(searcher, hop)] - whole)
    return hop
