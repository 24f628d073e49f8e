"""Checks of a congestion result: its rows, and a few of the routes that it counted."""

import numpy as np

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.traversal.levels import find_levels
from emgraph.external.columns import to_numpy
from emgraph.external.pool import Access, read
from emgraph.network.sampled_routes import pairs_of, route_edges, sample_pair
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.store import Store

_CHECKED_ROUTES = 4
_MIX = u64(0x9E3779B97F4A7C15)


def verify_congestion(store: Store, answer: Answer, run: Run) -> None:
    previous = np.inf
    for batch in answer.rows:
        estimate, low, high = (to_numpy(batch[name]) for name in ("congestion", "low", "high"))
        if (np.diff(estimate, prepend=previous) > 0).any() or (
            (low > estimate) | (estimate > high)
        ).any():
            raise VerificationError("the rows are out of order, or outside their own bounds")
        previous = estimate[-1]

    samples = range(min(_CHECKED_ROUTES, answer.summary["samples"]) if store.vertices > 1 else 0)
    routed = route_edges(store, samples, run.budget.available, run)
    found = sum(int(((keys ^ keys >> np.uint64(29)) * _MIX).sum()) for keys in routed)
    expected = sum(
        _reference_route(store, *sample_pair(pairs_of(store, run), i), run) for i in samples
    )
    if (found - expected) % 2**64:
        raise VerificationError("a route is not the least of its pair's shortest paths")


def _reference_route(store: Store, source: int, target: int, run: Run) -> int:
    """A digest of the route as defined: from a whole search back from the target."""
    out = store.adjacency(run)
    marks = find_levels(store.adjacency(run, reverse=True), out, target, run)
    with out.open(run, run.budget.available, Access.SCATTERED, readers=1) as views:
        return _descend(views[0], marks, source, store.directed)


@kernel
def _descend(graph: Adjacency, marks: Array, vertex: int, directed: bool) -> int:
    digest = u64(0)
    while marks[vertex] > 1:
        nearer = len(marks)
        start, stop = arcs_of(graph, vertex)
        while start < stop:
            heads = read(graph.heads, start, stop)
            for head in heads:
                if marks[head] == marks[vertex] - 1:
                    nearer = min(nearer, i64(head))
            start += len(heads)
        ends = (vertex, nearer) if directed or vertex < nearer else (nearer, vertex)
        key = u64(ends[0]) << u64(32) | u64(ends[1])
        digest += (key ^ key >> u64(29)) * _MIX
        vertex = nearer
    return digest
