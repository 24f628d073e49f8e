"""Places for a small graph without coordinates, at distances that resemble its hop counts.

Stress majorization (Gansner, Koren and North), from classical scaling. Memory: a few matrices of
vertices by vertices.
"""

import numpy as np

from emgraph.runtime.budget import Array

MOST_VERTICES, MOST_EDGES = 500, 5000
_ROUNDS = 150
_GOLDEN_ANGLE = 2.399963


def lay_out(vertices: int, tails: Array, heads: Array) -> Array:
    """A row of x and y for each vertex. The longer axis is x."""
    hops = _hop_counts(vertices, tails, heads)
    pull = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(pull.sum(1)) - pull + 1 / vertices)
    places = _classical_scaling(hops)
    for _ in range(_ROUNDS):
        apart = np.hypot(*(axis[:, None] - axis for axis in places.T))
        push = pull * hops / np.maximum(apart, 1e-9)
        places = inverse @ (push.sum(1)[:, None] * places - push @ places)
    return places @ np.linalg.eigh(places.T @ places)[1][:, ::-1]


def _hop_counts(vertices: int, tails: Array, heads: Array) -> Array:
    """By Floyd and Warshall. Vertices without a route count as fairly far apart."""
    hops = np.full((vertices, vertices), np.inf, np.float32)
    hops[tails, heads] = hops[heads, tails] = 1
    np.fill_diagonal(hops, 0)
    for via in range(vertices):
        np.minimum(hops, hops[:, via, None] + hops[via], out=hops)
    joined = np.isfinite(hops)
    return np.where(joined, hops, 0.6 * hops[joined].max() + 1.5).astype(np.float64)


def _classical_scaling(hops: Array) -> Array:
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    # Vertices with the same neighbours would otherwise start in one place, and stay there.
    angles = _GOLDEN_ANGLE * np.arange(len(hops))
    nudges = 0.05 * np.column_stack([np.cos(angles), np.sin(angles)])
    return vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + nudges
