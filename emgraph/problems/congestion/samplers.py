"""Sums of crossings by edge or vertex, over ever more sampled pairs or roots."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emgraph.engine.draws import fill_random
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.potentials import hierarchy_for_ties
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.plan import Need, fits, require_memory
from emgraph.engine.sums import Totals, add_tasks, by_edge, merge_tasks, turned
from emgraph.engine.tasks import search_batches
from emgraph.problems.congestion.hierarchy_routes import route_pairs_by_hierarchy
from emgraph.problems.congestion.sampled_routes import (
    MOST_PAIRS,
    PairTask,
    Routing,
    as_array,
    route_pairs,
)
from emgraph.problems.congestion.shares import WHOLE, ShareTask, share_pairs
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
from emgraph.runtime.budget import Array
from emgraph.runtime.progress import Task
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans

PAIR_OVERHEAD = 256  # drawing, grouping and counting a pair, in arcs

_TASK_WORK = 1 << 32
_FAR_ALONG = 1 << 48


class PairSampler:
    method, unit, first_look = "pairs", 1, 1024
    search: Any = staticmethod(route_pairs)

    def __init__(self, graph: Graph, routing: Routing, run: Run, quick: bool = False) -> None:
        """If `quick`, it routes by the graph's hierarchy where that is fit for it."""
        if quick and hierarchy_for_ties(graph):
            self.search = route_pairs_by_hierarchy
        self.totals, self.samples = Totals(run), 0
        self._graph, self._routing, self._run = graph, routing, run
        self._work = 0.0
        self.tasks: tuple[Any, ...] = ()  # all so far

    @property
    def cost(self) -> float:
        """Of a sample, in arcs."""
        return self._work / max(self.samples, 1) + PAIR_OVERHEAD

    @property
    def task_size(self) -> int:
        return clamp(int(_TASK_WORK / self.cost), 64, MOST_PAIRS)

    def task(self, numbers: range | Array) -> Any:
        return PairTask(self._routing, numbers)

    def extend(self, goal: int, progress: Task) -> None:
        numbers = range(self.samples, goal)
        tasks = [self.task(numbers[slice(*span)]) for span in spans(len(numbers), self.task_size)]
        self.tasks = (*self.tasks, *tasks)
        output = search_batches(self.search, tasks, self._graph, self._run)

        def note(remarks: list[list[float]]) -> None:
            [(work, pairs)] = remarks
            self.samples, self._work = self.samples + int(pairs), self._work + work
            progress.advance(pairs)

        self.totals = merge_tasks(self.totals, output, note, self._run)

    def by_item(self) -> Totals:
        return self.totals


class Pilot(PairSampler):
    """Pairs far along the sequence, which no estimate uses. So a choice by them biases none."""

    def task(self, numbers: range | Array) -> Any:
        return super().task(range(numbers[0] + _FAR_ALONG, numbers[-1] + 1 + _FAR_ALONG))


class ShareSampler(PairSampler):
    """For betweenness on hop counts: each edge's share of a pair, in place of one drawn path."""

    unit, search = WHOLE, staticmethod(share_pairs)

    def task(self, numbers: range | Array) -> Any:
        return ShareTask(as_array(numbers), np.empty(0, np.uint64), np.empty((0, 2), np.uint8))


def tree_flow(graph: Graph, routing: Routing, exact: bool, run: Run) -> Flow:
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
        self.flow = tree_flow(graph, routing, exact, run)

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
        need = flow_need(graph, self.flow, run, may_be_lean=True)
        require_memory(job, need, run, flow_check_need(graph, run))
        if not self.samples and not fits(Need(need.fast), run):
            lay_out_if_it_pays(graph, None, run.budget.state_room, run)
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
