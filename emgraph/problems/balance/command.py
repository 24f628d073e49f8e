"""The command `balance`."""

from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.demands import read_demands
from emgraph.engine.graphs import Graph
from emgraph.engine.links import CAPACITY, Links, highest, holding_links, utilization
from emgraph.engine.options import AmountColumn, Capacity, Demands, Listing, checked_number
from emgraph.engine.sums import Totals
from emgraph.engine.verify.streams import require, require_figures
from emgraph.engine.zones import Zones, zones_of
from emgraph.external.spool import Spool
from emgraph.problems.assign import answers, verify
from emgraph.problems.assign.network import finder_bytes, solver_columns, solving
from emgraph.problems.assign.pricing import Roads, roads_of
from emgraph.problems.assign.routes import in_pieces, unrouted_blocks
from emgraph.problems.balance import groups as trees
from emgraph.problems.balance.weights import Bound, first_weights, spread, total_capacity
from emgraph.problems.balance.whole import make_whole
from emgraph.results.output import SUFFIXES, check_output
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run

_LEAST_EPSILON = 1e-6
_TREE_COLUMNS = 8
_NUMBERS = ("traffic", "utilization")
_SCHEMA = pa.schema([("src", VERTEX), ("dst", VERTEX), *((it, pa.float64()) for it in _NUMBERS)])


class _Goal(NamedTuple):
    epsilon: Annotated[float, Option("Come within 1 + E of the best.", "E")] = 0.02
    whole: Annotated[bool, Option("Keep each demand on one route.")] = False
    max_iterations: Annotated[int, Option("Stop after this many.", "N", least=0)] = 1000


class _Balanced(NamedTuple):
    traffic: Array
    bound: Bound
    iterations: int
    delivered: dict[str, Any]


def _check(demands: Any, groups: Any, amount_column: Any, zones: Any, goal: _Goal) -> None:
    checked_number("--epsilon", goal.epsilon, _LEAST_EPSILON)
    if (demands is None) == (groups is None):
        raise UsageError("give either --demands or --groups.")
    if groups is not None and (amount_column or zones):
        raise UsageError("--amount-column and --zones are for --demands. Leave them out.")


@command(
    "network",
    example={"graph": "datasets/braess_net.tntp", "demands": "datasets/braess_trips.tntp"},
    check=_check,
    writes=["routes"],
    attributes=True,
)
def balance(
    graph: Graph,
    run: Run,
    demands: Demands = None,
    *,
    groups: Annotated[
        Listing, Option("Multicast groups: rows of vertex, group and perhaps amount.", "FILE")
    ] = None,
    amount_column: AmountColumn = None,
    capacity: Capacity = None,
    goal: _Goal,
    routes: Annotated[PathLike | None, Option("Write the routes here.", "FILE")] = None,
    zones: Zones = None,
) -> Answer:
    """Find the routing that makes the highest utilization least.

    Demands may split over any routes, whatever their length. No routing has a `max_utilization`
    below `lower_bound`, and this one is within 1 + `epsilon` of that. With `whole`, the bound still
    holds, but may be out of reach. There is a row for each link and direction. `groups` are sent
    over Steiner trees instead, and then both directions of a link share its row and its capacity.
    """
    if routes is not None:
        check_output(routes, SUFFIXES)
    multicast = None if groups is None else trees.read_groups(graph, groups, run)
    sent = (
        multicast.demands(run)
        if multicast
        else read_demands(graph, demands, amount_column, run, True)
    )
    columns = solver_columns(1) + _TREE_COLUMNS * bool(multicast)
    held = holding_links("balance", graph, columns, 2 * finder_bytes(graph), run, not multicast)
    links = run.until_end.enter_context(held)
    if capacity or links.has_column(CAPACITY):
        capacities = links.capacities(capacity)
        capacities[capacities == np.inf] = np.nan  # both mean that there is no limit
    else:
        run.progress.note("The graph has no column capacity, so each link has a capacity of 1.")
        capacities = np.ones(links.count)
    roads = roads_of(links, zones_of(graph, zones, run))
    found = _balanced(links, roads, capacities, sent, multicast, goal, routes, run)
    loads = utilization(found.traffic, capacities)
    top = highest(loads) or 0.0
    summary = {
        "max_utilization": top,
        "lower_bound": min(found.bound.value, top),
        "converged": top <= (1 + goal.epsilon) * found.bound.value * (1 + verify.ROUNDING),
        "iterations": found.iterations,
    } | found.delivered
    if not summary["converged"] and found.iterations == goal.max_iterations:
        run.progress.note("The bound is not yet within --epsilon. Raise --max-iterations.")
    rows = Spool(run, links.batches(traffic=found.traffic, utilization=loads))
    answer = Answer("multiplicative-weights", dict(summary), _SCHEMA, rows, ("src", "dst"))

    def check(answer: Answer) -> None:
        traffic, loads = verify.columns_by_link(answer.rows, links, 2)
        verify.require_close(traffic, found.traffic, "a link's traffic")
        verify.require_close(loads, utilization(traffic, capacities), "a link's utilization")
        require_figures(answer, **summary)
        require(found.bound.value <= top * (1 + verify.ROUNDING), "the bound is too high")
        if not multicast:
            _check_bound(links, capacities, roads.zones, sent, found)

    return answer.checked_by(check)


def _balanced(
    links: Links,
    roads: Roads,
    capacities: Array,
    sent: Totals,
    groups: trees.Groups | None,
    goal: _Goal,
    path: PathLike | None,
    run: Run,
) -> _Balanced:
    edges = trees.edges_of(links)
    new_finder = (
        partial(trees.group_trees, edges, edges.edge_lists(), groups, run) if groups else None
    )
    with solving(roads, run, at_once=1 + goal.whole, new_finder=new_finder) as new_solver:
        weights = first_weights(capacities, min(goal.epsilon, 1))
        solver = new_solver(weights, unrouted_blocks(sent, links.graph.vertices))
        with run.progress.task("Balancing") as task:
            bound, iterations = spread(solver, capacities, goal.epsilon, goal.max_iterations, task)
            if groups and bound.value:
                # The trees that were found may not be the shortest, so their lengths prove nothing.
                least = trees.least_length(solver.finder, groups, bound.lengths, run)
                bound = bound._replace(value=least / total_capacity(bound.lengths, capacities))
            if goal.whole:
                make_whole(solver, bound.value * (1 + _LEAST_EPSILON), task)
        blocks, traffic = solver.routes, solver.loads.flows
        if run.verify:
            verify.check_loads(in_pieces(blocks), traffic, goal.whole)
            trees.check_trees(edges, groups, blocks) if groups else verify.check_paths(
                links, in_pieces(blocks)
            )
        if path is not None and groups:
            trees.write_trees(links, groups, blocks, path, run)
        elif path is not None:
            answers.write_routes(links, blocks, path, run)
        delivered = (
            trees.delivery(groups, blocks, run)
            if groups
            else answers.delivery(links.graph, blocks, run)
        )
    return _Balanced(traffic, bound, iterations, delivered)


def _check_bound(
    links: Links, capacities: Array, zones: Array, sent: Totals, found: _Balanced
) -> None:
    lengths = np.where(capacities == 0, np.inf, found.bound.lengths)
    require((lengths >= 0) & ~((lengths > 0) & np.isnan(capacities)), "the bound has no proof")
    routed = verify.check_conservation(links, zones, sent, found.traffic, lengths)
    verify.check_delivery(found.delivered, routed)
    proved = routed.least_cost / (total_capacity(lengths, capacities) or 1)
    verify.require_close(found.bound.value, proved, "the lower bound")
