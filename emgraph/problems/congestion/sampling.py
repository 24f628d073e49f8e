"""How many pairs' routes cross an edge or a vertex (Devanur, Lipton and Vishnoi).

A sample is the route of a random pair, or the routes between a random root and all other vertices.
Sampling goes on until the bounds settle the question; `exact` takes every root once. The choices
of `auto` rest on counts of arcs read, so they do not depend on memory, threads or time.

Memory and I/O: see sampled_routes.py for pairs, and flows.py for roots.
"""

import copy
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.draws import fill_random
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.sums import Totals, add_tasks, by_edge, turned
from emgraph.engine.tasks import search_batches
from emgraph.external.spool import Spool
from emgraph.problems.congestion.questions import Evidence, Question, count_pairs, reaches
from emgraph.problems.congestion.sampled_routes import (
    MOST_PAIRS,
    PairTask,
    Routing,
    pairs_need,
    route_pairs,
)
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.flows import (
    Flow,
    FlowTask,
    flow_need,
    flow_to_roots,
    task_roots,
    tree_work,
    widest_list,
)
from emgraph.problems.traffic.verify import flow_check_need
from emgraph.runtime.progress import Task
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans

MOST_SAMPLES = {"pairs": 4_000_000, "coupon": 4_000_000, "trees": 250_000}
REPEATS = 32
NO_GUARANTEE = "none: coupon is a heuristic"

_PILOT_PAIRS = 32
_TASK_WORK = 1 << 32
_PAIR_OVERHEAD = 256  # drawing, grouping and counting a pair, in arcs
_SAMPLING_OVERHEAD = 1 << 25  # of its rounds, however few the samples
_TREE_WORTH = 12  # about how many pairs narrow the bounds as much as one tree


class Effort(NamedTuple):
    method: str
    samples: int | None  # exactly this many
    most_samples: int | None
    repeats: int


class PairSampler:
    method, unit, first_look = "pairs", 1, 1024

    def __init__(self, graph: Graph, routing: Routing, run: Run) -> None:
        self.totals, self.samples = Totals(run), 0
        self._graph, self._routing, self._run = graph, routing, run
        self._work = 0.0
        self.tasks: tuple[PairTask, ...] = ()  # all so far

    @property
    def cost(self) -> float:
        """Of a sample, in arcs."""
        return self._work / max(self.samples, 1) + _PAIR_OVERHEAD

    def extend(self, goal: int, progress: Task) -> None:
        size = clamp(int(_TASK_WORK / self.cost), 64, MOST_PAIRS)
        numbers = range(self.samples, goal)
        tasks = [PairTask(self._routing, numbers[slice(*s)]) for s in spans(len(numbers), size)]
        self.tasks = (*self.tasks, *tasks)
        output = search_batches(route_pairs, tasks, self._graph, self._run)
        for totals, [(work, pairs)] in add_tasks(self.totals, output):
            self.totals, self.samples = totals, self.samples + int(pairs)
            self._work += work
            progress.advance(pairs)

    def by_item(self) -> Totals:
        return self.totals


def _tree_flow(graph: Graph, routing: Routing, exact: bool, run: Run) -> Flow:
    # An undirected pair's route starts at its smaller end. The exact count finds it from the
    # greater end alone; a sample also takes it from the smaller, which lowers the variance.
    sided = not routing.split and not graph.directed
    return Flow(
        brandes.PATHS if routing.split else brandes.LEAST,
        brandes.SMALLER if sided else brandes.ALL,
        graph.weighted,
        widest_list(graph, run),
        routing.by_vertex,
        squares=not exact,
        outward=sided and not exact,
    )


class TreeSampler:
    """Random roots or, for the exact answer, all of them."""

    first_look = 128

    def __init__(self, graph: Graph, routing: Routing, exact: bool, run: Run) -> None:
        self.method = "exact" if exact else "trees"
        self.totals, self.samples = Totals(run), 0
        self.unit, self.cost = graph.vertices - 1, 2.0 * tree_work(graph)
        self._graph, self._run = graph, run
        self.flow = _tree_flow(graph, routing, exact, run)

    def tasks(self, first: int, end: int) -> Iterator[FlowTask]:
        key = stream_key(self._run.seed, "roots")
        for start, stop in spans(end - first, task_roots(self._graph)):
            roots = np.arange(first + start, first + stop)
            if self.method == "trees":
                fill_random(key, first + start, self._graph.vertices, roots)
            yield FlowTask(self.flow, roots)

    def extend(self, goal: int, progress: Task) -> None:
        graph, run = self._graph, self._run
        job = f"{self.method} congestion on {graph.vertices:,} vertices"
        require_memory(job, flow_need(graph, self.flow, run), run, flow_check_need(graph, run))
        output = search_batches(flow_to_roots, self.tasks(self.samples, goal), graph, run)
        for totals, [(_, roots)] in add_tasks(self.totals, output):
            self.totals, self.samples = totals, self.samples + int(roots)
            progress.advance(roots)

    def by_item(self) -> Totals:
        if self.flow.by_vertex:
            return self.totals
        if self._graph.directed:
            return Totals(self._run, turned(self.totals, self._run))
        return by_edge(self.totals, self._run)


Sampler = PairSampler | TreeSampler


class Finding(NamedTuple):
    answer: Answer
    evidence: Evidence
    sampler: Sampler


def congestion_need(graph: Graph, routing: Routing, method: str, run: Run) -> Need:
    """What it may come to. Trees ask for their `least` when their turn comes."""
    needs = [pairs_need(graph, routing, run)] if method in ("auto", "pairs", "coupon") else []
    if method in ("auto", "trees", "exact"):
        needs.append(flow_need(graph, _tree_flow(graph, routing, method == "exact", run), run))
    return functools.reduce(Need.then, (Need(0, need.sure, need.lists) for need in needs))


def find_congestion(
    graph: Graph, question: Question, routing: Routing, effort: Effort, run: Run
) -> Finding:
    if effort.method == "exact" or graph.edge_count == graph.self_loops:
        return _exact(graph, question, routing, run)
    if effort.method == "coupon":
        return _collect_coupons(graph, question, routing, effort, run)
    exact_cost = 2.0 * tree_work(graph) * graph.vertices if effort.method == "auto" else math.inf
    if exact_cost <= (effort.samples * _PAIR_OVERHEAD if effort.samples else _SAMPLING_OVERHEAD):
        return _exact(graph, question, routing, run)
    with run.progress.task("Sampling", effort.samples) as progress:
        sampler = _first_samples(graph, routing, effort, progress, run)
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
                summary = _summary(question, done, excess <= 1, largest, widest)
                return Finding(_answer(sampler.method, summary, question, rows), evidence, sampler)
            # Bounds narrow with the square root of the samples, and faster while those are few.
            needed = min(math.ceil(done * min(excess, 4) ** 2), most)
            goal = min(math.ceil(done * min(1.02 * min(excess, 2) ** 1.6, 2)), most)
            progress.total = min(done * excess * excess, most)
            error = f"{widest / largest:.1%}" if largest else "unknown"
            progress.advance(0, f"error {error} after {done:,} {sampler.method}")
    return _exact(graph, question, routing, run)


def _first_samples(
    graph: Graph, routing: Routing, effort: Effort, progress: Task, run: Run
) -> Sampler:
    """A few pairs show what one costs. If that is a fair part of a whole tree, trees are better."""
    if effort.method != "trees":
        pairs = PairSampler(graph, routing, run)
        pairs.extend(min(_PILOT_PAIRS, effort.samples or effort.most_samples or 2**63), progress)
        if effort.method == "pairs" or _TREE_WORTH * pairs.cost < 2 * tree_work(graph):
            return pairs
        progress.advance(-pairs.samples)
    return TreeSampler(graph, routing, False, run)


def _exact(graph: Graph, question: Question, routing: Routing, run: Run) -> Finding:
    sampler = TreeSampler(graph, routing, True, run)
    with run.progress.task("Routing all pairs", graph.vertices) as progress:
        if graph.edge_count > graph.self_loops:
            sampler.extend(graph.vertices, progress)
    from_both_ends = routing.split and not graph.directed
    evidence = Evidence(graph, question, sampler.by_item(), run, 0.5 if from_both_ends else 1.0)
    rows, largest, _ = evidence.rows()
    summary = _summary(question, sampler.samples, True, largest, 0.0)
    return Finding(_answer("exact", summary, question, rows), evidence, sampler)


def _collect_coupons(
    graph: Graph, question: Question, routing: Routing, effort: Effort, run: Run
) -> Finding:
    """Section 5 of the paper: route pairs until something has been crossed `repeats` times.

    Batches double until one goes too far, and then halve, to stop at the very pair.
    """
    sampler, most = PairSampler(graph, routing, run), effort.most_samples or MOST_SAMPLES["coupon"]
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


def _summary(
    question: Question, samples: int, converged: bool, largest: float, widest: float
) -> dict[str, Any]:
    summary: dict[str, Any] = {"samples": samples, "converged": bool(converged)}
    summary["error"] = widest / largest if largest else None
    if question.at_least is not None:
        summary["answer"] = bool(reaches(largest, question.at_least))
    return summary


def _answer(method: str, summary: dict[str, Any], question: Question, rows: Spool) -> Answer:
    return Answer(method, summary, question.schema, rows, question.key_columns)
