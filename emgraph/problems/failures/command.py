"""The command `failures`."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.demands import read_demands
from emgraph.engine.graphs import Graph
from emgraph.engine.links import CAPACITY, holding_links
from emgraph.engine.options import AmountColumn, Capacity, Hops, Listing, checked_number
from emgraph.engine.search.lengths import overflow_error, with_lengths
from emgraph.engine.sums import Totals, turned
from emgraph.engine.zones import Zones, zones_of
from emgraph.external.spool import Spool
from emgraph.problems.assign.network import Delays, Network, finder_bytes, solver_columns, solving
from emgraph.problems.failures import verify
from emgraph.problems.failures.closures import Closures
from emgraph.problems.failures.outcomes import (
    OUTCOME_COLUMNS,
    Failing,
    Outcomes,
    rows_of,
    schema_of,
)
from emgraph.problems.failures.pair_rows import pair_rows
from emgraph.problems.failures.rerouting import REROUTING_COLUMNS, Rerouter, tree_bytes
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run

_GAP = 1e-10  # a change in cost is a small difference of two large totals


class _Question(NamedTuple):
    amount_column: AmountColumn = None
    capacity: Capacity = None
    of: Annotated[Literal["edges", "vertices"], Option("What fails.", "WHAT")] = "edges"
    top: Annotated[int | None, Option("Report only the T worst.", "T", least=1)] = None
    hops: Hops = False
    zones: Zones = None
    equilibrium: Annotated[bool, Option("Let traffic react to jams, as in assign.")] = False
    gap: Annotated[float | None, Option("Solve each to this gap. Default: 1e-10.", "G")] = None


def _check(demands: Any, question: _Question, delays: Delays) -> None:
    given = question.amount_column, question.capacity, question.zones, question.equilibrium
    if demands is None and any(given):
        raise UsageError(
            "--amount-column, --capacity, --zones and --equilibrium need --demands. Give that too."
        )
    if not question.equilibrium and (question.gap is not None or delays != Delays()):
        raise UsageError("--gap and the options of link times need --equilibrium. Give that too.")
    if question.equilibrium and question.hops:
        raise UsageError("an equilibrium goes by times. Leave --hops out.")
    checked_number("--gap", question.gap or 0)


@command("network", example={"graph": "datasets/islands.csv"}, check=_check, attributes=True)
def failures(
    graph: Graph,
    run: Run,
    demands: Annotated[
        Listing, Option("Rows of source, target and amount. Default: count pairs.", "FILE")
    ] = None,
    *,
    question: _Question,
    delays: Delays,
) -> Answer:
    """Find what the failure of each link or vertex would do, worst first.

    `unroutable` is the demand that it cuts off, `cost_change` the rise in amount times length for
    the rest, and `max_utilization` the fullest link afterwards. Demands follow shortest paths and
    split evenly, or settle to the user `equilibrium`, where a closure can lower the cost. Without
    demands, `unroutable` counts the pairs of vertices that it separates, ignoring direction.
    """
    of_vertices = question.of == "vertices"
    if demands is None:
        if graph.directed:
            run.progress.note("The pairs that a failure cuts off are counted without direction.")
        return pair_rows(graph, of_vertices, question.top, run)
    sent = read_demands(graph, demands, question.amount_column, run, question.equilibrium)
    by_vertex = 8 * OUTCOME_COLUMNS * graph.vertices
    if question.equilibrium:
        columns, searching = solver_columns(2), finder_bytes(graph)
    else:
        columns, searching = REROUTING_COLUMNS, tree_bytes(graph)
    with holding_links(
        "failures", graph, columns + OUTCOME_COLUMNS, by_vertex + searching, run
    ) as links:
        failing, zones = Failing(links, of_vertices), zones_of(graph, question.zones, run)
        if question.equilibrium:
            found = _closed(failing, zones, sent, question, delays, run)
        else:
            found = _rerouted(failing, zones, sent, question, run)
        order = found.worst_first(question.top)
        rows = Spool(run, rows_of(failing, found, order, run))
    schema = schema_of(of_vertices, **dict.fromkeys(found.columns(), pa.float64()))
    method = "equilibrium" if question.equilibrium else "shortest-paths"
    answer = Answer(method, dict(found.summary), schema, rows, schema.names[: 2 - of_vertices])
    return answer.checked_by(verify.check_rows, failing, found, order) if run.verify else answer


def _rerouted(
    failing: Failing, zones: Array, sent: Totals, question: _Question, run: Run
) -> Outcomes:
    links = failing.links
    with_lengths(links.graph, question.hops, "failures", run)
    lengths = np.ones(links.count) if question.hops else links.lengths()
    with np.errstate(over="ignore"):
        if lengths.sum() == np.inf:
            raise overflow_error()
    limited = question.capacity or links.has_column(CAPACITY)
    capacities = links.capacities(question.capacity) if limited else None
    found = Rerouter(failing, lengths, zones, sent, run).outcomes(capacities)
    if lost := found.summary["unroutable"]:
        run.progress.note(f"Demand of {lost:.10g} has no route to begin with, and is left out.")
    if run.verify:
        by_origin, order = Totals(run, turned(sent, run)), found.worst_first(question.top)
        verify.check_detours(failing, found, order, lengths, zones, by_origin)
    return found


def _closed(
    failing: Failing, zones: Array, sent: Totals, question: _Question, delays: Delays, run: Run
) -> Outcomes:
    network = Network(failing.links, delays, question.capacity, zones)
    gap = _GAP if question.gap is None else question.gap
    with solving(network.roads, run, at_once=2) as new_solver:
        closures = Closures(failing, network, new_solver, sent, gap, run)
        found = closures.outcomes()
        if run.verify:
            verify.check_closures(closures, found, found.worst_first(question.top), sent)
    return found
