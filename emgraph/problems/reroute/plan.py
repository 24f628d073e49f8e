"""Weight increments or cuts after which every shortest route of one flow uses a link or a vertex.

The wanted route is the shortest simple one that does. Sliding to it from either end gives a set of
changes: the one with fewer links wins, then the one that disturbs fewer other routes. That is
Bhandari's heuristic, and a smaller set may exist.

Memory: 49 bytes a vertex, and 45 more for each further thread that fits; 128 for each vertex of
the new route, and 24 for each of their links. I/O: four searches, and one for each source of the
disturbance estimate, each a block for each vertex; two table scans.
"""

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_columns import has_arc
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import require_memory
from emgraph.engine.search.dijkstra import new_dijkstra
from emgraph.engine.search.heap import POPPED
from emgraph.engine.search.lengths import LONGEST, overflow_error
from emgraph.engine.threads import Job
from emgraph.external.spool import Spool
from emgraph.problems.reroute.disturbance import Changed, disturbed_shares, sample_sources
from emgraph.problems.reroute.proofs import check_rerouted
from emgraph.problems.reroute.rows import change_rows, route_ids
from emgraph.problems.reroute.searchers import (
    Changes,
    Request,
    Routes,
    Searcher,
    follow,
    keep_labels,
    open_searchers,
    reroute_need,
    search_alone,
    weigh_route,
)
from emgraph.problems.reroute.slide import Route, slide_route
from emgraph.problems.reroute.suurballe import Separated, route_through
from emgraph.problems.reroute.verify import verify_reroute
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run


class _Planner:
    def __init__(self, graph: Graph, request: Request, run: Run) -> None:
        self.graph, self.request, self.run = graph, request, run
        self.old_length = self.new_length = 0
        self.reached = 0

    def _refuse(self, reason: str, *vertices: int) -> EmgraphError:
        """`reason` may name the {source}, the {target}, the {via}, and `vertices` by number."""
        source, target, p, q, *others = map(
            repr, self.graph.ids([*self.request[:4], *vertices], self.run)
        )
        via = f"the vertex {p}" if p == q else f"the link ({p}, {q})"
        return EmgraphError(reason.format(*others, source=source, target=target, via=via))

    def find_routes(self, samples: int | None) -> Routes:
        (source, target, p, q, _), graph, run = self.request, self.graph, self.run
        if p != q and not has_arc(graph, p, q, run):
            raise self._refuse("{via} is not in the graph. Name two vertices that an edge joins.")
        search = new_dijkstra(run, graph.vertices, graph.length_type, parents=True)
        search_alone(graph, search, source, None, run)
        if search.heap.places[target] != POPPED:
            raise self._refuse("there is no route from {source} to {target}, so none to change.")
        if search.heap.places[p] != POPPED:
            raise self._refuse("{source} has no route to {via}. Choose one in its component.")
        self.reached = int(search.settled[0])
        sources = sample_sources(graph, search.order[: self.reached], samples, run)
        old = follow(search.parent, target, source, source, run)[::-1]
        self.old_length = self.new_length = search.distance[target].item()
        if self.request.is_met_by_its_ends:
            return Routes(old, old, sources)
        distances = run.budget.zeros(graph.vertices, graph.length_type, "reroute")
        keep_labels(search, distances.dtype.type(0), distances)
        try:
            return Routes(old, route_through(graph, search, distances, self.request, run), sources)
        except Separated as separated:
            raise self._refuse(
                "no simple route from {source} to {target} can use {via}: it lies on a spur or a "
                "loop that both reach only through {0}. Choose another.",
                separated.vertex,
            ) from None

    def find_changes(
        self, routes: Routes, max_weight: float | None
    ) -> tuple[Changes | None, float]:
        """The better of the two slides, and the share of other routes that it disturbs."""
        graph, request, run = self.graph, self.request, self.run
        if request.is_met_by_its_ends:
            return None, 0.0
        weights, degrees = weigh_route(graph, routes.new, run)
        length = sum(weights.tolist())
        if length >= (LONGEST - 1 if isinstance(length, int) else np.finfo(float).max / 2):
            raise overflow_error()
        # A vertex to pass through belongs to both slides.
        links = int(degrees.sum() + degrees[routes.new == request.p].sum())
        with open_searchers(graph, routes.new, links, run) as (crew, place):
            route = Route(routes.new, np.cumsum(weights), degrees, place)
            self.new_length = route.distances[-1].item()

            def slide(searcher: Searcher, from_source: bool) -> Job[Changes]:
                changes = yield from slide_route(searcher, request, route, from_source, run)
                yield from check_rerouted(graph, request, routes.new, changes, searcher.labels, run)
                return changes

            options = crew.finish(slide, [True, False], "Sliding the route")
            options = _fewest(options if max_weight is None else self._within(options, max_weight))
            if not options:
                return None, 0.0
            changed = [Changed(changes, place) for changes in options]
            shares = disturbed_shares(changed, request, routes.sources, crew, run)
        return options[shares.index(min(shares))], min(shares)

    def _within(self, options: list[Changes], max_weight: float) -> list[Changes]:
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
    require_memory(f"reroute on {graph.vertices:,} vertices", reroute_need(graph, run), run)
    planner = _Planner(graph, request, run)
    with run.progress.task("Finding routes"):
        routes = planner.find_routes(samples)
    changes, share = planner.find_changes(routes, max_weight)
    routes = routes if changes else routes._replace(new=routes.old)
    rows = Spool(run, change_rows(graph, changes, run) if changes else ())
    summary = {
        "changes": rows.rows,
        "old_route": route_ids(graph, routes.old, run),
        "new_route": route_ids(graph, routes.new, run),
        "old_length": planner.old_length,
        "new_length": planner.new_length if changes else planner.old_length,
        "disturbed_share": share,
        "disturbed_exact": not changes or len(routes.sources) == planner.reached,
    }
    lengths = pa.from_numpy_dtype(graph.length_type)
    schema = pa.schema({"src": VERTEX, "dst": VERTEX, "weight": lengths, "new_weight": lengths})
    answer = Answer("cuts" if request.cut else "increments", summary, schema, rows, ("src", "dst"))
    return answer.checked_by(verify_reroute, graph, request, routes, run)


def _fewest(options: list[Changes]) -> list[Changes]:
    """The distinct options with the fewest links, least increment first; none if that is none."""
    fewest = min((len(changes.keys) for changes in options), default=0)
    kept = [changes for changes in options if len(changes.keys) == fewest > 0]
    if len(kept) == 2 and all(map(np.array_equal, *kept)):
        return kept[:1]
    return sorted(
        kept, key=lambda c: sum((c.new_weights - c.weights[: len(c.new_weights)]).tolist())
    )
