"""The rows of a few vertices, worked out again from the edge table."""

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.samples import SAMPLE, lanes_of, marked_pieces, sampled_vertices
from emgraph.engine.verify.streams import require, require_figures, require_filled
from emgraph.external.columns import to_numpy
from emgraph.external.vector import Vector
from emgraph.problems.similar.overlaps import Asked
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans

_AT_ONCE = 4
_SHARED = [f"shared{lane}" for lane in range(_AT_ONCE)]
_STATE = np.dtype([(name, np.uint32) for name in ("own", "near", "degree", *_SHARED)])


def verify_similar(answer: Answer, graph: Graph, asked: Asked, run: Run) -> None:
    """Adds to the summary how many vertices were checked."""
    require_filled(answer.rows)
    require_figures(answer, pairs=answer.rows.rows, max_degree=asked.max_degree)
    count = clamp(2**20 // (graph.edge_count + graph.vertices + 1), _AT_ONCE, SAMPLE)
    sample = sampled_vertices(graph, run, count)
    for span in spans(len(sample), _AT_ONCE):
        state = _shared_with(graph, sample[slice(*span)], asked, run)
        hubs = sum(np.count_nonzero(it["degree"] > asked.max_degree) for _, it in state.pieces())
        require_figures(answer, hubs=hubs)
        for name, vertex in zip(_SHARED, sample[slice(*span)].tolist(), strict=False):
            others, scores = _best(state, name, vertex, asked)
            given = [
                [to_numpy(it)[to_numpy(batch[0]) == vertex] for it in batch.columns[1:]]
                for batch in answer.rows
            ]
            rows = np.hstack([np.empty((2, 0)), *given])
            require(
                np.array_equal(rows, [others, scores]), "a vertex's rows are not its most similar"
            )
        del state
    answer.summary["verified_vertices"] = len(sample)


def _shared_with(graph: Graph, vertices: Array, asked: Asked, run: Run) -> Vector:
    state = Vector(run, graph.vertices, _STATE, run.budget.state_room)
    state.rewrite(marked_pieces(state, "own", vertices))

    def meet(tails: Ends, heads: Ends, _: Array) -> None:
        proper = (tails.vertices != heads.vertices).astype(np.uint32)
        tails.update(np.add, "degree", proper)
        tails.update(np.bitwise_or, "near", heads.state["own"] * proper)

    def share(tails: Ends, heads: Ends, _: Array) -> None:
        counts = (heads.state["near"] > 0) & (heads.state["degree"] <= asked.max_degree)
        counts &= tails.vertices != heads.vertices
        lanes = lanes_of(heads.state["near"][counts])
        for lane, name in enumerate(_SHARED):
            tails.select(counts).update(np.add, name, lanes[:, lane].astype(np.uint32))

    for visit in meet, share:
        scan_arcs(graph, state, visit, run, "Verifying")
    return state


def _best(state: Vector, field: str, vertex: int, asked: Asked) -> tuple[Array, Array]:
    own, others, scores = (
        float(state.read(vertex, vertex + 1)["degree"][0]),
        np.empty(0),
        np.empty(0),
    )
    for start, piece in state.pieces():
        rows = np.flatnonzero((piece[field] > 0) & (np.arange(start, start + len(piece)) != vertex))
        shared, degree = (piece[name][rows].astype(float) for name in (field, "degree"))
        new = (
            np.sqrt(shared**2 / (own * degree))
            if asked.cosine
            else shared / (own + degree - shared)
        )
        others, scores = np.append(others, start + rows), np.append(scores, new)
        order = np.lexsort([others, -scores])[: asked.top]
        others, scores = others[order], scores[order]
    return others, scores
