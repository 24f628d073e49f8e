"""The kinds of graph whose edge number i is a function of (seed, i), so any batch stands alone."""

from collections.abc import Callable
from typing import NamedTuple

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u32, u64
from emgraph.runtime.randomness import random_below, random_word

# The Graph500 quadrant probabilities 0.57, 0.19, 0.19 and 0.05, summed, in 16 bits.
_A, _AB, _ABC = (round(p * 65536) for p in (0.57, 0.76, 0.95))


class Model(NamedTuple):
    key: int
    scale: int
    edge_factor: int
    rewire: float


class Shape(NamedTuple):
    rows: Callable[[int, int], int]  # of (scale, edge factor)
    fill: Callable[[Model, int, Array, Array], None]  # (model, first edge, tails, heads)


@kernel
def _kronecker(model: Model, first: int, tails: Array, heads: Array) -> None:
    key, scale = model.key, model.scale
    for i in range(len(tails)):
        tails[i] = heads[i] = 0
    # Four levels to a random word, with the edges innermost so that the loop is vectorised.
    for word in range((scale + 3) // 4):
        for i in range(len(tails)):
            bits = random_word(key, 8 * (first + i) + word)
            tail, head = tails[i], heads[i]
            for level in range(4):
                draw = u32(bits >> u64(16 * level)) & u32(0xFFFF)
                tail = u32(tail << 1 | (draw >= _AB))
                head = u32(head << 1 | ((draw >= _A) ^ (draw >= _AB) ^ (draw >= _ABC)))
            tails[i], heads[i] = tail, head
    for i in range(len(tails)):
        tails[i] >>= -scale % 4
        heads[i] >>= -scale % 4


@kernel
def _random(model: Model, first: int, tails: Array, heads: Array) -> None:
    mask = u64((1 << model.scale) - 1)
    for i in range(len(tails)):
        bits = random_word(model.key, first + i)
        tails[i], heads[i] = bits & mask, bits >> u64(32) & mask


def _grid_rows(scale: int, _: int) -> int:
    return (2 << scale) - (1 << scale // 2) - (1 << scale - scale // 2)


@kernel
def _grid(model: Model, first: int, tails: Array, heads: Array) -> None:
    width = 1 << model.scale - model.scale // 2
    vertical = (1 << model.scale) - width
    for i in range(len(tails)):
        edge = first + i
        tail = edge if edge < vertical else edge - vertical + (edge - vertical) // (width - 1)
        tails[i], heads[i] = tail, tail + (width if edge < vertical else 1)


@kernel
def _path(model: Model, first: int, tails: Array, heads: Array) -> None:
    for i in range(len(tails)):
        tails[i], heads[i] = first + i, first + i + 1


@kernel
def _barabasi_albert(model: Model, first: int, tails: Array, heads: Array) -> None:
    """Each vertex from 1 on attaches to earlier ones, in proportion to their degrees.

    That is, to a random end of an earlier vertex's edge. A tail follows from the edge's number, and
    a head is drawn again rather than looked up (Sanders and Schulz, 2016).
    """
    factor = model.edge_factor
    for i in range(len(tails)):
        edge, head = first + i, 0
        tails[i] = edge // factor + 1
        while edge >= factor:
            end = random_below(model.key, edge, 2 * (edge - edge % factor))
            edge = end >> 1
            if end & 1:
                head = edge // factor + 1
                break
        heads[i] = head


@kernel
def _watts_strogatz(model: Model, first: int, tails: Array, heads: Array) -> None:
    """Each vertex links to the next few around a ring. Some links go to any other instead."""
    others = (1 << model.scale) - 1
    for i in range(len(tails)):
        edge = first + i
        tail, skipped = edge // model.edge_factor, edge % model.edge_factor % others
        if random_below(model.key, 2 * edge, 1 << 53) < model.rewire * (1 << 53):
            skipped = random_below(model.key, 2 * edge + 1, others)
        tails[i], heads[i] = tail, (tail + 1 + skipped) & others


SHAPES = {
    "kronecker": Shape(lambda scale, factor: factor << scale, _kronecker),
    "random": Shape(lambda scale, factor: factor << scale, _random),
    "grid": Shape(_grid_rows, _grid),
    "path": Shape(lambda scale, _: (1 << scale) - 1, _path),
    "barabasi-albert": Shape(lambda scale, factor: (factor << scale) - factor, _barabasi_albert),
    "watts-strogatz": Shape(lambda scale, factor: factor << scale if scale else 0, _watts_strogatz),
}
