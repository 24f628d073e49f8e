"""The command `distances`."""

from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.given import listed_vertices
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.keeping import has_large_core, hierarchy_of, stored_hierarchy
from emgraph.engine.options import Hops
from emgraph.engine.plan import fits, require_memory
from emgraph.engine.search.delta_stepping import distances_need
from emgraph.engine.search.lengths import with_lengths
from emgraph.engine.sources import VertexSet
from emgraph.external.vector import Vector
from emgraph.problems.distances.by_hierarchy import table_by_hierarchy, table_need
from emgraph.problems.distances.searches import Chosen, check_disk, table_by_searches
from emgraph.problems.distances.verify import verify_distances
from emgraph.problems.sssp.verify import distance_check_need
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId

Vertices = PathLike | Iterable[VertexId] | None


@command("paths", example={"graph": "datasets/islands.csv", "weight": "km"})
def distances(
    graph: Graph,
    run: Run,
    *,
    sources: Annotated[Vertices, Option("Ids to start from. Default: all.", "FILE")] = None,
    targets: Annotated[Vertices, Option("Ids to end at. Default: all.", "FILE")] = None,
    hops: Hops = False,
    method: Annotated[
        Literal["auto", "searches", "hierarchy"], Option("How to search.", "NAME")
    ] = "auto",
) -> Answer:
    """Find the distances between many vertices.

    The rows give the `distance` from each source to each target that it reaches, itself included.
    `sources` and `targets` are files with ids in their first column, or lists of ids. The summary's
    `mean` leaves out the pairs of a vertex with itself. The method `hierarchy` prepares the store
    once, and makes later tables and routes faster.
    """
    listed = [
        None if ids is None else listed_vertices(graph, ids, column, run)
        for ids, column in ((sources, "source"), (targets, "target"))
    ]
    graph = with_lengths(graph, hops, "distances", run)
    held = sum(4 * len(vertices) for vertices in listed if vertices)
    sizes = [graph.vertices if vertices is None else len(vertices) for vertices in listed]
    index = stored_hierarchy(graph) if method == "auto" else None
    if index and not has_large_core(index) and not run.options.get("scheduler"):
        method = "hierarchy" if fits(table_need(graph, *sizes).beside(held), run) else method
    need = table_need(graph, *sizes) if method == "hierarchy" else distances_need(graph, run)
    verify = distance_check_need(graph).beside(held)
    require_memory(f"distances on {graph.vertices:,} vertices", need.beside(held), run, verify)
    check_disk(graph, sizes[0] * sizes[1], run.options.get("out"), run)
    if method == "hierarchy":
        hierarchy_of(graph, run)  # before the lists of vertices take memory
    starts, ends = (_chosen(graph, vertices, run) for vertices in listed)
    if method == "hierarchy":
        answer = table_by_hierarchy(graph, starts, ends, run)
    else:
        answer = table_by_searches(graph, starts, ends, method == "auto", run)
    return answer.checked_by(verify_distances, graph, starts, ends, run)


def _chosen(graph: Graph, listed: VertexSet | None, run: Run) -> Chosen:
    if listed is None:
        return Chosen(graph.vertices)
    vertices = Vector(run, len(listed), np.uint32, 4 * len(listed))
    vertices.rewrite(listed)
    return Chosen(len(listed), vertices.held)
