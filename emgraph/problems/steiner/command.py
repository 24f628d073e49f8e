"""The command `steiner`."""

import math
from typing import Annotated, Literal

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.chains import EdgeList
from emgraph.engine.command import command
from emgraph.engine.derived import undirected
from emgraph.engine.given import listed_vertices
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops, Listing
from emgraph.engine.plan import NOTHING, require_memory
from emgraph.engine.search.lengths import with_lengths
from emgraph.engine.sources import VertexSet
from emgraph.engine.units import exact_total
from emgraph.engine.verify.connectivity import rank
from emgraph.engine.verify.streams import require, require_figures, require_filled
from emgraph.engine.views import vertices_where
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.joins import matches, without
from emgraph.external.records import Records, halves, pairs, records_of, sort, with_changes
from emgraph.external.spool import Spool
from emgraph.problems.steiner.improvement import improve
from emgraph.problems.steiner.mehlhorn import mehlhorn
from emgraph.problems.steiner.surroundings import (
    edges_around,
    every_edge,
    held_bytes,
    improvement_need,
    is_small,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run

_ROUNDING = 1 - 1e-11  # bounds are worked out in floats


@command("trees", example={"graph": "datasets/wells.stp"})
def steiner(
    graph: Graph,
    run: Run,
    terminals: Annotated[
        Listing, Option("The ids to join. Default: those marked terminal.", "FILE")
    ] = None,
    *,
    method: Annotated[
        Literal["auto", "mehlhorn"], Option("mehlhorn does not improve its tree.", "NAME")
    ] = "auto",
    hops: Hops = False,
) -> Answer:
    """Find a cheap tree that joins some vertices.

    It may pass through any others, and direction is ignored. It weighs less than twice the best,
    and usually within a few percent. No tree weighs less than `lower_bound`.
    """
    wanted = _terminals(graph, terminals, run)
    graph = undirected(with_lengths(graph, hops, "steiner", run), run)
    tree, bound, used = Records(run, 2), 0.0, "mehlhorn"
    if len(wanted) > 1:
        later = improvement_need(graph) if method == "auto" else NOTHING
        if is_small(graph):  # where that takes more than the search, whose refusal would mislead
            require_memory("steiner without --method mehlhorn", later, run)
        found = mehlhorn(graph, wanted, run, later)
        weighed = matches(found.edges, every_edge(graph, run), 2, 0)
        tree, bound = Records(run, 2, (edges for _, edges, _ in weighed)), found.lower_bound
        if method == "auto" and (edges := edges_around(graph, tree, run)) is not None:
            tree, own_bound = _improved(graph, edges, wanted, tree, run)
            used, bound = "local-search", max(bound, own_bound) if is_small(graph) else bound
    kind = graph.length_type
    columns = ((*halves(batch), batch[:, 1].view(kind)) for batch in tree)
    rows = Spool(run, (batch_of(src=src, dst=dst, weight=weight) for src, dst, weight in columns))
    total = exact_total((to_numpy(batch["weight"]) for batch in rows), kind.kind == "f")
    bound = bound if kind.kind == "f" else math.ceil(bound * _ROUNDING)
    summary = {"terminals": len(wanted), "edges": rows.rows, "total_weight": total}
    schema = pa.schema([("src", VERTEX), ("dst", VERTEX), ("weight", pa.from_numpy_dtype(kind))])
    answer = Answer(
        used, summary | {"lower_bound": min(bound, total)}, schema, rows, ("src", "dst")
    )
    return answer.checked_by(_verify, graph, wanted, run)


def _terminals(graph: Graph, listed: Listing, run: Run) -> VertexSet:
    if listed is not None:
        return listed_vertices(graph, listed, "vertex", run)
    if "terminal" not in graph.store.manifest.vertex_attributes:
        raise UsageError("give --terminals FILE: the vertices have no column terminal.")
    marks = vertices_where(graph, "--terminals", "terminal", run)
    return VertexSet((first + np.flatnonzero(piece) for first, piece in marks.pieces()), run)


def _improved(
    graph: Graph, edges: Array, wanted: VertexSet, tree: Records, run: Run
) -> tuple[Records, float]:
    require_memory("improving the tree", improvement_need(graph), run)
    with run.budget.reserve(held_bytes(graph), "improving the tree"):
        vertices, ends = np.unique(halves(edges), return_inverse=True)
        tails, heads = ends.reshape(2, -1).astype(np.uint32)
        weights = edges[:, 1].view(graph.length_type).astype(np.float64)
        is_terminal = np.isin(vertices, np.concatenate(list(wanted)))
        marks = np.isin(edges[:, 0], np.concatenate(list(tree))[:, 0])
        part, whole = EdgeList(tails, heads, weights, len(vertices)), graph.length_type.kind == "i"
        with np.errstate(over="ignore"):  # a path of infinite weight is simply not taken
            marks, bound = improve(part, is_terminal, marks, whole, run)
        return Records(run, 2, [edges[marks]]), bound


def _verify(answer: Answer, graph: Graph, wanted: VertexSet, run: Run) -> None:
    """The rows are edges, and a tree whose leaves are terminals and which has them all."""
    require_filled(answer.rows)
    rows = (map(to_numpy, batch.columns) for batch in answer.rows)
    tree = Records(run, 2, (records_of(pairs(s, d), w.view(np.uint64)) for s, d, w in rows))
    for batch, found, _ in matches(sort(tree, run), every_edge(graph, run), 2, 0):
        require(batch == found, "a row is no edge of the graph, or has another weight")
    ends = Records(run, 1, sort((records_of(end) for it in tree for end in halves(it)), run))
    inner = Records(run, 1, (batch[~first] for first, batch in with_changes(ends, 0)))
    require(rank(answer.rows, graph.vertices, run) == tree.rows, "the rows have a cycle")
    require(not tree.rows or ends.rows - inner.rows == tree.rows + 1, "the rows are not connected")
    missing = sum(map(len, without(map(records_of, wanted), ends, 0)))
    require(not missing or len(wanted) == 1, "a terminal is not joined")
    spare = without(without(ends, inner, 0), map(records_of, wanted), 0)
    require(not any(map(len, spare)), "a leaf is no terminal")
    kind = graph.length_type
    total = exact_total((batch[:, 1].view(kind) for batch in tree), kind.kind == "f")
    require_figures(answer, terminals=len(wanted), edges=tree.rows, total_weight=total)
    within = total / 2 * _ROUNDING <= answer.summary["lower_bound"] <= total
    require(within, "the lower bound is not between half the weight and all of it")
