"""A view, written as a store. Memory: any. I/O: a scan, and a sort for each index."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pyarrow as pa

from emgraph.engine import handle
from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.making import make_store, store_path
from emgraph.engine.options import Overwrite, View
from emgraph.engine.plan import solve
from emgraph.engine.vertex_columns import NO_VERTEX, column_of
from emgraph.engine.views import write_view
from emgraph.external.records import NONE
from emgraph.external.vector import Vector
from emgraph.problems.bfs import methods as searches
from emgraph.problems.bfs.verify import verify_bfs
from emgraph.problems.components.connected import as_answer, connected_components
from emgraph.problems.components.sizes import largest_component_of, members_of
from emgraph.problems.components.verify import verify_components
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId
from emgraph.store.store import Store
from emgraph.store.writer import check_replaceable


def _check(dest: PathLike, around: Any, radius: Any) -> None:
    store_path(dest)
    if (around is None) != (radius is None):
        raise UsageError("--around V and --radius K go together. Give both.")


@command(
    "stores",
    example={"graph": "datasets/islands.csv", "dest": "mainland.emg", "largest_component": True},
    check=_check,
    writes=["dest"],
    attributes=True,
)
def subgraph(
    graph: Graph,
    run: Run,
    dest: Annotated[PathLike, Option("The store to write.", "DEST", positional=True)],
    *,
    largest_component: Annotated[bool, Option("Keep only the largest component.")] = False,
    around: Annotated[VertexId | None, Option("Keep only what lies near this vertex.", "V")] = None,
    radius: Annotated[int | None, Option("How many hops is near.", "K", least=0)] = None,
    overwrite: Overwrite = False,
) -> handle.Graph:
    """Write a view of a graph as a store of its own.

    It keeps the attributes, and all the edges among the vertices that stay. `largest_component`
    ignores direction, and of equals takes the one with the smallest id. `around` follows direction.
    Both look at the graph after any other options have filtered it.
    """
    path, start = store_path(dest), None if around is None else graph.index(around, run)
    check_replaceable(path, overwrite)
    among = None
    if largest_component:
        components = as_answer(connected_components(graph, run))
        if run.verify:
            verify_components(components, graph, run)
        rows = components.rows
        among = members_of(largest_component_of(rows, run)[1], rows, run)
    if start is not None:
        if among is not None and not among.read(start, start + 1)[0]:
            raise EmgraphError(
                f"the vertex {around!r} is not in the largest component. Leave one option out."
            )
        among = _near(graph, start, radius, run)

    def write(folder: Path) -> None:
        write_view(graph, View(), True, folder, run, among)
        Store(folder, indexed=False).both_ways(run)

    return make_store(path, overwrite, write, run)


def _near(graph: Graph, start: int, radius: int | None, run: Run) -> Vector:
    methods = searches.methods(graph, searches.Query(start, False, radius), "auto", run)
    found = solve("subgraph", graph, methods, "auto", run).outcome
    if run.verify:
        summary = {"reached": found.rows.rows, "depth": found.depth}
        verify_bfs(Answer(None, summary, pa.schema([]), found.rows), graph, start, radius, run)
    levels = column_of(found.rows, "level", NO_VERTEX, graph.vertices, run)
    near = Vector(run, graph.vertices, np.bool_)
    near.rewrite(piece != NONE for _, piece in levels.pieces())
    return near
