"""Upward lists, as many at a time as fit in memory.

Vertices are ranked by grade, which is about the logarithm of the degree, and then by index. An
upward list has the neighbours of higher rank, the highest first. None is longer than about the
square root of the number of edges, whatever the hubs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import arc_blocks
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

_AHEAD = 32
_GRADES = 256


class Upward(NamedTuple):
    """Room for one list, and for one arc more."""

    heads: Array
    arcs: Array  # how many arcs each edge stands for


class Window(NamedTuple):
    first: int
    offsets: Array  # one more than its vertices
    heads: Array
    arcs: Array  # empty unless the graph is directed
    counts: Array  # rows of triangles and, if directed, of arcs opposite; by vertex


def grades_of(degrees: Vector, run: Run) -> Array:
    """Degrees within a tenth of each other count as equal, so that one takes a byte."""
    grades = run.budget.zeros(degrees.count, np.uint8, "the degrees")
    for start, piece in degrees.pieces():
        grades[start : start + len(piece)] = 7.9 * np.log2(np.maximum(piece, 1))
    return grades


def new_upward(widest: int, run: Run) -> Upward:
    return Upward(*(run.budget.zeros(widest + 1, it, "a list") for it in (np.uint32, np.uint8)))


@step
def rank_of(grades: Array, vertex: int) -> int:
    return i64(grades[u64(vertex)]) << 32 | i64(vertex)


@step
def copy_upward(lists: Adjacency, grades: Array, vertex: int, out: Upward) -> int:
    """In the order of the indices. If `out` has room for just one arc, this only counts."""
    rank, size, last = rank_of(grades, vertex), 0, len(out.heads) - 1
    for heads, weights in arc_blocks(lists, arcs_of(lists, vertex)):
        for arc in range(len(heads)):
            prefetch(grades, heads[u64(min(arc + _AHEAD, len(heads) - 1))])
            place = u64(min(size, last))
            out.heads[place], out.arcs[place] = heads[u64(arc)], weights[u64(arc)]
            size += rank_of(grades, heads[u64(arc)]) > rank
    return size


def widest_upward(index: AdjacencyIndex, grades: Array, run: Run) -> int:
    def measure(lists: Adjacency, first: int, end: int) -> int:
        return _widest(lists, first, end, grades, new_upward(0, run))

    return max(index.scan(run, "Ranking the vertices", measure), default=0)


@kernel
def _widest(lists: Adjacency, first: int, end: int, grades: Array, nothing: Upward) -> int:
    widest = 0
    for vertex in range(first, end):
        widest = max(widest, copy_upward(lists, grades, vertex, nothing))
    return widest


def windows(
    lists: Adjacency, grades: Array, edges: int, widest: int, directed: bool, run: Run
) -> Iterator[Window]:
    """They take all the memory that is free. Each is valid until the next is taken."""
    n, own, first = len(grades), new_upward(widest, run), 0
    whole = (4 + directed) * edges + 8 * (2 + directed) * n + 1
    share = min(max(run.budget.available - 8 * widest - 64, 0) / whole, 1)
    offsets = run.budget.zeros(int(share * n) + 2, np.int64, "a window")
    counts = run.budget.zeros((1 + directed, len(offsets)), np.int64, "a window")
    heads = run.budget.zeros(int(share * edges) + widest + 1, np.uint32, "a window")
    arcs = run.budget.zeros(len(heads) * directed, np.uint8, "a window")
    while first < n:
        counts.fill(0)
        window = Window(first, offsets[: n - first + 1], heads, arcs, counts)
        size = _load(lists, grades, own, np.zeros(_GRADES + 1, np.int64), window)
        yield window._replace(offsets=offsets[: size + 1])
        first += size


@kernel
def _load(lists: Adjacency, grades: Array, own: Upward, ends: Array, window: Window) -> int:
    """Returns how many lists fit. Each is put in order by a counting sort."""
    offsets = window.offsets
    for row in range(len(offsets) - 1):
        size, least, most = copy_upward(lists, grades, window.first + row, own), _GRADES, 0
        if offsets[row] + size >= len(window.heads):
            return row
        offsets[row + 1] = offsets[row] + size
        for head in own.heads[:size]:
            ends[grades[head]] += 1
            least, most = min(least, i64(grades[head])), max(most, i64(grades[head]))
        passed = offsets[row]
        for grade in range(most, least - 1, -1):
            passed += ends[grade]
            ends[grade] = passed
        for place in range(size):
            grade = grades[own.heads[place]]
            ends[grade] -= 1
            window.heads[ends[grade]] = own.heads[place]
            if len(window.arcs):
                window.arcs[ends[grade]] = own.arcs[place]
        ends[least : most + 1] = 0
    return len(offsets) - 1
