"""A route, against single-source distances that have passed their own check."""

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.by_vertex import by_vertex
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.verify.streams import require, require_figures, require_filled, same
from emgraph.engine.vertex_columns import column_of, state_of
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.route.search import Trip
from emgraph.problems.sssp.methods import Query, shortest_paths
from emgraph.problems.sssp.verify import verify_sssp
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


def true_distances(graph: Graph, source: int, run: Run) -> Vector:
    """-1 where there is no path."""
    answer = shortest_paths(graph, Query(source), False, "auto", run)
    verify_sssp(answer, graph, Query(source), run)
    return column_of(answer.rows, "distance", graph.length_type.type(-1), graph.vertices, run)


def agree(found: Array, true: Array) -> Array:
    # Sums in another order, and bounds that are compared with them, each add their rounding.
    return np.abs(found - true) <= (8 * TIE_TOLERANCE * abs(true) if true.dtype.kind == "f" else 0)


def verify_route(answer: Answer, graph: Graph, trip: Trip, run: Run) -> None:
    target = trip.target, trip.target + 1
    true = true_distances(graph, trip.source, run).read(*target).copy()
    require((true >= 0) == (answer.rows.rows > 0), "a route exists")
    if not answer.rows.rows:
        return
    require_filled(answer.rows)
    steps = (to_numpy(batch["step"]) for batch in answer.rows)
    counted = (np.arange(*span) for span in spans(answer.rows.rows, run.batch_rows(8)))
    require(same(steps, counted), "the steps are not numbered in order")
    ordered = by_vertex(answer.rows, "distance", run)
    rows = Spool(run, (batch_of(vertex=v, step=s, distance=d) for v, s, d in ordered))
    kind = graph.length_type
    state = state_of(rows, graph.vertices, run, step=np.int64(-2), distance=kind.type(-1))
    first, last = state.read(trip.source, trip.source + 1), state.read(*target)
    require((first["step"] == 0) & (first["distance"] == 0), "the route misses the source")
    require(last["step"] == rows.rows - 1, "the route misses the target")
    require(agree(last["distance"], true), "a shorter route exists")
    require_figures(answer, distance=last["distance"][0], hops=rows.rows - 1)
    require(0 <= answer.summary["settled"] <= 2 * graph.vertices, "too many vertices are settled")
    missing = rows.rows - 1

    def follow(tails: Ends, heads: Ends, weights: Array) -> None:
        nonlocal missing
        taken = heads.state["step"] == tails.state["step"] + 1
        near, far = tails.state["distance"][taken], heads.state["distance"][taken]
        missing -= int(np.count_nonzero(near + weights[taken] == far))

    scan_arcs(graph, state, follow, run, "Verifying", weights=True)
    require(missing == 0, "a step of the route is not an edge of that length")
