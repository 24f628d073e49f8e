"""The cheapest route whose normal length is within a factor of the least (Jahn et al., 2005).

Labels of (cost, normal length) are settled by cost. One is worth keeping only if it is shorter than
all that its vertex has had, and can still reach some destination within that one's limit. A search
back from the destinations gives each vertex the greatest length for which that holds.

Memory for each thread: two searches, and 40 bytes a label.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.links import LinkLists
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dijkstra import (
    Dijkstra,
    advance,
    clear,
    is_settled,
    new_dijkstra,
    offer,
    restart,
)
from emgraph.engine.search.heap import HEAP_BYTES, NEVER_PUSHED, Heap, new_heap, pop, push
from emgraph.engine.search.lengths import LONGEST
from emgraph.external.records import NONE
from emgraph.problems.assign.pricing import DONE, OUT_OF_ROOM, AlongLinks, Roads, settle_toward
from emgraph.problems.assign.routes import Routes
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

TIE = 1 + 1e-9  # normal lengths from an equilibrium tie only as closely as it was solved
_LABEL_BYTES = HEAP_BYTES + 20


class Limits(NamedTuple):
    entering: LinkLists
    normal: Array  # by link
    stretch: float


class _Labels(NamedTuple):
    heap: Heap
    length: Array
    vertex: Array
    link: Array  # by which it was reached
    parent: Array


@policy
class ConstrainedRoutes(NamedTuple):
    limits: Limits
    ahead: Dijkstra
    back: Dijkstra  # its distances are minus the greatest useful lengths
    labels: _Labels
    # By vertex:
    limit: Array  # negative unless it is a destination that has no route yet
    shortest: Array  # of its settled labels
    best: Array  # the label that gives a destination its route
    cost: Array  # of that

    def begin_origin(self, roads: Roads, routes: Routes, first: int, costs: Array) -> int:
        origin, (entering, normal, stretch) = i64(routes.origins[first]), self.limits
        self.limit[:], self.shortest[:], self.cost[:] = -1.0, np.inf, np.inf
        restart(self.ahead, origin)
        clear(self.back)
        along, waiting = AlongLinks(roads.leaving, normal, roads.zones, origin), 0
        for demand in range(first, len(routes.origins)):
            vertex = i64(routes.destinations[demand])
            if routes.origins[demand] == origin and settle_toward(self.ahead, along, vertex):
                self.limit[vertex] = self.ahead.distance[vertex] * stretch * TIE
                # The slack is for rounding, since this search adds up in the other order.
                offer(self.back, vertex, -self.limit[vertex] * TIE, vertex)
                waiting += 1
        advance(entering.spans, self.back, _Backward(entering, normal), NONE, LONGEST)
        return _settle_labels(self, roads, origin, costs, waiting)

    def least_cost(self, roads: Roads, origin: int, vertex: int, costs: Array) -> float:
        return self.cost[vertex]

    def write_route(self, roads: Roads, origin: int, vertex: int, links: Array) -> int:
        label, count = i64(self.best[vertex]), 0
        while label:
            if count < len(links):
                links[count] = self.labels.link[label]
            label, count = i64(self.labels.parent[label]), count + 1
        return count

    def with_more_room(self, run: Run) -> "ConstrainedRoutes":
        return self._replace(labels=_new_labels(2 * len(self.labels.length), run))


@policy
class _Backward(NamedTuple):
    entering: LinkLists
    normal: Array

    def scan(self, graph: object, search: Dijkstra, vertex: int, arcs: tuple[int, int]) -> None:
        for at in range(arcs[0], arcs[1]):
            distance = search.distance[vertex] + self.normal[self.entering.links[at]]
            if distance <= 0:
                offer(search, i64(self.entering.ends[at]), distance, vertex)


@step
def _settle_labels(
    finder: ConstrainedRoutes, roads: Roads, origin: int, costs: Array, waiting: int
) -> int:
    labels, back, normal, leaving = finder.labels, finder.back, finder.limits.normal, roads.leaving
    heap, count = labels.heap, 1
    heap.size[0], heap.places[0], labels.length[0], labels.vertex[0] = 0, NEVER_PUSHED, 0.0, origin
    push(heap, 0, 0.0)
    while heap.size[0] and waiting:
        cost = heap.keys[0]
        label = pop(heap)
        vertex, length = i64(labels.vertex[label]), labels.length[label]
        if length >= finder.shortest[vertex]:
            continue
        finder.shortest[vertex] = length
        if length <= finder.limit[vertex]:
            finder.limit[vertex], finder.best[vertex], finder.cost[vertex] = -1.0, label, cost
            waiting -= 1
        start, stop = arcs_of(leaving.spans, vertex)
        for at in range(start, start if roads.zones[vertex] and label else stop):
            link, head = leaving.links[u64(at)], i64(leaving.ends[u64(at)])
            longer = length + normal[link]
            useful = is_settled(back, head) and longer <= -back.distance[head]
            if useful and longer < finder.shortest[head] and costs[link] < np.inf:
                if count == len(labels.length):
                    return OUT_OF_ROOM
                labels.length[count], labels.vertex[count] = longer, head
                labels.link[count], labels.parent[count] = link, label
                heap.places[count] = NEVER_PUSHED
                push(heap, count, cost + costs[link])
                count += 1
    return DONE


def _new_labels(count: int, run: Run) -> _Labels:
    job = f"{count:,} partial routes within --stretch"
    require_memory(job, Need(_LABEL_BYTES * count), run)
    kinds = np.float64, np.uint32, np.uint32, np.uint32
    arrays = (run.budget.zeros(count, kind, job) for kind in kinds)
    return _Labels(new_heap(run, count, np.float64, job), *arrays)


FINDER_BYTES = 2 * 32 + 28 + 4 * _LABEL_BYTES  # for each vertex, to begin with


def constrained_routes(limits: Limits, vertices: int, run: Run) -> ConstrainedRoutes:
    searches = [new_dijkstra(run, vertices, np.float64, parents=True) for _ in range(2)]
    kinds = np.float64, np.float64, np.uint32, np.float64
    limit, shortest, best, cost = (run.budget.zeros(vertices, it, "the search") for it in kinds)
    labels = _new_labels(4 * vertices + 1, run)
    return ConstrainedRoutes(limits, searches[0], searches[1], labels, limit, shortest, best, cost)
