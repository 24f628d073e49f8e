"""A generated graph: a shape, with optional weights and shuffled labels."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from emgraph.generators import geometric
from emgraph.generators.shapes import SHAPES, Model
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError, check_choice, check_whole
from emgraph.runtime.kernels import kernel, u32, u64
from emgraph.runtime.randomness import random_below, random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Weights

Out = TypeVar("Out")

KINDS = (*SHAPES, "geometric")
_DEFAULT_REWIRE = 0.1


@kernel
def _shuffle(key: int, scale: int, labels: Array) -> None:
    """A random permutation of range(2^scale), without a table: each round is a bijection."""
    mask, half = u32((1 << scale) - 1), u32((scale + 1) // 2)
    for round_number in range(4):
        bits = random_word(key, round_number)
        odd, offset = u32(bits | u64(1)), u32(bits >> u64(32))
        for i in range(len(labels)):
            label = u32(labels[i] * odd + offset) & mask
            labels[i] = label ^ label >> half


@kernel
def _weigh(key: int, heaviest: int, numbers: Array) -> None:
    """Replace each edge's number with its weight."""
    for i in range(len(numbers)):
        numbers[i] = 1 + random_below(key, numbers[i], heaviest)


def _rewire_of(kind: str, rewire: float | None) -> float:
    if rewire is None:
        return _DEFAULT_REWIRE
    if kind != "watts-strogatz":
        raise UsageError("--rewire is for watts-strogatz graphs. Leave it out.")
    if not isinstance(rewire, int | float) or not 0 <= rewire <= 1:
        raise UsageError(f"--rewire must be a number from 0 to 1, not {rewire!r}.")
    return float(rewire)


class Recipe:
    def __init__(
        self,
        kind: str,
        scale: int,
        edge_factor: int,
        heaviest: int | None,
        shuffle: bool,
        seed: int,
        rewire: float | None = None,
    ) -> None:
        check_choice("the kind of graph", kind, KINDS)
        check_whole("--scale", scale, 0, 31)
        check_whole("--edge-factor", edge_factor, 1, 2**20)
        if heaviest is not None:
            check_whole("--weights", heaviest, 1)
        self._kind = kind
        self._shuffle = shuffle
        self._keys = {part: stream_key(seed, part) for part in ("edges", "labels", "weights")}
        self._model = Model(
            self._keys["edges"], int(scale), int(edge_factor), _rewire_of(kind, rewire)
        )
        self.vertices = 1 << self._model.scale
        self.rows = 0  # counted by `map`
        self.weights = Weights("int64", 1, int(heaviest)) if heaviest else None
        self.description = {
            "kind": kind,
            "scale": self._model.scale,
            "edge_factor": self._model.edge_factor,
            **({"rewire": self._model.rewire} if kind == "watts-strogatz" else {}),
            "shuffle": bool(shuffle),
            "seed": int(seed),
        }

    @property
    def expected_rows(self) -> int:
        """Exact, except for a geometric graph."""
        if self._kind in SHAPES:
            return SHAPES[self._kind].rows(self._model.scale, self._model.edge_factor)
        return min(self._model.edge_factor * self.vertices, self.vertices**2 // 2)

    def _batch(self, piece: tuple[int, int] | geometric.Piece) -> Arcs:
        if isinstance(piece, geometric.Piece):
            ends = geometric.edges_of(piece)
            numbers = ends[0].astype(np.int64) << 31 | ends[1] if self.weights else None
        else:
            start, stop = piece
            ends = np.empty((2, stop - start), np.uint32)
            SHAPES[self._kind].fill(self._model, start, ends[0], ends[1])
            numbers = np.arange(start, stop) if self.weights else None
        if self._shuffle:
            _shuffle(self._keys["labels"], self._model.scale, ends.reshape(-1))
        if self.weights and numbers is not None:
            _weigh(self._keys["weights"], int(self.weights.most), numbers)
        return Arcs(ends[0], ends[1], numbers)

    def map(self, convert: Callable[[Arcs], Out], run: Run) -> Iterator[Out]:
        """`convert` of each batch of edges, in order. It runs on worker threads."""
        expected, step = self.expected_rows, run.batch_rows(24)
        pieces: Iterator[Any] = (
            spans(expected, step) if self._kind in SHAPES else geometric.pieces(self._model, step)
        )

        def make(piece: Any) -> tuple[int, Out]:
            arcs = self._batch(piece)
            return len(arcs.tails), convert(arcs)

        self.rows = 0
        with run.progress.task("Generating edges", expected) as task:
            for rows, out in run.workers.map(make, pieces):
                self.rows += rows
                if rows:
                    yield out
                task.advance(rows)
