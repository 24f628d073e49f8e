"""The ranks are one iteration on from the ones before, and have moved by the summary's `change`.

An iteration shrinks the change by at least the damping factor. So the change bounds the error, and
each iteration's change bounds the next.
"""

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.streams import require, require_each_vertex, require_figures
from emgraph.engine.vertex_columns import state_of
from emgraph.external.vector import Vector
from emgraph.problems.pagerank.power_iteration import History, Stopping
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def verify_pagerank(
    answer: Answer,
    graph: Graph,
    damping: float,
    jumps: Vector | None,
    stop: Stopping,
    history: History,
    run: Run,
) -> None:
    n, zero = graph.vertices, np.float64(0)
    require_each_vertex(answer.rows, n)
    state = state_of(answer.rows, n, run, pagerank=zero, before=zero, total=zero, received=zero)
    for start, before in history.previous.pieces():
        piece = state.read(start, start + len(before))
        piece["before"] = before
        state.write(start, piece)

    def weigh(tails: Ends, heads: Ends, weights: Array) -> None:
        tails.update(np.add, "total", weights.astype(np.float64))

    def send(tails: Ends, heads: Ends, weights: Array) -> None:
        totals = tails.state["total"]
        shares = weights / np.where(totals > 0, totals, 1)
        heads.update(np.add, "received", tails.state["before"] * shares)

    for visit in (weigh, send):
        scan_arcs(graph, state, visit, run, "Verifying", weights=True, parallel=True)
    whole = dangling = moved = 0.0
    for _, piece in state.pieces():
        require(piece["pagerank"] >= 0, "a rank is negative")
        whole += piece["pagerank"].sum()
        dangling += piece["before"][piece["total"] == 0].sum()
        moved += np.abs(piece["pagerank"] - piece["before"]).sum()
    rounding, off = 1e-11 + n * 2.0**-58, 0.0
    for start, piece in state.pieces():
        chance = 1 / n if jumps is None else jumps.read(start, start + len(piece))
        following = (1 - damping) * chance + damping * (piece["received"] + dangling * chance)
        off += np.abs(following - piece["pagerank"]).sum()
    require(not n or abs(whole - 1) <= 100 * rounding, "the ranks do not add up to 1")
    require(off <= rounding, "the ranks are not PageRank's")

    change = answer.summary["change"]
    require(abs(moved - change) <= rounding, "the ranks have not moved by the summary's change")
    changes = np.array([2.0, *history.changes])  # no two rankings are farther apart than 2
    require_figures(answer, iterations=len(history.changes), change=changes[-1] if n else 0)
    shrinking = changes[1:] <= damping * changes[:-1] + rounding
    require(shrinking, "the change is too large for so many iterations")
    converged = stop.tolerance is not None and change <= stop.tolerance
    if stop.tolerance is not None:
        require_figures(answer, converged=converged)
        require(changes[1:-1] > stop.tolerance, "it went on after it had converged")
    if n and not converged:
        require_figures(answer, iterations=stop.iterations)
