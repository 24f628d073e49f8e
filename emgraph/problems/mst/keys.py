"""Edges under contraction: ((one end, other end), key), where the key is one or two words.

The ends are renamed as vertices merge. The key never changes: it sorts by (weight, src, dst), and
gives the original edge back.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.disjoint_sets import singletons
from emgraph.engine.graphs import Graph
from emgraph.external.columns import from_sort_keys, sort_keys
from emgraph.external.records import Stream, halves, pairs, records_of, share
from emgraph.problems.mst.kruskal import joining
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs


class Keys:
    """Without `weighted`, all edges weigh the same."""

    def __init__(self, graph: Graph, weighted: bool) -> None:
        self._graph = graph
        self._weights = weights = graph.weights if weighted else None
        self._least = most = np.uint64(0)
        if weights:
            self._least, most = sort_keys(np.array([weights.least, weights.most], weights.type))
        self._bits = max(graph.vertices - 1, 1).bit_length()
        self.words = 1 + (2 * self._bits + int(most - self._least).bit_length() > 64)

    def edges(self, run: Run) -> Iterator[Array]:
        """All but the self-loops."""
        for tails, heads, weights, _ in self._graph.edges(run, self._weights is not None):
            src, dst = np.minimum(tails, heads), np.maximum(tails, heads)
            key = [src.astype(np.uint64) << self._bits | dst]
            if weights is not None:
                key.insert(0, sort_keys(weights) - self._least)
                key = key if self.words == 2 else [key[0] << 2 * self._bits | key[1]]
            batch = records_of(pairs(src, dst), *key)
            yield batch.compress(src != dst, axis=0) if self._graph.self_loops else batch

    def decode(self, keys: Array) -> Arcs:
        ends, mask, weights = keys[:, -1], (1 << self._bits) - 1, None
        if self._weights:
            rise = keys[:, 0] if self.words == 2 else ends >> 2 * self._bits
            weights = from_sort_keys(rise + self._least, np.dtype(self._weights.type))
        src, dst = ((half & mask).astype(np.uint32) for half in (ends >> self._bits, ends))
        return Arcs(src, dst, weights)


def vertices_that_fit(run: Run) -> int:
    """How many `base_case` can take, beside the sort that feeds it."""
    return (run.budget.available - share(run)) // 4


def base_case(by_key: Stream, count: int, run: Run) -> Iterator[Array]:
    """Semi-external Kruskal: the forest's keys, from sorted (key, ends) records."""
    parent = singletons(count, run)
    for batch in by_key:
        ends = map(np.ascontiguousarray, halves(batch, batch.shape[1] - 1))
        yield batch.take(joining(parent, *ends), axis=0)[:, :-1]
