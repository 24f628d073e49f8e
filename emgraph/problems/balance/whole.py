"""One route for each demand, from a routing that splits them.

In turn, each demand moves whole to the route that adds least to the links' weights. Later
passes, with ever sharper weights, move those that cross the fullest links. The best pass is kept.
"""

from typing import Any

import numpy as np

from emgraph.external.shelf import Shelf
from emgraph.problems.assign.curves import Curves, Loads, cost_at, set_flow
from emgraph.problems.assign.pricing import Roads, begin_origin, least_cost, write_route
from emgraph.problems.assign.routes import Routes
from emgraph.problems.assign.solver import Solver
from emgraph.problems.balance.weights import congestion_of, sharpen
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step
from emgraph.runtime.progress import Task

_EXPONENTS = np.repeat([12, 24, 48, 96, 192], 3)
_NEAR_THE_TOP = 6  # a link whose weight is below e to the minus this leaves its demands alone
_SEARCHED_LINKS = 1 << 24  # at most, before a kernel returns


def make_whole(solver: Solver, enough: float, task: Task) -> None:
    """It stops early at a congestion that is low `enough`."""
    best: tuple[float, Shelf[Routes]] | None = None
    for exponent in _EXPONENTS if congestion_of(solver) else ():
        sharpen(solver, exponent)
        above = solver.curves.top * (1 - _NEAR_THE_TOP / exponent) if best else -1.0
        routes = solver.new_shelf()
        for block in solver.routes:
            routes.append(_rerouted(block, solver, above))
        solver.routes = routes
        solver.reload()
        if best is None or congestion_of(solver) < best[0]:
            best = congestion_of(solver), routes
        task.advance(1, f"{best[0]:.4g}")
        if best[0] <= enough:
            break
    if best:
        solver.routes = best[1]
        solver.reload()


def _rerouted(old: Routes, solver: Solver, above: float) -> Routes:
    firsts = np.pad(np.cumsum(routed := np.diff(old.first_routes) > 0), (1, 0))
    starts, n = np.zeros(firsts[-1] + 1, np.int64), len(solver.roads.zones)
    new = Routes(*old[:3], firsts, old.amounts[routed], starts, np.empty(0, np.uint32))
    done, state = 0, (solver.roads, solver.curves, solver.loads, solver.finder)
    lengths = np.empty(len(solver.loads.flows))
    while done < len(old.amounts):
        if len(new.links) < starts[firsts[done]] + n:
            new = new._replace(links=np.pad(new.links, (0, len(old.links) + n)))
        done = _reroute(old, done, *state, lengths, above, new)
    return new._replace(links=new.links[: starts[-1]].copy())


@step
def _set_lengths(curves: Curves, loads: Loads, amount: float, lengths: Array) -> None:
    """What an amount would add to each link's weight."""
    for link in range(len(lengths)):
        lengths[link] = curves.base[link] * curves.sharpness * amount
        if curves.scale[link]:
            after = cost_at(curves, link, loads.flows[link] + amount)[0]
            lengths[link] += max(after - loads.costs[link], 0) / curves.scale[link]


@step
def _load(routes: Routes, route: int, sign: float, curves: Curves, loads: Loads) -> None:
    for link in routes.links[routes.first_links[route] : routes.first_links[route + 1]]:
        set_flow(curves, loads, link, loads.flows[link] + sign * routes.flows[route])


@kernel
def _reroute(
    old: Routes,
    demand: int,
    roads: Roads,
    curves: Curves,
    loads: Loads,
    finder: Any,
    lengths: Array,
    above: float,
    new: Routes,
) -> int:
    """From `demand` on, while there is room for any route. Returns the next demand."""
    work = _SEARCHED_LINKS
    while demand < len(old.amounts) and work > 0:
        first, end = old.first_routes[demand], old.first_routes[demand + 1]
        own = new.first_routes[demand]
        start, fullest = new.first_links[own], 0.0
        if start + len(roads.zones) > len(new.links):
            break
        links = old.links[old.first_links[first] : old.first_links[end]]
        for link in links:
            fullest = max(fullest, loads.flows[link] * curves.inverse_capacity[link])
        if first < end and fullest <= above:
            for offset in range(len(links)):
                new.links[start + offset] = links[offset]
            new.first_links[own + 1] = start + len(links)
        elif first < end:
            for route in range(first, end):
                _load(old, route, -1.0, curves, loads)
            origin, destination = i64(old.origins[demand]), i64(old.destinations[demand])
            _set_lengths(curves, loads, old.amounts[demand], lengths)
            begin_origin(finder, roads, old, demand, lengths)
            least_cost(finder, roads, origin, destination, lengths)
            count = write_route(finder, roads, origin, destination, new.links[start:])
            new.first_links[own + 1], work = start + count, work - len(loads.flows)
            _load(new, own, 1.0, curves, loads)
        demand += 1
    return demand
