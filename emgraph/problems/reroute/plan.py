"""Weight increments or cuts after which a flow's shortest routes use, or avoid, a link or a vertex.

The wanted route is the shortest simple one that does. Either end of the flow gives a set of
changes: the one with fewer links wins, then the one that disturbs fewer other routes. For a route
through a link that is Bhandari's heuristic, and a smaller set may exist.

Memory: 6 bytes a vertex for up to 127 hops, 9 for lengths of 32 bits, else 17; and that of the
route and the changes. I/O: five searches, and up to seven for each source of the disturbance.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_columns import has_arc
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.plan import require_memory
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.verify.streams import require
from emgraph.external.spool import Spool
from emgraph.problems.reroute.avoid import changes_to_avoid, detour
from emgraph.problems.reroute.disturbance import disturbed_shares, sample_sources
from emgraph.problems.reroute.request import Changes, Request, Routes
from emgraph.problems.reroute.rows import change_rows, route_ids
from emgraph.problems.reroute.searches import Searches, reroute_need, with_searches
from emgraph.problems.reroute.slide import slide_route
from emgraph.problems.reroute.suurballe import Separated, route_through
from emgraph.problems.reroute.verify import verify_reroute
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, NoRouteError
from emgraph.runtime.run import Run


class _Plan(NamedTuple):
    routes: Routes
    old_length: Any
    new_length: Any
    changes: Changes | None = None
    share: float = 0.0  # of other routes that they disturb
    exact: bool = True


class _Planner:
    def __init__(self, searches: Searches, request: Request) -> None:
        self.searches, self.request = searches, request

    def _refuse(
        self, reason: str, *vertices: int, kind: type[EmgraphError] = NoRouteError
    ) -> EmgraphError:
        return kind(self.request.worded(self.searches.graph, reason, self.searches.run, *vertices))

    def plan(self, max_weight: float | None, samples: int | None) -> _Plan:
        searches, request = self.searches, self.request
        source, target, p = request[:3]
        searches.from_vertex(source)
        has_route, reaches_via = searches.has_reached([target, p])
        if not has_route:
            raise self._refuse("there is no route from {source} to {target}, so none to change.")
        if not reaches_via and not request.avoid:
            raise self._refuse("{source} has no route to {via}. Choose one in its component.")
        reached, old_length = searches.count_reached(), searches.lengths_at([target]).item()
        sources = sample_sources(searches, source, reached, samples)
        old = searches.route(source, target)
        unchanged = _Plan(Routes(old, old, sources), old_length, old_length)
        if request.is_met_by_its_ends:
            return unchanged
        searches.room_to_keep_keys()
        new, length, options = self._ways_around() if request.avoid else self._ways_through()
        if max_weight is not None:
            options = self._within(options, max_weight, old_length, length)
        if not (options := _fewest(options)):
            return unchanged
        shares = disturbed_shares(searches, options, request, sources, reached)
        changes, routes = options[shares.index(min(shares))], Routes(old, new, sources)
        if not request.avoid:
            self._check_rivals_lose(changes, length)
        return _Plan(routes, old_length, length, changes, min(shares), len(sources) == reached)

    def _ways_through(self) -> tuple[Array, Any, list[Changes]]:
        searches, request = self.searches, self.request
        try:
            route = route_through(searches, request)
        except Separated as separated:
            raise self._refuse(
                "no simple route from {source} to {target} can use {via}: it lies on a spur or a "
                "loop that both reach only through {0}. Choose another.",
                separated.vertex,
            ) from None
        distances = searches.distances_along(route)
        slides = [slide_route(searches, request, route, distances, end) for end in (True, False)]
        return route, distances[-1].item(), slides

    def _ways_around(self) -> tuple[Array, Any, list[Changes]]:
        route = detour(self.searches, self.request)
        if route is None:
            raise self._refuse(
                "every route from {source} to {target} uses {via}, so no change of weights can "
                "avoid it. The network needs another link."
            )
        length = self.searches.distances_along(route)[-1].item()
        return route, length, changes_to_avoid(self.searches, self.request, length)

    def _check_rivals_lose(self, changes: Changes, length: Any) -> None:
        searches, (source, target, *_) = self.searches, self.request
        tie = length if isinstance(length, int) else length * (1 + TIE_TOLERANCE)
        searches.from_vertex_without(source, self.request, changes, radius=tie, goal=target)
        lost = searches.keys_at([target]) > searches.key_for(tie)
        require(lost, "a shortest route still avoids the link or vertex")

    def _within(
        self, options: list[Changes], max_weight: float, old_length: Any, new_length: Any
    ) -> list[Changes]:
        heaviest = [changes.new_weights.max(initial=0).item() for changes in options]
        if min(heaviest, default=0) > max_weight:
            way, remedy = "over", "Raise that, give --cut, or choose a nearer link."
            if self.request.avoid:
                way, remedy = "without", "Raise that, or give --cut."
            raise self._refuse(
                f"the shortest route {way} {{via}} has length {new_length}, against "
                f"{old_length} now. Sliding to it needs a weight of {min(heaviest)}, above "
                f"--max-weight {max_weight}. {remedy}",
                kind=EmgraphError,
            )
        return [c for c, weight in zip(options, heaviest, strict=True) if weight <= max_weight]


def plan_reroute(
    graph: Graph, request: Request, max_weight: float | None, samples: int | None, run: Run
) -> Answer:
    need = reroute_need(graph, run)
    if request.p != request.q and not has_arc(graph, request.p, request.q, run):
        reason = "{via} is not in the graph. Name two vertices that an edge joins."
        raise EmgraphError(request.worded(graph, reason, run))
    require_memory(f"reroute on {graph.vertices:,} vertices", need, run)
    lay_out_if_it_pays(graph, request.source, need.least, run)
    plan = with_searches(graph, lambda it: _Planner(it, request).plan(max_weight, samples), run)
    rows = Spool(run, change_rows(graph, plan.changes, run) if plan.changes else ())
    summary = {
        "changes": rows.rows,
        "old_route": route_ids(graph, plan.routes.old, run),
        "new_route": route_ids(graph, plan.routes.new, run),
        "old_length": plan.old_length,
        "new_length": plan.new_length,
        "disturbed_share": plan.share,
        "disturbed_exact": plan.exact,
    }
    lengths = pa.from_numpy_dtype(graph.length_type)
    schema = pa.schema({"src": VERTEX, "dst": VERTEX, "weight": lengths, "new_weight": lengths})
    answer = Answer("cuts" if request.cut else "increments", summary, schema, rows, ("src", "dst"))
    return answer.checked_by(verify_reroute, graph, request, plan.routes, run)


def _fewest(options: list[Changes]) -> list[Changes]:
    """The distinct options with the fewest links, least increment first; none if that is none."""
    fewest = min((len(changes.keys) for changes in options), default=0)
    kept = [changes for changes in options if len(changes.keys) == fewest > 0]
    if len(kept) == 2 and all(map(np.array_equal, *kept)):
        return kept[:1]
    return sorted(
        kept, key=lambda c: sum((c.new_weights - c.weights[: len(c.new_weights)]).tolist())
    )
