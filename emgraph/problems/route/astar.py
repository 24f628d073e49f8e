"""The A* search from a source toward one target, on the bounds of lower_bounds.py."""

from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.search.dijkstra import (
    EXPAND,
    FOUND,
    Dijkstra,
    is_reached,
    is_settled,
    reach,
    slot_of,
    vertex_in,
)
from emgraph.engine.search.lengths import plus
from emgraph.external.pool import Pool, read
from emgraph.problems.route.lower_bounds import lower_bound
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy


@policy
class Guided(NamedTuple):
    """Dijkstra's search, in the order of each distance plus a bound on the rest of the way."""

    table: Pool
    goal: Array  # the target's row of the table
    target: int

    def visit(self, search: Dijkstra, slot: int) -> int:
        return FOUND if vertex_in(search, slot) == self.target else EXPAND

    def relax(self, search: Dijkstra, slot: int, head: int, weight: Any) -> None:
        distance, there = plus(search.distance[u64(slot)], weight), slot_of(search, head)
        if is_reached(search, there) and distance >= search.distance[u64(there)]:
            return
        width = len(self.goal)
        bound = lower_bound(read(self.table, head * width, (head + 1) * width), self.goal)
        if bound < np.inf:
            # Rounding can make the bounds inconsistent, so a vertex may open again.
            search.settled[0] -= is_settled(search, there)
            reach(search, there, head, distance, slot, _estimate(distance, bound))


def guided_to(target: int, table: Pool, width: int) -> Guided:
    _copy_row(table, target, goal := np.empty(width))
    return Guided(table, goal, target)


@step
def _estimate(distance: Any, bound: float) -> Any:
    if isinstance(distance, float):
        return distance + bound
    return plus(distance, i64(np.ceil(min(bound, 2.0**62))))


@kernel
def _copy_row(table: Pool, vertex: int, row: Array) -> None:
    cells = read(table, vertex * len(row), (vertex + 1) * len(row))
    for column in range(len(row)):
        row[column] = cells[column]
