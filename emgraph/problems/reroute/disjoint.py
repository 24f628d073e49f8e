"""The shortest simple route through a link or a vertex, from the shortest disjoint pair of paths.

Suurballe's method (1974) with the vertices split in two. The first path runs from the source to the
nearer end of the link. The second runs from the target to the other end, over weights that the
source's distances make non-negative, and may undo parts of the first.

The split is implicit. A vertex of the first path is taken, so a search that enters it can only go
back to the vertex before it. It leaves from there, or goes back further at no cost.

One search, in a searcher's memory.
"""

from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.search.dijkstra import (
    EXHAUSTED,
    FOUND,
    PAUSED,
    VISIT_COST,
    Dijkstra,
    clear,
    offer,
    settle,
)
from emgraph.engine.search.heap import NEVER_PUSHED
from emgraph.engine.search.lengths import plus
from emgraph.engine.threads import work_a_call
from emgraph.problems.reroute.searchers import Job, Request, Searcher, follow
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs


class Separated(Exception):
    """There is no such route: every path from either end to the link meets `vertex`."""

    def __init__(self, vertex: int) -> None:
        self.vertex = vertex


class _Residual(NamedTuple):
    path: Array  # the first path
    place: Array  # by vertex: its place on that path, from 1; 0 if it is free
    potential: Array
    start: int
    goal: int


@step
def _enter(search: Dijkstra, residual: _Residual, vertex: int, length: Any, parent: int) -> None:
    place = i64(residual.place[u64(vertex)])
    if place != 1:
        offer(search, i64(residual.path[place - 2]) if place else vertex, length, parent)


@kernel
def _advance(graph: Adjacency, search: Dijkstra, residual: _Residual, work: int) -> int:
    zero, potential = search.distance.dtype.type(0), residual.potential
    if not search.settled[0]:
        _enter(search, residual, residual.start, zero, residual.start)
    while search.heap.size[0]:
        if work <= 0:
            return PAUSED
        vertex = settle(search)
        if vertex == residual.goal:
            return FOUND
        distance = search.distance[u64(vertex)]
        _enter(search, residual, vertex, distance, vertex)
        start, stop = arcs_of(graph, vertex)
        work -= VISIT_COST + stop - start
        while start < stop:
            heads, weights = weighted_arcs(graph, start, stop)
            for arc in range(len(heads)):
                reduced = plus(potential[u64(vertex)], weights[arc]) - potential[heads[arc]]
                _enter(search, residual, i64(heads[arc]), plus(distance, reduced), vertex)
            start += len(heads)
    return EXHAUSTED


@kernel
def _untangle(parent: Array, residual: _Residual, root: int, following: Array) -> None:
    """Give each vertex of the two paths its successor. Where they overlap, the second rules."""
    path, vertex = residual.path, residual.goal
    for place in range(1, len(path)):
        following[path[place - 1]] = path[place]
    while vertex != root:
        entered = i64(path[residual.place[vertex]]) if residual.place[vertex] else vertex
        vertex = i64(parent[vertex])
        if vertex != entered:
            following[vertex] = entered


def route_through(searcher: Searcher, request: Request, place: Array, run: Run) -> Job[Array]:
    """The searcher holds a whole search from the source, with its distances also in `labels`."""
    source, target, p, q = request[:4]
    search = searcher.search
    path = follow(search.parent, p, source, source, run)[::-1].copy()
    if searcher.labels[q] < searcher.labels[p] or q in path:
        path, p, q = follow(search.parent, q, source, source, run)[::-1].copy(), q, p
    place[path] = np.arange(1, len(path) + 1)
    place[q] = 0  # a vertex to route through is the end of both paths
    residual = _Residual(path, place, searcher.labels, target, q)

    clear(search)
    while (status := _advance(searcher.graph, search, residual, work_a_call(run))) == PAUSED:
        yield
    if status == EXHAUSTED:
        raise Separated(int(path[np.count_nonzero(search.heap.places[path] != NEVER_PUSHED)]))
    _untangle(search.parent, residual, int(search.order[0]), searcher.vertices)
    place[path] = 0
    first, second = (follow(searcher.vertices, end, p, q, run) for end in (source, target))
    return np.concatenate([first, second[::-1][int(p == q) :]])
