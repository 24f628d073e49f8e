"""Traffic that a function in Python divides among next hops.

A kernel pushes the traffic toward a root, and returns only where there is a choice to make.
The function sees each neighbour once, however many parallel links lead to it.

Memory: 20 bytes a vertex on hop counts and 44 on weights, and the ids. Sums are found by sorting.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import arcs_in
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.dag import (
    NO_LINKS,
    Dag,
    begin,
    dag_bytes,
    new_dag,
    next_links,
    size_of,
)
from emgraph.engine.search.dijkstra import EXHAUSTED, OVERFLOW, PAUSED, TIED
from emgraph.engine.search.lengths import overflow_error, plus, ties
from emgraph.engine.threads import Footprint, least_sorting, open_crew, work_a_call
from emgraph.external.records import NONE, pair, pairs
from emgraph.external.spool import Spool
from emgraph.problems.traffic.counters import Log
from emgraph.problems.traffic.flows import FlowTask, demand_remarks, least_span, widest_list
from emgraph.problems.traffic.ties import order_for_demands
from emgraph.problems.traffic.zero_links import dag_lengths, for_routing, tie_error
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.ids import VertexId

Rule = Callable[[VertexId, float, list[VertexId]], Sequence[float] | Mapping[VertexId, float]]

_CONSERVED_WITHIN = 1e-9


class _Pusher(NamedTuple):
    out: Adjacency
    into: Adjacency
    dag: Dag
    load: Array  # by place
    last_hop: Array  # by place: the greatest place among the next hops
    hops: Array  # a vertex's next hops
    keys: Array  # with `amounts`, the traffic that has moved without a choice
    amounts: Array


def _id_table(graph: Graph, run: Run) -> Spool:
    return run.shared(("ids", id(graph)), lambda: Spool(run, graph.store.vertex_table(["id"], run)))


def _dag_sizes(graph: Graph, span: int, run: Run) -> tuple[int, int, int, int]:
    return graph.vertices, graph.adjacency(run).arcs, widest_list(graph, run), span


def _state_bytes(graph: Graph, span: int, run: Run) -> int:
    dag = dag_bytes(*_dag_sizes(graph, span, run), dag_lengths(graph, True, run))
    return dag + 12 * graph.vertices + 4 * widest_list(graph, run, reverse=False)


def rule_need(graph: Graph, run: Run) -> Need:
    state = _state_bytes(graph, least_span(graph, run), run)
    return Footprint(state, 2 * _id_table(graph, run).nbytes).need(graph.both_ways(run), graph)


def flow_by_rule(
    rule: Rule, graph: Graph, run: Run, tasks: Iterable[FlowTask]
) -> Iterator[pa.RecordBatch]:
    """What `flow_to_roots` gives for each task. A user's function cannot be sent elsewhere."""
    table, graph = _id_table(graph, run), for_routing(graph, run)
    with run.budget.reserve(2 * table.nbytes, "the ids for a rule in Python"):
        ids = pa.concat_arrays([batch[0] for batch in table] or [pa.nulls(0)])
        for task in tasks:
            yield from _flow(_checked(rule, ids), graph, run, task)


def _checked(rule: Rule, ids: pa.Array) -> Callable[[int, float, Array], Array]:
    def ask(vertex: int, amount: float, hops: Array) -> Array:
        found = (ids[index].as_py() for index in [vertex, *hops.tolist()])
        here, *names = (name if isinstance(name, str) else int(name) for name in found)
        given: Any = rule(here, amount, list(names))
        with contextlib.suppress(TypeError, ValueError):
            known = isinstance(given, Mapping) and given.keys() <= set(names)
            shares = np.array([given.get(name, 0) for name in names] if known else given, float)
            conserved = math.isclose(
                shares.sum(), amount, rel_tol=_CONSERVED_WITHIN, abs_tol=1e-300
            )
            if shares.shape == (len(names),) and (shares >= 0).all() and conserved:
                return shares * (amount / (shares.sum() or 1))
        raise EmgraphError(
            f"the split rule breaks conservation at vertex {here!r}: it got {amount} for the "
            f"next hops {str(names)[:200]}, and returned {repr(given)[:200]}. Return an amount "
            "of at least 0 for each, with the same sum."
        )

    return ask


def _flow(
    ask: Callable[[int, float, Array], Array], graph: Graph, run: Run, task: FlowTask
) -> Iterator[pa.RecordBatch]:
    span, indexes = max(least_span(graph, run), run.batch_rows(64)), graph.both_ways(run)
    state, stranded = _state_bytes(graph, span, run), np.zeros(len(task.demands.sources), bool)
    sorting = max((run.budget.available - state) // 16, least_sorting(run))

    def new_pusher(out: Adjacency, into: Adjacency) -> _Pusher:
        n, widest = graph.vertices, widest_list(graph, run, reverse=False)
        dag = new_dag(run, *_dag_sizes(graph, span, run), dag_lengths(graph, True, run))
        load = run.budget.zeros(n, np.float64, "the search")
        last_hop, hops = (run.budget.zeros(size, np.uint32, "the search") for size in (n, widest))
        moves = np.empty(span, np.uint64), np.empty(span)
        return _Pusher(out, into, dag, load, last_hop, hops, *moves)

    with open_crew(graph, indexes, Footprint(state, sorting), new_pusher, run, threads=1) as crew:
        [pusher], log, reached = crew.states, Log(run, sorting), 0
        for number, root in enumerate(task.roots):
            listed = slice(*task.demands.starts[number : number + 2]) if len(stranded) else slice(0)
            sources, amounts = task.demands.sources[listed], task.demands.amounts[listed]
            status, size = _search(pusher, root, sources, work_a_call(run))
            while status == PAUSED:
                status, size = _search(pusher, NONE, sources, work_a_call(run))
            if status == OVERFLOW:
                raise overflow_error()
            if status == TIED:
                raise tie_error(graph, pusher.dag.tied, run)
            places = pusher.dag.places[sources]
            stranded[listed], pusher.load[:size] = places == NONE, not len(sources)
            pusher.load[places[places != NONE]] = amounts[places != NONE]
            reached += size - 1
            for keys, moved in _moves(pusher, size - 1, ask, work_a_call(run)):
                log.add(keys, number, moved)
    for part in log.sums(squares=False):
        yield part.batch()
    yield from demand_remarks(task, stranded, reached)


def _moves(
    pusher: _Pusher, place: int, ask: Callable[[int, float, Array], Array], work: int
) -> Iterator[tuple[Array, Array]]:
    while place:
        place, moves, choices = _push(pusher, place, work)
        yield pusher.keys[:moves], pusher.amounts[:moves]
        if choices:
            vertex, hops = pusher.dag.order[place], pusher.hops[:choices]
            shares = ask(int(vertex), float(pusher.load[place]), hops)
            pusher.load[pusher.dag.places[hops]] += shares
            yield pairs(hops, vertex), shares
            place -= 1


@kernel
def _search(pusher: _Pusher, root: int, wanted: Array, work: int) -> tuple[int, int]:
    """Start at `root` or, if that is NONE, go on. Returns a status, and the number of places."""
    dag = pusher.dag
    if root != NONE:
        begin(dag, root)
    status, work = order_for_demands(pusher.into, dag, wanted, pusher.load, work)
    while status == EXHAUSTED:
        count, cost = next_links(pusher.into, dag, wanted)
        if count == NO_LINKS:
            break
        for link in range(count):
            pusher.last_hop[dag.links[link, 1]] = dag.links[link, 0]
        work -= cost
        status = EXHAUSTED if work > 0 else PAUSED
    return status, size_of(dag)


@kernel
def _push(pusher: _Pusher, place: int, work: int) -> tuple[int, int, int]:
    """Returns the place that it stopped at, the moves, and the next hops to choose from there."""
    dag, load, distance, moves = pusher.dag, pusher.load, pusher.dag.search.distance, 0
    while place and moves < len(pusher.keys) and work > 0:
        vertex, choices = dag.order[place], 0
        start, stop = arcs_of(pusher.out, vertex) if load[place] > 0 else (0, 0)
        work -= 16 + stop - start
        for head, weight in arcs_in(pusher.out, (start, stop)):
            if dag.places[head] <= pusher.last_hop[place] and (
                not len(distance) or ties(plus(distance[head], weight), distance[vertex])
            ):
                pusher.hops[choices] = head
                choices += 1
        if choices > 1:
            return place, moves, choices
        if choices:
            load[dag.places[pusher.hops[0]]] += load[place]
            pusher.keys[moves], pusher.amounts[moves] = pair(pusher.hops[0], vertex), load[place]
            moves += 1
        place -= 1
    return place, moves, 0
