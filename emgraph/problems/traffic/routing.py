"""What each link carries when demands follow shortest paths (Cheng and Masuyama).

Demands are sorted by destination, and one search routes all of a destination's.
Memory and I/O: see flows.py. A destination's demands are held together, in 48 bytes each.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import require_memory
from emgraph.engine.sums import Sums, Totals, add_tasks, collapsed, turned
from emgraph.engine.tasks import search_batches
from emgraph.external.columns import to_numpy
from emgraph.external.records import pairs
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.flows import (
    STRANDED_EXAMPLES,
    Demands,
    Flow,
    FlowTask,
    LinkFlow,
    flow_need,
    flow_to_roots,
    task_roots,
    widest_list,
)
from emgraph.problems.traffic.rows import Links, busiest_link, named_demands
from emgraph.problems.traffic.user_rule import Rule, flow_by_rule, rule_need
from emgraph.problems.traffic.verify import flow_check_need, verify_traffic
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

RULES = {"even": brandes.EVEN, "paths": brandes.PATHS}

_TASK_DEMANDS = 1 << 16


def sorted_demands(batches: Iterable[pa.RecordBatch], name: str, run: Run) -> Totals:
    """Rows of (source, target, amount) as sums by (target, source)."""
    sorter, total = Sorter(run, 2, run.budget.available), 0.0
    passed = 0
    for batch in batches:
        sources, targets, amounts = map(to_numpy, batch.columns)
        for row in np.flatnonzero(~np.isfinite(amounts) | (amounts < 0))[:1]:
            raise EmgraphError(
                f"{name}: demand {passed + row + 1:,} has the amount {amounts[row]}. "
                "Give a number of at least 0."
            )
        sorter.add(np.column_stack([pairs(targets, sources), amounts.view(np.uint64)])[amounts > 0])
        with np.errstate(over="ignore"):
            passed, total = passed + len(batch), total + amounts.sum()
    if total == math.inf:
        raise EmgraphError(f"{name}: the amounts add up to more than a float holds. Scale them.")
    parts = (Sums(r[:, 0], r[:, 1].view(np.float64), np.zeros(len(r))) for r in sorter.sorted())
    return Totals(run, collapsed(parts))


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


def route_traffic(
    graph: Graph, demands: Totals | None, split: str | Rule, capacity: str | None, run: Run
) -> Answer:
    """Without `demands`, one unit goes from every vertex to every other."""
    flow, held = _flow(graph, split, demands is not None, run), _demand_bytes(demands)
    need = flow_need(graph, flow, run) if isinstance(split, str) else rule_need(graph, run)
    job = f"traffic on {graph.vertices:,} vertices"
    require_memory(job, need.beside(held), run, flow_check_need(graph, run).beside(held))
    links = Links(graph, flow.column, capacity, run)

    def tasks() -> Iterator[FlowTask]:
        with run.budget.reserve(held, "one target's demands"):
            yield from _tasks(flow, demands, graph)

    arcs, routed, unroutable = Totals(run), 0.0, 0.0
    examples: list[list[float]] = []
    if isinstance(split, str):
        output = search_batches(flow_to_roots, tasks(), graph, run)
    else:
        output = flow_by_rule(split, graph, run, tasks())
    all_pairs = graph.vertices * (graph.vertices - 1)
    total = all_pairs if demands is None else sum(part.sums.sum() for part in demands)
    with run.progress.task("Routing traffic", total) as progress:
        for totals, (*stranded, (sent, unsent)) in add_tasks(arcs, output):
            if demands is None:
                unsent = unsent * (graph.vertices - 1) - sent
            arcs, routed, unroutable = totals, routed + sent, unroutable + unsent
            examples = [*examples, *stranded][:STRANDED_EXAMPLES]
            progress.advance(sent + unsent)

    summary: dict[str, Any] = {"routed": routed, "unroutable": unroutable}
    if unroutable:
        run.progress.note(f"Demand of {unroutable:.10g} has no route, and loads no link.")
    if examples:
        summary["unroutable_examples"] = named_demands(graph, examples, run)
    rows = Spool(run, links.rows(Totals(run, turned(arcs, run))))
    summary |= busiest_link(graph, rows, run)
    answer = Answer(None, summary, links.schema, rows, ("src", "dst"))
    return answer.checked_by(verify_traffic, graph, tasks, links, run)
