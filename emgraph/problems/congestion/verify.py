"""Checks of a congestion result: its rows, and the routes that it counted.

After `trees` or `exact` every route is checked in sum (see verify_flows.py). After sampled pairs,
where that would take a whole search for each, the first few routes are checked one by one.
"""

import math

import numpy as np

from emgraph.engine.arc_keys import ends_of, find_key
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import plus, ties
from emgraph.engine.search.levels import UNSEEN, find_levels, levels_memory
from emgraph.engine.sums import Totals, add_tasks, turned
from emgraph.external.columns import to_numpy
from emgraph.external.pool import Access
from emgraph.external.records import pair
from emgraph.problems.congestion.questions import Question, count_pairs, reaches
from emgraph.problems.congestion.sampled_routes import PairTask, Routing, route_pairs, sample_pairs
from emgraph.problems.congestion.sampling import Finding, TreeSampler
from emgraph.problems.traffic.verify import (
    UNREACHED,
    flow_check_memory,
    label_distances,
    new_labels,
    verify_flows,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs

_CHECKED_ROUTES = 4


def congestion_check_memory(graph: Graph, routing: Routing, method: str, run: Run) -> int:
    if routing.weighted or method in ("trees", "exact"):
        return flow_check_memory(graph, run)
    return levels_memory(graph.vertices)


def verify_congestion(
    graph: Graph, question: Question, routing: Routing, finding: Finding, run: Run
) -> None:
    _verify_rows(graph, question, finding)
    sampler = finding.sampler
    if not isinstance(sampler, TreeSampler):
        for number in range(min(_CHECKED_ROUTES, sampler.samples)):
            _verify_route(graph, routing, number, run)
        return
    arcs, passing = sampler.totals, None
    if routing.by_vertex and sampler.samples:
        exact = sampler.method == "exact"
        again = TreeSampler(graph, routing._replace(by_vertex=False), exact, run)
        again.extend(sampler.samples, Task("", None))
        arcs, passing = again.totals, sampler.totals
    arcs = Totals(run, turned(arcs, run))
    verify_flows(graph, routing.weighted, sampler.tasks(0, sampler.samples), arcs, run, passing)


def _verify_rows(graph: Graph, question: Question, finding: Finding) -> None:
    least, reported = math.inf, 0.0
    for batch in finding.answer.rows:
        estimate, low, high = (to_numpy(batch[name]) for name in ("congestion", "low", "high"))
        if not (np.diff(estimate, prepend=least) <= 0).all():
            raise VerificationError("the rows are out of order")
        inside = (low >= 0) & (low <= estimate) & (estimate <= high)
        if not batch["low"].null_count and not inside.all():
            raise VerificationError("an estimate is outside its own bounds")
        if estimate[0] > count_pairs(graph) * (1 + 1e-9):
            raise VerificationError("a congestion exceeds the number of pairs")
        least, reported = estimate[-1], reported + estimate.sum()
    # The rows must be the greatest of all that was counted; some may tie with the last.
    rows, counted = finding.answer.rows.rows, 0.0
    for part in finding.evidence.totals:
        estimates = part.sums * finding.evidence.scale
        if question.only is not None:
            chosen = estimates[part.keys == question.only]
        elif question.above is not None:
            chosen = estimates[reaches(estimates, question.above)]
        else:
            chosen = estimates[estimates > least]
        rows, counted = rows - len(chosen), counted + chosen.sum()
    if rows < 0 or not math.isclose(reported, counted + (rows * least if rows else 0)):
        raise VerificationError("the rows are not the ones asked for")


def _crossed(graph: Graph, routing: Routing, number: int, run: Run) -> Array:
    output = route_pairs(graph, run, PairTask(routing, range(number, number + 1)))
    [(totals, _)] = add_tasks(Totals(run), output)
    return np.concatenate([np.empty(0, np.uint64), *(part.keys for part in totals)])


def _verify_route(graph: Graph, routing: Routing, number: int, run: Run) -> None:
    source, target = (int(end[0]) for end in sample_pairs(graph, range(number, number + 1), run))
    edges = _crossed(graph, routing._replace(by_vertex=False), number, run)
    if routing.by_vertex:
        inner = np.setdiff1d(ends_of(edges), [source, target])
        if not np.array_equal(inner, _crossed(graph, routing, number, run)):
            raise VerificationError("the vertices counted for a pair are not those on its route")
    out, into = graph.adjacency(run), graph.adjacency(run, reverse=True)
    if routing.weighted:
        labels = new_labels(graph, True, run)
        with into.open(run, run.budget.available, Access.SCATTERED, True, 1) as views:
            label_distances(views[0], labels, target)
        distance, unreached = labels.distance, UNREACHED
    else:
        distance, unreached = find_levels(graph, target, run, reverse=True), UNSEEN
    with out.open(run, run.budget.available, Access.SCATTERED, routing.weighted, 1) as views:
        rules = unreached, graph.directed, routing.split
        end = _follow(views[0], distance, edges, source, rules)
    if end != (source if distance[source] == unreached else target):
        raise VerificationError("a pair's route is not the shortest path that it should be")


@kernel
def _follow(
    graph: Adjacency, distance: Array, edges: Array, vertex: int, rules: tuple[int, bool, bool]
) -> int:
    """Where all of `edges` lead along shortest paths, or -1 if a step is not allowed."""
    unreached, directed, any_step = rules
    previous = -1
    for _ in range(len(edges)):
        following = -1
        start, stop = arcs_of(graph, vertex)
        while start < stop and following < 0:
            heads, weights = weighted_arcs(graph, start, stop)
            start += len(heads)
            for i in range(len(heads)):
                head = i64(heads[i])
                if head == previous or distance[head] == unreached:
                    continue
                if ties(plus(distance[head], weights[i]), distance[vertex]):
                    key = pair(vertex, head) if directed or vertex < head else pair(head, vertex)
                    if find_key(edges, key) >= 0:
                        following = head
                        break
                    if not any_step and distance[head] < distance[vertex]:
                        return -1
        if following < 0:
            return -1
        previous, vertex = vertex, following
    return vertex
