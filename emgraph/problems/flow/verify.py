"""Checking a flow against the links, and its optimality against a cut or potentials.

No flow exceeds a cut's capacity. A flow is cheapest for its value if, under some potentials, every
link with room costs at least 0 and every link with flow at most 0. Potentials that also differ by T
between the source and the target prove it the best by the horizon T. Between two such differences,
a mix of the two potentials does.
"""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from emgraph.engine.verify.streams import require
from emgraph.problems.flow.network import Bounds
from emgraph.problems.flow.solutions import Solution
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def check_solution(solution: Solution, add_supplies: Callable[[Array], int], run: Run) -> None:
    graph, side = solution.network.table.graph, solution.source_side
    balance = run.budget.zeros(graph.vertices, np.int64, "verifying")
    require(add_supplies(balance) == solution.value, "the value is not what is sent")
    if side is not None:
        separates = side[balance.argmax()] and not side[balance.argmin()]
        require(separates or (side.any() and not solution.value), "the cut separates nothing")
    for links, flows in solution.links():
        tails, heads = links.pipes[:2]
        require((links.least <= flows) & (flows <= links.most), "a flow is beyond its bounds")
        np.subtract.at(balance, tails, flows)
        np.add.at(balance, heads, flows)
        if side is not None:
            require((flows == links.most)[side[tails] & ~side[heads]], "the cut has room")
            require((flows == links.least)[side[heads] & ~side[tails]], "flow crosses the cut back")
        for potential in solution.potentials:
            _check_prices(links, flows, potential[heads] - potential[tails], graph.directed)
    require(balance == 0, "flow appears or vanishes at a vertex")


def _check_prices(links: Bounds, flows: Array, gains: Array, directed: bool) -> None:
    """Neither one more unit on a link, nor one less, would pay."""
    more = less = links.costs
    if not directed:
        more, less = np.where(flows < 0, -more, more), np.where(flows > 0, less, -less)
    require((gains <= more) | (flows == links.most), "a cheaper flow exists")
    require((gains >= less) | (flows == links.least), "a cheaper flow exists")


def check_horizon(solution: Solution, ends: tuple[int, int], horizon: Fraction) -> None:
    times = [int(it[ends[1]] - it[ends[0]]) for it in solution.potentials]
    counted = horizon * solution.network.costs.per_one
    require(times[0] <= counted, "a route is used that arrives too late")
    full = solution.source_side is not None
    require(full or counted <= times[-1], "a route is unused that arrives in time")
