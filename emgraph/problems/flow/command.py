"""The command `flow`."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.expressions import Expression
from emgraph.engine.graphs import Graph
from emgraph.engine.left_out import note_merged_links, refuse_if_left_out
from emgraph.engine.options import checked_number
from emgraph.engine.plan import require_memory
from emgraph.engine.units import exact_dot, nearest_float
from emgraph.engine.verify.streams import require, require_figures, require_filled, same
from emgraph.engine.zones import Zones, zones_of
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import records_of
from emgraph.external.spool import Spool
from emgraph.problems.flow.network import network_for, survey
from emgraph.problems.flow.pipes import Columns, PipeTable
from emgraph.problems.flow.solutions import (
    Solution,
    cheapest_flow,
    crossing,
    flow_need,
    flow_over_time,
    maximum_flow,
)
from emgraph.problems.flow.terminals import SUPPLY, Supplies, terminal
from emgraph.problems.flow.verify import check_horizon, check_solution
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, NoRouteError, UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId


class _Question(NamedTuple):
    capacity: Annotated[
        str | None, Option("A column, or SQL. Default: capacity, else the weights, else 1.", "C")
    ] = None
    cut: Annotated[bool, Option("List the links of a minimum cut.")] = False
    cost: Annotated[str | None, Option("Find the cheapest, at this cost a unit.", "C")] = None
    time: Annotated[str | None, Option("Transit times. Default: time, else the weights.", "C")] = (
        None
    )
    horizon: Annotated[float | None, Option("Find the most that arrives by this time.", "T")] = None
    amount: Annotated[float | None, Option("Find how soon this much can arrive.", "X")] = None

    @property
    def timed(self) -> bool:
        return self.horizon is not None or self.amount is not None


def _check(question: _Question) -> None:
    for option, value in ("--horizon", question.horizon), ("--amount", question.amount):
        if value is not None:
            checked_number(option, value)
    if question.horizon is not None and question.amount is not None:
        raise UsageError("--horizon and --amount are two questions. Give one.")
    if question.time is not None and not question.timed:
        raise UsageError("--time is for a flow over time. Give --horizon or --amount too.")
    if question.timed and (question.cut or question.cost is not None):
        raise UsageError("a flow over time has neither --cut nor --cost. Leave that out.")


@command(
    "network",
    example={
        "graph": "datasets/islands.csv",
        "source": "Alder",
        "target": "Fir",
        "keep": "capacity",
    },
    check=_check,
    attributes=True,
)
def flow(
    graph: Graph,
    run: Run,
    source: Annotated[VertexId | None, Option("Send from this vertex.", "V")] = None,
    target: Annotated[VertexId | None, Option("Send to this vertex.", "V")] = None,
    *,
    question: _Question,
    zones: Zones = None,
) -> Answer:
    """Find the most that can flow between two vertices.

    The rows are the links that carry flow, in its direction; with `cut`, those of the minimum cut
    nearest the source. With `cost`, it is the cheapest maximum flow. With `horizon` or `amount`,
    links take time, and the rows are rates to send for as long as they still arrive. Without a
    source and a target, the vertices' column `terminal` or `supply` says who sends.
    """
    supplied = source is None and target is None
    supplied &= SUPPLY in graph.store.manifest.vertex_attributes
    if supplied and (question.cut or question.timed):
        raise UsageError("a cut or a flow over time needs --source and --target. Give both.")
    columns = _columns(graph, question, supplied)
    note_merged_links(graph, run)
    costed = supplied or columns.cost is not None
    require_memory(f"flow on {graph.vertices:,} vertices", flow_need(graph, costed), run)
    closed = run.budget.zeros(graph.vertices, np.bool_, "the zones")
    closed[:] = zones_of(graph, zones, run)
    if supplied:
        supplies = Supplies(graph, run)
        supplies.open_senders(closed)
        table = PipeTable(graph, columns, run)
        whole = table.whole_capacities and supplies.whole
        network = network_for(table, closed, survey(table, None), supplies.sent, whole)
        add = partial(supplies.add_to, units=network.amounts)
        return _answer(cheapest_flow(network, add, None, run), question, None, add, run)

    ends = terminal(graph, "source", source, run), terminal(graph, "target", target, run)
    if ends[0] == ends[1]:
        raise UsageError("the source is also the target. Give two vertices.")
    closed[ends[0]] = False
    table = PipeTable(graph, columns, run)
    solution = maximum_flow(table, closed, ends, survey(table, ends), run)
    if question.amount and not solution.value:
        first, last = graph.ids(ends, run)
        raise NoRouteError(
            f"nothing can flow from {first!r} to {last!r}, so --amount never arrives."
        )
    if question.timed:
        solution = flow_over_time(solution, ends, partial(_is_late, question), run)
    elif costed:
        add = partial(_add_one_demand, ends, solution.value)
        solution = cheapest_flow(solution.network, add, solution.source_side, run)
    return _answer(solution, question, ends, partial(_add_one_demand, ends, solution.value), run)


def _columns(graph: Graph, question: _Question, supplied: bool) -> Columns:
    names = graph.store.edge_schema().names[2:]

    def chosen(option: str, given: str | None, *usual: str) -> Expression | None:
        if usual and not given:
            refuse_if_left_out(graph, usual[0], option)
        sql = given or next((name for name in usual if name in names), None)
        return None if sql is None else Expression(option, sql)

    capacity = chosen("--capacity", question.capacity, "capacity", "weight")
    if not question.timed:
        cost = chosen("--cost", question.cost, *["cost"] * supplied)
        low = chosen("low", None, "low") if supplied and graph.directed else None
        return Columns(capacity, cost, low, False)
    time = chosen("--time", question.time, "time", "weight")
    if time is None or (capacity and not question.time and capacity.sql == time.sql):
        raise EmgraphError("a flow over time needs the links' times. Name them with --time.")
    return Columns(capacity, time, None, True)


def _add_one_demand(ends: tuple[int, int], amount: int, excess: Array) -> int:
    excess[list(ends)] += amount, -amount
    return amount


def _exactly(number: Any) -> Fraction:
    """As it is written, so that 0.1 is a tenth."""
    return Fraction(str(number))


def _is_late(question: _Question, time: Fraction, arrived: Fraction) -> bool:
    if question.horizon is not None:
        return time >= _exactly(question.horizon)
    return arrived >= _exactly(question.amount)


def _rows(solution: Solution, cut: bool) -> Iterator[pa.RecordBatch]:
    network = solution.network
    for links, flows in solution.links():
        way = crossing(links, solution.source_side, network) if cut else flows  # type: ignore[arg-type]
        some = np.flatnonzero(way)
        tails, heads, capacities = (column[some] for column in links.pipes[:3])
        src, dst = np.where(way[some] > 0, (tails, heads), (heads, tails))
        carried = network.amounts.values(np.abs(flows[some]))
        if network.amounts.digits is not None:  # a full link shows its own number, unrounded
            full = np.abs(flows[some]) == np.maximum(links.most, -links.least)[some]
            carried = np.where(full & (capacities < np.inf), capacities, carried)
        yield batch_of(src=src, dst=dst, flow=carried)


def _figures(solution: Solution, question: _Question) -> tuple[dict[str, Any], Fraction]:
    """The summary, and any horizon."""
    network, rate = solution.network, solution.network.amounts.value(solution.value)
    if not network.table.columns.cost:
        return {"value": rate}, Fraction()
    whole = network.amounts.digits is None and network.costs.digits is None

    def plain(number: Fraction) -> int | float:
        return int(number) if whole and number.denominator == 1 else nearest_float(number)

    units = sum(exact_dot(np.abs(flows), links.costs) for links, flows in solution.links())
    cost = units / network.amounts.per_one / network.costs.per_one
    if not question.timed:
        return {"value": rate, "cost": plain(cost)}, Fraction()
    exact_rate = solution.value / network.amounts.per_one
    if question.horizon is not None:
        horizon = _exactly(question.horizon)
    else:
        horizon = (_exactly(question.amount) + cost) / exact_rate if exact_rate else Fraction()
    figures = {"value": plain(horizon * exact_rate - cost), "horizon": plain(horizon), "rate": rate}
    exact = whole and question.amount is not None
    return figures | ({"exact_horizon": str(horizon)} if exact else {}), horizon


def _answer(
    solution: Solution,
    question: _Question,
    ends: tuple[int, int] | None,
    add_supplies: Callable[[Array], int],
    run: Run,
) -> Answer:
    def records(batches: Any) -> Iterator[Array]:
        for src, dst, flows in (map(to_numpy, batch.columns) for batch in batches):
            yield records_of(src, dst, flows.view(np.uint64))

    def verify(answer: Answer) -> None:
        check_solution(solution, add_supplies, run)
        if question.timed and ends:
            check_horizon(solution, ends, horizon)
        require_filled(answer.rows)
        checked = records(_rows(solution, question.cut))
        require(same(records(answer.rows), checked), "the rows are not the flow that was checked")
        require_figures(answer, **summary)

    table = solution.network.table
    if cost := table.columns.cost:
        solution.network.costs.warn_if_coarse(cost.flag, (it.costs for it in table))
    summary, horizon = _figures(solution, question)
    kind = pa.int64() if solution.network.amounts.digits is None else pa.float64()
    schema = pa.schema([("src", VERTEX), ("dst", VERTEX), ("flow", kind)])
    rows = Spool(run, filter(len, _rows(solution, question.cut)))
    method = "primal-dual" if solution.potentials else "push-relabel"
    return Answer(method, dict(summary), schema, rows, ("src", "dst")).checked_by(verify)
