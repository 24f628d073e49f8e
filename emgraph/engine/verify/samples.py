"""Which vertices a verifier works out again, where doing that for all would be the method itself."""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

SAMPLE = 64  # so that each has a bit of a word


def sampled_vertices(graph: Graph, run: Run, count: int = SAMPLE) -> Array:
    """Seeded and ascending; all, if there are no more."""
    rng = np.random.default_rng(run.seed % 2**64)
    return np.sort(rng.choice(graph.vertices, min(count, graph.vertices), replace=False))


def marked_pieces(state: Vector, field: str, vertices: Array) -> Iterator[Array]:
    """A fresh state, in which the i-th of `vertices` has bit i of a field."""
    for start, stop in state.spans():
        piece = np.zeros(stop - start, state.dtype)
        lanes = np.flatnonzero((start <= vertices) & (vertices < stop))
        piece[field][vertices[lanes] - start] = np.uint64(1) << lanes.astype(np.uint64)
        yield piece


def lanes_of(words: Array) -> Array:
    """A row of 64 zeros and ones for each word."""
    bits = np.ascontiguousarray(words, np.uint64).view(np.uint8)
    return np.unpackbits(bits, bitorder="little").reshape(-1, SAMPLE)
