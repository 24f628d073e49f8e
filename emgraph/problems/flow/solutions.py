"""The maximum flow, the cheapest, and the best over time, each with what proves it."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.dijkstra import new_dijkstra, slot_bytes
from emgraph.engine.units import MOST_UNITS
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.paging import table_bytes
from emgraph.external.spool import Spool
from emgraph.problems.flow.network import Bounds, Network, Survey, network_for, too_great
from emgraph.problems.flow.pipes import PipeTable
from emgraph.problems.flow.primal_dual import raise_potentials
from emgraph.problems.flow.push_relabel import LABEL_BYTES, new_labels, reached_from_excess, send
from emgraph.problems.flow.residual import POTENTIAL_BYTES, VERTEX_BYTES, ResidualGraph
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

# The units of a float flow come from a bound on it. Beyond this factor they are too coarse.
_LOOSEST_BOUND = 1000
MASK_BYTES = 3  # a vertex: closed, the side of a cut, and a comparison in passing


class Solution(NamedTuple):
    """In the network's units."""

    network: Network
    flows: Spool  # by link, cut as the network's batches are
    value: int
    source_side: Array | None = None  # of a minimum cut
    # Each proves that no flow of this value is cheaper.
    potentials: tuple[Array, ...] = ()

    def links(self) -> Iterator[tuple[Bounds, Array]]:
        return zip(self.network.bounds(), (to_numpy(it[0]) for it in self.flows), strict=True)


def flow_need(graph: Graph, costed: bool) -> Need:
    each = VERTEX_BYTES + LABEL_BYTES + MASK_BYTES
    each += (slot_bytes() + 2 * POTENTIAL_BYTES) * costed
    return Need(each * graph.vertices + table_bytes(4 * graph.store.manifest.edges))


class _Solver:
    def __init__(self, network: Network, costed: bool, run: Run) -> None:
        n, self._network, self._run = network.table.graph.vertices, network, run
        self.labels, self.search = new_labels(n, run), new_dijkstra(run, n * costed, np.int64)
        self.earlier = run.budget.zeros(n * costed, np.int64, "the potentials")
        spare = self.labels.current, self.labels.queue
        self._residual = ResidualGraph(network, costed, spare, run)
        self.graph = self._residual.graph

    def solution(self, value: int, side: Array | None, *potentials: Array) -> Solution:
        flows = Spool(self._run, (batch_of(flow=flow) for _, flow in self._residual.flows()))
        return Solution(self._network, flows, value, side, potentials)


def crossing(links: Bounds, source_side: Array, network: Network) -> Array:
    """1 where a link leaves the source's side, -1 where an undirected one does so from its head."""
    tails, heads = links.pipes[:2]
    sign = source_side[tails].view(np.int8) - source_side[heads].view(np.int8)
    is_open = ~network.closed[np.where(sign > 0, tails, heads)]
    return sign * (is_open & ((sign > 0) | (not network.table.graph.directed)))


def maximum_flow(
    table: PipeTable, closed: Array, ends: tuple[int, int], found: Survey, run: Run
) -> Solution:
    bound = min(found.finite, found.at_the_ends)
    while True:
        network = network_for(table, closed, found, bound, table.whole_capacities)
        solution = _maximum_flow(network, *ends, run)
        if solution.value == network.amounts.most:
            raise too_great("capacities") if solution.value == MOST_UNITS else _unbounded()
        if table.whole_capacities or (cut := _cut_capacity(solution)) * _LOOSEST_BOUND >= bound:
            return solution
        bound = cut


def _maximum_flow(network: Network, source: int, target: int, run: Run) -> Solution:
    solver, most = _Solver(network, False, run), network.amounts.most
    solver.graph.excess[[source, target]] = most, -most
    with run.progress.task("Pushing flow") as task:
        send(solver.graph, solver.labels, task)
    value = most - int(solver.graph.excess[source])
    return solver.solution(value, reached_from_excess(solver.graph, solver.labels))


def _cut_capacity(solution: Solution) -> float:
    side, network = solution.source_side, solution.network
    assert side is not None
    parts = (it.pipes.capacities[crossing(it, side, network) != 0] for it in network.bounds())
    return sum(float(it.sum()) for it in parts)


def _unbounded() -> EmgraphError:
    return EmgraphError(
        "the flow has no limit: a route from the source to the target has no capacity on any "
        "link. Give those links one."
    )


def cheapest_flow(
    network: Network, add_supplies: Callable[[Array], int], side: Array | None, run: Run
) -> Solution:
    """`add_supplies` adds them to an array by vertex, and returns what they send in all."""
    solver = _Solver(network, True, run)
    graph, value = solver.graph, add_supplies(solver.graph.excess)
    with run.progress.task("Pushing flow along cheapest paths") as task:
        while raise_potentials(graph, solver.search):
            send(graph, solver.labels, task)
    if graph.excess.any():
        short = network.amounts.value(int(graph.excess.sum(where=graph.excess > 0)))
        [stuck] = network.table.graph.ids([int(graph.excess.argmax())], run)
        raise EmgraphError(
            f"no flow meets the supplies and the links' bounds: {short} cannot be delivered, "
            f"some of it from {stuck!r}. Raise the capacities, or lower the supplies."
        )
    return solver.solution(value, side, graph.potential)


def flow_over_time(
    most: Solution, ends: tuple[int, int], is_late: Callable[[Fraction, Fraction], bool], run: Run
) -> Solution:
    """Fill ever longer routes until one `is_late`, given its time and what has arrived by then."""
    network, (source, target) = most.network, ends
    solver, rate, under_way = _Solver(network, True, run), 0, 0
    graph, per_time = solver.graph, network.costs.per_one
    graph.excess[[source, target]] = most.value, -most.value
    with run.progress.task("Pushing flow along quickest paths") as task:
        while True:
            solver.earlier[:] = graph.potential
            if not raise_potentials(graph, solver.search):
                return solver.solution(rate, most.source_side, graph.potential)
            time = int(graph.potential[target])
            arrived = (rate * time - under_way) / per_time / network.amounts.per_one
            if is_late(time / per_time, arrived):
                return solver.solution(rate, None, solver.earlier, graph.potential)
            send(graph, solver.labels, task)
            added = most.value - int(graph.excess[source]) - rate
            rate, under_way = rate + added, under_way + added * time
