"""The command `assign`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_columns import check_two_ends, named_edge
from emgraph.engine.command import command
from emgraph.engine.demands import read_demands
from emgraph.engine.graphs import Graph
from emgraph.engine.links import holding_links, utilization
from emgraph.engine.options import AmountColumn, Capacity, Demands, Listing, checked_number
from emgraph.engine.sums import Totals
from emgraph.engine.verify.streams import require, require_figures
from emgraph.engine.zones import Zones, zones_of
from emgraph.external.columns import to_numpy
from emgraph.external.spool import Spool
from emgraph.problems.assign import answers
from emgraph.problems.assign.constrained import Limits
from emgraph.problems.assign.curves import Curves, costs_at
from emgraph.problems.assign.network import Delays, Network, finder_bytes, solver_columns, solving
from emgraph.problems.assign.routes import Routes, unrouted_blocks
from emgraph.problems.assign.solver import Solver
from emgraph.problems.assign.verify import (
    ROUNDING,
    check_conservation,
    check_delivery,
    columns_by_link,
    require_close,
)
from emgraph.problems.assign.warm_start import drawn_routes, earlier_flows
from emgraph.results.output import SUFFIXES, check_output
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId

_STRETCH = 1.1
_NORMAL_GAP = 1e-12  # routes that tie at the equilibrium must tie in their normal lengths
_FIRST_GAP = 1e-7  # among the routes of a warm start
_NUMBERS = ("flow", "time", "utilization")
_SCHEMA = pa.schema([("src", VERTEX), ("dst", VERTEX), *((it, pa.float64()) for it in _NUMBERS)])


class _Goal(NamedTuple):
    objective: Annotated[
        Literal["user", "system", "constrained"], Option("Whose cost is least.", "WHOSE")
    ] = "user"
    gap: Annotated[float, Option("Stop at this relative gap.", "G")] = 1e-6
    max_iterations: Annotated[int, Option("Or after this many iterations.", "N", least=0)] = 1000
    method: Annotated[
        Literal["gradient-projection", "frank-wolfe", "replication"],
        Option("How to move flow among routes.", "NAME"),
    ] = "gradient-projection"
    stretch: Annotated[
        float | None,
        Option("A constrained route is at most L times the shortest. Default: 1.1.", "L"),
    ] = None
    normal: Annotated[
        Literal["free-flow", "equilibrium"] | None,
        Option("The costs by which it is that long. Default: equilibrium.", "WHICH"),
    ] = None


def _check(goal: _Goal, through: Any) -> None:
    check_two_ends("--through", through)
    checked_number("--gap", goal.gap)
    if goal.objective != "constrained" and (goal.stretch is not None or goal.normal):
        raise UsageError("--stretch and --normal are for --objective constrained. Give that too.")
    checked_number("--stretch", _STRETCH if goal.stretch is None else goal.stretch, 1)


@command(
    "network",
    example={"graph": "datasets/braess_net.tntp", "demands": "datasets/braess_trips.tntp"},
    check=_check,
    writes=["skims"],
    attributes=True,
)
def assign(
    graph: Graph,
    run: Run,
    demands: Demands,
    *,
    amount_column: AmountColumn = None,
    goal: _Goal,
    capacity: Capacity = None,
    delays: Delays,
    zones: Zones = None,
    through: Annotated[
        Sequence[VertexId] | None,
        Option("Report the demands that cross this link instead.", "U V", values="two"),
    ] = None,
    skims: Annotated[PathLike | None, Option("Write each pair's time here.", "FILE")] = None,
    warm_start: Annotated[Listing, Option("Begin from an earlier run's rows.", "FILE")] = None,
) -> Answer:
    """Find the flows of traffic that avoids jams.

    A link's time is `t0 * (1 + b * (flow / capacity) ** power)`, and its cost adds weighted tolls
    and distances. At the `user` equilibrium, nobody has a cheaper route. The `system` optimum has
    the least total cost. The `constrained` optimum has the least among routes whose normal length
    is within `stretch` of their pair's shortest. There is a row for each link and direction.
    """
    if skims is not None:
        check_output(skims, SUFFIXES)
    link = None if through is None else named_edge(graph, through, run)
    sent = read_demands(graph, demands, amount_column, run, by_source=True)
    searching = finder_bytes(graph, goal.objective == "constrained")
    searching += finder_bytes(graph) * (warm_start is not None)
    held = holding_links("assign", graph, solver_columns(1), searching, run)
    links, beside = run.until_end.enter_context(held), dict[str, Any]()
    network = Network(links, delays, capacity, zones_of(graph, zones, run))
    start = None if warm_start is None else earlier_flows(links, warm_start, run)
    curves, limits, selfish = network.costs.marginal(), None, None
    if goal.objective == "user":
        curves = network.costs
    elif goal.objective == "system":
        selfish = _equilibrium(network, sent, goal.gap, goal, start, run)
    else:
        limits = _limits(network, sent, goal, start, run)

    with solving(network.roads, run, limits) as new_solver:
        # Drawn routes might not be allowed ones.
        solver = _started(new_solver, network, curves, sent, None if limits else start, run)
        with run.progress.task("Assigning traffic") as task:
            reached = solver.solve(goal.method, goal.gap, goal.max_iterations, task)
        flows, delivered = solver.loads.flows, answers.delivery(graph, solver.routes, run)
        times, costs = costs_at(network.times, flows), costs_at(network.costs, flows)
        if skims is not None:
            answers.write_skims(graph, solver.routes, times, costs, skims, run)
        if link:
            crossing = Spool(run, answers.demands_on(links.between(*link), solver.routes))
    if not reached.converged:
        run.progress.note(f"The gap is still {reached.gap:.2g}. Raise --max-iterations.")
    total = float((flows * costs).sum())
    if selfish is not None:
        anarchy = float((selfish * costs_at(network.costs, selfish)).sum())
        beside = {
            "equilibrium_cost": anarchy,
            "price_of_anarchy": anarchy / total if total else 1.0,
        }
    summary = {
        "gap": reached.gap,
        "converged": reached.converged,
        "iterations": reached.iterations,
        "total_cost": total,
        "total_time": float((flows * times).sum()),
        "beckmann": network.costs.integral(flows),
    }
    loads = {"flow": flows, "time": times, "utilization": utilization(flows, network.capacities)}
    rows = Spool(run, links.batches(**loads))
    answer = Answer(goal.method, summary | beside | delivered, _SCHEMA, rows, ("src", "dst"))
    answer = answer.checked_by(_verify, network, sent, goal)
    if not link:
        return answer
    carried = {"traffic": float(flows[links.between(*link)].sum())}
    schema = answers.pair_schema("amount")
    listed = Answer(goal.method, answer.summary | carried, schema, crossing, answers.PAIR)
    return listed.checked_by(_verify_through, answer, network, link)


def _started(
    new_solver: Callable[[Curves, Iterable[Routes]], Solver],
    network: Network,
    curves: Curves,
    sent: Totals,
    start: Array | None,
    run: Run,
) -> Solver:
    blocks = unrouted_blocks(sent, network.links.graph.vertices)
    if start is None:
        return new_solver(curves, blocks)
    costs = costs_at(curves, start)
    solver = new_solver(
        curves, drawn_routes(blocks, network.links, network.roads, start, costs, run)
    )
    solver.project(_FIRST_GAP * solver.total_cost())
    solver.reload()
    return solver


def _equilibrium(
    network: Network, sent: Totals, gap: float, goal: _Goal, start: Array | None, run: Run
) -> Array:
    """The links' flows."""
    with (
        solving(network.roads, run) as new_solver,
        run.progress.task("Finding the equilibrium") as task,
    ):
        solver = _started(new_solver, network, network.costs, sent, start, run)
        solver.solve("gradient-projection", gap, max(goal.max_iterations, 1000), task)
        return solver.loads.flows


def _limits(network: Network, sent: Totals, goal: _Goal, start: Array | None, run: Run) -> Limits:
    flows = np.zeros(network.links.count)
    if goal.normal != "free-flow":
        flows = _equilibrium(network, sent, _NORMAL_GAP, goal, start, run)
    stretch = _STRETCH if goal.stretch is None else float(goal.stretch)
    return Limits(network.links.lists(entering=True), costs_at(network.costs, flows), stretch)


def _by_formula(curves: Curves, flows: Array) -> Array:
    return curves.base + curves.scale * (flows * curves.inverse_capacity) ** curves.power


def _verify(answer: Answer, network: Network, sent: Totals, goal: _Goal) -> None:
    summary, links = answer.summary, network.links
    flows, times, loads = columns_by_link(answer.rows, links, 3)
    require(flows >= 0, "a flow is negative or missing")
    require_close(times, _by_formula(network.times, flows), "a link's time")
    require_close(loads, utilization(flows, network.capacities), "a link's utilization")
    costs = _by_formula(network.costs, flows)
    require_close(summary["total_cost"], flows @ costs, "the total cost")
    require_close(summary["total_time"], flows @ times, "the total time")
    require_close(summary["beckmann"], network.costs.integral(flows), "Beckmann's objective")
    costs = costs if goal.objective == "user" else _by_formula(network.costs.marginal(), flows)
    found = check_conservation(links, network.roads.zones, sent, flows, costs)
    check_delivery(summary, found)
    gap = 1 - found.least_cost / (flows @ costs) if flows @ costs else 0.0
    # Routes that are not allowed can only make the gap seem greater.
    off = summary["gap"] - gap if goal.objective == "constrained" else abs(summary["gap"] - gap)
    require(off <= ROUNDING / 1000 + ROUNDING * gap, f"the gap should be {gap}")
    require_figures(answer, converged=summary["gap"] <= goal.gap)
    if goal.objective == "system" and summary["total_cost"]:
        ratio = summary["equilibrium_cost"] / summary["total_cost"]
        require_close(summary["price_of_anarchy"], ratio, "the price of anarchy")


def _verify_through(answer: Answer, whole: Answer, network: Network, link: tuple[int, int]) -> None:
    assert whole.verifier
    whole.verifier(whole._replace(summary=answer.summary))
    carried = columns_by_link(whole.rows, network.links, 3)[0][network.links.between(*link)].sum()
    listed = sum(to_numpy(batch["amount"]).sum() for batch in answer.rows)
    require_close(np.array([listed, answer.summary["traffic"]]), carried, "the link's traffic")
