"""First routes from an earlier run's link flows.

Most iterations go into finding the routes that tie at the equilibrium. Here a demand draws a few at
once: back from its destination, along links that were shortest, in proportion to their flows.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.given import as_listing
from emgraph.engine.links import LinkLists, Links
from emgraph.engine.search.dijkstra import Dijkstra, is_settled, new_dijkstra, restart
from emgraph.external.columns import to_numpy
from emgraph.external.records import pair, pairs
from emgraph.ingest.listed import Unknown, read_listed
from emgraph.problems.assign.pricing import AlongLinks, Roads, settle_toward
from emgraph.problems.assign.routes import MOST_LINKS, Routes, halves_of
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import random_word
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

_DRAWS = 4
_NEARLY_SHORTEST = 1 + 1e-4  # used routes differ by about this at the default gap


class _Earlier(NamedTuple):
    entering: LinkLists
    flows: Array
    costs: Array


def earlier_flows(links: Links, rows: Any, run: Run) -> Array:
    """By link, from rows of `src`, `dst` and `flow`. The network may have changed since."""
    keys, flows = pairs(links.tails, links.heads), np.zeros(links.count)
    taken, store = np.zeros(links.count + 1, np.int64), links.graph.store
    options: dict[str, Any] = {"by_name": True, "unknown": Unknown()}
    for batch in read_listed(store, as_listing(rows), ("src", "dst"), ["flow"], run=run, **options):
        tails, heads, amounts = map(to_numpy, batch.columns)
        order = np.argsort(own := pairs(tails, heads), kind="stable")
        own, first = own[order], keys.searchsorted(own[order])
        # Parallel links take their pair's rows in turn.
        places = first + taken[first] + np.arange(len(own)) - own.searchsorted(own)
        known = places < keys.searchsorted(own, "right")
        flows[places[known]] = np.maximum(amounts[order][known], 0)
        np.add.at(taken, first[known], 1)
    return flows


def drawn_routes(
    blocks: Iterable[Routes], links: Links, roads: Roads, flows: Array, costs: Array, run: Run
) -> Iterator[Routes]:
    """`costs` are those at the earlier `flows`."""
    earlier, room = _Earlier(links.lists(entering=True), flows, costs), max(MOST_LINKS >> 5, 1)
    search = new_dijkstra(run, len(roads.zones), np.float64, parents=True)

    def drawn(block: Routes) -> Iterator[Routes]:
        nonlocal room
        most = _DRAWS * len(block.amounts)
        starts, amounts = np.zeros(most + 1, np.int64), np.zeros(most)
        while True:
            new = Routes(*block[:4], amounts, starts, np.empty(room, np.uint32))
            if (count := _draw_routes(roads, earlier, search, new)) >= 0:
                break
            if room >= MOST_LINKS and len(block.amounts) > 1:
                for half in halves_of(block._replace(first_routes=0 * block.first_routes)):
                    yield from drawn(half)
                return
            room *= 2
        used = amounts[:count], starts[: count + 1], new.links[: starts[count]]
        yield Routes(*block[:4], *(array.copy() for array in used))

    for block in blocks:
        yield from drawn(block)


@step
def _draw_link(
    roads: Roads, earlier: _Earlier, search: Dijkstra, origin: int, vertex: int, key: int
) -> int:
    """Only from a nearer vertex, or from the search's parent, so that no route has a cycle."""
    entering, distance = earlier.entering, search.distance[vertex]
    drawn, total = i64(search.parent[vertex]), 0.0
    for at in range(*arcs_of(entering.spans, vertex)):
        link, tail = i64(entering.links[u64(at)]), i64(entering.ends[u64(at)])
        nearer = is_settled(search, tail) and search.distance[tail] < distance
        is_open = earlier.flows[link] > 0 and (tail == origin or not roads.zones[tail])
        length = search.distance[tail] + earlier.costs[link]
        if nearer and is_open and length <= distance * _NEARLY_SHORTEST:
            total += earlier.flows[link]
            if random_word(key, link) / 2.0**64 * total <= earlier.flows[link]:
                drawn = link
    return drawn


@step
def _first_equal(routes: Routes, first: int, last: int) -> int:
    starts, links = routes.first_links, routes.links
    length = starts[last + 1] - starts[last]
    for route in range(first, last):
        same = starts[route + 1] - starts[route] == length
        for at in range(length if same else 0):
            same &= links[starts[route] + at] == links[starts[last] + at]
        if same:
            return route
    return last


@kernel
def _draw_routes(roads: Roads, earlier: _Earlier, search: Dijkstra, new: Routes) -> int:
    """Returns how many, or -1 if their links have no room."""
    count, new.flows[:] = 0, 0.0
    for demand in range(len(new.amounts)):
        origin, destination = i64(new.origins[demand]), i64(new.destinations[demand])
        if demand == 0 or origin != new.origins[demand - 1]:
            restart(search, origin)
        along, first = AlongLinks(roads.leaving, earlier.costs, roads.zones, origin), count
        for draw in range(_DRAWS if settle_toward(search, along, destination) else 0):
            key = random_word(pair(origin, destination), draw)
            vertex, at = destination, new.first_links[count]
            while vertex != origin:
                if at == len(new.links):
                    return -1
                new.links[at] = _draw_link(roads, earlier, search, origin, vertex, key)
                vertex, at = i64(roads.tails[new.links[at]]), at + 1
            new.first_links[count + 1] = at
            route = _first_equal(new, first, count)
            new.flows[route] += new.amounts[demand] / _DRAWS
            count += route == count
        new.first_routes[demand + 1] = count
    return count
