"""The command `route`."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.given import listed_rows
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.keeping import (
    has_large_core,
    hierarchy_if_possible,
    hierarchy_of,
    stored_hierarchy,
    unless_refused,
)
from emgraph.engine.options import Hops, Listing
from emgraph.engine.plan import require_memory
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.route.batches import (
    Pairs,
    pairs_by_hierarchy,
    pairs_by_searches,
    pays_for_hierarchy,
)
from emgraph.problems.route.profiles import Timetable, read_timetable
from emgraph.problems.route.search import route_by_hierarchy, route_need, route_with, with_guide
from emgraph.problems.route.seeking import Guide, Trip
from emgraph.problems.route.verify import route_check_need, verify_pairs, verify_route
from emgraph.runtime.errors import NoRouteError, UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId

_TIME_DEPENDENT = "time-dependent"


def _columns(coordinates: str | Sequence[str] | None, method: str) -> list[str] | None:
    columns = coordinates.split(",") if isinstance(coordinates, str) else coordinates
    if columns is not None and len(columns) != 2:
        raise UsageError("--coordinates needs two vertex columns, such as lon,lat.")
    if method != "auto" and (method == "astar") != bool(columns):
        raise UsageError("--method astar needs --coordinates X,Y, and no other method uses them.")
    return [str(name).strip() for name in columns] if columns else None


def _check(
    source: Any, target: Any, pairs: Any, method: str, coordinates: Any, departure: Any, times: Any
) -> None:
    if (source is None, target is None) != (pairs is not None,) * 2:
        raise UsageError("give either --source V and --target V, or --pairs FILE.")
    _columns(coordinates, method)
    if (departure is None) != (times is None):
        raise UsageError("--departure and --times go together. Give both.")
    if departure is not None and not (hasattr(departure, "__float__") and math.isfinite(departure)):
        raise UsageError(f"--departure must be a finite number, not {departure!r}.")
    if times is not None and (method != "auto" or coordinates is not None):
        raise UsageError("--times has a search of its own. Leave --method and --coordinates out.")


@command(
    "paths",
    example={"graph": "datasets/islands.csv", "source": "Alder", "target": "Fir", "weight": "km"},
    check=_check,
)
def route(
    graph: Graph,
    run: Run,
    source: Annotated[VertexId | None, Option("The id of the vertex to start from.", "V")] = None,
    target: Annotated[VertexId | None, Option("The id of the vertex to end at.", "V")] = None,
    *,
    pairs: Annotated[
        Listing, Option("Find the distance of each row of source and target.", "FILE")
    ] = None,
    hops: Hops = False,
    method: Annotated[
        Literal["auto", "bidirectional", "astar", "landmarks", "hierarchy"],
        Option("How to search.", "NAME"),
    ] = "auto",
    coordinates: Annotated[
        str | Sequence[str] | None, Option("Two vertex columns, to guide astar.", "X,Y")
    ] = None,
    departure: Annotated[float | None, Option("When to leave, for --times.", "T")] = None,
    times: Annotated[
        Listing, Option("Rows of src, dst, time and travel_time, in place of weights.", "FILE")
    ] = None,
) -> Answer:
    """Find a shortest path between two vertices, or the distances of many pairs.

    There is a row for each vertex on the path, and it is an error if there is none. With `pairs`,
    there is a row for each pair, in their order, whose `distance` is null if there is no path.
    The methods `hierarchy` and `landmarks` prepare the store once, and make later routes faster.

    With `times` and a `departure`, the path is the one that arrives earliest, and `distance` is the
    time since the departure. An edge's travel time is linear between the times that are listed.
    """
    trip, listed = None, None
    if source is not None and target is not None:
        trip = Trip(graph.index(source, run), graph.index(target, run))
    else:
        listed = listed_rows(graph, pairs, ["source", "target"], run)
    graph, columns = with_lengths(graph, hops, "route", run), _columns(coordinates, method)
    graph.both_ways(run)
    need, check = route_need(graph, method, run), route_check_need(graph, times is not None)
    require_memory(f"route on {graph.vertices:,} vertices", need, run, check)
    timetable = None if departure is None else read_timetable(graph, times, float(departure), run)
    if listed is not None:
        answer = _find(graph, listed, method, columns, timetable, run)
        return answer.checked_by(verify_pairs, graph, listed, timetable, run)
    assert trip is not None
    answer = _find(graph, trip, method, columns, timetable, run)
    if answer.rows.rows:
        return answer.checked_by(verify_route, graph, trip, timetable, run)
    if run.verify:
        verify_route(answer, graph, trip, timetable, run)
    first, last = graph.ids(trip, run)
    raise NoRouteError(
        f"there is no route from {first!r} to {last!r}. "
        "`emgraph bfs` lists the vertices that a source reaches."
    )


def _find(
    graph: Graph,
    asked: Trip | Pairs,
    method: str,
    columns: list[str] | None,
    timetable: Timetable | None,
    run: Run,
) -> Answer:
    def by_searches(name: str, guide: Guide) -> Answer:
        if isinstance(asked, Trip):
            return route_with(graph, asked, name, guide, run, method == "auto")
        return pairs_by_searches(graph, name, guide, asked, run)

    def by_hierarchy() -> Answer:
        if isinstance(asked, Trip):
            return route_by_hierarchy(graph, hierarchy_of(graph, run), asked, run)
        return pairs_by_hierarchy(graph, hierarchy_of(graph, run), asked, run)

    if timetable:
        return by_searches(_TIME_DEPENDENT, timetable)
    if method == "hierarchy":
        return by_hierarchy()
    if method == "auto" and not columns:
        index = stored_hierarchy(graph)
        if not index and not isinstance(asked, Trip) and pays_for_hierarchy(graph, asked, run):
            index = hierarchy_if_possible(graph, run)
        if index and not has_large_core(index) and (answer := unless_refused(by_hierarchy, run)):
            return answer
    return with_guide(graph, method, columns, by_searches, run)
