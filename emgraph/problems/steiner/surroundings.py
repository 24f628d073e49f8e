"""The part of the graph in which a tree is improved: all of a small one, or what lies nearest.

The limits are fixed, so that the answer does not depend on the memory.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.distance_keys import unreached
from emgraph.engine.sources import VertexSet
from emgraph.external.columns import sort_keys
from emgraph.external.records import Records, halves, pairs, records_of, sort
from emgraph.problems.steiner.mehlhorn import distances_from
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

_SMALL_EDGES = 1 << 19
_NEAR_EDGES = 1 << 17  # of a larger graph, the tree's among them
_NEAR_VERTICES = _NEAR_EDGES // 2
_EDGE_BYTES, _SEARCH_BYTES = 176, 36  # the latter for a vertex


def is_small(graph: Graph) -> bool:
    return graph.edge_count <= _SMALL_EDGES


def held_bytes(graph: Graph) -> int:
    return _EDGE_BYTES * (graph.edge_count if is_small(graph) else _NEAR_EDGES)


def improvement_need(graph: Graph) -> Need:
    most = graph.edge_count if is_small(graph) else _NEAR_VERTICES
    return Need(held_bytes(graph) + _SEARCH_BYTES * min(graph.vertices, most + 1))


def every_edge(graph: Graph, run: Run) -> Iterator[Array]:
    """(ends, the weight's bits), sorted, without self-loops."""
    for tails, heads, weights, _ in graph.edges(run, weights=True):
        bits = np.ones(len(tails), np.uint64) if weights is None else weights.view(np.uint64)
        yield records_of(pairs(tails, heads), bits)[tails != heads]


def _first(records: Iterable[Array], width: int, count: int, run: Run) -> Array:
    held = [np.empty((0, width), np.uint64)]
    for batch in sort(Records(run, width, records), run):
        held.append(batch[:count].copy())
        if (count := count - len(batch)) <= 0:
            break
    return np.concatenate(held)


def edges_around(graph: Graph, tree: Records, run: Run) -> Array | None:
    """Like `every_edge`, with the tree's among them. None if the tree alone is too large."""
    if is_small(graph):
        return np.concatenate(list(every_edge(graph, run)))
    if tree.rows >= _NEAR_VERTICES:
        return None
    own = np.concatenate(list(tree))
    keys = distances_from(graph, VertexSet(halves(own), run), run, Need(graph.vertices // 8))
    keys.spill()
    reached = (
        records_of(piece, np.arange(at, at + len(piece)))[piece != unreached(piece)]
        for at, piece in keys.pieces()
    )
    vertices = _first(reached, 2, _NEAR_VERTICES, run)[:, 1]
    near = run.budget.zeros(words_for(graph.vertices), np.uint64, "the tree's surroundings").view(
        np.uint8
    )
    np.bitwise_or.at(near, vertices >> 3, (1 << (vertices & 7)).astype(np.uint8))

    def among_them() -> Iterator[Array]:
        for batch in every_edge(graph, run):
            for side in 0, 1:
                end = halves(batch)[side]
                batch = batch[(near[end >> 3] >> (end & 7) & 1).astype(np.bool_)]
            lightness = sort_keys(batch[:, 1].view(graph.length_type))
            yield records_of(lightness, batch[:, 0], batch[:, 1])

    lightest = _first(among_them(), 3, _NEAR_EDGES - len(own), run)[:, 1:]
    edges = np.concatenate([own, lightest])
    return edges[np.unique(edges[:, 0], return_index=True)[1]]
