"""A sample of the rows is counted again from the edge table, and the summary follows from them all.

Each sampled vertex has a bit, which its neighbours get. An edge whose ends share a bit closes a
triangle of that vertex.
"""

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.derived import simple
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.samples import SAMPLE, lanes_of, marked_pieces, sampled_vertices
from emgraph.engine.verify.streams import require, require_each_vertex, require_figures
from emgraph.engine.vertex_columns import state_of
from emgraph.external.vector import Vector
from emgraph.problems.triangles.figures import Figures
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

_STATE = np.dtype([("own", np.uint64), ("near", np.uint64), ("degree", np.uint32)])


def verify_triangles(answer: Answer, graph: Graph, run: Run) -> None:
    """Adds to the summary how many vertices were counted again."""
    n, sample, edges = graph.vertices, sampled_vertices(graph, run), simple(graph.unweighted(), run)
    require_each_vertex(answer.rows, n)
    state = Vector(run, n, _STATE, run.budget.state_room)
    state.rewrite(marked_pieces(state, "own", sample))

    def meet(tails: Ends, heads: Ends, ones: Array) -> None:
        tails.update(np.add, "degree", ones.astype(np.uint32))
        tails.update(np.bitwise_or, "near", heads.state["own"])

    def arcs_among_neighbours(which: Graph) -> Array:
        counts = np.zeros(SAMPLE, np.int64)

        def close(tails: Ends, heads: Ends, _: Array) -> None:
            shared = tails.state["near"] & heads.state["near"]
            counts[:] += lanes_of(shared[(shared > 0) & (tails.vertices != heads.vertices)]).sum(
                0, int
            )

        scan_arcs(which, state, close, run, "Verifying")
        return counts

    scan_arcs(edges, state, meet, run, "Verifying")
    both_ways = arcs_among_neighbours(edges)
    arcs = arcs_among_neighbours(graph) if graph.directed else both_ways
    state.spill()
    given, figures = (
        state_of(answer.rows, n, run, triangles=np.int64(0), clustering=np.float64(0)),
        Figures(),
    )
    for (_, row), (_, piece) in zip(given.pieces(), state.pieces(), strict=True):
        require((row["clustering"] >= 0) & (row["clustering"] <= 1), "a clustering is no share")
        figures.add(row["triangles"], row["clustering"], piece["degree"])
    for lane, vertex in enumerate(sample.tolist()):
        [row], degree = (
            given.read(vertex, vertex + 1),
            float(state.read(vertex, vertex + 1)["degree"][0]),
        )
        require(2 * row["triangles"] == both_ways[lane], "a vertex has other triangles")
        require(
            row["clustering"] == arcs[lane] / max(degree * (degree - 1), 1), "a clustering is wrong"
        )
    require_figures(answer, **figures.summary())
    answer.summary["verified_vertices"] = len(sample)
