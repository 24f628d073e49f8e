"""Three ways to move flow among the routes that each demand already has."""

from typing import NamedTuple

import numpy as np

from emgraph.problems.assign.curves import Curves, Loads, set_flow
from emgraph.problems.assign.routes import Routes, route_cost
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64

_CORRECTIONS = 40
_EXPLORATION = 0.1


class Differences(NamedTuple):
    """Room for the links that only one of two routes has."""

    marks: Array  # by link; zeros between uses
    links: Array  # first those that lose flow, then those that gain it


@step
def _cheapest(routes: Routes, demand: int, costs: Array) -> tuple[int, float]:
    """The cheapest route, and how much more than at its cost the demand now pays."""
    best, least, total, amount = -1, np.inf, 0.0, 0.0
    for route in range(routes.first_routes[demand], routes.first_routes[demand + 1]):
        cost = route_cost(routes, route, costs)
        total, amount = total + routes.flows[route] * cost, amount + routes.flows[route]
        if cost < least:
            best, least = route, cost
    return best, total - amount * least


@step
def _tell_apart(routes: Routes, dear: int, cheap: int, room: Differences) -> tuple[int, int]:
    """Returns where the links of `dear` alone end in the room, and where those of `cheap` do."""
    (marks, links), starts, count = room, routes.first_links, 0
    for at in range(starts[cheap], starts[cheap + 1]):
        marks[routes.links[u64(at)]] = 1
    for at in range(starts[dear], starts[dear + 1]):
        links[count] = link = routes.links[u64(at)]
        count, marks[link] = count + (marks[link] == 0), 0
    losing = count
    for at in range(starts[cheap], starts[cheap + 1]):
        links[count] = link = routes.links[u64(at)]
        count, marks[link] = count + marks[link], 0
    return losing, count


@step
def _shift(curves: Curves, loads: Loads, links: Array, losing: int, amount: float) -> tuple:
    """Move an amount. Returns how much dearer the losing links then are, and the slope of that."""
    difference, slope = 0.0, 0.0
    for at in range(len(links)):
        link, sign = links[at], 1.0 if at < losing else -1.0
        if amount:
            set_flow(curves, loads, link, loads.flows[link] - sign * amount)
        difference, slope = difference + sign * loads.costs[link], slope + loads.slopes[link]
    return difference, slope


@step
def _level(curves: Curves, loads: Loads, links: Array, losing: int, most: float) -> float:
    """Newton's step toward equal costs, halved back while it overshoots. Returns what it moved."""
    before, slope = _shift(curves, loads, links, losing, 0.0)
    if before <= 0:
        return 0.0
    low, high, moved = 0.0, min(before / slope, most) if slope > 0 else most, 0.0
    wanted = high
    for _ in range(_CORRECTIONS):
        after, slope = _shift(curves, loads, links, losing, wanted - moved)
        moved = wanted
        if abs(after) <= before / 2 or (after > 0 and moved == high):
            break
        low, high = (moved, high) if after > 0 else (low, moved)
        wanted = moved + after / slope if slope > 0 else low
        wanted = wanted if low < wanted < high and after > -4 * before else (low + high) / 2
    return moved


@kernel
def project(routes: Routes, curves: Curves, loads: Loads, room: Differences, noise: float) -> float:
    """Gradient projection (Jayakrishnan et al., 1994), with the costs renewed after every shift.

    Returns the excess cost that it met. A demand with no more than `noise` of it is left alone.
    """
    excess, flows = 0.0, routes.flows
    for demand in range(len(routes.amounts)):
        first, end = routes.first_routes[demand], routes.first_routes[demand + 1]
        if end - first < 2:
            continue
        cheap, own = _cheapest(routes, demand, loads.costs)
        excess += own
        for dear in range(first, end if own > noise else first):
            if dear != cheap and flows[dear] > 0:
                losing, count = _tell_apart(routes, dear, cheap, room)
                moved = _level(curves, loads, room.links[:count], losing, flows[dear])
                flows[dear], flows[cheap] = flows[dear] - moved, flows[cheap] + moved
    return excess


@kernel
def all_or_nothing(routes: Routes, costs: Array, flows: Array) -> None:
    """By route: each demand's whole amount on its cheapest. `flows` start as zeros."""
    for demand in range(len(routes.amounts)):
        if routes.first_routes[demand] < routes.first_routes[demand + 1]:
            flows[_cheapest(routes, demand, costs)[0]] = routes.amounts[demand]


@kernel
def replicate(routes: Routes, costs: Array, pace: float, lengths: Array, moves: Array) -> None:
    """A round of the exploration-replication policy (Fischer, Raecke and Voecking, 2006).

    A share `pace` of the traffic samples a route, mostly by copying other traffic, and changes to
    it with the probability of its relative gain. All see the same costs. The last two are by route.
    """
    for demand in range(len(routes.amounts)):
        first, end = i64(routes.first_routes[demand]), i64(routes.first_routes[demand + 1])
        for route in range(first, end if end - first > 1 else first):
            lengths[route] = route_cost(routes, route, costs)
        for cheap in range(first, end if end - first > 1 else first):
            copied = (1 - _EXPLORATION) * routes.flows[cheap] / routes.amounts[demand]
            sampled = pace * (copied + _EXPLORATION / (end - first))
            for dear in range(first, end):
                if lengths[cheap] < lengths[dear]:
                    moved = routes.flows[dear] * sampled * (1 - lengths[cheap] / lengths[dear])
                    moves[dear], moves[cheap] = moves[dear] - moved, moves[cheap] + moved
