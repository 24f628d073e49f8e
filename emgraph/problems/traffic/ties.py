"""Whether listed demands come to a link of weight 0 that shortest paths cross both ways.

The search from a destination also meets such links off its demands' routes, and on a part of the
graph it meets others than on the whole. Only those on the routes are an error.
"""

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.search.dag import Dag, find_order, size_of
from emgraph.engine.search.dijkstra import EXHAUSTED, OVERFLOW, TIED
from emgraph.engine.search.lengths import plus, ties, too_far
from emgraph.external.records import NONE
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step
from emgraph.store.adjacency import Adjacency


@step
def order_for_demands(
    into: Adjacency, dag: Dag, sources: Array, marks: Array, work: int
) -> tuple[int, int]:
    """Like `find_order`. It may overwrite `marks`, an array by place, with zeros."""
    search, tied = dag.search, dag.tied
    while True:
        status, work = find_order(into, dag, sources, work)
        if status != TIED or not len(sources):
            break
        if too_far(search.distance[search.order[search.settled[0] - 1]]):
            return OVERFLOW, work
        tied[0] = NONE  # the other end stays, as a note that there is a tie somewhere
    if status == EXHAUSTED and tied[1] != NONE:
        tied[0], tied[1] = _tie_on_routes(into, dag, sources, marks[: size_of(dag)])
        marks[: size_of(dag)] = 0
    return status if tied[0] == NONE else TIED, work


@kernel
def _tie_on_routes(lists: Adjacency, dag: Dag, sources: Array, marks: Array) -> tuple[int, int]:
    """Its ends, or NONE twice. The graph is undirected.

    The routes are marked toward the destination, and then back out along links of weight 0.
    """
    distance, parent, size = dag.search.distance, dag.search.parent, len(marks)
    marks[:] = 0
    for source in sources:
        if dag.places[source] != NONE:
            marks[dag.places[source]] = 1
    for turn in range(1 - size, size):
        place = abs(turn)
        if not marks[place]:
            continue
        vertex, enters_by_zero, has_way_on = i64(dag.order[place]), False, False
        for head, weight in weighted_neighbours(lists, vertex):
            there = dag.places[head]
            if there == NONE or head == vertex:
                continue
            if weight == 0:
                if parent[vertex] != head and parent[head] != vertex:
                    return vertex, i64(head)
                marks[there] = 1
                enters_by_zero |= there < place
            elif there < place and ties(plus(distance[head], weight), distance[vertex]):
                marks[there], has_way_on = 1, True
        if enters_by_zero and has_way_on:  # as long as its parent's, but for rounding
            return vertex, i64(parent[vertex])
    return i64(NONE), i64(NONE)
