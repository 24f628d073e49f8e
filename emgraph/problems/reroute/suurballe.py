"""The shortest simple route through a link or a vertex, from the shortest disjoint pair of paths.

Suurballe's method (1974) with the vertices split in two. The first path runs from the source to the
nearer end of the link. The second runs from the target to the other end, over weights that the
source's distances make non-negative, and may undo parts of the first.

The split is implicit. A vertex of the first path is taken, so a search that enters it can only go
back to the vertex before it. It leaves from there, or goes back further at no cost.

One search, and 8 more bytes a vertex.
"""

from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import EXPAND, FOUND, Dijkstra, offer
from emgraph.engine.search.heap import NEVER_PUSHED, POPPED
from emgraph.engine.search.lengths import plus
from emgraph.problems.reroute.searchers import Request, follow, search_alone
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run


class Separated(Exception):
    """There is no such route: every path from either end to the link meets `vertex`."""

    def __init__(self, vertex: int) -> None:
        self.vertex = vertex


@policy
class _Residual(NamedTuple):
    """The search for the second path."""

    path: Array  # the first path
    place: Array  # by vertex: its place on that path, from 1; 0 if it is free
    potential: Array
    goal: int

    def visit(self, search: Dijkstra, vertex: int) -> int:
        if vertex == self.goal:
            return FOUND
        _enter(search, self, vertex, search.distance[u64(vertex)], vertex)
        return EXPAND

    def relax(self, search: Dijkstra, vertex: int, head: int, weight: Any) -> None:
        reduced = plus(self.potential[u64(vertex)], weight) - self.potential[u64(head)]
        _enter(search, self, head, plus(search.distance[u64(vertex)], reduced), vertex)


@step
def _enter(search: Dijkstra, residual: _Residual, vertex: int, length: Any, parent: int) -> None:
    place = i64(residual.place[u64(vertex)])
    if place != 1:
        offer(search, i64(residual.path[place - 2]) if place else vertex, length, parent)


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


def route_through(
    graph: Graph, search: Dijkstra, distances: Array, request: Request, run: Run
) -> Array:
    """`search` is a whole search from the source, which is overwritten; `distances` are its own."""
    source, target, p, q = request[:4]
    place, following = (run.budget.zeros(graph.vertices, np.uint32, "reroute") for _ in range(2))
    path = follow(search.parent, p, source, source, run)[::-1].copy()
    if distances[q] < distances[p] or q in path:
        path, p, q = follow(search.parent, q, source, source, run)[::-1].copy(), q, p
    place[path] = np.arange(1, len(path) + 1)
    place[q] = 0  # a vertex to route through is the end of both paths
    residual = _Residual(path, place, distances, q)

    start = int(path[place[target] - 2]) if place[target] else target
    search_alone(graph, search, start, residual, run)
    if search.heap.places[q] != POPPED:
        raise Separated(int(path[np.count_nonzero(search.heap.places[path] != NEVER_PUSHED)]))
    _untangle(search.parent, residual, start, following)
    first, second = (follow(following, end, p, q, run) for end in (source, target))
    return np.concatenate([first, second[::-1][int(p == q) :]])
