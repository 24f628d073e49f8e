"""The links to raise or cut, so that no shortest route of a flow uses a link or a vertex.

A search from each end of the flow, without that link or vertex, gives the best detour and every way
to it. For a link, that link alone changes. For a vertex, either the links by which rivals of the
detour enter it change, or those by which they leave. No increment could be smaller.
"""

from typing import Any

import numpy as np

from emgraph.problems.reroute.request import Changes, Request, margin_of, no_changes, rival_radius
from emgraph.problems.reroute.searches import Searches
from emgraph.problems.reroute.slide import Links, changes_to, links_within
from emgraph.runtime.budget import Array


def detour(searches: Searches, request: Request) -> Array | None:
    """The shortest route that avoids the link or vertex, if there is one."""
    source, target, unchanged = request.source, request.target, no_changes(searches.graph)
    policy = searches.from_vertex_without(source, request, unchanged, goal=target)
    return searches.route(source, target, policy) if searches.has_reached([target])[0] else None


def changes_to_avoid(searches: Searches, request: Request, length: Any) -> list[Changes]:
    """The sets that would do, given the `length` of the detour."""
    if request.p == request.q:
        return _around_vertex(searches, request, length)
    return [_around_link(searches, request, length)]


def _around_link(searches: Searches, request: Request, length: Any) -> Changes:
    graph, ends, radius = searches.graph, [request.p, request.q], rival_radius(length)
    ways = []
    for start in request.source, request.target:
        searches.from_vertex_without(start, request, no_changes(graph), radius=radius)
        ways.append(searches.lengths_at(ends).tolist())
    rest = min(ways[0][0] + ways[1][1], ways[0][1] + ways[1][0])
    link = np.array(ends, np.uint32)
    weight = searches.distances_along(link)[1:]
    if rest + weight.item() > radius:
        return no_changes(graph)
    entry = Links(np.zeros(1, np.uint32), link[1:], weight, np.array([rest], weight.dtype))
    safe = np.array([length + margin_of(length)], weight.dtype)
    return changes_to(entry, link, safe, request.cut, searches.run)


def _around_vertex(searches: Searches, request: Request, length: Any) -> list[Changes]:
    graph, vertex, radius = searches.graph, np.array([request.p], np.uint32), rival_radius(length)
    sides = []
    for start in request.source, request.target:
        searches.from_vertex_without(start, request, no_changes(graph), radius=radius)
        sides.append(links_within(searches, vertex, np.array([radius], graph.length_type)))
    if not all(len(links.heads) for links in sides):
        return [no_changes(graph)]
    options = []
    for links, others in (sides, sides[::-1]):
        rest = (others.distances + others.weights).min().item()
        rivals = links.distances + links.weights <= radius - rest
        safe = np.array([length + margin_of(length) - rest], graph.length_type)
        chosen = Links(*(column[rivals] for column in links))
        options.append(changes_to(chosen, vertex, safe, request.cut, searches.run))
    return options
