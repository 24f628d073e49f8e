"""The choice among equally short routes on a small graph: that of Dijkstra's search with a heap.

Release 1 chose so, and the changes follow from the choice. On a large graph the heap would take
several times the memory of all else, so ties there go by id.
"""

from typing import Any

from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import (
    PAUSED,
    Dijkstra,
    advance,
    new_dijkstra,
    restart,
    slot_bytes,
)
from emgraph.engine.threads import open_lists, work_a_call
from emgraph.external.records import NONE
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run

_MOST_VERTICES = 1 << 20


def memory(graph: Graph) -> int:
    """0 unless the graph is small."""
    return slot_bytes(parents=True) * graph.vertices * (graph.vertices <= _MOST_VERTICES)


def _search(graph: Graph, start: int, goal: int, policy: Any, run: Run) -> Dijkstra:
    search = new_dijkstra(run, graph.vertices, graph.length_type, parents=True)
    restart(search, start)
    with open_lists(graph, run) as lists:
        while advance(lists, search, policy, goal, work_a_call(run))[0] == PAUSED:
            pass
    return search


def nearest_first(graph: Graph, start: int, run: Run) -> Array:
    search = _search(graph, start, NONE, None, run)
    return search.order[: search.settled[0]]


def path(graph: Graph, start: int, goal: int, policy: Any, run: Run) -> Array:
    search = _search(graph, start, goal, policy, run)
    stops = follow(search.parent, goal, start, start, search.order)
    return search.order[:stops][::-1].copy()


@kernel
def follow(links: Array, vertex: int, p: int, q: int, path: Array) -> int:
    """Write `vertex`, `links[vertex]` and so on, up to the first of p and q. Counts them."""
    count = 0
    while True:
        path[count] = vertex
        count += 1
        if vertex == p or vertex == q:  # noqa: SIM109
            return count
        vertex = i64(links[vertex])
