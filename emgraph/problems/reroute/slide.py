"""The sliding step: the links to raise or cut, at one end of the wanted route.

The paper repeats: find the shortest path, and raise or cut the first link by which it leaves the
wanted route. That is a search for each change, and a long route needs hundreds. Here one search
from the far end, barred from the wanted link, meets those same links in the order of what lies
behind them. A link that would bring a rival path to a tie or better is changed when it is met, so
the search goes on in the changed graph. What lies behind a link is final by then, so no increment
could be smaller, and no cut left out, without another change.

One search, in a searcher's memory, and 24 bytes for each link that touches this end of the route.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arc_keys import link_keys
from emgraph.engine.search.dijkstra import (
    VISIT_COST,
    Dijkstra,
    improves,
    offer,
    restart,
    settle,
)
from emgraph.engine.search.lengths import TIE_TOLERANCE, plus
from emgraph.engine.threads import work_a_call
from emgraph.problems.reroute.searchers import (
    Changes,
    Job,
    Request,
    Searcher,
    keep_labels,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs


class Route(NamedTuple):
    """The wanted route."""

    vertices: Array
    distances: Array  # along it, from the source
    degrees: Array
    place: Array  # by vertex: its place on the route, from 1; 0 if it is off the route


class _Slide(NamedTuple):
    request: Request
    place: Array
    # By place: a link that reaches the vertex within `rival` is raised to reach it at `safe`.
    rival: Array
    safe: Array
    onward: Array  # the route's next vertex; rounding must never change the link to it
    radius: Any
    ends: Array  # of each changed link
    weights: Array  # its old and new weight
    filled: Array  # one number


def margin_of(length: float) -> float:
    """By how much a rival must lose: 1, or for floats about a millionth of the route."""
    if isinstance(length, int):
        return 1
    return max(10.0 ** (math.floor(math.log10(length)) - 6), math.ulp(length))


@kernel
def _advance(graph: Adjacency, search: Dijkstra, slide: _Slide, work: int) -> bool:
    """Returns whether there is more to do."""
    p, q = slide.request.p, slide.request.q
    while search.heap.size[0] and search.heap.keys[0] <= slide.radius:
        if work <= 0:
            return True
        vertex = settle(search)
        distance = search.distance[u64(vertex)]
        barred = q if vertex == p or p == q else p if vertex == q else -1
        start, stop = arcs_of(graph, vertex)
        work -= VISIT_COST + stop - start
        while start < stop:
            heads, weights = weighted_arcs(graph, start, stop)
            for arc in range(len(heads)):
                head, length = i64(heads[arc]), plus(distance, weights[arc])
                if head == barred or not improves(search, head, length):
                    continue
                place = i64(slide.place[u64(head)])
                if place and length <= slide.rival[place] and vertex != slide.onward[place]:
                    change, raised = slide.filled[0], slide.safe[place] - distance
                    slide.ends[0, change], slide.ends[1, change] = vertex, head
                    slide.weights[0, change], slide.weights[1, change] = weights[arc], raised
                    slide.filled[0] += 1
                    if slide.request.cut:
                        continue
                    length = distance + raised
                offer(search, head, length, vertex)
            start += len(heads)
    return False


def _plan_slide(request: Request, route: Route, from_source: bool, run: Run) -> _Slide:
    length, size = route.distances[-1].item(), len(route.vertices)
    # Wider than a tie, so that rounding cannot bring a rival back to one.
    radius = length if isinstance(length, int) else length * (1 + 4 * TIE_TOLERANCE)
    first, last = sorted(int(route.place[end]) for end in (request.p, request.q))
    near = slice(1, first + 1) if from_source else slice(last, size + 1)
    behind = np.pad(route.distances if from_source else length - route.distances, (1, 0))
    rival = np.full_like(behind, -1)
    rival[near] = radius - behind[near]
    onward = np.pad(np.roll(route.vertices, -1 if from_source else 1), (1, 0))
    links = int(np.pad(route.degrees, (1, 0))[near].sum())
    purpose = f"changing the {links:,} links along the route"
    return _Slide(
        request,
        route.place,
        rival,
        length + margin_of(length) - behind,
        onward,
        radius,
        run.budget.zeros((2, links), np.uint32, purpose),
        run.budget.zeros((2, links), behind.dtype, purpose),
        np.zeros(1, np.int64),
    )


def slide_route(
    searcher: Searcher, request: Request, route: Route, from_source: bool, run: Run
) -> Job[Changes]:
    """Leaves in `searcher.labels` lower bounds on the rivals' new distances to the far end."""
    slide, search = _plan_slide(request, route, from_source, run), searcher.search
    restart(search, request.target if from_source else request.source)
    while _advance(searcher.graph, search, slide, work_a_call(run)):
        yield
    length = route.distances[-1].item()
    beyond = search.heap.keys[0].item() if search.heap.size[0] else length + margin_of(length)
    keep_labels(search, beyond, searcher.labels)
    keys = link_keys(*slide.ends[:, : slide.filled[0]])
    order = np.argsort(keys)
    return Changes(
        keys[order], slide.weights[0, order], slide.weights[1, order[: 0 if request.cut else None]]
    )
