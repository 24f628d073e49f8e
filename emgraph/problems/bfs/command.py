"""The command `bfs`."""

from typing import Annotated, Literal

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.given import check_sources, sources_of
from emgraph.engine.graphs import Graph, require_undirected
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.options import Parents, SourceOrSeveral, SourcesFile
from emgraph.engine.plan import NOTHING, solve
from emgraph.engine.search.levels import levels_memory
from emgraph.engine.sources import VertexSet
from emgraph.engine.vertex_columns import NO_VERTEX, column_of
from emgraph.external.spool import Spool
from emgraph.problems.bfs.methods import Query, methods
from emgraph.problems.bfs.verify import verify_bfs, verify_from_several
from emgraph.problems.sssp.nearest import nearest_need
from emgraph.problems.sssp.rows import reached_rows, search_answer, tree_columns
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run

_LEVEL = np.dtype(np.int64)


@command(
    "paths",
    example={"graph": "datasets/islands.csv", "source": "Alder", "parents": True},
    check=check_sources,
)
def bfs(
    graph: Graph,
    run: Run,
    source: SourceOrSeveral = None,
    *,
    sources: SourcesFile = None,
    parents: Parents = False,
    max_depth: Annotated[int | None, Option("Search no deeper than this.", "K", least=0)] = None,
    method: Annotated[
        Literal[
            "auto",
            "semi-external",
            "munagala-ranade",
            "mehlhorn-meyer",
            "mehlhorn-meyer-random",
            "paged",
        ],
        Option("How to search.", "NAME"),
    ] = "auto",
) -> Answer:
    """Find each vertex's level in a breadth-first search.

    The rows give each reached vertex's `level`: its fewest hops from the source, following
    direction. With `parents`, they also give its smallest neighbour one level up; a source's is
    null. With several sources they give the nearest as `source`, the smallest on a tie, and
    parents lead to that one.
    """
    starts, graph = sources_of(graph, source, sources, run), graph.unweighted()
    if method not in ("auto", "semi-external", "paged"):
        require_undirected(graph, method)
    if method == "auto" and max_depth is None:
        lay_out_if_it_pays(graph, starts, levels_memory(graph.vertices), run)
    several = isinstance(starts, VertexSet)
    query = Query(starts, parents and not several, max_depth)
    after = nearest_need(graph) if several else NOTHING
    chosen, found, reason = solve(
        "bfs", graph, methods(graph, query, method, run), method, run, after
    )
    summary = {"reached": found.rows.rows, "depth": found.depth} | reason
    columns = ["parent"] if query.parents else []
    answer = search_answer(chosen, summary, found.rows, "level", _LEVEL, columns)
    if not several:
        return answer.checked_by(verify_bfs, graph, starts, max_depth, run)
    levels = column_of(answer.rows, "level", NO_VERTEX, graph.vertices, run)
    extras = tree_columns(graph, starts, levels, parents, run)
    rows = Spool(run, reached_rows(levels, "level", _LEVEL, extras))
    answer = search_answer(chosen, summary, rows, "level", _LEVEL, list(extras))
    return answer.checked_by(verify_from_several, graph, starts, max_depth, run)
