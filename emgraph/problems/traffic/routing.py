"""What each link carries when demands follow shortest paths (Cheng and Masuyama).

Demands are sorted by destination, and one search routes all of a destination's.
Memory and I/O: see flows.py. A destination's demands are held together, in 48 bytes each.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits, require_memory
from emgraph.engine.sums import Sums, Totals, add_tasks, collapsed
from emgraph.engine.tasks import search_batches
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.corridors import Part, corridors, corridors_need
from emgraph.problems.traffic.flows import (
    STRANDED_EXAMPLES,
    Demands,
    Flow,
    FlowTask,
    LinkFlow,
    PartTask,
    block_roots,
    flow_in_part,
    flow_need,
    flow_to_roots,
    task_roots,
    widest_list,
)
from emgraph.problems.traffic.rows import named_demands
from emgraph.problems.traffic.user_rule import Rule, flow_by_rule, rule_need
from emgraph.problems.traffic.verify import flow_check_need
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

RULES = {"even": brandes.EVEN, "paths": brandes.PATHS}

_TASK_DEMANDS = 1 << 16


def _demand_bytes(demands: Totals | None) -> int:
    """For the destination with the most demands. A few tasks' worth count as batches in flight."""
    counts = (Sums(p.keys >> np.uint64(32), *np.ones((2, len(p.keys)))) for p in demands or ())
    most = max((int(part.sums.max(initial=0)) for part in collapsed(counts)), default=0)
    return 48 * max(most - 3 * _TASK_DEMANDS, 0)


def _tasks(flow: Flow, demands: Totals | None, graph: Graph) -> Iterator[FlowTask]:
    """A task has all the demands of its destinations, and ends with the one that fills it.

    Where it ends does not depend on the size of a batch, so neither does the rounding of sums.
    """
    if demands is None:
        for start, stop in spans(graph.vertices, task_roots(graph)):
            yield FlowTask(flow, np.arange(start, stop))
        return
    parts, rest = iter(demands), Sums(np.empty(0, np.uint64), np.empty(0), np.empty(0))
    while True:
        held, count, last_root = [], 0, None
        for part in itertools.chain([rest], parts):
            held.append(part)
            if count < _TASK_DEMANDS <= count + len(part.keys):
                last_root = part.keys[_TASK_DEMANDS - 1 - count] >> np.uint64(32)
            count += len(part.keys)
            if last_root is not None and part.keys[-1] >> np.uint64(32) > last_root:
                break
        if not count:
            return
        rest = Sums(*map(np.concatenate, zip(*held, strict=True)))
        del held
        targets, sources = rest.ends()
        starts = np.flatnonzero(np.concatenate([[True], targets[1:] != targets[:-1], [True]]))
        roots = min(task_roots(graph), int(np.searchsorted(starts[:-1], _TASK_DEMANDS)))
        end = starts[roots]
        listed = Demands(starts[: roots + 1], sources[:end].copy(), rest.sums[:end])
        yield FlowTask(flow, targets[starts[:roots]].astype(np.int64), listed)
        rest = Sums(*(column[end:].copy() for column in rest))


def _flow(graph: Graph, split: str | Rule, listed: bool, run: Run) -> Flow:
    rule = RULES.get(split, brandes.COLUMN) if isinstance(split, str) else brandes.EVEN
    return (LinkFlow if graph.parallel_links else Flow)(
        rule,
        brandes.LISTED if listed else brandes.ALL,
        graph.weighted,
        widest_list(graph, run),
        column=str(split) if rule == brandes.COLUMN else None,
    )


class Sent(NamedTuple):
    sums: Totals  # by arc, with the end nearer the destination first; or by demand
    summary: dict[str, Any]


class Router:
    """Without `demands`, one unit goes from every vertex to every other.

    If the graph and its lists do not fit, it routes on the `part` that the demands use, which
    also has the vertices `kept`.
    """

    def __init__(
        self, graph: Graph, demands: Totals | None, split: str | Rule, kept: Sequence[int], run: Run
    ) -> None:
        self.graph, self._demands, self._split, self._run = graph, demands, split, run
        self._held = _demand_bytes(demands)
        self.flow, self.part = _flow(graph, split, demands is not None, run), Part(graph)
        job, need = f"traffic on {graph.vertices:,} vertices", self._need(graph)
        check = flow_check_need(graph, run).beside(self._held)
        lean = corridors_need(graph, run)
        if demands and not fits(Need(need.fast), run):
            if fits(lean, run):
                require_memory(job, lean._replace(worst=need.sure), run, check)
                most = graph.vertices // 2 if fits(need, run) else graph.vertices
                self.part = corridors(graph, demands, kept, most, run)
            else:
                need = need._replace(least=min(need.least, lean.least), worst=need.sure)
        if self.part.graph is not graph:
            job, need = (
                f"{job}, of which {self.part.graph.vertices:,} carry some,",
                self._need(self.part.graph),
            )
        require_memory(job, need, run, check)

    def _need(self, graph: Graph) -> Need:
        run, split = self._run, self._split
        flow = _flow(graph, split, self._demands is not None, run)
        need = flow_need(graph, flow, run) if isinstance(split, str) else rule_need(graph, run)
        return need.beside(self._held)

    def tasks(self, part: Part) -> Iterator[FlowTask]:
        flow = _flow(part.graph, self._split, self._demands is not None, self._run)
        demands = None if self._demands is None else part.demands(self._demands, self._run)
        with self._run.budget.reserve(self._held, "one target's demands"):
            yield from _tasks(flow, demands, self.graph)

    def _output(self, link: tuple[int, int] | None) -> Iterator[pa.RecordBatch]:
        graph, tasks, run = self.part.graph, self.tasks(self.part), self._run
        if not isinstance(self._split, str):
            return flow_by_rule(self._split, graph, run, tasks)
        if graph is self.graph and link is None:
            return search_batches(flow_to_roots, tasks, graph, run)
        parts = (PartTask(task, block_roots(self.graph), link) for task in tasks)
        return search_batches(flow_in_part, parts, graph, run)

    def send(self, link: tuple[int, int] | None = None) -> Sent:
        """In the vertices of the part. With a `link`, what each demand sends over it."""
        n, demands, run = self.graph.vertices, self._demands, self._run
        sums, routed, unroutable = Totals(run), 0.0, 0.0
        examples: list[list[float]] = []
        total = n * (n - 1) if demands is None else sum(part.sums.sum() for part in demands)
        with run.progress.task("Routing traffic", total) as progress:
            for totals, (*stranded, (sent, unsent)) in add_tasks(sums, self._output(link)):
                if demands is None:
                    unsent = unsent * (n - 1) - sent
                sums, routed, unroutable = totals, routed + sent, unroutable + unsent
                examples = [*examples, *stranded][:STRANDED_EXAMPLES]
                progress.advance(sent + unsent)
        summary: dict[str, Any] = {"routed": routed, "unroutable": unroutable}
        if unroutable:
            run.progress.note(f"Demand of {unroutable:.10g} has no route, and loads no link.")
        if examples:
            summary["unroutable_examples"] = named_demands(self.part.graph, examples, run)
        return Sent(sums, summary)
