"""Random geometric graphs: uniform points in a square, linked when they lie within a radius.

The radius gives a point away from the border 2 x edge factor neighbours on average. The square is
cut into strips at least one radius high, and vertices are numbered by (strip, x), so a vertex's
later neighbours lie in its own strip or the next. Coordinates are integers, so no rounding varies.

Memory: a few strips, each of 8 bytes for about sqrt(vertices x edge factor) points.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.generators.shapes import Model
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, step
from emgraph.runtime.randomness import random_below
from emgraph.runtime.workers import spans

_BITS = 30
SIDE = 1 << _BITS
_POINTS_A_CALL = 1 << 26


class Piece(NamedTuple):
    """The edges from `strip[start:stop]` to later points. A point is `x << 30 | y`."""

    strip: Array
    above: Array
    first_vertex: int  # of the strip
    start: int
    stop: int
    radius: int


def radius_of(model: Model) -> int:
    return int(SIDE * math.sqrt(2 * model.edge_factor / (math.pi * (1 << model.scale))))


@kernel
def _count_points(key: int, start: int, stop: int, height: int, counts: Array) -> None:
    for point in range(start, stop):
        counts[random_below(key, 2 * point, SIDE) // height] += 1


@kernel
def _scatter(key: int, first: int, bottom: int, height: int, points: Array) -> None:
    for i in range(len(points)):
        place = random_below(key, 2 * (first + i) + 1, SIDE * height)
        points[i] = place // height << _BITS | bottom + place % height


def strips(model: Model) -> Iterator[Array]:
    """Each strip's points, in the order of their vertices."""
    height = radius_of(model)
    counts = np.zeros(-(-SIDE // height), np.int64)
    for span in spans(1 << model.scale, _POINTS_A_CALL):
        _count_points(model.key, *span, height, counts)
    first = 0
    for bottom, count in zip(range(0, SIDE, height), counts.tolist(), strict=True):
        points = np.empty(count, np.int64)
        _scatter(model.key, first, bottom, min(height, SIDE - bottom), points)
        points.sort()
        yield points
        first += count


def pieces(model: Model, edges: int) -> Iterator[Piece]:
    """The graph, in pieces of about `edges` edges."""
    first, radius = 0, min(radius_of(model), 2 * SIDE)
    for strip, above in itertools.pairwise(itertools.chain(strips(model), [np.empty(0, np.int64)])):
        for span in spans(len(strip), max(1, edges // model.edge_factor)):
            yield Piece(strip, above, first, *span, radius)
        first += len(strip)


@step
def _link_to(
    piece: Piece, place: int, points: Array, first_vertex: int, ends: Array, count: int
) -> int:
    """Add the edges to `points`, which start no farther left than a radius."""
    x, y = piece.strip[place] >> _BITS, piece.strip[place] & SIDE - 1
    for i in range(len(points)):
        across, up = (points[i] >> _BITS) - x, (points[i] & SIDE - 1) - y
        if across > piece.radius:
            break
        if count < ends.shape[1]:
            ends[0, count], ends[1, count] = piece.first_vertex + place, first_vertex + i
        count += across * across + up * up <= piece.radius * piece.radius
    return count


@kernel
def _link(piece: Piece, left: int, ends: Array) -> int:
    """Returns the number of edges, which may be more than `ends` has room for."""
    count, first_above = 0, piece.first_vertex + len(piece.strip)
    for place in range(piece.start, piece.stop):
        leftmost = (piece.strip[place] >> _BITS) - piece.radius
        while left < len(piece.above) and piece.above[left] >> _BITS < leftmost:
            left += 1
        following = piece.first_vertex + place + 1
        count = _link_to(piece, place, piece.strip[place + 1 :], following, ends, count)
        count = _link_to(piece, place, piece.above[left:], first_above + left, ends, count)
    return count


def edges_of(piece: Piece) -> Array:
    """A row of tails and a row of heads."""
    leftmost = (int(piece.strip[piece.start]) >> _BITS) - piece.radius
    left = int(np.searchsorted(piece.above, leftmost << _BITS))
    ends = np.empty((2, _link(piece, left, np.empty((2, 0), np.uint32))), np.uint32)
    _link(piece, left, ends)
    return ends
