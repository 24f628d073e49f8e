"""Column generation: each demand gains its cheapest route, and loses those that carry nothing.

Memory for each thread: a search, and a block of routes twice. Time: a search for each origin.
"""

from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import Span
from emgraph.engine.links import LinkLists, Links
from emgraph.engine.search.dijkstra import (
    EXPAND,
    SKIP,
    Dijkstra,
    advance,
    improves,
    is_settled,
    new_dijkstra,
    reach,
    restart,
)
from emgraph.engine.search.lengths import LONGEST
from emgraph.external.records import NONE
from emgraph.problems.assign.routes import Routes, route_cost
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import hook, policy
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency

_SAME_COST = 1 + 1e-14  # a route that is known is not found again for its rounding
_WORTH_KEEPING = 1.001  # an unused route that is so near the cheapest may soon be used again
OUT_OF_ROOM, DONE = -1, 0  # of a finder
OUT_OF_LINKS = -2


class Roads(NamedTuple):
    """The links, as searches see them."""

    leaving: LinkLists
    tails: Array
    zones: Array  # by vertex: whether routes may only start and end there


def roads_of(links: Links, zones: Array) -> Roads:
    return Roads(links.lists(), links.tails, zones)


@policy
class AlongLinks(NamedTuple):
    """A search whose parents are links."""

    lists: LinkLists
    costs: Array
    zones: Array
    start: int  # the one zone that it may leave

    def visit(self, search: Dijkstra, vertex: int) -> int:
        return SKIP if self.zones[u64(vertex)] and vertex != self.start else EXPAND

    def scan(self, graph: Adjacency, search: Dijkstra, vertex: int, arcs: Span) -> None:
        distance, lists = search.distance[u64(vertex)], self.lists
        for at in range(arcs[0], arcs[1]):
            link, head = i64(lists.links[u64(at)]), i64(lists.ends[u64(at)])
            length = distance + self.costs[u64(link)]
            if length < np.inf and improves(search, head, length):
                reach(search, head, head, length, link, length)


@step
def settle_toward(search: Dijkstra, along: AlongLinks, vertex: int) -> bool:
    """Go on until the vertex is settled. Says whether it has been reached."""
    if not is_settled(search, vertex):
        advance(along.lists.spans, search, along, vertex, LONGEST)
    return is_settled(search, vertex)


@hook
def begin_origin(finder: Any, roads: Roads, routes: Routes, first: int, costs: Array) -> int:
    """Prepare for the demands from `first` on that have its origin. DONE, or OUT_OF_ROOM."""
    return DONE


@hook
def least_cost(finder: Any, roads: Roads, origin: int, vertex: int, costs: Array) -> float:
    """Infinite if there is no route."""
    return np.inf


@hook
def write_route(finder: Any, roads: Roads, origin: int, vertex: int, links: Array) -> int:
    """That of the last `least_cost`. Returns its links' count, which may exceed their room."""
    return 0


@policy
class ShortestRoutes(NamedTuple):
    search: Dijkstra

    def begin_origin(self, roads: Roads, routes: Routes, first: int, costs: Array) -> int:
        restart(self.search, i64(routes.origins[first]))
        return DONE

    def least_cost(self, roads: Roads, origin: int, vertex: int, costs: Array) -> float:
        along = AlongLinks(roads.leaving, costs, roads.zones, origin)
        return self.search.distance[vertex] if settle_toward(self.search, along, vertex) else np.inf

    def write_route(self, roads: Roads, origin: int, vertex: int, links: Array) -> int:
        count = 0
        while vertex != origin:
            link = self.search.parent[u64(vertex)]
            if count < len(links):
                links[count] = link
            vertex, count = i64(roads.tails[link]), count + 1
        return count

    def with_more_room(self, run: Run) -> "ShortestRoutes":
        return self


def shortest_routes(vertices: int, run: Run) -> ShortestRoutes:
    return ShortestRoutes(new_dijkstra(run, vertices, np.float64, parents=True))


class Priced(NamedTuple):
    routes: Routes
    least_cost: float  # if all its demands took their cheapest routes
    unsettled: int  # demands whose flow had no open route, and has been put on the cheapest


def price(finder: Any, roads: Roads, old: Routes, costs: Array, room: int) -> Priced | int:
    """OUT_OF_LINKS if the routes' links exceed their `room`, or the finder's OUT_OF_ROOM."""
    most = len(old.flows) + len(old.amounts)
    starts = np.zeros(len(old.first_routes), np.int64), np.zeros(most + 1, np.int64)
    links = np.empty(room, np.uint32)
    new = Routes(*old[:3], starts[0], np.empty(most), starts[1], links)
    unsettled, least = _price(finder, roads, old, costs, new)
    if unsettled < 0:
        return unsettled
    count = new.first_routes[-1]
    used = new.flows[:count], new.first_links[: count + 1], new.links[: new.first_links[count]]
    return Priced(Routes(*new[:4], *(array.copy() for array in used)), least, unsettled)


@kernel
def _price(finder: Any, roads: Roads, old: Routes, costs: Array, new: Routes) -> tuple[int, float]:
    count, least_total, unsettled, last_origin = 0, 0.0, 0, i64(NONE)
    for demand in range(len(old.amounts)):
        origin, destination = i64(old.origins[demand]), i64(old.destinations[demand])
        if origin != last_origin and begin_origin(finder, roads, old, demand, costs) != DONE:
            return OUT_OF_ROOM, 0.0
        last_origin, first = origin, count
        least = least_cost(finder, roads, origin, destination, costs)
        cheapest, cheapest_cost, stranded = -1, np.inf, 0.0
        for route in range(old.first_routes[demand], old.first_routes[demand + 1]):
            cost, flow = route_cost(old, route, costs), old.flows[route]
            if cost == np.inf or (flow == 0 and cost > least * _WORTH_KEEPING):
                stranded += flow
                continue
            start, stop, at = (
                old.first_links[route],
                old.first_links[route + 1],
                new.first_links[count],
            )
            if at + stop - start > len(new.links):
                return OUT_OF_LINKS, 0.0
            for offset in range(stop - start):
                new.links[u64(at + offset)] = old.links[u64(start + offset)]
            new.flows[count], new.first_links[count + 1] = flow, at + stop - start
            if cost < cheapest_cost:
                cheapest, cheapest_cost = count, cost
            count += 1
        if least < np.inf:
            if cheapest_cost > least * _SAME_COST:
                at = new.first_links[count]
                stop = at + write_route(finder, roads, origin, destination, new.links[at:])
                if stop > len(new.links):
                    return OUT_OF_LINKS, 0.0
                cheapest, count = count, count + 1
                new.flows[cheapest], new.first_links[count] = 0.0, stop
            stranded = (
                old.amounts[demand] if count == first + 1 and not new.flows[first] else stranded
            )
            new.flows[cheapest] += stranded
            least_total += old.amounts[demand] * least
        unsettled += stranded > 0
        new.first_routes[demand + 1] = count
    return unsettled, least_total
