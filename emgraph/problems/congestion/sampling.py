"""How many pairs' routes cross an edge or a vertex (Devanur, Lipton and Vishnoi).

A sample is the route of a random pair, or the routes between a random root and all other vertices.
Sampling goes on until the bounds settle the question; `exact` takes every root once. The choices
of `auto` rest on counts of arcs read, so they do not depend on memory, threads or time.

Memory and I/O: see sampled_routes.py for pairs, and flows.py for roots.
"""

import copy
import functools
import math
from typing import Any, NamedTuple

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.potentials import hierarchy_for_ties
from emgraph.engine.plan import Need
from emgraph.external.spool import Spool
from emgraph.problems.congestion.questions import (
    Evidence,
    Question,
    count_pairs,
    next_goal,
    summary_of,
)
from emgraph.problems.congestion.refinement import MOST_ROWS, Refinement, refine, refine_need
from emgraph.problems.congestion.sampled_routes import (
    Routing,
    pairs_need,
)
from emgraph.problems.congestion.samplers import (
    PAIR_OVERHEAD,
    PairSampler,
    Pilot,
    Sampler,
    TreeSampler,
    tree_flow,
)
from emgraph.problems.traffic.flows import (
    flow_need,
    tree_work,
)
from emgraph.runtime.run import Run

MOST_SAMPLES = {"pairs": 4_000_000, "coupon": 4_000_000, "trees": 250_000}
REPEATS = 32
NO_GUARANTEE = "none: coupon is a heuristic"

_PILOT_PAIRS = 32
_SAMPLING_OVERHEAD = 1 << 25  # of its rounds, however few the samples
_TREE_WORTH = 12  # about how many pairs narrow the bounds as much as one tree


class Effort(NamedTuple):
    method: str
    samples: int | None  # exactly this many
    most_samples: int | None
    repeats: int


class Finding(NamedTuple):
    answer: Answer
    evidence: Evidence
    sampler: Sampler | Refinement


def congestion_need(graph: Graph, routing: Routing, method: str, run: Run) -> Need:
    """What it may come to. Trees ask for their `least` when their turn comes."""
    needs = [pairs_need(graph, routing, run)] if method in ("auto", "pairs", "coupon") else []
    if method == "refine" or (method == "auto" and not graph.weighted and not routing.by_vertex):
        needs.append(refine_need(graph, routing, run))
    if method in ("auto", "trees", "exact"):
        flow = tree_flow(graph, routing, method == "exact", run)
        needs.append(flow_need(graph, flow, run, may_be_lean=True))
    return functools.reduce(Need.then, (Need(0, need.sure, need.lists) for need in needs))


def find_congestion(
    graph: Graph, question: Question, routing: Routing, effort: Effort, run: Run
) -> Finding:
    if effort.method == "exact" or graph.edge_count == graph.self_loops:
        return _exact(graph, question, routing, run)
    if effort.method == "coupon":
        return _collect_coupons(graph, question, routing, effort, run)
    if effort.method == "refine":
        return _refined(graph, question, routing, effort, run)
    exact_cost = 2.0 * tree_work(graph) * graph.vertices if effort.method == "auto" else math.inf
    if exact_cost <= (effort.samples * PAIR_OVERHEAD if effort.samples else _SAMPLING_OVERHEAD):
        return _exact(graph, question, routing, run)
    with run.progress.task("Sampling", effort.samples) as progress:
        method, few = (
            effort.method,
            min(_PILOT_PAIRS, effort.samples or effort.most_samples or 2**63),
        )
        if method == "auto":
            pilot = Pilot(graph, routing, run, quick=True)
            pilot.extend(few, progress)
            progress.advance(-few)
            method = _choose(graph, question, routing, effort, pilot.cost, exact_cost)
        if method == "refine":
            return _refined(graph, question, routing, effort, run)
        sampler: Sampler = (
            TreeSampler(graph, routing, False, run)
            if method == "trees"
            else PairSampler(graph, routing, run, quick=True)
        )
        if method == "pairs":
            sampler.extend(few, progress)  # their cost sets the size of the tasks
        most = effort.samples or effort.most_samples or MOST_SAMPLES[sampler.method]
        goal = needed = effort.samples or min(sampler.first_look, most)
        while exact_cost > (needed - sampler.samples) * sampler.cost:
            sampler.extend(goal, progress)
            done = sampler.samples
            scale = count_pairs(graph) / (done * sampler.unit)
            evidence = Evidence(graph, question, sampler.by_item(), run, scale, done, sampler.unit)
            rows, largest, widest = evidence.rows()
            excess = evidence.excess(largest, widest)
            if excess <= 1 or done == most:
                summary = summary_of(question, evidence, done, excess <= 1, largest, widest)
                return Finding(_answer(sampler.method, summary, question, rows), evidence, sampler)
            needed = min(math.ceil(done * min(excess, 4) ** 2), most)
            goal = min(next_goal(done, excess), most)
            progress.total = min(done * excess * excess, most)
            error = f"{widest / largest:.1%}" if largest else "unknown"
            progress.advance(0, f"error {error} after {done:,} {sampler.method}")
    return _exact(graph, question, routing, run)


def _choose(
    graph: Graph,
    question: Question,
    routing: Routing,
    effort: Effort,
    pair_cost: float,
    exact_cost: float,
) -> str:
    """Trees, if a pair costs a fair part of one. Refining, on a large small-world graph: one on
    which even all the pairs allowed cost less than `exact`."""
    if _TREE_WORTH * pair_cost >= 2 * tree_work(graph):
        return "trees"
    unlimited = not effort.samples and not effort.most_samples
    for_the_top = question.is_for_the_top and question.rows <= MOST_ROWS
    large = exact_cost > MOST_SAMPLES["pairs"] * pair_cost
    by_hops = not graph.weighted and not routing.by_vertex and not hierarchy_for_ties(graph)
    return "refine" if unlimited and for_the_top and large and by_hops else "pairs"


def _refined(
    graph: Graph, question: Question, routing: Routing, effort: Effort, run: Run
) -> Finding:
    refinement = refine(graph, question, routing, effort.most_samples, run)
    rows, largest, widest = (evidence := refinement.evidence).rows()
    converged = evidence.excess(largest, widest) <= 1
    summary = summary_of(question, evidence, refinement.samples, converged, largest, widest)
    summary |= {"screened": refinement.screening.samples, "routed": refinement.routed}
    return Finding(_answer("refine", summary, question, rows), evidence, refinement)


def _exact(graph: Graph, question: Question, routing: Routing, run: Run) -> Finding:
    sampler = TreeSampler(graph, routing, True, run)
    with run.progress.task("Routing all pairs", graph.vertices) as progress:
        if graph.edge_count > graph.self_loops:
            sampler.extend(graph.vertices, progress)
    from_both_ends = routing.split and not graph.directed
    evidence = Evidence(graph, question, sampler.by_item(), run, 0.5 if from_both_ends else 1.0)
    rows, largest, _ = evidence.rows()
    summary = summary_of(question, evidence, sampler.samples, True, largest, 0.0)
    return Finding(_answer("exact", summary, question, rows), evidence, sampler)


def _collect_coupons(
    graph: Graph, question: Question, routing: Routing, effort: Effort, run: Run
) -> Finding:
    """Section 5 of the paper: route pairs until something has been crossed `repeats` times.

    Batches double until one goes too far, and then halve, to stop at the very pair.
    """
    sampler = PairSampler(graph, routing, run, quick=True)
    most = effort.most_samples or MOST_SAMPLES["coupon"]
    size, growing, crossings = effort.repeats, True, 0.0
    with run.progress.task("Collecting coupons") as progress:
        while crossings < effort.repeats and sampler.samples < most:
            trial = copy.copy(sampler)
            trial.extend(min(sampler.samples + size, most), progress)
            greatest = max((part.sums.max() for part in trial.totals), default=0.0)
            if greatest < effort.repeats or size == 1:
                sampler, crossings = trial, greatest
                size = sampler.samples if growing else size
            else:
                size, growing = (size + 1) // 2, False
    evidence = Evidence(graph, question, sampler.totals, run, count_pairs(graph) / sampler.samples)
    summary = {
        "samples": sampler.samples,
        "converged": False,
        "repeats": int(crossings),
        "guarantee": NO_GUARANTEE,
    }
    rows, _, _ = evidence.rows(bounded=False)
    return Finding(_answer("coupon", summary, question, rows), evidence, sampler)


def _answer(method: str, summary: dict[str, Any], question: Question, rows: Spool) -> Answer:
    return Answer(method, summary, question.schema, rows, question.key_columns)
