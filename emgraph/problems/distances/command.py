"""The command `distances`."""

import functools
from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.given import listed_vertices
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.keeping import (
    has_large_core,
    hierarchy_of,
    stored_hierarchy,
    unless_refused,
)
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
    by_hierarchy = method == "hierarchy" or (
        method == "auto"
        and _has_good_hierarchy(graph, run)
        and fits(table_need(graph, *sizes).beside(held), run)
    )
    need = table_need(graph, *sizes) if by_hierarchy else distances_need(graph, run)
    job, verify = f"distances on {graph.vertices:,} vertices", distance_check_need(graph)
    require_memory(job, need.beside(held), run, verify.beside(held))
    check_disk(graph, sizes[0] * sizes[1], run.options.get("out"), run)
    if method == "hierarchy":
        hierarchy_of(graph, run)  # before the lists of vertices take memory
    starts, ends = (_chosen(graph, vertices, run) for vertices in listed)
    answer = None
    if by_hierarchy:
        table = functools.partial(table_by_hierarchy, graph, starts, ends, run)
        answer = unless_refused(table, run) if method == "auto" else table()
        if answer is None:
            require_memory(job, distances_need(graph, run), run, verify)
    if answer is None:
        answer = table_by_searches(graph, starts, ends, method == "auto", run)
    return answer.checked_by(verify_distances, graph, starts, ends, run)


def _has_good_hierarchy(graph: Graph, run: Run) -> bool:
    index = stored_hierarchy(graph)
    return bool(index and not has_large_core(index) and not run.options.get("scheduler"))


def _chosen(graph: Graph, listed: VertexSet | None, run: Run) -> Chosen:
    if listed is None:
        return Chosen(graph.vertices)
    vertices = Vector(run, len(listed), np.uint32, 4 * len(listed))
    vertices.rewrite(listed)
    return Chosen(len(listed), vertices.held)
