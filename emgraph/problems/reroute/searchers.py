"""What the steps of a reroute share: the request, each thread's search state, and routes."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import degree, weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dijkstra import (
    OVERFLOW,
    PAUSED,
    Dijkstra,
    advance,
    new_dijkstra,
    restart,
    slot_bytes,
)
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.threads import Crew, Footprint, Job, open_crew, open_lists, work_a_call
from emgraph.external.records import NONE
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency

_SEARCHER_BYTES = slot_bytes(parents=True) + 13
_STOP_BYTES = 128  # for each vertex of the new route: its arrays, and later its id in the summary
_CHANGE_BYTES = 24


class Request(NamedTuple):
    """Route from `source` to `target` over the link (p, q), or through the vertex p if q is p."""

    source: int
    target: int
    p: int
    q: int
    cut: bool

    @property
    def is_met_by_its_ends(self) -> bool:
        return {self.p, self.q} in ({self.source}, {self.target})


class Routes(NamedTuple):
    old: Array
    new: Array
    sources: Array  # from which disturbed routes are counted


class Changes(NamedTuple):
    """Changed links, in order of their `link_keys`."""

    keys: Array
    weights: Array
    new_weights: Array  # empty if the links are cut


class Searcher(NamedTuple):
    """One thread's state. The last three have a cell for each vertex."""

    graph: Adjacency
    search: Dijkstra
    labels: Array  # lengths
    vertices: Array
    flags: Array  # zero between jobs


def _footprint(graph: Graph, stops: int = 0, changes: int = 0) -> Footprint:
    shared = 4 * graph.vertices + _STOP_BYTES * stops + _CHANGE_BYTES * changes
    return Footprint(_SEARCHER_BYTES * graph.vertices, shared)


def reroute_need(graph: Graph, run: Run) -> Need:
    """At worst, both routes pass every vertex, and every arc may have to change."""
    index, n = graph.adjacency(run), graph.vertices
    worst = sum(_footprint(graph, n, index.arcs + n)) + 4 * n
    return _footprint(graph).need([index], graph)._replace(worst=worst)


def require_route_memory(graph: Graph, stops: int, changes: int, run: Run) -> None:
    need = _footprint(graph, stops, changes).need([graph.adjacency(run)], graph)
    require_memory(f"reroute along a route of {stops:,} vertices", need, run)


@contextlib.contextmanager
def open_searchers(
    graph: Graph, route: Array, changes: int, run: Run
) -> Iterator[tuple[Crew[Searcher], Array]]:
    """As many searchers as fit beside a route and so many changes.

    Also gives each vertex's place on the route, counted from 1; 0 if it is off the route.
    """
    n, lengths = graph.vertices, graph.length_type

    def new_searcher(lists: Adjacency, _: Adjacency) -> Searcher:
        arrays = (run.budget.zeros(n, kind, "reroute") for kind in (lengths, np.uint32, np.uint8))
        return Searcher(lists, new_dijkstra(run, n, lengths, parents=True), *arrays)

    require_route_memory(graph, len(route), changes, run)
    footprint = _footprint(graph, len(route), changes)
    with open_crew(graph, [graph.adjacency(run)], footprint, new_searcher, run) as crew:
        place = run.budget.zeros(n, np.uint32, "reroute")
        place[route] = np.arange(1, len(route) + 1)
        yield crew, place


def search_on(lists: Adjacency, search: Dijkstra, policy: Any, run: Run) -> Job[int]:
    """Go on until the search ends or its policy stops it. Returns the status."""
    while (status := advance(lists, search, policy, NONE, work_a_call(run))[0]) == PAUSED:
        yield
    if status == OVERFLOW:
        raise overflow_error()
    return status


def search_from(searcher: Searcher, source: int, policy: Any, run: Run) -> Job[int]:
    restart(searcher.search, source)
    return search_on(searcher.graph, searcher.search, policy, run)


def search_alone(graph: Graph, search: Dijkstra, source: int, policy: Any, run: Run) -> None:
    """On this thread. The lists are closed again, which leaves room for the routes it found."""
    restart(search, source)
    with open_lists(graph, run) as lists:
        for _ in search_on(lists, search, policy, run):
            pass


@kernel
def keep_labels(search: Dijkstra, beyond: Any, labels: Array) -> None:
    """Copy the settled distances, with `beyond` for every other vertex."""
    for vertex in range(len(labels)):
        labels[vertex] = beyond
    for vertex in search.order[: search.settled[0]]:
        labels[vertex] = search.distance[vertex]


@kernel
def _follow(links: Array, vertex: int, p: int, q: int, path: Array) -> int:
    count = 0
    while True:
        if len(path):
            path[count] = vertex
        count += 1
        if vertex == p or vertex == q:  # noqa: SIM109
            return count
        vertex = i64(links[vertex])


def follow(links: Array, vertex: int, p: int, q: int, run: Run) -> Array:
    """`vertex`, `links[vertex]` and so on, up to the first of p and q."""
    count = _follow(links, vertex, p, q, np.empty(0, np.uint32))
    require_memory(f"a route of {count:,} vertices", Need(4 * count), run)
    path = run.budget.zeros(count, np.uint32, "a route")
    _follow(links, vertex, p, q, path)
    return path


@kernel
def _weigh(graph: Adjacency, route: Array, weights: Array, degrees: Array) -> None:
    for place in range(len(route)):
        degrees[place] = degree(graph, route[place])
        for head, weight in weighted_neighbours(graph, route[place]):
            if place and head == route[place - 1]:
                weights[place] = weight


def weigh_route(graph: Graph, route: Array, run: Run) -> tuple[Array, Array]:
    """For each vertex, the weight of the link before it (0 if there is none), and its degree."""
    require_route_memory(graph, len(route), 0, run)
    weights, degrees = np.zeros(len(route), graph.length_type), np.empty(len(route), np.int64)
    with open_lists(graph, run, keep_free=weights.nbytes + degrees.nbytes) as lists:
        _weigh(lists, route, weights, degrees)
    return weights, degrees
