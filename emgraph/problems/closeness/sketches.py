"""Closeness from HyperLogLog sketches: HyperBall (Boldi and Vigna, 2013).

A vertex's sketch estimates how many vertices reach it within t hops. The union of its in-neighbours'
sketches gives that for t + 1, and the growth is the number at exactly that distance.

Memory: 2 bits a vertex. The sketches are read at random a window at a time, and otherwise stream.
I/O for each distance: a scan of the lists and of the sketches for each memory's worth of sketches.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import head_blocks
from emgraph.engine.search.hop_sums import HopSums
from emgraph.external.pool import Access
from emgraph.external.vector import Vector
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

LEAST_REGISTERS, MOST_REGISTERS = 16, 1 << 14

_ERROR = 1.04  # the relative standard error of a sketch with one register
_PARTS = 16  # of a vertex, in sums that must not depend on their order
_POWERS = 0.5 ** np.arange(66)
_AHEAD = 4


class _Round(NamedTuple):
    distance: int
    grew: Array  # a bitmap: in the last round
    grows: Array  # in this one


def registers_for(error: float) -> int:
    return clamp(1 << math.ceil(math.log2((_ERROR / error) ** 2)), LEAST_REGISTERS, MOST_REGISTERS)


def error_of(registers: int) -> float:
    return _ERROR / math.sqrt(registers)


def sketch_closeness(into: AdjacencyIndex, registers: int, run: Run) -> tuple[Vector, HopSums]:
    n, key = into.vertices, stream_key(run.seed, "sketches")
    run.require_disk("closeness by sketches", (2 * registers + 24) * n)
    grew, grows = (run.budget.zeros(words_for(n), np.uint64, "the sketches") for _ in range(2))
    streaming = min(into.scan_memory(run), run.budget.available // 4)
    in_memory = (2 * registers + 16) * n <= run.budget.available - streaming
    old, new, figures = (
        Vector(run, n * width, kind, in_memory * run.budget.available)
        for width, kind in ((registers, np.uint8), (registers, np.uint8), (2, np.float64))
    )
    # Whole words of the bitmaps, so that no two threads share one.
    pieces = list(spans(n, 64 * max(run.batch_rows(registers + 16) // 64, 1)))
    room = max((run.budget.available - streaming) // registers, 1)
    window = old.held
    if window is None:
        window = run.budget.zeros(min(room, n) * registers, np.uint8, "the sketches")

    def merge(
        now: _Round, first: int, others: Array, lists: Adjacency, span: tuple[int, int]
    ) -> int:
        start, stop = span
        own = (new if first else old).read(start * registers, stop * registers).copy()
        sketches, growth = own.reshape(-1, registers), 0
        _merge(lists, start, sketches, first, others, now)
        new.write(start * registers, own)
        if first + len(others) == n:
            sizes = figures.read(2 * start, 2 * stop)
            growth = _note_growth(start, sketches, sizes.reshape(-1, 2), now)
            figures.write(2 * start, sizes)
        return growth

    old.rewrite(_first_sketches(key, *span, registers) for span in pieces)
    new.rewrite(np.zeros((stop - start) * registers, np.uint8) for start, stop in pieces)
    figures.rewrite(np.tile([1.0, 0.0], stop - start) for start, stop in pieces)
    grew.fill(2**64 - 1)
    pairs = hops = distance = 0
    with (
        into.open(run, run.budget.available, Access.ASCENDING) as views,
        run.progress.task("Growing the sketches") as task,
    ):
        while grew.any():
            distance += 1
            for first, end in spans(n, len(window) // registers):
                size, now = (end - first) * registers, _Round(distance, grew, grows)
                held = old.load(window[:size], first * registers) if old.held is None else old.held
                work = functools.partial(merge, now, first, held.reshape(-1, registers))
                growth = sum(run.workers.map_with(views, work, pieces))
                pairs, hops = pairs + growth, hops + distance * growth
            old, new, grew, grows = new, old, grows, grew
            grows.fill(0)
            task.advance(1, f"distance {distance}")
    harmonic = Vector(run, n, np.float64)
    harmonic.rewrite(figures.read(2 * start, 2 * stop)[1::2] for start, stop in pieces)
    return harmonic, HopSums(pairs, hops)


def _first_sketches(key: int, start: int, stop: int, registers: int) -> Array:
    _add_own(key, start, sketches := np.zeros((stop - start, registers), np.uint8))
    return sketches.reshape(-1)


@kernel
def _add_own(key: int, first: int, sketches: Array) -> None:
    for row in range(len(sketches)):
        word = random_word(key, first + row)
        register = word >> u64(48) & u64(sketches.shape[1] - 1)
        sketches[row, register] = 1 + trailing_zeros(word | u64(1 << 47))


@kernel
def _merge(
    into: Adjacency, start: int, sketches: Array, first: int, others: Array, now: _Round
) -> None:
    """Take in the sketches of those in-neighbours that are in the window and have grown."""
    for row in range(len(sketches)):
        own, changed = sketches[row], np.uint8(0)
        for tails in head_blocks(into, arcs_of(into, start + row)):
            some = tails[
                np.searchsorted(tails, first) : np.searchsorted(tails, first + len(others))
            ]
            for arc in range(len(some)):
                coming = others[u64(some[u64(min(arc + _AHEAD, len(some) - 1))] - first)]
                prefetch(coming, 0)
                prefetch(coming, len(coming) - 1)
                if has_bit(now.grew, some[u64(arc)]):
                    other = others[u64(some[u64(arc)] - first)]
                    for register in range(u64(len(own))):
                        greater = max(own[register], other[register])
                        changed = np.uint8(changed | greater ^ own[register])
                        own[register] = greater
        if changed:
            set_bit(now.grows, start + row)


@step
def _estimate(sketch: Array) -> float:
    """Flajolet and others' estimate, by linear counting while that is the better."""
    size, total, empty = len(sketch), 0.0, 0
    for register in sketch:
        total, empty = total + _POWERS[register], empty + (register == 0)
    raw = 0.7213 / (1 + 1.079 / size) * size * size / total
    return size * math.log(size / empty) if empty and raw <= 2.5 * size else raw


@kernel
def _note_growth(start: int, sketches: Array, figures: Array, now: _Round) -> int:
    """`figures` has each vertex's size so far, and its closeness. Returns the growth of all."""
    total = 0
    for row in range(len(sketches)):
        if has_bit(now.grows, start + row):
            growth = max(_estimate(sketches[row]) - figures[row, 0], 0.0)
            figures[row, 0] += growth
            figures[row, 1] += growth / now.distance
            total += i64(growth * _PARTS + 0.5)
    return total
