"""The mean of the hop distances between the pairs that have a path: exact, or from a sample."""

from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import degree
from emgraph.engine.neighbourhoods import by_spans
from emgraph.engine.ranking import greatest_first
from emgraph.engine.search.hop_sums import hop_sums
from emgraph.engine.search.multi_source_bfs import LANES
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.randomness import random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

_WORK = 1 << 32  # sources times arcs


class MeanDistance(NamedTuple):
    mean: float | None  # None if no two vertices have a path
    sources: Array


def usual_sources(index: AdjacencyIndex) -> int:
    """All of a graph with some 10,000 vertices; 64 of a large one."""
    return max(_WORK // (index.arcs + index.vertices + 1) // LANES, 1) * LANES


def mean_distance(index: AdjacencyIndex, most_sources: int, run: Run) -> MeanDistance:
    """From a seeded sample of the vertices that have an edge, in an undirected graph.

    Memory: 8 bytes a vertex.
    """
    key, draws = stream_key(run.seed, "sources"), Vector(run, index.vertices, np.int64)

    def draw(lists: Adjacency, start: int, stop: int) -> Array:
        _draw(lists, start, key, piece := np.empty(stop - start, np.int64))
        return piece

    draws.rewrite(by_spans(index, draw, run))
    drawn = [it[values >= 0] for it, values in greatest_first(draws, most_sources, run)]
    sources = np.sort(np.concatenate([np.empty(0, np.uint32), *drawn]))
    return MeanDistance(hop_sums(index, index, [sources], len(sources), run).mean, sources)


@kernel
def _draw(lists: Adjacency, first: int, key: int, draws: Array) -> None:
    for row in range(len(draws)):
        word = i64(random_word(key, first + row) >> u64(1))
        draws[row] = word if degree(lists, first + row) else -1
