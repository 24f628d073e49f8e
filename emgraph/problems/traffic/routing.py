"""What each link carries when demands follow shortest paths (Cheng and Masuyama).

Demands are sorted by destination, and one search and one sweep route all of a destination's.
Memory and I/O: see flows.py. A destination's demands are held together, in 48 bytes each.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_columns import arc_values, column_file, looked_up
from emgraph.engine.arc_keys import ends_of
from emgraph.engine.degrees import greatest_degree
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, Totals, add_tasks, collapsed, turned
from emgraph.engine.tasks import search_batches
from emgraph.external.columns import batch_of, to_arrow, to_numpy
from emgraph.external.records import pairs
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.flows import (
    STRANDED_EXAMPLES,
    Demands,
    Flow,
    FlowTask,
    flow_to_roots,
    task_roots,
)
from emgraph.problems.traffic.user_rule import Rule, flow_by_rule
from emgraph.problems.traffic.verify import verify_flows
from emgraph.runtime.errors import EmgraphError, VerificationError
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


def _tasks(flow: Flow, demands: Totals | None, graph: Graph, run: Run) -> Iterator[FlowTask]:
    """Whole destinations, cut where the batches of `demands` have no say."""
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
        with run.budget.reserve(48 * max(count - 4 * _TASK_DEMANDS, 0), "one target's demands"):
            rest = Sums(*map(np.concatenate, zip(*held, strict=True)))
            del held
            targets, sources = ends_of(rest.keys)
            starts = np.flatnonzero(np.concatenate([[True], targets[1:] != targets[:-1], [True]]))
            roots = min(task_roots(graph), int(np.searchsorted(starts[:-1], _TASK_DEMANDS)))
            end = starts[roots]
            listed = Demands(starts[: roots + 1], sources[:end], rest.sums[:end])
            yield FlowTask(flow, targets[starts[:roots]].astype(np.int64), listed)
            rest = Sums(*(column[end:].copy() for column in rest))


def route_traffic(
    graph: Graph,
    demands: Totals | None,
    split: str | Rule,
    capacity: str | None,
    weighted: bool,
    run: Run,
) -> Answer:
    """Without `demands`, one unit goes from every vertex to every other."""
    capacities = None if capacity is None else arc_values(graph, capacity, True, run)
    rule = RULES.get(split, brandes.COLUMN) if isinstance(split, str) else brandes.EVEN
    senders = brandes.ALL if demands is None else brandes.LISTED
    flow = Flow(rule, senders, weighted, greatest_degree(graph.adjacency(run, reverse=True), run))
    if rule == brandes.COLUMN:
        flow = flow._replace(column=str(split))
        column_file(graph, str(split), run)  # a bad value is refused before any search

    arcs, routed, unroutable = Totals(run), 0.0, 0.0
    examples: list[list[float]] = []
    tasks = _tasks(flow, demands, graph, run)
    if isinstance(split, str):
        output = search_batches(flow_to_roots, tasks, graph, run)
    else:
        output = flow_by_rule(split, graph, run, tasks)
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
        ends = graph.ids([int(end) for ends in examples for end in ends], run)
        named = zip(ends[::2], ends[1::2], strict=True)
        summary["unroutable_examples"] = [{"source": s, "target": t} for s, t in named]
    answer = _answer(graph, Totals(run, turned(arcs, run)), capacities, summary, run)
    if run.verify:
        _verify(graph, answer, _tasks(flow, demands, graph, run), weighted, run)
    return answer


def _answer(
    graph: Graph, arcs: Totals, capacities: Totals | None, summary: dict[str, Any], run: Run
) -> Answer:
    """The rows; and in the summary, the arc with the most in the last column."""
    names = ["traffic"] if capacities is None else ["traffic", "utilization"]
    parts = ((part, None) for part in arcs) if capacities is None else looked_up(arcs, capacities)
    rows, most, busiest = Spool(run), 0.0, []
    for part, limits in parts:
        tails, heads = ends_of(part.keys)
        columns, loads = {"traffic": part.sums}, part.sums
        if limits is not None:
            with np.errstate(divide="ignore", over="ignore"):
                loads = np.nan_to_num(part.sums / limits, nan=0.0, posinf=np.inf)
            columns["utilization"] = to_arrow(loads, ~np.isnan(limits))
        rows.append(batch_of(src=tails, dst=heads, **columns))
        if loads[top := loads.argmax()] > most:
            most, busiest = float(loads[top]), [int(tails[top]), int(heads[top])]
    if busiest:
        summary |= {"busiest": graph.ids(busiest, run), f"max_{names[-1]}": most}
    schema = pa.schema([("src", VERTEX), ("dst", VERTEX), *((n, pa.float64()) for n in names)])
    return Answer(None, summary, schema, rows, ("src", "dst"))


def _verify(
    graph: Graph, answer: Answer, tasks: Iterable[FlowTask], weighted: bool, run: Run
) -> None:
    columns = (map(to_numpy, batch.columns[:3]) for batch in answer.rows)
    arcs = Totals(run, (Sums(pairs(src, dst), load, load) for src, dst, load in columns))
    amounts = verify_flows(graph, weighted, tasks, arcs, run)
    for name, amount in zip(("routed", "unroutable"), amounts, strict=True):
        if not math.isclose(answer.summary[name], amount):
            raise VerificationError(f"the {name} amount should be {amount}")
