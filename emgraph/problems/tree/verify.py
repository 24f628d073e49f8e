"""Tree numbers, by the local rules that define them."""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.streams import (
    Columns,
    columns,
    edge_batches,
    looked_up,
    require,
    require_each_vertex,
    require_figures,
    same,
)
from emgraph.external.columns import to_numpy
from emgraph.external.records import NONE, Records, Stream, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.problems.tree.numbering import Rooted
from emgraph.problems.tree.rows import numbering
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def _with_previous(stream: Stream, before: list[int]) -> Iterator[tuple[Array, Array]]:
    last = np.array([before], np.uint64)
    for batch in stream:
        yield np.vstack([last, batch[:-1]]), batch
        last = batch[-1:].copy()


def verify_tree(
    answer: Answer, graph: Graph, root: int | None, forest: Rooted, asked: Records | None, run: Run
) -> None:
    """The rows are the forest's numbering, or else follow from it."""
    plain = "preorder" in answer.schema.names
    table = answer.rows if plain else numbering(forest, run).rows
    verify_numbering(graph, root, table, run)
    trees = sum(batch["parent"].null_count for batch in table)
    height = max((int(to_numpy(batch["depth"]).max(initial=0)) for batch in table), default=0)
    require_figures(answer, trees=trees, height=height)
    if asked is not None:
        verify_ancestors(answer, asked, table, run)
    elif not plain:
        verify_tour(answer, table, run)


def verify_numbering(graph: Graph, root: int | None, table: Spool, run: Run) -> None:
    """Parents are the edges, and each vertex's children fill its range of the preorder in turn."""
    n = graph.vertices
    require_each_vertex(table, n, "parent")
    upward = Records(run, 1)
    for _, src, dst in looked_up(edge_batches(graph, run), ["src", "dst"], table, run):
        up = src["parent"] == dst["vertex"]
        require(up | (dst["parent"] == src["vertex"]), "an edge joins no vertex to its parent")
        upward.append(records_of(np.where(up, src["vertex"], dst["vertex"])))
    children = (records_of(r["vertex"][r["parent"] != NONE]) for r in map(columns, table))
    linked = (
        batch[batch != before, None] for before, batch in _with_previous(sort(upward, run), [NONE])
    )
    require(same(children, linked), "a vertex has no edge to its parent")

    def spans() -> Iterator[Array]:
        """((parent, vertex), its range, the range of the parent's descendants)."""
        for row, parent in looked_up(table, ["parent"], table, run):
            top, first, size = row["parent"] == NONE, row["preorder"], row["size"]
            require(row["depth"] == np.where(top, 0, parent["depth"] + 1), "a depth is off")
            require((first >= 0) & (size > 0) & (first + size <= n), "a size is off")
            require(row["postorder"] == first + size - 1 - row["depth"], "a postorder is off")
            below = pairs(parent["preorder"] + 1, parent["preorder"] + parent["size"])
            whole = np.where(top, np.uint64(n), below)
            yield records_of(pairs(row["parent"], row["vertex"]), pairs(first, first + size), whole)
        yield np.array([[2**64 - 1, 0, 0]], np.uint64)

    # With all ranges filled and n in all, each leaf's size is 1.
    for before, batch in _with_previous(sort(spans(), run, 1), [2**64 - 1, 0, 0]):
        new = (halves(before)[0] != halves(batch)[0]) | (halves(before)[1] == NONE)
        new |= halves(batch)[1] == NONE
        start = np.where(new, halves(batch, 2)[0], halves(before, 1)[1])
        require(halves(batch, 1)[0] == start, "a preorder is off")
        require(~new | (halves(before, 1)[1] == halves(before, 2)[1]), "a size is off")
    _verify_roots(root, table, run)


def _verify_roots(root: int | None, table: Spool, run: Run) -> None:
    ordered = (
        records_of(pairs(r["preorder"], r["vertex"]), r["depth"]) for r in map(columns, table)
    )
    top = 0
    for batch in sort(ordered, run, 1):
        vertices, tops = halves(batch)[1], batch[:, 1] == 0
        roots = np.append(top, vertices[tops])[np.cumsum(tops)]
        chosen = -1 if root is None else root
        require((roots == chosen) | ((roots <= vertices) & (vertices != chosen)), "a root is wrong")
        top = roots[-1]


def verify_tour(answer: Answer, table: Spool, run: Run) -> None:
    """Every arc of the verified forest comes once, at the time that its numbers give."""
    passed, last = 0, -1
    for row, src, dst in looked_up(answer.rows, ["src", "dst"], table, run):
        down = dst["parent"] == src["vertex"]
        require(down | (src["parent"] == dst["vertex"]), "the tour takes a step that is no edge")
        entering = 2 * dst["preorder"] - dst["depth"]
        times = np.where(down, entering, src["preorder"] + src["size"] + src["postorder"])
        require(np.diff(times, prepend=last) > 0, "the tour is out of order")
        require(row["position"] == passed + np.arange(len(times)), "a position is off")
        passed, last = passed + len(times), times[-1]
    edges = sum(len(batch) - batch["parent"].null_count for batch in table)
    require(passed == 2 * edges, "the tour misses an arc")


def _contains(outer: Columns, inner: Columns) -> Array:
    rise = inner["preorder"] - outer["preorder"]
    return (rise >= 0) & (rise < outer["size"])


def verify_ancestors(answer: Answer, asked: Records, table: Spool, run: Run) -> None:
    """The ancestor contains both vertices, and one of its children starts between them."""
    listed = (records_of(pairs(to_numpy(batch[0]), to_numpy(batch[1]))) for batch in answer.rows)
    require(same(listed, asked), "the rows are not the pairs that were asked")

    def events() -> Iterator[Array]:
        """((parent, preorder), 0) for a child; ((ancestor, later), earlier + 1) for a pair."""
        for row, a, b, top in looked_up(answer.rows, ["a", "b", "ancestor"], table, run):
            equal, apart = row["a"] == row["b"], row["ancestor"] == NONE
            above = apart | (_contains(top, a) & _contains(top, b))
            require(
                np.where(equal, row["ancestor"] == row["a"], above), "an ancestor is not common"
            )
            earlier, later = np.sort([a["preorder"], b["preorder"]], axis=0)
            yield records_of(pairs(row["ancestor"], later), earlier + 1)[~equal]
        for row in map(columns, table):
            yield records_of(pairs(row["parent"], row["preorder"]), np.zeros_like(row["size"]))

    child = np.zeros(1, np.uint64)
    for batch in sort(events(), run):
        asks = batch[:, 1] > 0
        child = np.maximum.accumulate(np.maximum(batch[:, 0] * ~asks, child[-1]))
        least = pairs(halves(batch)[0], batch[:, 1])
        require(child[asks] >= least[asks], "an ancestor is not the lowest")
