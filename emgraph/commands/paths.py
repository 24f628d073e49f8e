"""Commands about shortest paths."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Unpack

import numpy as np

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.paths import route as routes
from emgraph.algorithms.paths import sssp as trees
from emgraph.algorithms.paths.distances import Chosen, distance_table
from emgraph.algorithms.traversal.lengths import check_weights
from emgraph.algorithms.verify.distances import verify_distances
from emgraph.algorithms.verify.routes import verify_route
from emgraph.algorithms.verify.sssp import verify_sssp
from emgraph.commands.execute import GraphLike, execute
from emgraph.commands.given import listed_rows
from emgraph.external.columns import to_numpy
from emgraph.external.records import Records, firsts, records_of, sort
from emgraph.external.vector import Vector
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError, check_choice
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, ids_of, index_of
from emgraph.store.store import Store

Vertices = PathLike | Iterable[VertexId]


def sssp(
    graph: GraphLike,
    source: VertexId,
    *,
    parents: bool = False,
    hops: bool = False,
    method: str = "auto",
    **options: Unpack[Options],
) -> Result:
    """Each reached vertex's `distance` from `source`, following direction.

    With `parents`, also the smallest nearer vertex before it on a shortest path; the source's is
    null. Weights must not be negative. Integer distances are exact.
    """
    check_choice("--method", method, trees.METHODS)

    def work(store: Store, run: Run) -> Answer:
        start = index_of(store, source, run)
        if not hops:
            check_weights(store, run, "sssp")
        answer = trees.shortest_paths(store, start, bool(parents), bool(hops), method, run)
        if run.verify:
            verify_sssp(store, start, bool(hops), answer, run)
        return answer

    return execute("sssp", graph, options, work)


def route(
    graph: GraphLike,
    source: VertexId,
    target: VertexId,
    *,
    hops: bool = False,
    method: str = "auto",
    coordinates: str | Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """One shortest path, a row for each vertex on it. It is an error if there is none.

    `coordinates` names two vertex columns that guide the search. The method "landmarks" prepares
    the store once, and later routes on it read less.
    """
    check_choice("--method", method, routes.METHODS)
    columns = coordinates.split(",") if isinstance(coordinates, str) else coordinates
    if columns is not None:
        columns = [str(name).strip() for name in columns]
        if len(columns) != 2:
            raise UsageError("--coordinates needs two vertex columns, such as lon,lat.")
    if method != "auto" and (method == "astar") != bool(columns):
        raise UsageError("--method astar needs --coordinates X,Y, and no other method uses them.")

    def work(store: Store, run: Run) -> Answer:
        ends = index_of(store, source, run), index_of(store, target, run)
        trip = routes.Trip(*ends, bool(hops))
        if not hops:
            check_weights(store, run, "route")
        answer = routes.shortest_route(store, trip, method, columns, run)
        if run.verify:
            verify_route(store, trip, answer, run)
        if not answer.rows.rows:
            first, last = ids_of(store, ends, run)
            raise EmgraphError(
                f"there is no route from {first!r} to {last!r}. "
                "`emgraph bfs` lists the vertices that a source reaches."
            )
        return answer

    return execute("route", graph, options, work)


def distances(
    graph: GraphLike,
    *,
    sources: Vertices | None = None,
    targets: Vertices | None = None,
    hops: bool = False,
    **options: Unpack[Options],
) -> Result:
    """The `distance` from each source to each target that it reaches, itself included.

    `sources` and `targets` are files with ids in their first column, or lists of ids. Each defaults
    to all vertices. The summary's `mean` leaves out the pairs of a vertex with itself.
    """
    sources, targets = (
        list(ids) if isinstance(ids, range | Set | Iterator) else ids for ids in (sources, targets)
    )

    def work(store: Store, run: Run) -> Answer:
        starts = _choose(store, sources, "source", run)
        ends = _choose(store, targets, "target", run)
        if not hops:
            check_weights(store, run, "distances")
        answer = distance_table(store, starts, ends, bool(hops), options.get("out"), run)
        if run.verify:
            checked = verify_distances(store, starts, ends, bool(hops), answer, run)
            answer.summary["verified_sources"] = checked
        return answer

    return execute("distances", graph, options, work)


def _choose(store: Store, ids: Vertices | None, column: str, run: Run) -> Chosen:
    if ids is None:
        return Chosen(store.vertices)
    listed = listed_rows(store, ids, [column], run)
    ordered = sort((records_of(to_numpy(batch[0])) for batch in listed), run)
    distinct = Records(run, 1, firsts(ordered, 0))
    vertices = Vector(run, distinct.rows, np.uint32, 4 * distinct.rows)
    vertices.rewrite(batch[:, 0] for batch in distinct)
    return Chosen(distinct.rows, vertices.held)
