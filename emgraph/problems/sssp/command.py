"""The command `sssp`."""

import numbers
from typing import Annotated, Any, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.given import check_sources, sources_of
from emgraph.engine.graphs import Graph, require_undirected
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.options import Hops, Parents, SourceOrSeveral, SourcesFile
from emgraph.engine.search.delta_stepping import distances_need
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.sssp.methods import Query, shortest_paths
from emgraph.problems.sssp.verify import distance_check_need, verify_sssp
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run


def _check(source: Any, sources: Any, max_distance: Any) -> None:
    check_sources(source, sources)
    number = isinstance(max_distance, numbers.Real) and not isinstance(max_distance, bool)
    if max_distance is not None and not (number and max_distance >= 0):
        raise UsageError(f"--max-distance must be a number of at least 0, not {max_distance!r}.")


@command(
    "paths",
    example={"graph": "datasets/islands.csv", "source": "Alder", "weight": "km"},
    check=_check,
)
def sssp(
    graph: Graph,
    run: Run,
    source: SourceOrSeveral = None,
    *,
    sources: SourcesFile = None,
    parents: Parents = False,
    max_distance: Annotated[float | None, Option("Search no farther than this.", "D")] = None,
    hops: Hops = False,
    method: Annotated[
        Literal["auto", "semi-external", "bellman-ford", "meyer-osipov", "external-dijkstra"],
        Option("How to search.", "NAME"),
    ] = "auto",
) -> Answer:
    """Find each vertex's distance from a source.

    The rows give each reached vertex's `distance`, following direction. Weights must not be
    negative, and integer distances are exact. With `parents`, they also give the smallest nearer
    vertex before it on a shortest path; a source's is null. With several sources they give the
    nearest as `source`, the smallest on a tie, and parents lead to that one.
    """
    query = Query(sources_of(graph, source, sources, run), max_distance)
    graph = with_lengths(graph, hops, "sssp", run)
    if method == "meyer-osipov":
        require_undirected(graph, method)
    if method == "auto" and max_distance is None:
        lay_out_if_it_pays(graph, query.sources, distances_need(graph, run).least, run)
    answer = shortest_paths(graph, query, parents, method, run, distance_check_need(graph))
    return answer.checked_by(verify_sssp, graph, query, run)
