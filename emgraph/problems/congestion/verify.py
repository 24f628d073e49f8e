"""Checks of a congestion result: its rows against the counts, and the counts against the graph.

After `trees` or `exact` every route is checked in sum (see traffic/verify.py). After sampled pairs,
that would take a whole search for each. There, all the pairs are routed and counted again, and the
first few routes are compared with whole searches.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.arc_keys import find_key, link_keys
from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.lengths import plus, ties
from emgraph.engine.search.levels import UNSEEN, find_levels, levels_memory
from emgraph.engine.sums import Sums, Totals, add_tasks, joined, turned
from emgraph.engine.threads import open_lists
from emgraph.engine.verify.streams import require, require_figures, same
from emgraph.external.columns import is_valid, to_numpy
from emgraph.external.records import NONE, halves, pair, pairs, records_of
from emgraph.external.spool import Spool
from emgraph.problems.congestion.questions import (
    Evidence,
    Question,
    count_items,
    count_pairs,
    reaches,
)
from emgraph.problems.congestion.refinement import FIRST_FRESH, Counter, Refinement
from emgraph.problems.congestion.sampled_routes import PairTask, Routing, sample_pairs
from emgraph.problems.congestion.samplers import PairSampler, Sampler, ShareSampler, TreeSampler
from emgraph.problems.congestion.sampling import NO_GUARANTEE
from emgraph.problems.congestion.sieve import Sieve
from emgraph.problems.traffic.verify import (
    UNREACHED,
    flow_check_need,
    reference_search,
    verify_flows,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

_CHECKED_ROUTES = 4


def congestion_check_need(graph: Graph, method: str, run: Run) -> Need:
    flows, n = flow_check_need(graph, run), graph.vertices
    if method in ("trees", "exact"):
        return flows
    if graph.weighted:
        return flows
    return Need(levels_memory(n), flows.least if method == "auto" else 0, flows.lists)


def verify_congestion(
    answer: Answer,
    graph: Graph,
    question: Question,
    routing: Routing,
    evidence: Evidence,
    sampler: Sampler | Refinement,
    run: Run,
) -> None:
    _verify_choice(answer, graph, question, evidence)
    _verify_figures(answer, question, evidence, sampler.samples)
    if isinstance(sampler, Refinement):
        require_figures(answer, screened=sampler.screening.samples, routed=sampler.routed)
        _verify_pairs(graph, routing, sampler.screening, run)
        if sampler.rounds:
            _verify_refinement(graph, routing, sampler, run)
        else:
            _verify_evidence(graph, routing, evidence, sampler.screening)
        return
    _verify_evidence(graph, routing, evidence, sampler)
    if isinstance(sampler, TreeSampler):
        _verify_trees(graph, routing, sampler, run)
    else:
        _verify_pairs(graph, routing, sampler, run)


def _verify_choice(answer: Answer, graph: Graph, question: Question, evidence: Evidence) -> None:
    """The rows are the greatest of all that was counted; some may tie with the last."""
    least, reported = math.inf, 0.0
    for batch in filter(len, answer.rows):
        estimate, low, high = (to_numpy(batch[name]) for name in ("congestion", "low", "high"))
        require(np.diff(estimate, prepend=least) <= 0, "the rows are out of order")
        inside = (low >= 0) & (low <= estimate) & (estimate <= high)
        require(inside | ~is_valid(batch["low"]), "an estimate is outside its own bounds")
        least, reported = estimate[-1], reported + estimate.sum()
    rows, counted = answer.rows.rows, 0.0
    if question.above is None:
        items = count_items(graph, question.by_vertex) if question.only is None else 1
        require(rows == min(question.rows, items), "there are not as many rows as asked for")
    for part in evidence.totals:
        estimates = evidence.estimates(part.sums)
        if question.only is not None:
            chosen = estimates[part.keys == question.only]
        elif question.above is not None:
            chosen = estimates[reaches(estimates, question.above)]
        else:
            chosen = estimates[estimates > least]
        rows, counted = rows - len(chosen), counted + chosen.sum()
    asked_for = rows >= 0 and math.isclose(reported, counted + (rows * least if rows else 0))
    require(asked_for, "the rows are not the ones asked for")


def _cells(rows: Spool) -> Iterator[Array]:
    """The rows as floats, with -1 for a null."""
    for batch in rows:
        yield np.column_stack([np.where(is_valid(c), to_numpy(c), -1.0) for c in batch.columns])


def _verify_figures(answer: Answer, question: Question, evidence: Evidence, samples: int) -> None:
    """Each row and each figure is what the counts give."""
    rows, largest, widest = evidence.rows(bounded=answer.method != "coupon")
    require(same(_cells(answer.rows), _cells(rows)), "a row does not follow from the counts")
    require_figures(answer, samples=samples)
    if answer.method == "coupon":
        repeats = max((part.sums.max() for part in evidence.totals), default=0)
        require_figures(answer, converged=False, repeats=repeats, guarantee=NO_GUARANTEE)
        return
    converged = answer.method == "exact" or evidence.excess(largest, widest) <= 1
    require_figures(answer, converged=converged, error=widest / largest if largest else None)
    if question.only is None:
        require_figures(answer, unreported_high=evidence.unreported_high())
    if question.at_least is not None:
        reached = reaches(largest, question.at_least)
        require(answer.summary["answer"] == reached, f"the answer should be {reached}")


def _verify_evidence(graph: Graph, routing: Routing, evidence: Evidence, sampler: Sampler) -> None:
    """The estimates are the sampler's counts, under the right keys and scaled up to all pairs."""
    if sampler.method == "exact":
        scale = 0.5 if routing.split and not graph.directed else 1.0
    else:
        scale = count_pairs(graph) / sampler.samples / sampler.unit
    expected = 0.0
    for part in sampler.totals:
        if isinstance(sampler, TreeSampler) and not routing.by_vertex:
            heads, tails = part.ends()  # trees count each arc turned over
            part = part._replace(
                keys=pairs(tails, heads) if graph.directed else link_keys(tails, heads)
            )
        expected += scale * _digest(part)
    found = evidence.scale * sum(map(_digest, evidence.totals))
    require(math.isclose(found, expected), "the estimates do not follow from the counts")


def _digest(part: Sums) -> float:
    return float(part.sums @ (1.0 + part.keys % np.uint64(1021)))


def _verify_trees(graph: Graph, routing: Routing, sampler: TreeSampler, run: Run) -> None:
    arcs, passing = sampler.totals, None
    if routing.by_vertex and sampler.samples:
        exact = sampler.method == "exact"
        again = TreeSampler(graph, routing._replace(by_vertex=False), exact, run)
        again.extend(sampler.samples, Task("", None))
        arcs, passing = again.totals, sampler.totals
    arcs = Totals(run, turned(arcs, run))
    verify_flows(graph, sampler.tasks(0, sampler.samples), arcs, run, passing)


def _verify_pairs(graph: Graph, routing: Routing, sampler: PairSampler, run: Run) -> None:
    if not routing.by_vertex:
        keys = (pairs(edges.tails, edges.heads) for edges in graph.edges(run))
        edges = (Sums(part, *np.ones((2, len(part)))) for part in keys)
        for _, edge in joined(sampler.totals, edges):
            require(edge.sums == 1, "a route crosses an edge that is not in the graph")
    for number in range(min(_CHECKED_ROUTES, sampler.samples)):
        if isinstance(sampler, ShareSampler):
            _verify_shares(graph, sampler, number, run)
        else:
            _verify_route(graph, routing, sampler, number, run)
    # Not through `search_batches`, whose journal would hand back the first output.
    again = Totals(run)
    with run.progress.task("Verifying", sampler.samples) as progress:
        for task in sampler.tasks:
            [(again, _)] = add_tasks(again, sampler.search(graph, run, task))
            progress.advance(len(task.numbers))
    counts = (map(Sums.records, totals) for totals in (sampler.totals, again))
    require(same(*counts), "routing the pairs again gives other counts")


def _verify_refinement(graph: Graph, routing: Routing, refinement: Refinement, run: Run) -> None:
    """The fresh pairs give the same counts again, and the first that were ruled out give none."""
    evidence, screening, rounds = refinement.evidence, refinement.screening, refinement.rounds
    scale = count_pairs(graph) / refinement.samples / screening.unit
    require(math.isclose(evidence.scale, scale), "the estimates do not follow from the counts")
    with contextlib.ExitStack() as held:
        sieve = Sieve(graph, rounds[0].kept, run, held)
        counter = Counter(graph, routing, screening, sieve, run)
        with run.progress.task("Verifying", refinement.samples) as progress:
            for numbers, kept in rounds:
                counter.sums = counter.sums.rows(np.isin(counter.sums.keys, kept))
                counter.extend(numbers.stop - FIRST_FRESH, progress, journalled=False)
        first = rounds[0].numbers
        passed = np.concatenate([part.numbers for part in sieve.passing(first, sieve.candidates)])
    counts = [counter.sums.records()], map(Sums.records, evidence.totals)
    require(same(*counts), "routing the pairs again gives other counts")
    ruled_out = np.setdiff1d(np.arange(first.start, first.stop), passed)
    crossed = _sums_of(graph, screening, ruled_out, run).keys
    require(~np.isin(crossed, sieve.candidates), "a pair that was ruled out crosses a candidate")


def _sums_of(graph: Graph, sampler: PairSampler, numbers: Array, run: Run) -> Sums:
    [(totals, _)] = add_tasks(Totals(run), sampler.search(graph, run, sampler.task(numbers)))
    nothing = Sums(np.empty(0, np.uint64), np.empty(0), np.empty(0))
    return Sums(*map(np.concatenate, zip(nothing, *totals, strict=True)))


def _verify_shares(graph: Graph, sampler: ShareSampler, number: int, run: Run) -> None:
    """Only edges of the pair's shortest paths have a share."""
    source, target = (int(end[0]) for end in sample_pairs(graph, range(number, number + 1), run))
    ends = np.array(_sums_of(graph, sampler, np.array([number]), run).ends())
    marks = find_levels(graph, source, run)
    before, length = marks[ends].astype(np.int64), int(marks[target])
    del marks
    after = find_levels(graph, target, run, reverse=True)[ends].astype(np.int64)
    # A mark is a distance plus one.
    on_a_path = (before > 0) & (after[::-1] > 0) & (before + after[::-1] == length)
    shortest = on_a_path[0] if graph.directed else on_a_path.any(axis=0)
    require(shortest, "an edge has a share of a pair whose shortest paths do not cross it")


def _crossed(graph: Graph, routing: Routing, sampler: PairSampler, number: int, run: Run) -> Array:
    output = sampler.search(graph, run, PairTask(routing, range(number, number + 1)))
    [(totals, _)] = add_tasks(Totals(run), output)
    return np.concatenate([np.empty(0, np.uint64), *(part.keys for part in totals)])


def _verify_route(
    graph: Graph, routing: Routing, sampler: PairSampler, number: int, run: Run
) -> None:
    source, target = (int(end[0]) for end in sample_pairs(graph, range(number, number + 1), run))
    edges = _crossed(graph, routing._replace(by_vertex=False), sampler, number, run)
    if routing.by_vertex:
        inner = np.setdiff1d(halves(records_of(edges)), [source, target])
        on_route = np.array_equal(inner, _crossed(graph, routing, sampler, number, run))
        require(on_route, "the vertices counted for a pair are not those on its route")
    if graph.weighted:
        distance, unreached = _distances_to(graph, target, run), UNREACHED
    else:
        distance, unreached = find_levels(graph, target, run, reverse=True), UNSEEN
    with open_lists(graph, run) as out:
        end = _follow(out, distance, edges, source, (unreached, graph.directed, routing.split))
    right = end == (source if distance[source] == unreached else target)
    require(right, "a pair's route is not the shortest path that it should be")


def _distances_to(graph: Graph, target: int, run: Run) -> Array:
    distances = run.budget.zeros(graph.vertices, graph.length_type, "--verify")
    with reference_search(graph, run) as search:
        distances_of = search(target)
        for start, stop in spans(graph.vertices, run.batch_rows(32)):
            distances[start:stop] = distances_of(np.arange(start, stop))
    return distances


@kernel
def _follow(
    graph: Adjacency, distance: Array, edges: Array, vertex: int, rules: tuple[int, bool, bool]
) -> int:
    """Where all of `edges` lead along shortest paths, or NONE if a step is not allowed."""
    unreached, directed, any_step = rules
    previous = NONE
    for _ in range(len(edges)):
        following = NONE
        for neighbour, weight in weighted_neighbours(graph, vertex):
            head = i64(neighbour)
            if head == previous or distance[head] == unreached:
                continue
            if ties(plus(distance[head], weight), distance[vertex]):
                key = pair(vertex, head) if directed or vertex < head else pair(head, vertex)
                if find_key(edges, key) >= 0:
                    following = head
                    break
                if not any_step and distance[head] < distance[vertex]:
                    return NONE
        if following == NONE:
            return NONE
        previous, vertex = vertex, following
    return vertex
