"""The communities' names and modularity, from the edge table; and what each method promises.

Leiden's communities are connected. Label propagation's last round is voted again, by sorting.
"""

import math
from collections.abc import Iterator

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, collapsed
from emgraph.engine.verify import connectivity
from emgraph.engine.verify.streams import require, require_each_vertex, require_figures, same
from emgraph.engine.vertex_columns import NO_VERTEX, state_of
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.joins import matches
from emgraph.external.records import Records, every_number, firsts, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def verify_communities(
    answer: Answer, graph: Graph, edges: Graph, resolution: float, before: Vector | None, run: Run
) -> None:
    """`edges` is the undirected graph; `before` has the labels that the last round started from."""
    n, inner, inside = graph.vertices, Spool(run), 0.0
    require_each_vertex(answer.rows, n)
    state = state_of(answer.rows, n, run, community=NO_VERTEX, strength=np.float64(0))
    most = (edges.weights.most if edges.weights else 1) or 1

    def weigh(tails: Ends, heads: Ends, weights: Array) -> None:
        nonlocal inside
        shares = weights / most * (tails.vertices != heads.vertices)
        together = tails.state["community"] == heads.state["community"]
        tails.update(np.add, "strength", shares)
        inside += shares[together].sum()
        once = together & (tails.vertices < heads.vertices)
        if answer.method == "leiden" and once.any():
            inner.append(batch_of(src=tails.vertices[once], dst=heads.vertices[once]))

    scan_arcs(edges, state, weigh, run, "Verifying", weights=True)
    state.spill()
    count, total, squares = _volumes(state, before is None, run)
    true = inside / total - resolution * (squares / total**2) if total else 0
    close = math.isclose(answer.summary["modularity"], true, rel_tol=1e-6, abs_tol=1e-6)
    require(close, f"the modularity should be {true}")
    require_figures(answer, communities=count)
    if answer.method == "leiden":
        require(connectivity.rank(inner, n, run) == n - count, "a community is not connected")
    if before is not None:
        given = (to_numpy(batch["community"]) for batch in answer.rows)
        require(same(given, _voted(graph, before, run)), "a label is not the commonest")


def _volumes(state: Vector, named_by_first: bool, run: Run) -> tuple[int, float, float]:
    """How many communities there are, and the sums of their volumes and of those squared."""
    records = (
        records_of(pairs(it["community"], np.arange(at, at + len(it))), it["strength"].view("u8"))
        for at, it in state.pieces()
    )
    members, count, total, squares = Records(run, 2, sort(records, run, 1)), 0, 0.0, 0.0
    for batch in firsts(members) if named_by_first else ():
        require(np.equal(*halves(batch)), "a community is not named by its smallest vertex")
    parts = (Sums(it[:, 0] >> np.uint64(32), *[it[:, 1].view(float)] * 2) for it in members)
    for _, volumes, _ in collapsed(parts):
        count, total = count + len(volumes), total + volumes.sum()
        squares += volumes @ volumes
    return count, total, squares


def _voted(graph: Graph, before: Vector, run: Run) -> Iterator[Array]:
    votes = Records(run, 1)

    def vote(tails: Ends, heads: Ends, _: Array) -> None:
        for near, far in ((tails, heads), (heads, tails))[: 1 + graph.directed]:
            votes.append(records_of(pairs(near.vertices, far.state)[near.vertices != far.vertices]))

    scan_arcs(graph, before, vote, run, "Verifying")
    counted = collapsed(Sums(it[:, 0], *np.ones((2, len(it)))) for it in sort(votes, run))
    ranked = (
        records_of(pairs(it.ends()[0], ~it.sums.astype(np.uint32)), it.ends()[1]) for it in counted
    )
    winners = firsts(sort(ranked, run))
    for batch, found, matched in matches(every_number(graph.vertices, run), winners, 2):
        first = int(halves(batch)[0][0])
        yield np.where(matched, found[:, 1], before.read(first, first + len(batch)))
