"""A few vertices' closeness, by a plain search from each; and that the rows are those asked for."""

import math
from typing import Any

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.levels import find_levels, levels_memory
from emgraph.engine.verify.samples import SAMPLE, sampled_vertices
from emgraph.engine.verify.streams import (
    require,
    require_each_vertex,
    require_figures,
    require_filled,
)
from emgraph.engine.vertex_columns import values_at
from emgraph.external.columns import to_numpy
from emgraph.external.vector import Vector
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans

_DEVIATIONS = 6  # standard errors that an estimate may be off


def closeness_check_need(graph: Graph, run: Run) -> Need:
    return Need(levels_memory(graph.vertices))


def verify_closeness(
    answer: Answer, graph: Graph, every: Vector, top: int | None, found: dict[str, Any], run: Run
) -> None:
    """Adds to the summary how many vertices were searched from."""
    _verify_choice(answer, every, top, run)
    require_figures(answer, **found)
    count = clamp(2**26 // (graph.edge_count + graph.vertices + 1), 2, SAMPLE)
    sample, error, pairs, hops = sampled_vertices(graph, run, count), found.get("error", 0), 0, 0
    for vertex in sample.tolist():
        marks, true = find_levels(graph, vertex, run, reverse=True), 0.0
        for span in spans(len(marks), run.batch_rows(24)):
            piece = marks[slice(*span)]
            distances = piece[piece > 1].astype(np.int64) - 1  # a mark is a distance plus one
            true += (1 / distances).sum()
            pairs, hops = pairs + len(distances), hops + int(distances.sum())
        del marks, piece  # the view would keep the marks beside those of the next search
        allowed = _DEVIATIONS * error * true + (2 if error else 1e-6 * true)
        require(abs(every.read(vertex, vertex + 1) - true) <= allowed, "a closeness is wrong")
    if len(sample) == graph.vertices and not error:
        require_figures(answer, mean_distance=hops / pairs if pairs else None)
    answer.summary["verified_vertices"] = len(sample)


def _verify_choice(answer: Answer, every: Vector, top: int | None, run: Run) -> None:
    last, least = -1, math.inf
    require_filled(answer.rows)
    for batch in answer.rows:
        require(to_numpy(batch["vertex"]) < every.count, "a row has no vertex of the graph")
    for batch, (values,) in values_at(answer.rows, ["vertex"], every, run):
        require(to_numpy(batch["harmonic"]) == values, "a row has another vertex's closeness")
        vertices = to_numpy(batch["vertex"]).astype(np.int64)
        falls, rises = -np.diff(values, prepend=least), np.diff(vertices, prepend=last) > 0
        require(top is None or (falls > 0) | ((falls == 0) & rises), "the rows are out of order")
        last, least = vertices[-1], values[-1]
    if top is None:
        require_each_vertex(answer.rows, every.count)
        return
    ahead = sum(
        np.count_nonzero((it > least) | ((it == least) & (np.arange(at, at + len(it)) <= last)))
        for at, it in every.pieces()
    )
    require(ahead == answer.rows.rows == min(top, every.count), "the rows are not the closest")
