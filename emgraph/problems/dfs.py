"""A depth-first forest: of one source's tree, or with each smallest unvisited vertex as a root.

Memory and I/O: those of engine/search/depth_first.py, and a sort of the rows.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.by_vertex import by_vertex
from emgraph.engine.command import command
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import lay_out_if_it_pays, layout_of
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.depth_first import every_vertex, walk, walk_memory
from emgraph.engine.sources import batches_of
from emgraph.engine.verify.streams import (
    require,
    require_figures,
    require_filled,
    require_numbering,
)
from emgraph.engine.vertex_columns import NO_VERTEX, state_of
from emgraph.external.columns import batch_of, to_arrow, to_numpy
from emgraph.external.records import NONE
from emgraph.external.spool import Spool
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId

SCHEMA = pa.schema([("vertex", VERTEX), ("parent", VERTEX), ("preorder", pa.int64())])


@command("trees", example={"graph": "datasets/islands.csv", "source": "Alder"})
def dfs(
    graph: Graph,
    run: Run,
    source: Annotated[VertexId | None, Option("Search from this vertex only.", "V")] = None,
) -> Answer:
    """Find each vertex's place in a depth-first search.

    The rows give its `parent` and `preorder`, following direction. Without `source`, each smallest
    unvisited vertex starts a tree. Which neighbour comes first may depend on the memory.
    """
    start = None if source is None else graph.index(source, run)
    n = graph.vertices
    out = (layout_of(graph) or graph).adjacency(run)
    need = Need(walk_memory(n), lists=0 if out.is_local else out.nbytes())
    require_memory(f"dfs on {n:,} vertices", need, run, verify=Need(8 * n))
    lay_out_if_it_pays(graph, start, walk_memory(n), run)
    return depth_first_forest(graph, start, run).checked_by(verify_dfs, graph, start, run)


def depth_first_forest(graph: Graph, start: int | None, run: Run) -> Answer:
    preorder, trees = Spool(run), 0
    for entered, parents in preorder_of(graph, start, run):
        if len(entered):
            preorder.append(batch_of(vertex=entered, parent=parents))
            trees += int(np.count_nonzero(parents == NONE))
    rows = Spool(run)
    for vertices, numbers, parents in by_vertex(preorder, "parent", run):
        parent = to_arrow(parents, parents != NONE)
        rows.append(batch_of(vertex=vertices, parent=parent, preorder=numbers))
    summary = {"reached": rows.rows, "trees": trees}
    return Answer("semi-external", summary, SCHEMA, rows, ["vertex", "parent"])


def preorder_of(graph: Graph, start: int | None, run: Run) -> Iterator[tuple[Array, Array]]:
    """Batches of the vertices as they are entered, and of their parents."""
    n, laid_out = graph.vertices, layout_of(graph)
    visited = run.budget.zeros(words_for(n), np.uint64, "the search")
    if laid_out is None:
        roots = every_vertex(n, run) if start is None else batches_of(start)
        yield from (steps[:2] for steps in walk(graph.adjacency(run), visited, roots, run))
        return
    if start is None:
        # Read now: the walk will take all the memory that is free.
        places = Spool(run, (batch_of(place=batch) for batch in laid_out.every_place(run)))
        roots = (to_numpy(batch[0]) for batch in places.drained())
    else:
        roots = batches_of(laid_out.place(start, run))
    spare = run.budget.available - walk_memory(n)
    with laid_out.naming(spare // 5, run) as vertices_at:
        for entered, parents, _ in walk(laid_out.adjacency(run), visited, roots, run):
            yield vertices_at(entered), vertices_at(parents)


def verify_dfs(answer: Answer, graph: Graph, source: int | None, run: Run) -> None:
    """Parents are joined by arcs, and no vertex is left before all its neighbours are entered."""
    require_filled(answer.rows, "parent")
    require_numbering(answer, "preorder", run)
    # `above` is the parent's preorder, and `needs` the greatest preorder of a neighbour.
    state = state_of(
        answer.rows,
        graph.vertices,
        run,
        preorder=NO_VERTEX,
        parent=NO_VERTEX,
        above=NO_VERTEX,
        needs=np.uint32(0),
    )

    def gather(tails: Ends, heads: Ends, _: Array) -> None:
        tails.update(np.maximum, "needs", heads.state["preorder"].copy())
        down = np.flatnonzero(heads.state["parent"] == tails.vertices)
        heads.select(down).update(np.minimum, "above", tails.state["preorder"][down])

    scan_arcs(graph, state, gather, run, "Verifying")
    state.spill()
    tree = run.budget.zeros((answer.rows.rows, 2), np.uint32, "verifying")
    roots, latest, ascending = 0, 0, True
    for _, piece in state.pieces():
        require(
            (piece["parent"] == NO_VERTEX) == (piece["above"] == NO_VERTEX), "a parent has no edge"
        )
        listed = piece[piece["preorder"] != NO_VERTEX]
        tree[listed["preorder"]] = np.column_stack([listed["above"], listed["needs"]])
        tops = listed["parent"] == NO_VERTEX
        so_far = np.maximum.accumulate(np.append(latest, listed["preorder"]))
        ascending &= bool((listed["preorder"] == so_far[1:])[tops].all())
        roots, latest = roots + int(np.count_nonzero(tops)), so_far[-1]
    if source is None:
        require(len(tree) == graph.vertices, "some vertices have no row")
    else:
        first = state.read(source, source + 1)["preorder"] == 0
        require(first & (roots == 1), "the source is not the only root")
    require(_replays(tree), "the order is not depth first")
    require(ascending or source is not None, "a root is not the smallest unvisited vertex")
    require_figures(answer, reached=len(tree), trees=roots)


@kernel
def _replays(tree: Array) -> bool:
    for entering in range(len(tree) + 1):
        parent = tree[entering, 0] if entering < len(tree) else NO_VERTEX
        top = entering - 1 if entering else i64(NO_VERTEX)
        while top != parent:
            if top == NO_VERTEX or tree[top, 1] >= entering:
                return False
            top = i64(tree[top, 0])
    return True
