"""The command `layout`. Memory and I/O: those of engine/locality.py, and a sort for each index."""

import numpy as np

from emgraph.engine.answer import Answer, summary_only
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.layout import lay_out, layout_need, layout_of
from emgraph.engine.plan import NOTHING, require_memory
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.records import pairs
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex
from emgraph.store.check import digest_rows, expected_digests
from emgraph.store.lists import list_arcs


@command("stores", example={"graph": "datasets/islands.csv"})
def layout(graph: Graph, run: Run) -> Answer:
    """Lay a store out by locality, so that searches read less.

    Vertices that are near in the graph are put near on disk, in a second copy of the index. It
    helps on roads and meshes, and changes no result. A search whose lists do not fit in memory
    builds it by itself.
    """
    assert isinstance(graph, StoredGraph)
    graph.both_ways(run)
    need, missing = layout_need(graph), layout_of(graph) is None
    job = f"layout on {graph.vertices:,} vertices"
    require_memory(job, need if missing else NOTHING, run, verify=need)
    if missing:
        lay_out(graph, run)
    answer = summary_only({"vertices": graph.vertices}, run)
    return answer.checked_by(verify_layout, graph, run)


def verify_layout(answer: Answer, graph: Graph, run: Run) -> None:
    """Places and vertices match one to one, and the lists hold the table's edges, in id order."""
    n, laid_out = graph.vertices, layout_of(graph)
    assert laid_out is not None
    require_figures(answer, vertices=n)
    expected = expected_digests(graph.store, run)
    vertices = Vector(run, n, np.uint32, memory=4 * n)
    vertices.rewrite(laid_out.every_vertex(run))
    vertex_at = vertices.read(0, n)
    for places, span in zip(laid_out.every_place(run), vertices.spans(), strict=True):
        found = vertex_at.take(places, mode="clip")
        require((places < n) & (found == np.arange(*span)), "a vertex is not at its place")
    digests = [_digest(index, vertex_at, run) for index in laid_out.both_ways(run)]
    require(digests == expected, "the layout has other edges than the graph")


def _digest(index: AdjacencyIndex, vertex_at: Array, run: Run) -> int:
    total, last = 0, np.empty(0, np.uint64)
    for tails, heads, weights, _ in list_arcs(index, True, run):
        assert weights is not None
        heads = vertex_at.take(heads, mode="clip")
        order = np.concatenate([last, pairs(tails, heads)])
        require(order[1:] > order[:-1], "a list is not in the order of the ids")
        total, last = total + digest_rows(vertex_at[tails], heads, weights, True), order[-1:]
    return total % 2**64
