"""`tree`: a forest's numbering, its Euler tour, or common ancestors, as rows."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.joins import matches, without
from emgraph.external.records import (
    NONE,
    Records,
    firsts,
    halves,
    numbered,
    pairs,
    records_of,
    sort,
)
from emgraph.external.spool import Spool
from emgraph.problems.mst.forest import any_forest
from emgraph.problems.tree.ancestors import common_ancestors
from emgraph.problems.tree.numbering import HasCycle, Rooted
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run


def plain_edges(graph: Graph, run: Run) -> Records:
    """Ascending (smaller end, larger end) pairs. Opposite arcs make one edge."""
    edges = (records_of(link_keys(batch.tails, batch.heads)) for batch in graph.edges(run))
    return Records(run, 1, firsts(sort(edges, run), 0) if graph.directed else edges)


def rooted_forest(graph: Graph, root: int | None, run: Run) -> Rooted:
    edges = plain_edges(graph, run)
    try:
        if graph.self_loops or edges.rows >= max(graph.vertices, 1):
            raise HasCycle
        return Rooted(edges, graph.vertices, root, run)
    except HasCycle:
        pass
    spare = next(filter(len, without(edges, sort(any_forest(graph, run), run), 0)))
    src, dst = graph.ids([int(half[0]) for half in halves(spare)], run)
    raise EmgraphError(
        f"the edge from {src!r} to {dst!r} lies on a cycle, so the graph is not a forest. "
        "`emgraph mst` gives a spanning forest."
    )


def _answer(forest: Rooted, rows: Spool, names: str, vertex_columns: list[str]) -> Answer:
    summary = {"trees": 0, "height": 0}
    for nodes in forest:
        summary["trees"] += int(np.count_nonzero(nodes.parent == NONE))
        summary["height"] = max(summary["height"], int(nodes.depth.max()))
    schema = pa.schema((n, VERTEX if n in vertex_columns else pa.int64()) for n in names.split())
    return Answer("euler-tour", summary, schema, rows, vertex_columns)


def numbering(forest: Rooted, run: Run) -> Answer:
    rows = Spool(run)
    for nodes in forest:
        preorder, size, depth = (column.astype(np.int64) for column in nodes[2:])
        batch = batch_of(
            vertex=nodes.vertex,
            parent=to_arrow(nodes.parent, nodes.parent != NONE),
            depth=depth,
            preorder=preorder,
            postorder=preorder + size - 1 - depth,
            size=size,
        )
        rows.append(batch)
    return _answer(
        forest, rows, "vertex parent depth preorder postorder size", ["vertex", "parent"]
    )


def tour(forest: Rooted, run: Run) -> Answer:
    def timed_arcs() -> Iterator[Array]:
        for nodes in forest:
            vertex, parent, preorder, size, depth = (c[nodes.parent != NONE] for c in nodes)
            entered = 2 * preorder - depth
            yield records_of(entered, pairs(parent, vertex))
            yield records_of(entered + 2 * size - 1, pairs(vertex, parent))

    rows = Spool(run)
    for positions, batch in numbered(sort(timed_arcs(), run, 1)):
        src, dst = halves(batch, 1)
        rows.append(batch_of(position=positions, src=src, dst=dst))
    return _answer(forest, rows, "position src dst", ["src", "dst"])


def ancestors(forest: Rooted, asked: Records, run: Run) -> Answer:
    """For (a, b) pairs, in their order."""
    queries = (
        records_of(batch[:, 0], row)[np.not_equal(*halves(batch))] for row, batch in numbered(asked)
    )
    by_row = sort((batch[:, 1:] for batch in common_ancestors(queries, forest, run)), run, 1)
    rows = Spool(run)
    listed = (records_of(row, batch[:, 0]) for row, batch in numbered(asked))
    for batch, found, distinct in matches(listed, by_row, 2, shift=0):
        a, b = halves(batch, 1)
        ancestor = np.where(distinct, halves(found, 1)[1], a)
        rows.append(batch_of(a=a, b=b, ancestor=to_arrow(ancestor, ancestor != NONE)))
    return _answer(forest, rows, "a b ancestor", ["a", "b", "ancestor"])
