"""Roles and eigenvectors, against the edge table."""

import itertools

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.streams import require, require_each_vertex, require_figures
from emgraph.engine.vertex_columns import NO_VERTEX, state_of
from emgraph.external.columns import to_numpy
from emgraph.external.records import Records, firsts, halves, pairs, records_of, sort, with_changes
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

_ROUNDING = 1e-6


def _hashed(numbers: Array, salt: int) -> Array:
    words = numbers.astype(np.uint64) + np.uint64(salt)
    for factor in 0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53, 0xFF51AFD7ED558CCD:
        words = (words ^ words >> np.uint64(33)) * np.uint64(factor)
    return words


def verify_partition(answer: Answer, graph: Graph, run: Run) -> None:
    """A role's vertices have the same hash of their neighbours, or of those neighbours' roles.

    Two structural roles must differ in it. That no coarser partition is equitable is not checked.
    """
    n, structural = graph.vertices, answer.method == "structural"
    require_each_vertex(answer.rows, n)
    state = state_of(answer.rows, n, run, role=NO_VERTEX, ties=np.uint64(0))

    def add(tails: Ends, heads: Ends, _: Array) -> None:
        for side, (near, far) in enumerate(((tails, heads), (heads, tails))[: 1 + graph.directed]):
            seen = far.vertices if structural else far.state["role"]
            near.update(np.add, "ties", _hashed(seen, 1 + (side << 32)))

    scan_arcs(graph, state, add, run, "Verifying")
    state.spill()
    keyed = (
        records_of(pairs(it["role"], np.arange(at, at + len(it))), it["ties"])
        for at, it in state.pieces()
    )
    members = Records(run, 2, sort(keyed, run))
    last = np.zeros(1, np.uint64)
    for leads, batch in with_changes(members):
        require(np.equal(*halves(batch))[leads], "a role is not named by its smallest vertex")
        require(leads | (np.diff(batch[:, 1], prepend=last) == 0), "a role's vertices differ")
        last = batch[-1:, 1]
    leaders = Records(run, 1, (records_of(batch[:, 1]) for batch in firsts(members)))
    require_figures(answer, roles=leaders.rows)
    if structural:
        distinct = sum(map(len, firsts(sort(leaders, run), 0)))
        require(distinct == leaders.rows, "two roles have the same neighbours")


def verify_embedding(answer: Answer, graph: Graph, run: Run) -> None:
    """The columns are orthonormal eigenvectors. That none lies farther out is not checked."""
    names, values = answer.schema.names[1:], answer.summary["eigenvalues"]
    require_each_vertex(answer.rows, graph.vertices)
    require(len(values) == len(names), "there is not an eigenvalue for each column")
    scale, products = 1 + max(map(abs, values)), np.zeros((len(names),) * 2)
    descending = all(a >= b - _ROUNDING * scale for a, b in itertools.pairwise(values))
    require(descending, "the eigenvalues are out of order")
    for batch in answer.rows:
        columns = np.array([to_numpy(batch[name]) for name in names])
        products += columns @ columns.T
    require(abs(products - np.eye(len(names))) <= _ROUNDING, "the columns are not orthonormal")
    for name, value in zip(names, values, strict=True):
        blanks = {name: np.float64(0), "sum": np.float64(0)}
        state = state_of(answer.rows, graph.vertices, run, **blanks)

        def add(tails: Ends, heads: Ends, _: Array, name: str = name) -> None:
            tails.update(np.add, "sum", heads.state[name] * (tails.vertices != heads.vertices))

        scan_arcs(graph, state, add, run, "Verifying")
        off = sum(((it["sum"] - value * it[name]) ** 2).sum() for _, it in state.pieces())
        require(off**0.5 <= _ROUNDING * scale, f"{name} is not an eigenvector of that eigenvalue")
        del state
