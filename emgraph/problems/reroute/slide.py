"""The sliding step: the links to raise or cut, at one end of the wanted route.

The paper repeats: find the shortest path, and raise or cut the first link by which it leaves the
wanted route. That is a search for each change, and a long route needs hundreds. Here one search
from the far end, barred from the near part of the route, finds what lies behind each link that
leaves that part. A rival gains nothing by coming back to it, since the route is the shortest of its
kind. So no increment could be smaller, and no cut left out, without another change.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.arc_keys import link_keys
from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.distance_keys import length_in, unreached
from emgraph.engine.search.lengths import plus
from emgraph.engine.threads import open_lists
from emgraph.external.records import NONE
from emgraph.problems.reroute.request import (
    CHANGE_BYTES,
    Changes,
    Request,
    margin_of,
    rival_radius,
)
from emgraph.problems.reroute.searches import Searches, held_copy
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency


class Links(NamedTuple):
    """Links from some vertices to others that the last search has reached."""

    stops: Array  # which of those vertices
    heads: Array
    weights: Array
    distances: Array  # of the heads


def links_within(searches: Searches, vertices: Array, radii: Array, spared: int = NONE) -> Links:
    """Those by which the last search would reach each vertex within its radius.

    One from the last vertex to `spared` is left out.
    """
    run, graph, keys = searches.run, searches.lists, searches.keys
    places, kind = graph.places_of(vertices, run), graph.length_type
    ends = u64(unreached(keys)), NONE if spared == NONE else graph.place(spared, run)

    def listed(count: int) -> tuple[int, Links]:
        kinds = np.uint32, np.uint32, kind, kind
        links = Links(*(run.budget.zeros(count, it, "the changes") for it in kinds))
        with open_lists(graph, run, keep_free=run.budget.available * 3 // 4) as lists:
            return _list_links(lists, keys, ends, places, radii, links), links

    count, _ = listed(0)
    require_memory(f"changing {count:,} links", Need(CHANGE_BYTES * count), run)
    _, links = listed(count)
    return links._replace(heads=graph.vertices_at(links.heads, run))


@kernel
def _list_links(
    graph: Adjacency, keys: Array, ends: tuple[int, int], places: Array, radii: Array, links: Links
) -> int:
    """Counts them, and lists them if there is room."""
    (missing, spared), count = ends, 0
    for stop in range(len(places)):
        for head, weight in weighted_neighbours(graph, places[stop]):
            if keys[head] == missing or (head == spared and stop == len(places) - 1):
                continue
            distance = length_in(keys[head], weight)
            if plus(distance, weight) <= radii[stop]:
                if len(links.stops):
                    links.stops[count], links.heads[count] = stop, head
                    links.weights[count], links.distances[count] = weight, distance
                count += 1
    return count


def changes_to(links: Links, vertices: Array, safe: Array, cut: bool, run: Run) -> Changes:
    """Cut the links, or raise each until it reaches its vertex at the length that is `safe`."""
    keys = link_keys(vertices[links.stops], links.heads)
    order = np.argsort(keys)
    raised = (safe[links.stops] - links.distances)[order[: 0 if cut else None]]
    return Changes(*(held_copy(it, run) for it in (keys[order], links.weights[order], raised)))


def slide_route(
    searches: Searches, request: Request, route: Array, distances: Array, from_source: bool
) -> Changes:
    """`distances` are along the route, from the source."""
    length = distances[-1].item()
    if not from_source:
        route, distances = route[::-1].copy(), length - distances[::-1]
    last = int(np.argmax((route == request.p) | (route == request.q)))  # of the near part
    radius = rival_radius(length)
    searches.from_vertex(int(route[-1]), barred=route[: last + 1], radius=radius)
    # Any link may enter a wanted vertex.
    count, spared = (last, NONE) if request.p == request.q else (last + 1, int(route[last + 1]))
    near, behind = route[:count], distances[:count]
    links = links_within(searches, near, radius - behind, spared)
    return changes_to(links, near, length + margin_of(length) - behind, request.cut, searches.run)
