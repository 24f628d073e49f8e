"""The greatest eigenvalues of a symmetric operator, when its vectors do not fit in memory.

This is Lanczos's method with thick restarts (Wu and Simon, 2000). The basis lives in scratch, and
each new vector is made orthogonal to all of it.

Memory: any. I/O for each step: the operator, and two scans of the basis.
"""

from collections.abc import Callable, Sequence

import numpy as np

from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

Operator = Callable[[Vector], Vector]


def products(vectors: Sequence[Vector], other: Vector) -> Array:
    found = np.zeros(len(vectors))
    for span in other.spans():
        piece = other.read(*span)
        found += [np.einsum("i,i", vector.read(*span), piece) for vector in vectors]
    return found


def combined(vectors: Sequence[Vector], factors: Sequence[float] | Array, run: Run) -> Vector:
    def piece(span: tuple[int, int]) -> Array:
        total = np.zeros(span[1] - span[0])
        for vector, factor in zip(vectors, factors, strict=True):
            total += factor * vector.read(*span)
        return total

    total = Vector(run, vectors[0].count, np.float64)
    total.rewrite(run.workers.map(piece, total.spans()))
    return total


def _orthogonal(vector: Vector, basis: list[Vector], run: Run) -> tuple[Vector, Array, float]:
    """Of unit length; its parts along the basis; and its length without them."""
    parts, first = np.zeros(len(basis)), max(len(basis) - 2, 0)  # most lies along the last two
    while True:
        *along, square = products([*basis[first:], vector], vector)
        rest = square - np.dot(along, along)
        parts[first:] += along
        # If little has cancelled, the rest is accurate, and so is its length.
        is_done = not first and rest > square / 2
        factors = np.append(np.negative(along), 1) * (rest**-0.5 if is_done else 1)
        vector, first = combined([*basis[first:], vector], factors, run), 0
        if is_done or not square > 1e-200:
            return vector, parts, max(rest, 0) ** 0.5


def greatest_eigenpairs(
    operator: Operator, fresh: Callable[[], Vector], count: int, tolerance: float, run: Run
) -> tuple[Array, list[Vector]]:
    """Ascending. `fresh` gives a random vector; `tolerance` is a share of the operator's norm."""
    basis = [_orthogonal(fresh(), [], run)[0]]
    size = min(max(2 * count + 8, 20), basis[0].count)
    projected = np.zeros((size, size))
    while True:
        last = len(basis)
        following, parts, length = _orthogonal(operator(basis[-1]), basis, run)
        projected[last - 1, :last] = projected[:last, last - 1] = parts
        values, vectors = np.linalg.eigh(projected[:last, :last])
        bound = tolerance * np.abs(values).max()
        if last >= count and (length * np.abs(vectors[-1, -count:]) <= bound).all():
            return values[-count:], [combined(basis, it, run) for it in vectors.T[-count:]]
        if length <= bound:  # the basis spans too few eigenvectors, and nothing else
            following = _orthogonal(fresh(), basis, run)[0]
        if last == size:
            kept = (count + size) // 2
            basis = [combined(basis, it, run) for it in vectors.T[-kept:]]
            projected[:] = 0
            projected[:kept, :kept] = np.diag(values[-kept:])
        basis.append(following)
