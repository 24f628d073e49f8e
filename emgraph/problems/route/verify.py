"""Routes, against single-source distances that have passed their own check."""

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.by_vertex import by_vertex
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.verify.streams import require, require_figures, require_filled, same
from emgraph.engine.vertex_columns import column_of, state_of
from emgraph.external.columns import batch_of, is_valid, to_numpy
from emgraph.external.records import pairs
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.route.batches import Pairs
from emgraph.problems.route.profiles import Timetable
from emgraph.problems.route.seeking import Trip, length_type
from emgraph.problems.route.verify_times import times_check_need, travel_times, true_times
from emgraph.problems.sssp.methods import Query, shortest_paths
from emgraph.problems.sssp.verify import distance_check_need, verify_sssp
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans


def route_check_need(graph: Graph, timed: bool) -> Need:
    return times_check_need(graph) if timed else distance_check_need(graph)


def true_distances(graph: Graph, source: int, run: Run) -> Vector:
    """-1 where there is no path."""
    answer = shortest_paths(graph, Query(source), False, "auto", run)
    verify_sssp(answer, graph, Query(source), run)
    return column_of(answer.rows, "distance", graph.length_type.type(-1), graph.vertices, run)


def agree(found: Array, true: Array) -> Array:
    # Sums in another order, and bounds that are compared with them, each add their rounding.
    return np.abs(found - true) <= (8 * TIE_TOLERANCE * abs(true) if true.dtype.kind == "f" else 0)


def _truth(graph: Graph, timetable: Timetable | None, source: int, run: Run) -> Vector:
    if timetable:
        return true_times(graph, timetable, source, run)
    return true_distances(graph, source, run)


def verify_pairs(
    answer: Answer, graph: Graph, listed: Pairs, timetable: Timetable | None, run: Run
) -> None:
    """Adds to the summary how many sources had all their pairs checked."""
    asked, given = (
        (pairs(to_numpy(batch[0]), to_numpy(batch[1])) for batch in rows)
        for rows in (listed, answer.rows)
    )
    require(same(asked, given), "the rows are not the pairs that were asked for")
    unreachable = sum(batch["distance"].null_count for batch in answer.rows)
    require_figures(answer, pairs=answer.rows.rows, unreachable=unreachable)
    sources = _some_sources(answer.rows, graph, run)
    for source in sources:
        true = _truth(graph, timetable, source, run)
        for batch in answer.rows:
            own = to_numpy(batch[0]) == source
            targets = to_numpy(batch[1])[own]
            found = np.where(is_valid(batch[2]), to_numpy(batch[2]), -1)[own]
            for start, stop in true.spans():
                if (here := (start <= targets) & (targets < stop)).any():
                    right = agree(found[here], true.read(start, stop)[targets[here] - start])
                    require(right, "a distance is not that of a shortest path")
        del true
    answer.summary["verified_sources"] = len(sources)


def _some_sources(rows: Spool, graph: Graph, run: Run) -> list[int]:
    """Those that come first in a seeded order; the smaller the graph, the more."""
    count, chosen = clamp(2**22 // (graph.edge_count + graph.vertices + 1), 2, 32), np.empty(0, int)
    for batch in rows:
        chosen = np.union1d(chosen, to_numpy(batch[0]))
        order = (chosen + run.seed % 2**31) * 0x4F1BBCDD % 2**31
        chosen = chosen[np.argsort(order)[:count]]
    return chosen.tolist()


def verify_route(
    answer: Answer, graph: Graph, trip: Trip, timetable: Timetable | None, run: Run
) -> None:
    target = trip.target, trip.target + 1
    true = _truth(graph, timetable, trip.source, run).read(*target).copy()
    require((true >= 0) == (answer.rows.rows > 0), "a route exists")
    if not answer.rows.rows:
        return
    require_filled(answer.rows)
    steps = (to_numpy(batch["step"]) for batch in answer.rows)
    counted = (np.arange(*span) for span in spans(answer.rows.rows, run.batch_rows(8)))
    require(same(steps, counted), "the steps are not numbered in order")
    ordered = by_vertex(answer.rows, "distance", run)
    rows = Spool(run, (batch_of(vertex=v, step=s, distance=d) for v, s, d in ordered))
    kind = length_type(graph, timetable)
    state = state_of(rows, graph.vertices, run, step=np.int64(-2), distance=kind.type(-1))
    first, last = state.read(trip.source, trip.source + 1), state.read(*target)
    require((first["step"] == 0) & (first["distance"] == 0), "the route misses the source")
    require(last["step"] == rows.rows - 1, "the route misses the target")
    require(agree(last["distance"], true), "a shorter route exists")
    require_figures(answer, distance=last["distance"][0], hops=rows.rows - 1)
    require(0 <= answer.summary["settled"] <= 2 * graph.vertices, "too many vertices are settled")
    missing = rows.rows - 1
    if timetable:
        arrival = timetable.departure + last["distance"][0]
        require_figures(answer, departure=timetable.departure, arrival=arrival)

    def follow(tails: Ends, heads: Ends, weights: Array) -> None:
        nonlocal missing
        taken = heads.state["step"] == tails.state["step"] + 1
        near, far = tails.state["distance"][taken], heads.state["distance"][taken]
        lengths = weights[taken]
        if timetable and taken.any():
            ends = tails.vertices[taken], heads.vertices[taken]
            lengths = travel_times(timetable, *ends, lengths, near, run)
        missing -= int(np.count_nonzero(near + lengths == far))

    scan_arcs(graph, state, follow, run, "Verifying", weights=True)
    require(missing == 0, "a step of the route is not an edge of that length")
