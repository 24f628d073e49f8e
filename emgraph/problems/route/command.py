"""The command `route`."""

from collections.abc import Sequence
from typing import Annotated, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops, Source, Target
from emgraph.engine.plan import require_memory
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.route.search import Trip, route_need, shortest_route
from emgraph.problems.route.verify import verify_route
from emgraph.problems.sssp.verify import distance_check_need
from emgraph.runtime.errors import NoRouteError, UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run


def _columns(coordinates: str | Sequence[str] | None, method: str) -> list[str] | None:
    columns = coordinates.split(",") if isinstance(coordinates, str) else coordinates
    if columns is not None and len(columns) != 2:
        raise UsageError("--coordinates needs two vertex columns, such as lon,lat.")
    if method != "auto" and (method == "astar") != bool(columns):
        raise UsageError("--method astar needs --coordinates X,Y, and no other method uses them.")
    return [str(name).strip() for name in columns] if columns else None


@command(
    "paths",
    example={"graph": "datasets/islands.csv", "source": "Alder", "target": "Fir", "weight": "km"},
    check=_columns,
)
def route(
    graph: Graph,
    run: Run,
    source: Source,
    target: Target,
    *,
    hops: Hops = False,
    method: Annotated[
        Literal["auto", "bidirectional", "astar", "landmarks"], Option("How to search.", "NAME")
    ] = "auto",
    coordinates: Annotated[
        str | Sequence[str] | None, Option("Two vertex columns, to guide astar.", "X,Y")
    ] = None,
) -> Answer:
    """Find a shortest path between two vertices.

    There is a row for each vertex on it. It is an error if there is no path. The method `landmarks`
    prepares the store once, and later routes on it read less.
    """
    trip = Trip(graph.index(source, run), graph.index(target, run))
    graph = with_lengths(graph, hops, "route", run)
    need = route_need(graph, method == "landmarks", run)
    require_memory(f"route on {graph.vertices:,} vertices", need, run, distance_check_need(graph))
    answer = shortest_route(graph, trip, method, _columns(coordinates, method), run)
    if answer.rows.rows:
        return answer.checked_by(verify_route, graph, trip, run)
    if run.verify:
        verify_route(answer, graph, trip, run)
    first, last = graph.ids(trip, run)
    raise NoRouteError(
        f"there is no route from {first!r} to {last!r}. "
        "`emgraph bfs` lists the vertices that a source reaches."
    )
