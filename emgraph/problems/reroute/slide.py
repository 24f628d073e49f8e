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
from emgraph.engine.search.dijkstra import EXPAND, FOUND, Dijkstra, improves, offer
from emgraph.engine.search.lengths import TIE_TOLERANCE, plus
from emgraph.engine.threads import Job
from emgraph.problems.reroute.searchers import Changes, Request, Searcher, keep_labels, search_from
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run


class Route(NamedTuple):
    """The wanted route."""

    vertices: Array
    distances: Array  # along it, from the source
    degrees: Array
    place: Array  # by vertex: its place on the route, from 1; 0 if it is off the route


@policy
class _Slide(NamedTuple):
    """The search from the far end, which changes links as it meets them."""

    request: Request
    place: Array
    # By place: a link that reaches the vertex within `rival` is raised to reach it at `safe`.
    rival: Array
    safe: Array
    onward: Array  # the route's next vertex; rounding must never change the link to it
    radius: Any  # a longer path is no rival
    ends: Array  # of each changed link
    weights: Array  # its old and new weight
    filled: Array  # one number

    def visit(self, search: Dijkstra, vertex: int) -> int:
        return EXPAND if search.distance[u64(vertex)] <= self.radius else FOUND

    def relax(self, search: Dijkstra, vertex: int, head: int, weight: Any) -> None:
        distance = search.distance[u64(vertex)]
        length = plus(distance, weight)
        if not improves(search, head, length) or is_wanted(self.request, vertex, head):
            return
        place = i64(self.place[u64(head)])
        if place and length <= self.rival[place] and vertex != self.onward[place]:
            change, raised = self.filled[0], self.safe[place] - distance
            self.ends[0, change], self.ends[1, change] = vertex, head
            self.weights[0, change], self.weights[1, change] = weight, raised
            self.filled[0] += 1
            if self.request.cut:
                return
            length = distance + raised
        offer(search, head, length, vertex)


@step
def is_wanted(request: Request, tail: int, head: int) -> bool:
    """Whether an arc crosses the wanted link, or enters the wanted vertex."""
    p, q = request.p, request.q
    return (head == q and p in (tail, q)) or (head == p and tail == q)


def margin_of(length: float) -> float:
    """By how much a rival must lose: 1, or for floats about a millionth of the route."""
    if isinstance(length, int):
        return 1
    return max(10.0 ** (math.floor(math.log10(length)) - 6), math.ulp(length))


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
    far_end = request.target if from_source else request.source
    stopped = (yield from search_from(searcher, far_end, slide, run)) == FOUND
    length, last = route.distances[-1].item(), search.order[search.settled[0] - 1]
    beyond = search.distance[last].item() if stopped else length + margin_of(length)
    keep_labels(search, beyond, searcher.labels)
    keys = link_keys(*slide.ends[:, : slide.filled[0]])
    order = np.argsort(keys)
    return Changes(
        keys[order], slide.weights[0, order], slide.weights[1, order[: 0 if request.cut else None]]
    )
