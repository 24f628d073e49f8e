"""A flow problem in whole units: what each link may carry, and what each vertex must send."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.units import MOST_UNITS, Units, units_for
from emgraph.problems.flow.pipes import Pipes, PipeTable, is_unlimited
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError

_ROOM_FOR_POTENTIALS = MOST_UNITS >> 5
_HEADROOM = 1.0001  # for rounding. What the source sends beyond the flow has to be pushed back.


class Bounds(NamedTuple):
    """A batch of links. A flow from head to tail is negative."""

    pipes: Pipes
    least: Array
    most: Array
    costs: Array  # of a unit in either direction


class Network(NamedTuple):
    table: PipeTable
    closed: Array  # by vertex: whether nothing may leave it
    amounts: Units
    costs: Units

    def bounds(self) -> Iterator[Bounds]:
        any_closed = self.closed.any()
        for pipes in self.table:
            most = back = self.amounts.of(pipes.capacities)
            if any_closed:
                most, back = most * ~self.closed[pipes.tails], most * ~self.closed[pipes.heads]
            least = np.minimum(self.amounts.of(pipes.lows), most)
            least = least if self.table.graph.directed else -back
            yield Bounds(pipes, least, most, self.costs.of(pipes.costs))


class Survey(NamedTuple):
    finite: float  # the sum of the capacities that are limits
    at_the_ends: float  # what can leave the source or enter the target, whichever is less
    forced: float  # the flow that lower bounds and negative costs can cause
    dearest: float


def survey(table: PipeTable, ends: tuple[int, int] | None) -> Survey:
    finite, forced, dearest, at_the_ends = 0.0, 0.0, 0.0, np.zeros(2)
    for tails, heads, capacities, costs, lows in table:
        unlimited = is_unlimited(capacities)
        with np.errstate(over="ignore"):
            finite += capacities.sum(dtype=np.float64, where=~unlimited)
            for side, end in enumerate(ends or ()):
                near, far = (tails, heads) if side == 0 else (heads, tails)
                at = near == end if table.graph.directed else (near == end) | (far == end)
                at_the_ends[side] += capacities[at].sum(dtype=np.float64)
            if table.columns.cost:
                forced += lows.sum(dtype=np.float64) + capacities[costs < 0].sum(dtype=np.float64)
                dearest = max(dearest, np.abs(costs.astype(np.float64)).max(initial=0))
    return Survey(float(finite), float(at_the_ends.min()), float(forced), float(dearest))


def network_for(
    table: PipeTable, closed: Array, found: Survey, flow: float, whole: bool
) -> Network:
    """In units that hold more than the `flow` that is to be sent, and whatever else is forced."""
    most = _HEADROOM * flow + 2 * found.forced + whole or 1.0
    if most == np.inf or (whole and found.forced > MOST_UNITS / 4):
        raise too_great("capacities")
    room = _ROOM_FOR_POTENTIALS // max(table.graph.vertices, 1)
    if table.whole_costs and found.dearest > room:
        raise too_great("costs")
    costs = units_for(table.whole_costs, found.dearest, room)
    return Network(table, closed, units_for(whole, most), costs)


def too_great(what: str) -> EmgraphError:
    return EmgraphError(
        f"the {what} add up to more than 64 bits hold. Give them in a larger unit, or as floats."
    )
