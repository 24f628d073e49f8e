"""Eigenvectors of the adjacency matrix, from both ends of its spectrum.

Each product with the matrix is a scan of the lists. ARPACK drives the scans if SciPy is there and
its vectors fit, and lanczos.py if not; a very small matrix goes to LAPACK whole. One Krylov space
holds only one vector of a repeated eigenvalue, so the search goes on beside the vectors found until
none was missed.

Memory: any. I/O for each product: a scan for each memory's worth of 8 bytes a vertex.
"""

import importlib.util
import inspect
import itertools

import numpy as np

from emgraph.engine.arcs import head_blocks
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits
from emgraph.engine.vertex_columns import scan_in_windows
from emgraph.external.vector import Vector
from emgraph.problems.roles.lanczos import Operator, combined, greatest_eigenpairs, products
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.lazy import hidden_packages
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store.adjacency import Adjacency, arcs_of

TOLERANCE = 1e-10  # of a residual, as a share of the greatest eigenvalue

_DENSE = 128  # vertices
_SCIPY_BYTES = 48 * MIB  # of its code
_AHEAD = 32

Eigenpairs = list[tuple[float, Vector]]


def extreme_eigenpairs(graph: Graph, largest: int, smallest: int, run: Run) -> Eigenpairs:
    """The greatest first. The graph is undirected, and has at least so many vertices."""
    n = graph.vertices
    if n <= _DENSE:
        values, vectors = np.linalg.eigh(_matrix(graph, run))
        chosen = [*range(n - 1, n - 1 - largest, -1), *range(smallest - 1, -1, -1)]
        found = [(values[i], Vector.holding(vectors[:, i].copy(), run)) for i in chosen]
    else:
        run.require_disk("roles", 8 * n * (5 * (largest + smallest) + 36))
        with run.progress.task("Multiplying by the matrix") as task:
            solver = _Solver(graph, task, run)
            found = solver.extremes(1, largest, [])
            found += solver.extremes(-1, smallest, found)[::-1]
    return [(float(value), _with_plain_sign(vector, run)) for value, vector in found]


def _matrix(graph: Graph, run: Run) -> Array:
    matrix = np.zeros((graph.vertices,) * 2)
    for tails, heads, _, _ in graph.edges(run):
        matrix[tails, heads] = matrix[heads, tails] = tails != heads
    return matrix


def _with_plain_sign(vector: Vector, run: Run) -> Vector:
    """The first of its large entries is positive."""
    large = max(np.abs(piece).max() for _, piece in vector.pieces()) / np.pi
    first = next(it[np.abs(it) > large][0] for _, it in vector.pieces() if np.abs(it).max() > large)
    return combined([vector], [np.sign(first)], run)


def _has_scipy() -> bool:
    hidden_packages.discard("scipy")
    return importlib.util.find_spec("scipy") is not None


class _Solver:
    def __init__(self, graph: Graph, task: Task, run: Run) -> None:
        self._index, self._task, self._run = graph.adjacency(run), task, run
        self._starts = itertools.count()

    def extremes(self, sign: int, count: int, known: Eigenpairs) -> Eigenpairs:
        """The outermost first, apart from those that are `known`."""
        found = self._solve(sign, count, known) if count else []
        while 1 < len(found) < self._index.vertices - len(known):
            [other] = self._solve(sign, 1, known + found)
            if sign * (other[0] - found[-1][0]) <= 100 * TOLERANCE * abs(found[0][0]):
                break
            found = sorted([*found[:-1], other], key=lambda pair: -sign * pair[0])
        return found

    def _solve(self, sign: int, count: int, known: Eigenpairs) -> Eigenpairs:
        """The known eigenvalues move to the far end, and all are shifted away from 0."""
        n, run, vectors = self._index.vertices, self._run, [vector for _, vector in known]
        shift = max((abs(value) for value, _ in known), default=1) + 1
        moves = np.array([-sign * value - shift for value, _ in known])

        def operator(vector: Vector) -> Vector:
            factors = [sign, shift, *(moves * products(vectors, vector))]
            return combined([self._times(vector), vector, *vectors], factors, run)

        width = min(max(2 * count + 1, 20), n)
        held = 8 * (n * (2 * width + count + 8) + 3 * width**2)
        if count < n - 1 and fits(Need(held + held // 4 + _SCIPY_BYTES), run) and _has_scipy():
            with run.budget.reserve(held, "the eigensolver"):
                values, found = self._by_arpack(operator, count, width)
        else:
            values, found = greatest_eigenpairs(operator, self._fresh, count, TOLERANCE, run)
        return [(sign * (it - shift), vector) for it, vector in zip(values, found, strict=True)][
            ::-1
        ]

    def _by_arpack(self, operator: Operator, count: int, width: int) -> tuple[Array, list[Vector]]:
        from scipy.sparse import linalg

        n, run = self._index.vertices, self._run

        def multiply(values: Array) -> Array:
            return operator(Vector.holding(np.ascontiguousarray(values.ravel()), run)).read(0, n)

        matrix = linalg.LinearOperator((n, n), multiply, dtype=np.float64)
        start = self._fresh().read(0, n)
        # ARPACK draws further starts if its space closes early. Newer SciPy leaves those unseeded.
        seed = {"rng": self._rng()} if "rng" in inspect.signature(linalg.eigsh).parameters else {}
        values, vectors = linalg.eigsh(
            matrix, count, which="LA", v0=start, ncv=width, tol=TOLERANCE, **seed
        )
        return values, [combined([Vector.holding(it, run)], [1], run) for it in vectors.T]

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._run.seed % 2**64, next(self._starts)])

    def _fresh(self) -> Vector:
        rng, vector = self._rng(), Vector(self._run, self._index.vertices, np.float64)
        vector.rewrite(rng.random(stop - start) - 0.5 for start, stop in vector.spans())
        return vector

    def _times(self, vector: Vector) -> Vector:
        def add(lists: Adjacency, span: tuple[int, int], first: int, window: Array) -> Array:
            _add(lists, span[0], sums := product.read(*span), first, window)
            return sums

        product = Vector(self._run, vector.count, np.float64)
        for pieces in scan_in_windows(self._index, False, vector, add, self._run):
            product.rewrite(pieces)
        self._task.advance(1)
        return product


@kernel
def _add(lists: Adjacency, start: int, sums: Array, first: int, window: Array) -> None:
    for row in range(len(sums)):
        total = sums[row]
        for heads in head_blocks(lists, arcs_of(lists, start + row)):
            for arc in range(len(heads)):
                prefetch(window, heads[u64(min(arc + _AHEAD, len(heads) - 1))] - first)
                place = u64(heads[u64(arc)] - first)
                if place < u64(len(window)) and heads[u64(arc)] != start + row:
                    total += window[place]
        sums[row] = total
