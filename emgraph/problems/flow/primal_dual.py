"""The primal-dual method's search (Ford and Fulkerson, 1957).

Potentials keep every arc with room at a reduced cost of at least 0. Adding the distances from the
vertices with excess makes that 0 along all cheapest paths, which a maximum flow then fills.
"""

from emgraph.engine.search.dijkstra import VISIT_COST, Dijkstra, clear, is_settled, offer, settle
from emgraph.engine.units import MOST_UNITS
from emgraph.external.paging import to_read
from emgraph.problems.flow.network import too_great
from emgraph.problems.flow.push_relabel import WORK
from emgraph.problems.flow.residual import ROOM, Residual, head_of, reduced_cost
from emgraph.runtime.kernels import kernel, u64


def raise_potentials(graph: Residual, search: Dijkstra) -> bool:
    """Unless no excess has a way to a vertex that lacks some, in which case nothing changes."""
    clear(search)
    waiting = lacking = _start_at_excess(graph, search)
    while waiting and search.heap.size[0]:
        waiting = _settle_some(graph, search, waiting)
    if waiting == lacking:
        return False
    if _add_distances(graph, search) > MOST_UNITS:
        raise too_great("costs")
    return True


@kernel
def _start_at_excess(graph: Residual, search: Dijkstra) -> int:
    lacking = 0
    for vertex in range(len(graph.excess)):
        lacking += graph.excess[vertex] < 0
        if graph.excess[vertex] > 0:
            offer(search, vertex, 0, vertex)
    return lacking


@kernel
def _settle_some(graph: Residual, search: Dijkstra, waiting: int) -> int:
    cells, work = graph.arcs.cells, WORK
    while waiting and search.heap.size[0] and work > 0:
        vertex = settle(search)
        start, stop = graph.offsets[u64(vertex)], graph.offsets[u64(vertex + 1)]
        waiting, work = waiting - (graph.excess[u64(vertex)] < 0), work - VISIT_COST - stop + start
        for arc in range(start, stop):
            place = to_read(graph.arcs, arc)
            if cells[place + ROOM]:
                head = head_of(cells[place])
                length = search.distance[u64(vertex)] + reduced_cost(graph, vertex, head, place)
                offer(search, head, length, vertex)
    return waiting


@kernel
def _add_distances(graph: Residual, search: Dijkstra) -> int:
    """A vertex that is not settled counts as the farthest that is. Returns the greatest sum."""
    farthest, greatest = search.distance[search.order[search.settled[0] - 1]], 0
    for vertex in range(len(graph.potential)):
        distance = search.distance[vertex] if is_settled(search, vertex) else farthest
        graph.potential[vertex] += distance
        greatest = max(greatest, graph.potential[vertex])
    return greatest
