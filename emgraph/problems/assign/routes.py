"""The routes that a block of demands uses, and the flow on each.

Where blocks end depends on the graph and the demands alone, so no sum depends on the memory.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.sums import Sums, Totals
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.sizes import clamp

_LINKS_A_BLOCK = 1 << 17
MOST_LINKS = 1 << 21  # a block of several demands that needs more is split
_SPLIT_BEYOND = 4  # blocks' worth of demands from one origin


class Routes(NamedTuple):
    """Demands, by origin and then by destination. One that has no route has none here either."""

    origins: Array
    destinations: Array
    amounts: Array
    first_routes: Array  # by demand, and one more
    flows: Array  # by route
    first_links: Array  # by route, and one more
    links: Array  # of each route, from its last to its first


def block_demands(vertices: int) -> int:
    """A route in a road network has some square root of its vertices."""
    return clamp(_LINKS_A_BLOCK // (math.isqrt(vertices) + 1), 16, 4096)


def unrouted_blocks(demands: Totals, vertices: int) -> Iterator[Routes]:
    """`demands` are by (origin, destination)."""
    least, held = block_demands(vertices), Sums(np.empty(0, np.uint64), np.empty(0), np.empty(0))
    most = _SPLIT_BEYOND * least

    def cut(final: bool) -> Iterator[Routes]:
        nonlocal held
        while len(held.keys) > (0 if final else most):
            origins, destinations = (ends[:most] for ends in held.ends())
            count = int(origins.searchsorted(origins[:least][-1], "right"))
            listed = origins[:count].copy(), destinations[:count].copy(), held.sums[:count].copy()
            starts, no_links = np.zeros(count + 1, np.int64), np.empty(0, np.uint32)
            yield Routes(*listed, starts, np.empty(0), np.zeros(1, np.int64), no_links)
            held = held.rows(slice(count, None))

    for part in demands:
        held = Sums(*map(np.concatenate, zip(held, part, strict=True)))
        yield from cut(False)
    yield from cut(True)


def halves_of(block: Routes) -> Iterator[Routes]:
    count = len(block.amounts)
    for start, stop in (0, count // 2), (count // 2, count):
        routes = block.first_routes[start : stop + 1]
        links = block.first_links[routes[0] : routes[-1] + 1]
        yield Routes(
            origins=block.origins[start:stop].copy(),
            destinations=block.destinations[start:stop].copy(),
            amounts=block.amounts[start:stop].copy(),
            first_routes=routes - routes[0],
            flows=block.flows[routes[0] : routes[-1]].copy(),
            first_links=links - links[0],
            links=block.links[links[0] : links[-1]].copy(),
        )


def in_pieces(blocks: Iterable[Routes]) -> Iterator[Routes]:
    """Small enough to have a row for each of their links."""
    for block in blocks:
        if len(block.links) > _LINKS_A_BLOCK and len(block.amounts) > 1:
            yield from in_pieces(halves_of(block))
        else:
            yield block


@step
def route_cost(routes: Routes, route: int, costs: Array) -> float:
    total = 0.0
    for at in range(routes.first_links[u64(route)], routes.first_links[u64(route + 1)]):
        total += costs[routes.links[u64(at)]]
    return total


@kernel
def load_links(routes: Routes, flows: Array, by_link: Array) -> None:
    """Add a flow for each route to its links."""
    for route in range(len(flows)):
        if flows[route]:
            for at in range(routes.first_links[route], routes.first_links[route + 1]):
                by_link[routes.links[u64(at)]] += flows[route]


@kernel
def _add_costs(routes: Routes, costs: Array, sums: Array) -> None:
    for demand in range(len(sums)):
        for route in range(routes.first_routes[demand], routes.first_routes[demand + 1]):
            if routes.flows[route]:
                sums[demand] += routes.flows[route] * route_cost(routes, route, costs)


def demand_costs(routes: Routes, costs: Array) -> Array:
    """For each demand: the sum of flow times cost over its routes."""
    sums = np.zeros(len(routes.amounts))
    _add_costs(routes, costs, sums)
    return sums


def are_routed(routes: Routes) -> Array:
    return np.diff(routes.first_routes) > 0
