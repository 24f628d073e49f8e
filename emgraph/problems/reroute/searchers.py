"""What the steps of a reroute share: the request, each thread's search state, and routes."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import (
    NO_TARGET,
    OVERFLOW,
    PAUSED,
    Dijkstra,
    advance,
    new_dijkstra,
    restart,
    slot_bytes,
)
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.threads import search_views, work_a_call
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs

Out = TypeVar("Out")
# A job yields between kernel calls, so that it can be interrupted.
Job = Generator[None, None, Out]

_TURN_SECONDS = 1.0
_SEARCHER_BYTES = slot_bytes(parents=True) + 13


class Request(NamedTuple):
    """Route from `source` to `target` over the link (p, q), or through the vertex p if q is p."""

    source: int
    target: int
    p: int
    q: int
    cut: bool
    hops: bool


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


@contextlib.contextmanager
def open_searchers(graph: Graph, hops: bool, run: Run) -> Iterator[tuple[list[Searcher], Array]]:
    """As many searchers as fit, and an array for each vertex's place on a route, counted from 1."""
    n, lengths = graph.vertices, graph.length_type
    with search_views(
        graph,
        run,
        f"reroute on {n:,} vertices",
        # Routes and changes are short on most graphs, and their size is not known yet.
        shared=4 * n + run.budget.available // 16,
        each=_SEARCHER_BYTES * n,
        weights=graph.weighted,
    ) as views:
        searchers = [
            Searcher(
                graph,
                new_dijkstra(run, n, lengths, parents=True),
                *(run.budget.zeros(n, kind, "reroute") for kind in (lengths, np.uint32, np.uint8)),
            )
            for graph, _ in views
        ]
        yield searchers, run.budget.zeros(n, np.uint32, "reroute")


def run_jobs(
    jobs: Sequence[Callable[[Searcher], Job[Out]]], searchers: list[Searcher], title: str, run: Run
) -> list[Out]:
    """Each job's outcome. A job has a searcher to itself until it ends; a lone job, the first."""
    waiting = deque(enumerate(jobs))
    outcomes: dict[int, Out] = {}

    def work_through(searcher: Searcher) -> Job[None]:
        while True:
            try:
                number, job = waiting.popleft()
            except IndexError:
                return
            outcomes[number] = yield from job(searcher)

    def take_turn(shift: Job[None]) -> None:
        end = time.monotonic() + _TURN_SECONDS
        for _ in shift:
            if time.monotonic() > end:
                break

    shifts = [work_through(searcher) for searcher in searchers[: len(jobs)]]
    with run.progress.task(title, len(jobs)) as task:
        while len(outcomes) < len(jobs):
            run.workers.each(take_turn, shifts)
            task.advance(len(outcomes) - task.done)
    return [outcomes[number] for number in range(len(jobs))]


def search_all(searcher: Searcher, source: int, run: Run) -> Job[None]:
    """Settle every vertex that `source` reaches."""
    restart(searcher.search, source)
    status = PAUSED
    while status == PAUSED:
        status, _ = advance(searcher.graph, searcher.search, None, NO_TARGET, work_a_call(run))
        yield
    if status == OVERFLOW:
        raise overflow_error()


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
    path = run.budget.zeros(count, np.uint32, f"a route of {count:,} vertices")
    _follow(links, vertex, p, q, path)
    return path


@kernel
def _weigh(graph: Adjacency, route: Array, weights: Array, degrees: Array) -> None:
    for place in range(len(route)):
        start, stop = arcs_of(graph, route[place])
        degrees[place] = stop - start
        while place and start < stop:
            heads, arc_weights = weighted_arcs(graph, start, stop)
            for arc in range(len(heads)):
                if heads[arc] == route[place - 1]:
                    weights[place] = arc_weights[arc]
            start += len(heads)


def weigh_route(searcher: Searcher, route: Array) -> tuple[Array, Array]:
    """For each vertex, the weight of the link before it (0 if there is none), and its degree."""
    weights, degrees = np.zeros(len(route), searcher.labels.dtype), np.empty(len(route), np.int64)
    _weigh(searcher.graph, route, weights, degrees)
    return weights, degrees
