"""Degrees, from the index's offsets alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emgraph.engine.arcs import degree
from emgraph.external.pool import Access
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bit_length
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

_SAMPLE_PLACES, _SAMPLE_RUN = 32, 256


def _tallies(index: AdjacencyIndex, run: Run) -> list[tuple[Array, int, int]]:
    """For each range of vertices: the counts by a degree's bit length, the least, the greatest."""

    def tally(view: Adjacency, first: int, end: int) -> tuple[Array, int, int]:
        counts = np.zeros(33, np.int64)
        return counts, *_tally(view, first, end, counts)

    return index.scan(run, "Counting degrees", tally)


def greatest_degree(index: AdjacencyIndex, run: Run) -> int:
    return max((greatest for _, _, greatest in _tallies(index, run)), default=0)


def describe_degrees(index: AdjacencyIndex, prefix: str, run: Run) -> dict[str, Any]:
    """The extremes, and how many vertices have a degree in each range between powers of two."""
    parts = _tallies(index, run)
    counts = sum((part[0] for part in parts), np.zeros(33, np.int64)).tolist()
    names = ["0", "1", *(f"{1 << bits}-{(2 << bits) - 1}" for bits in range(1, 32))]
    return {
        f"least_{prefix}degree": min((part[1] for part in parts), default=0),
        f"greatest_{prefix}degree": max((part[2] for part in parts), default=0),
        f"{prefix}degrees": {name: n for name, n in zip(names, counts, strict=True) if n},
    }


@kernel
def _tally(graph: Adjacency, first: int, end: int, counts: Array) -> tuple[int, int]:
    least, greatest = 1 << 32, 0
    for vertex in range(first, end):
        own = degree(graph, vertex)
        counts[bit_length(u64(own))] += 1
        least, greatest = min(least, own), max(greatest, own)
    return least, greatest


def busy_vertex(indexes: Sequence[AdjacencyIndex], run: Run) -> int:
    """A vertex that is likely to lie in the graph's core: the best-connected of a sample."""
    n = indexes[0].vertices
    places = np.arange(_SAMPLE_PLACES) * n // _SAMPLE_PLACES
    sample = (places[:, None] + np.arange(min(_SAMPLE_RUN, n // _SAMPLE_PLACES + 1))).ravel() % n
    scores = np.ones(len(sample))
    for index in indexes:
        with index.open(run, index.least_memory(run), Access.SCATTERED, readers=1) as views:
            _times_degree(views[0], sample, scores)
    return int(sample[scores.argmax()])


@kernel
def _times_degree(graph: Adjacency, vertices: Array, scores: Array) -> None:
    for row in range(len(vertices)):
        scores[row] *= degree(graph, vertices[row])
