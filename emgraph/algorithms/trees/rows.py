"""`tree`: a forest's numbering, its Euler tour, or common ancestors, as rows."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.forest.mst import any_forest
from emgraph.algorithms.trees.ancestors import common_ancestors
from emgraph.algorithms.trees.numbering import HasCycle, Rooted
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
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.ids import ids_of
from emgraph.store.store import Store


def plain_edges(store: Store, run: Run) -> Records:
    """Ascending (smaller end, larger end) pairs. Opposite arcs make one edge."""
    ends = (pairs(np.minimum(a, b), np.maximum(a, b)) for a, b, _, _ in store.edges(run))
    edges = map(records_of, ends)
    return Records(run, 1, firsts(sort(edges, run), 0) if store.directed else edges)


def rooted_forest(store: Store, root: int | None, run: Run) -> Rooted:
    edges = plain_edges(store, run)
    try:
        if store.manifest.self_loops or edges.rows >= max(store.vertices, 1):
            raise HasCycle
        return Rooted(edges, store.vertices, root, run)
    except HasCycle:
        pass
    spare = next(filter(len, without(edges, sort(any_forest(store, run), run), 0)))
    src, dst = ids_of(store, [int(half[0]) for half in halves(spare)], run)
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
