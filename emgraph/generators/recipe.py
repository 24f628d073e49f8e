"""A generated graph: a shape, with optional weights and shuffled labels."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from emgraph.generators.shapes import SHAPES
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import check_choice, check_whole
from emgraph.runtime.kernels import kernel, u32, u64
from emgraph.runtime.randomness import random_below, random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Weights

Out = TypeVar("Out")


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
def _weigh(key: int, first: int, heaviest: int, weights: Array) -> None:
    for i in range(len(weights)):
        weights[i] = 1 + random_below(key, first + i, heaviest)


class Recipe:
    def __init__(
        self,
        kind: str,
        scale: int,
        edge_factor: int,
        heaviest: int | None,
        shuffle: bool,
        seed: int,
    ) -> None:
        check_choice("the kind of graph", kind, list(SHAPES))
        check_whole("--scale", scale, 0, 31)
        check_whole("--edge-factor", edge_factor, 1, 2**20)
        if heaviest is not None:
            check_whole("--weights", heaviest, 1)
        self._shape = SHAPES[kind]
        self._scale = int(scale)
        self._shuffle = shuffle
        self._keys = {part: stream_key(seed, part) for part in ("edges", "labels", "weights")}
        self.vertices = 1 << self._scale
        self.rows = self._shape.rows(self._scale, int(edge_factor))
        self.weights = Weights("int64", 1, int(heaviest)) if heaviest else None
        self.description = {
            "kind": kind,
            "scale": self._scale,
            "edge_factor": int(edge_factor),
            "shuffle": bool(shuffle),
            "seed": int(seed),
        }

    def _batch(self, start: int, stop: int) -> Arcs:
        tails, heads = ends = np.empty((2, stop - start), np.uint32)
        self._shape.fill(self._keys["edges"], self._scale, start, tails, heads)
        if self._shuffle:
            _shuffle(self._keys["labels"], self._scale, ends.reshape(-1))
        if not self.weights:
            return Arcs(tails, heads)
        weights = np.empty(stop - start, np.int64)
        _weigh(self._keys["weights"], start, int(self.weights.most), weights)
        return Arcs(tails, heads, weights)

    def map(self, convert: Callable[[Arcs], Out], run: Run) -> Iterator[Out]:
        """`convert` of each batch of edges, in order. It runs on worker threads."""
        step = run.batch_rows(24)
        with run.progress.task("Generating edges", self.rows) as task:
            for out in run.workers.map(lambda s: convert(self._batch(*s)), spans(self.rows, step)):
                yield out
                task.advance(step)
