"""The command `triangles`."""

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.derived import DerivedGraph
from emgraph.engine.graphs import Graph
from emgraph.engine.neighbourhoods import neighbour_counts
from emgraph.engine.plan import require_memory
from emgraph.external.columns import batch_of
from emgraph.external.spool import PackedSpool
from emgraph.problems.triangles.counting import count_triangles, triangles_need
from emgraph.problems.triangles.figures import Figures
from emgraph.problems.triangles.verify import verify_triangles
from emgraph.runtime.run import Run
from emgraph.store.manifest import Weights

_SCHEMA = pa.schema([("vertex", VERTEX), ("triangles", pa.int64()), ("clustering", pa.float64())])


@command("structure", example={"graph": "datasets/islands.csv"})
def triangles(graph: Graph, run: Run) -> Answer:
    """Count each vertex's triangles, and its clustering.

    `clustering` is the share of the pairs of its neighbours that are joined, and 0 with fewer than
    two. Weights, self-loops and parallel links are ignored, and so is direction, except that in a
    directed graph `clustering` counts the arcs among the neighbours, each way apart.
    """
    return triangle_rows(graph, run).checked_by(verify_triangles, graph, run)


def triangle_rows(graph: Graph, run: Run) -> Answer:
    require_memory(f"triangles on {graph.vertices:,} vertices", triangles_need(graph), run)
    edges = _with_arc_counts(graph, run) if graph.directed else graph.unweighted()
    degrees = neighbour_counts(edges, run)
    counts, rows, figures = count_triangles(edges, degrees, run), PackedSpool(run), Figures()
    for (start, piece), (_, degree) in zip(counts.pieces(), degrees.pieces(), strict=True):
        arcs = piece["arcs"] if graph.directed else 2 * piece["triangles"]
        clustering = arcs / np.maximum(degree * (degree - 1.0), 1)
        vertices = np.arange(start, start + len(piece), dtype=np.uint32)
        rows.append(batch_of(vertex=vertices, triangles=piece["triangles"], clustering=clustering))
        figures.add(piece["triangles"], clustering, degree)
    return Answer("forward", figures.summary(), _SCHEMA, rows, ["vertex"])


def _with_arc_counts(graph: Graph, run: Run) -> Graph:
    """Undirected, and an edge weighs 2 if it stands for an arc each way."""
    arcs = (it._replace(weights=np.ones(len(it.tails), np.int64)) for it in graph.edges(run))
    return DerivedGraph(graph, arcs, Weights("int64", 1, 2), run, directed=False, merge="sum")
