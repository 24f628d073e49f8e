"""Ranks are positive, add up to 1, and move by no more than they should in one more iteration.

An iteration shrinks the change by at least the damping factor, so this bounds the error too.
"""

import numpy as np

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.sweep import Ends, sweep_arcs
from emgraph.algorithms.verify.rows import state_of
from emgraph.algorithms.verify.streams import require
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.store import Store


def verify_pagerank(store: Store, damping: float, hops: bool, answer: Answer, run: Run) -> None:
    n, zero = store.vertices, np.float64(0)
    require(answer.rows.rows == n, "some vertices have no row")
    state = state_of(answer, n, run, pagerank=zero, total=zero, received=zero)

    def weigh(tails: Ends, heads: Ends, weights: Array) -> None:
        tails.update(np.add, "total", weights.astype(np.float64))

    def send(tails: Ends, heads: Ends, weights: Array) -> None:
        totals = tails.state["total"]
        shares = weights / np.where(totals > 0, totals, 1)
        heads.update(np.add, "received", tails.state["pagerank"] * shares)

    for visit in (weigh, send):
        sweep_arcs(store, state, visit, run, "Verifying", weights=not hops)
    whole = dangling = moved = 0.0
    for _, piece in state.pieces():
        require(piece["pagerank"] >= 0, "a rank is negative")
        whole += piece["pagerank"].sum()
        dangling += piece["pagerank"][piece["total"] == 0].sum()
    for _, piece in state.pieces():
        following = (1 - damping) / n + damping * (piece["received"] + dangling / n)
        moved += np.abs(following - piece["pagerank"]).sum()
    rounding = 1e-11 + n * 2.0**-58
    require(not n or abs(whole - 1) <= 100 * rounding, "the ranks do not add up to 1")
    require(moved <= damping * answer.summary["change"] + rounding, "the ranks are not PageRank's")
