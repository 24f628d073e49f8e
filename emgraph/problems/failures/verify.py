"""Checking failures by routing all demands again from nothing, for a sample of the rows."""

import math

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.sums import Totals
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.columns import is_valid, to_numpy
from emgraph.problems.assign.curves import costs_at
from emgraph.problems.assign.verify import ROUNDING, cheapest_routes, check_conservation
from emgraph.problems.failures.closures import Closures
from emgraph.problems.failures.outcomes import Failing, Outcomes
from emgraph.runtime.budget import Array
from emgraph.runtime.sizes import clamp

_STEPS = 1 << 24
_LEAST_ROWS, _MOST_ROWS = 4, 100


def sampled_rows(rows: int, steps_each: int) -> list[int]:
    """Half are the first, and the others are spread over the rest."""
    count = min(clamp(_STEPS // (steps_each + 1), _LEAST_ROWS, _MOST_ROWS), rows)
    spread = np.linspace(count // 2, rows - 1, count - count // 2)
    return [*range(count // 2), *spread.round().astype(int).tolist()]


def check_rows(answer: Answer, failing: Failing, found: Outcomes, order: Array) -> None:
    """They are the outcomes that the other checks have looked at, worst first."""
    require(answer.rows.rows == len(order), "some rows are missing")
    expected, done = failing.names() | found.columns(), 0
    for batch in answer.rows:
        for name, column in expected.items():
            given = np.where(is_valid(batch[name]), to_numpy(batch[name]), np.nan)
            same = np.array_equal(given, column[order[done : done + len(batch)]], equal_nan=True)
            require(same, f"a row's {name} is wrong")
        done += len(batch)
    require_figures(answer, **found.summary)


def _figures(failing: Failing, zones: Array, demands: Totals, old: Array, new: Array) -> Array:
    """With new lengths for the links: the demand cut off, the rest's old cost, and its rise."""
    figures, links = np.zeros(3), failing.links
    both = (cheapest_routes(links, zones, demands, lengths) for lengths in (old, new))
    for (*_, amounts, before), (*_, after) in zip(*both, strict=True):
        kept = after < np.inf
        cut_off = amounts[~kept & (before < np.inf)].sum()
        figures += (
            cut_off,
            amounts[kept] @ before[kept],
            amounts[kept] @ (after[kept] - before[kept]),
        )
    return figures


def _check_failure(
    found: Outcomes, failure: int, cut_off: float, rise: float, slack: float
) -> None:
    require(math.isclose(found.unroutable[failure], cut_off), f"{cut_off} should be cut off")
    near = math.isclose(found.cost_change[failure], rise, abs_tol=slack * found.summary["cost"])
    require(near, f"a change in cost should be {rise}")


def check_detours(
    failing: Failing, found: Outcomes, order: Array, lengths: Array, zones: Array, demands: Totals
) -> None:
    """`demands` are by (origin, destination)."""
    cost = _figures(failing, zones, demands, lengths, lengths)[1]
    require(math.isclose(found.summary["cost"], cost), f"the cost should be {cost}")
    searches = min(len(demands), len(zones))
    for failure in order[sampled_rows(len(order), searches * (failing.links.count + 4096))]:
        broken = np.where(failing.takes_down(failure), np.inf, lengths)
        cut_off, _, rise = _figures(failing, zones, demands, lengths, broken)
        _check_failure(found, failure, cut_off, rise, ROUNDING / 100)


def check_closures(closures: Closures, found: Outcomes, order: Array, demands: Totals) -> None:
    """Each sampled closure's flows are an equilibrium of the network without it."""
    failing, network = closures.failing, closures.network
    zones, before = network.roads.zones, costs_at(network.costs, closures.before.flows)

    def total_at_equilibrium(flows: Array, down: Array) -> float:
        costs = costs_at(network.costs, flows)
        require(flows[down] == 0, "a closed link carries flow")
        sent = check_conservation(
            failing.links, zones, demands, flows, np.where(down, np.inf, costs)
        )
        total = float(flows @ costs)
        require(total - sent.least_cost <= slack * total, "the flows are no equilibrium")
        return total

    slack = found.summary["gap"] + ROUNDING
    cost = total_at_equilibrium(closures.before.flows, np.zeros(failing.links.count, np.bool_))
    require(math.isclose(found.summary["cost"], cost), f"the cost should be {cost}")
    for failure in order[sampled_rows(len(order), _STEPS // 8)]:
        down = failing.takes_down(failure)
        total = total_at_equilibrium(closures.close(failure).flows, down)
        cut_off, paid, _ = _figures(failing, zones, demands, before, np.where(down, np.inf, before))
        _check_failure(found, failure, cut_off, total - paid, slack)
