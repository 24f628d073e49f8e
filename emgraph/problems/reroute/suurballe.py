"""The shortest simple route through a link or a vertex, from the shortest disjoint pair of paths.

Suurballe's method (1974) with the vertices split in two. The first path runs from the source to the
nearer end of the link. The second runs from the target to the other end, over weights that the
source's distances make non-negative, and may undo parts of the first.

The split is implicit. A vertex of the first path is taken, so a search that enters it can only go
back to the vertex before it. It leaves from there, or goes back further at no cost.

One search, beside a copy of the source's distances.
"""

from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arc_keys import find_key
from emgraph.engine.bitmaps import set_bits
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dijkstra import EXPAND, Dijkstra, offer
from emgraph.engine.search.distance_keys import NO_KEY, length_in, longer
from emgraph.engine.search.lengths import plus
from emgraph.problems.reroute.request import STOP_BYTES, Request
from emgraph.problems.reroute.searches import Searches
from emgraph.problems.reroute.small_graphs import follow
from emgraph.runtime.bits import has_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.policies import policy


class Separated(Exception):
    """There is no such route: every path from either end to the link meets `vertex`."""

    def __init__(self, vertex: int) -> None:
        self.vertex = vertex


@policy
class _Residual(NamedTuple):
    """The search for the second path. `visit` and `relax` say the same to a search with a heap."""

    path: Array  # the first path
    taken: Array  # a bitmap of its vertices
    ascending: Array  # those again
    stops: Array  # and where each is on the path
    potential: Array

    def offered(self, tail: int, key: int, head: int, weight: Any, most: int) -> tuple[int, int]:
        stop = _stop_of(self, i64(head))
        if stop >= 0 and _stop_of(self, tail) == stop + 1:
            return i64(head), key
        if stop == 0:
            return i64(head), u64(NO_KEY)
        there = i64(self.path[stop - 1]) if stop > 0 else i64(head)
        return there, longer(key, _reduced(self, tail, i64(head), weight), most)

    def entrance(self, vertex: int) -> int:
        stop = _stop_of(self, vertex)
        return i64(self.path[stop + 1]) if 0 <= stop < len(self.path) - 1 else vertex

    def visit(self, search: Dijkstra, vertex: int) -> int:
        _enter(search, self, vertex, search.distance[u64(vertex)], vertex)
        return EXPAND

    def relax(self, search: Dijkstra, vertex: int, head: int, weight: Any) -> None:
        length = plus(search.distance[u64(vertex)], _reduced(self, vertex, head, weight))
        _enter(search, self, head, length, vertex)


@step
def _stop_of(residual: _Residual, vertex: int) -> int:
    """Where a vertex is on the first path; -1 if it is free."""
    if not has_bit(residual.taken, vertex):
        return -1
    return residual.stops[find_key(residual.ascending, vertex)]


@step
def _reduced(residual: _Residual, tail: int, head: int, weight: Any) -> Any:
    near, far = residual.potential[u64(tail)], residual.potential[u64(head)]
    return plus(length_in(near, weight), weight) - length_in(far, weight)


@step
def _enter(search: Dijkstra, residual: _Residual, vertex: int, length: Any, parent: int) -> None:
    stop = _stop_of(residual, vertex)
    if stop:
        offer(search, i64(residual.path[stop - 1]) if stop > 0 else vertex, length, parent)


def route_through(searches: Searches, request: Request) -> Array:
    """After a whole search from the source."""
    source, target, p, q = request[:4]
    run, path, (to_p, to_q) = searches.run, searches.route(source, p), searches.keys_at([p, q])
    if to_q < to_p or q in path:
        path, p, q = searches.route(source, q), q, p
    require_memory(f"a route of {len(path):,} vertices", Need(STOP_BYTES * len(path)), run)
    taken = path[: -1 if p == q else None]  # a vertex to route through is the end of both paths
    places = searches.lists.places_of(taken, run)
    bitmap = run.budget.zeros(words_for(searches.graph.vertices), np.uint64, "reroute")
    set_bits(bitmap, places)
    stops = np.argsort(places)
    residual = _Residual(places, bitmap, places[stops], stops, searches.keep_keys())

    start = int(path[np.argmax(taken == target) - 1]) if target in taken else target
    searches.from_vertex(start, residual, goal=q)
    if not searches.has_reached([q])[0]:
        raise Separated(int(path[np.count_nonzero(searches.has_reached(path))]))
    second = searches.route(start, q, residual)
    stops_in_all = len(path) + len(second)
    require_memory(f"a route of {stops_in_all:,} vertices", Need(STOP_BYTES * stops_in_all), run)
    return _untangled(path, len(taken), second, target)


def _untangled(first: Array, taken: int, second: Array, target: int) -> Array:
    """The route that the two paths make. The second could not enter the first's `taken` stops."""
    vertices = np.union1d(first, second)
    first, second = (vertices.searchsorted(path).astype(np.uint32) for path in (first, second))
    following, entered = np.zeros(len(vertices), np.uint32), np.arange(len(vertices))
    following[first[:-1]] = first[1:]
    entered[first[:taken][:-1]] = first[1:taken]
    # Where the second path is not just going back along the first, it rules.
    tails, heads = second[:-1], entered[second[1:]]
    following[tails[tails != heads]] = heads[tails != heads]
    p, q, halves = int(first[-1]), int(second[-1]), []
    for start in int(first[0]), int(vertices.searchsorted(target)):
        half = np.empty(len(vertices), np.uint32)
        halves.append(half[: follow(following, start, p, q, half)])
    return vertices[np.concatenate([halves[0], halves[1][::-1][int(p == q) :]])]
