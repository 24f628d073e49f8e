"""Weight increments or cuts after which every shortest route of one flow uses a link or a vertex.

The wanted route is the shortest simple one that does. Sliding to it from either end gives a set of
changes: the one with fewer links wins, then the one that disturbs fewer other routes. That is
Bhandari's heuristic, and a smaller set may exist.

Memory: 49 bytes a vertex, and 45 more for each further thread that fits. I/O: four searches, and
one for each source of the disturbance estimate, each a block for each vertex; two table scans.
"""

import functools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_keys import ends_of
from emgraph.engine.graphs import Graph
from emgraph.engine.search.heap import POPPED
from emgraph.engine.search.lengths import LONGEST, overflow_error
from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.problems.reroute.disjoint import Separated, route_through
from emgraph.problems.reroute.disturbance import disturbed_shares, sample_sources
from emgraph.problems.reroute.searchers import (
    Changes,
    Job,
    Request,
    Searcher,
    follow,
    keep_labels,
    open_searchers,
    run_jobs,
    search_all,
    weigh_route,
)
from emgraph.problems.reroute.slide import Route, slide_route
from emgraph.problems.reroute.verify import check_rerouted, check_shortest
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.ids import VertexId, with_ids

_ROUTE_BYTES = 128  # for each vertex of a route: its arrays, and later its id in the summary


class _Planner:
    def __init__(self, graph: Graph, request: Request, samples: int | None, run: Run) -> None:
        self.graph, self.request, self.samples, self.run = graph, request, samples, run
        self.old_route = self.new_route = self.sources = np.empty(0, np.uint32)
        self.old_length = self.new_length = 0
        self.reached = 0

    def _refuse(self, reason: str, *vertices: int) -> EmgraphError:
        """`reason` may name the {source}, the {target}, the {via}, and `vertices` by number."""
        source, target, p, q, *others = map(
            repr, self.graph.ids([*self.request[:4], *vertices], self.run)
        )
        via = f"the vertex {p}" if p == q else f"the link ({p}, {q})"
        return EmgraphError(reason.format(*others, source=source, target=target, via=via))

    def find_routes(self, place: Array, searcher: Searcher) -> Job[None]:
        """The old route, the wanted route, and the sources for the estimate."""
        (source, target, p, q, *_), search, run = self.request, searcher.search, self.run
        if p != q and not weigh_route(searcher, np.array([p, q], np.uint32))[0][1]:
            raise self._refuse("{via} is not in the graph. Name two vertices that an edge joins.")
        yield from search_all(searcher, source, run)
        if search.heap.places[target] != POPPED:
            raise self._refuse("there is no route from {source} to {target}, so none to change.")
        if search.heap.places[p] != POPPED:
            raise self._refuse("{source} has no route to {via}. Choose one in its component.")
        self.reached = int(search.settled[0])
        self.sources = sample_sources(self.graph, search.order[: self.reached], self.samples, run)
        keep_labels(search, searcher.labels.dtype.type(0), searcher.labels)
        self.old_route = self.new_route = follow(search.parent, target, source, source, run)[::-1]
        self.old_length = self.new_length = searcher.labels[target].item()
        if run.verify:
            check_shortest(self.graph, self.request, self.old_route, searcher.labels, run)
        if {p, q} in ({source}, {target}):
            return
        try:
            self.new_route = yield from route_through(searcher, self.request, place, run)
        except Separated as separated:
            raise self._refuse(
                "no simple route from {source} to {target} can use {via}: it lies on a spur or a "
                "loop that both reach only through {0}. Choose another.",
                separated.vertex,
            ) from None

    def _slide(self, route: Route, from_source: bool, searcher: Searcher) -> Job[Changes]:
        request, run = self.request, self.run
        changes = yield from slide_route(searcher, request, route, from_source, run)
        yield from check_rerouted(
            self.graph, request, route.vertices, changes, searcher.labels, run
        )
        return changes

    def slide_both_ways(self, place: Array, searchers: list[Searcher]) -> list[Changes]:
        source, target, p, q, *_ = self.request
        if {p, q} in ({source}, {target}):
            return []
        weights, degrees = weigh_route(searchers[0], self.new_route)
        length = sum(weights.tolist())
        if length >= (LONGEST - 1 if isinstance(length, int) else np.finfo(float).max / 2):
            raise overflow_error()
        route = Route(self.new_route, np.cumsum(weights), degrees, place)
        self.new_length = route.distances[-1].item()
        place[route.vertices] = np.arange(1, len(route.vertices) + 1)
        jobs = [functools.partial(self._slide, route, end) for end in (True, False)]
        return run_jobs(jobs, searchers, "Sliding the route", self.run)

    def within(self, options: list[Changes], max_weight: float) -> list[Changes]:
        heaviest = [changes.new_weights.max(initial=0).item() for changes in options]
        if min(heaviest, default=0) > max_weight:
            raise self._refuse(
                f"the shortest route over {{via}} has length {self.new_length}, against "
                f"{self.old_length} now. Sliding to it needs a weight of {min(heaviest)}, above "
                f"--max-weight {max_weight}. Raise that, give --cut, or choose a nearer link."
            )
        return [c for c, weight in zip(options, heaviest, strict=True) if weight <= max_weight]


def plan_reroute(
    graph: Graph, request: Request, max_weight: float | None, samples: int | None, run: Run
) -> Answer:
    planner = _Planner(graph, request, samples, run)
    with open_searchers(graph, request.hops, run) as (searchers, place):
        run_jobs([functools.partial(planner.find_routes, place)], searchers, "Finding routes", run)
        stops = len(planner.old_route) + len(planner.new_route)
        with run.budget.reserve(_ROUTE_BYTES * stops, f"routes of {stops:,} vertices"):
            options = planner.slide_both_ways(place, searchers)
        options = _fewest(options if max_weight is None else planner.within(options, max_weight))
        changes, share = None, 0.0
        if options:
            shares = disturbed_shares(options, request, planner.sources, place, searchers, run)
            share = min(shares)
            changes = options[shares.index(share)]
    del searchers, place
    summary = {
        "changes": len(changes.keys) if changes else 0,
        "old_route": _ids(graph, planner.old_route, run),
        "new_route": _ids(graph, planner.new_route if changes else planner.old_route, run),
        "old_length": planner.old_length,
        "new_length": planner.new_length if changes else planner.old_length,
        "disturbed_share": share,
        "disturbed_exact": not changes or len(planner.sources) == planner.reached,
    }
    lengths = pa.from_numpy_dtype(graph.length_type)
    schema = pa.schema({"src": VERTEX, "dst": VERTEX, "weight": lengths, "new_weight": lengths})
    rows = Spool(run, _rows(changes, lengths, run) if changes else ())
    return Answer("cuts" if request.cut else "increments", summary, schema, rows, ("src", "dst"))


def _fewest(options: list[Changes]) -> list[Changes]:
    """The distinct options with the fewest links, least increment first; none if that is none."""
    fewest = min((len(changes.keys) for changes in options), default=0)
    kept = [changes for changes in options if len(changes.keys) == fewest > 0]
    if len(kept) == 2 and all(map(np.array_equal, *kept)):
        return kept[:1]
    return sorted(
        kept, key=lambda c: sum((c.new_weights - c.weights[: len(c.new_weights)]).tolist())
    )


def _ids(graph: Graph, route: Array, run: Run) -> list[VertexId]:
    batches = with_ids(graph.store, [batch_of(vertex=route)], ["vertex"], run)
    return [v if isinstance(v, str) else int(v) for batch in batches for v in batch[0].to_pylist()]


def _rows(changes: Changes, lengths: pa.DataType, run: Run) -> Iterator[pa.RecordBatch]:
    for start, stop in spans(len(changes.keys), run.batch_rows(24)):
        keys, weights, new_weights = (column[start:stop] for column in changes)
        src, dst = ends_of(keys)
        yield batch_of(
            src=src,
            dst=dst,
            weight=weights,
            new_weight=new_weights if len(new_weights) else pa.nulls(len(keys), lengths),
        )
