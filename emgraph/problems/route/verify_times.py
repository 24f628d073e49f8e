"""A time-dependent search, checked against the edge table.

If no arc arrives before its head's label when it is entered at its tail's, then no path does, since
leaving later never arrives earlier. A label is attained if the arc from its parent gives it.
"""

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search import dijkstra
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.verify.streams import require
from emgraph.external.records import NONE
from emgraph.external.vector import Vector
from emgraph.problems.route.profiles import Profiles, Timetable, travel_time
from emgraph.problems.route.seeking import Trip, new_sides, open_seekers, seek
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run


def times_check_need(graph: Graph) -> Need:
    """The blocks take a third of the memory."""
    return Need(3 * dijkstra.slot_bytes(parents=True) * graph.vertices // 2 + (1 << 16))


def true_times(graph: Graph, timetable: Timetable, source: int, run: Run) -> Vector:
    """The least time from the departure to each vertex; -1 where there is no path."""
    with open_seekers(graph, timetable, 1, run) as [seeker]:
        [search] = new_sides(graph, timetable, graph.vertices, run)
        for _ in seek(seeker, [search], Trip(source, NONE), run):
            pass
    attained, settled, elapsed = 0, search.heap.places, search.distance
    for edges in graph.edges(run, weights=True):
        for both in [edges] if graph.directed else [edges, edges.reversed()]:
            tails, heads, weights, _ = both.select(
                (settled[both.tails] > 0) & (both.tails != both.heads)
            )
            near, far = elapsed[tails], elapsed[heads]
            through = near + travel_times(timetable, tails, heads, weights, near, run)
            sound = (settled[heads] > 0) & (through >= far - TIE_TOLERANCE * far)
            require(sound, "an edge leads to a vertex before its earliest arrival")
            attained += int(np.count_nonzero((search.parent[heads] == tails) & (through == far)))
    require(search.distance[source] == 0, "the search misses the source")
    require(attained == search.settled[0] - 1, "no path arrives at the time that was found")
    times = Vector(run, graph.vertices, np.float64)
    parts = (slice(*span) for span in times.spans())
    times.rewrite(np.where(search.heap.places[it], search.distance[it], -1.0) for it in parts)
    return times


def travel_times(
    timetable: Timetable,
    tails: Array,
    heads: Array,
    weights: Array | None,
    elapsed: Array,
    run: Run,
) -> Array:
    """Of arcs that are entered so long after the departure."""
    times = np.ones(len(tails)) if weights is None else weights.astype(np.float64)
    tails, heads = (np.array(it, np.uint32) for it in (tails, heads))
    with timetable.open(run, min(run.budget.available, 2 * run.budget.batch_bytes), 1) as [view]:
        _look_up(view, tails, heads, timetable.departure + elapsed, times)
    return times


@kernel
def _look_up(profiles: Profiles, tails: Array, heads: Array, starts: Array, times: Array) -> None:
    for arc in range(len(tails)):
        times[arc] = travel_time(
            profiles, i64(tails[arc]), i64(heads[arc]), times[arc], starts[arc]
        )
