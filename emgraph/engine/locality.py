"""An order of the vertices in which those that are near in the graph stay near.

As in multilevel partitioning (Hendrickson and Leland, 1995), edges join their ends' clusters as
long as these stay below a size. The clusters are the vertices of the next level, whose limit is
larger. Two clusters with a long border have many edges and so tend to join, which keeps them
compact. In the order, every cluster of every level is a consecutive range.

Memory: 4 bytes a vertex. I/O: two scans of the edges between each level's clusters.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.external.columns import batch_of, rebatch, to_numpy
from emgraph.external.lookup import look_up
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run

_FIRST_LIMIT = 16
_GROWTH = 4
_AHEAD = 16

Edges = tuple[Array, Array]


class _Level(NamedTuple):
    sizes: Vector  # the vertices in each of its clusters
    above: Vector  # the cluster of the next level that each is part of


def _cell_type(vertices: int) -> np.dtype:
    return np.dtype(np.int32 if vertices < 2**31 else np.int64)


def order_memory(vertices: int) -> int:
    return _cell_type(vertices).itemsize * vertices


def local_order(vertices: int, edges: Callable[[], Iterable[Edges]], run: Run) -> Array:
    """Each vertex's place. It depends on the edges alone, and ignores direction."""
    sizes, levels = Vector(run, vertices, np.uint32), list[_Level]()
    sizes.fill(1)
    between: Spool | None = None
    with run.progress.task("Grouping nearby vertices") as task:
        while between is None or between.rows:
            limit = _FIRST_LIMIT * _GROWTH ** len(levels)
            above, joined_sizes, between = _join(edges, vertices, sizes, limit, task, run)
            edges = functools.partial(_edges_in, between)
            levels.append(_Level(sizes, above))
            sizes = joined_sizes
    starts = _first_places(sizes, run)
    while levels:
        starts = _places_within(levels.pop(), starts, run)
    return starts.load(run.budget.zeros(vertices, np.uint32, "the layout"), 0)


def _edges_in(spool: Spool) -> Iterator[Edges]:
    return ((to_numpy(batch[0]), to_numpy(batch[1])) for batch in spool)


def _join(
    edges: Callable[[], Iterable[Edges]],
    vertices: int,
    sizes: Vector,
    limit: int,
    task: Task,
    run: Run,
) -> tuple[Vector, Vector, Spool]:
    """One level: each cluster's new cluster, their sizes, and the edges that are between them."""
    # A cell names a smaller member of the same cluster, or holds the size, negated.
    cells = run.budget.zeros(sizes.count, _cell_type(vertices), "the layout")
    for start, piece in sizes.pieces():
        cells[start : start + len(piece)] = -piece.astype(cells.dtype)
    for tails, heads in run.workers.ahead(edges(), 2):
        _join_ends(cells, tails, heads, limit)
        task.advance(len(tails))

    joined = Vector(run, _count_clusters(cells), np.uint32)
    joined.rewrite(_numbered(cells, sizes))
    above = Vector(run, sizes.count, np.uint32)
    above.rewrite(cells[start:stop] for start, stop in sizes.spans())

    def crossing(some: Edges) -> Edges:
        tails, heads = (look_up(cells, ends).astype(np.uint32) for ends in some)
        count = _keep_apart(tails, heads)
        return tails[:count], heads[:count]

    left = (batch_of(tail=a, head=b) for a, b in run.workers.map(crossing, edges()) if len(a))
    return above, joined, Spool(run, rebatch(left, run.budget.batch_bytes))


def _numbered(cells: Array, level: Vector) -> Iterator[Array]:
    """Replace each cell by the number of its cluster, and give the clusters' sizes."""
    count = 0
    for start, stop in level.spans():
        sizes = np.empty(stop - start, np.uint32)
        found = _number_clusters(cells, start, count, sizes)
        count += found
        yield sizes[:found]


def _first_places(sizes: Vector, run: Run) -> Vector:
    """For the clusters of the last level, which are the components."""

    def pieces() -> Iterator[Array]:
        passed = 0
        for _, piece in sizes.pieces():
            ends = passed + np.cumsum(piece, dtype=np.int64)
            passed = int(ends[-1])
            yield ends - piece

    starts = Vector(run, sizes.count, np.uint32)
    starts.rewrite(pieces())
    return starts


def _places_within(level: _Level, starts_above: Vector, run: Run) -> Vector:
    """The first place of each of a level's clusters."""
    free = starts_above.load(run.budget.zeros(starts_above.count, np.uint32, "the layout"), 0)

    def pieces() -> Iterator[Array]:
        for span in level.sizes.spans():
            taken = level.sizes.read(*span)
            _take_places(free, level.above.read(*span), taken)
            yield taken

    starts = Vector(run, level.sizes.count, np.uint32)
    starts.rewrite(pieces())
    return starts


@step
def _root(cells: Array, member: int) -> int:
    root = member
    while cells[u64(root)] >= 0:
        root = i64(cells[u64(root)])
    if root != member:
        cells[u64(member)] = root
    return root


@kernel
def _join_ends(cells: Array, tails: Array, heads: Array, limit: int) -> None:
    last = len(tails) - 1
    for edge in range(len(tails)):
        far, near = u64(min(edge + 2 * _AHEAD, last)), u64(min(edge + _AHEAD, last))
        for ends in (tails, heads):
            prefetch(cells, ends[far])
            prefetch(cells, cells[ends[near]])
        first, second = _root(cells, i64(tails[edge])), _root(cells, i64(heads[edge]))
        size = -i64(cells[u64(first)]) - i64(cells[u64(second)])
        if first != second and size <= limit:
            cells[u64(min(first, second))] = -size
            cells[u64(max(first, second))] = min(first, second)


@kernel
def _count_clusters(cells: Array) -> int:
    count = 0
    for cell in cells:
        count += cell < 0
    return count


@kernel
def _number_clusters(cells: Array, first: int, numbered: int, sizes: Array) -> int:
    """A cell names an earlier one, which already has its number."""
    found = 0
    for member in range(first, first + len(sizes)):
        prefetch(cells, cells[u64(min(member + _AHEAD, len(cells) - 1))])
        cell = cells[u64(member)]
        if cell < 0:
            cells[u64(member)], sizes[u64(found)] = numbered + found, -cell
            found += 1
        else:
            cells[u64(member)] = cells[u64(cell)]
    return found


@kernel
def _keep_apart(tails: Array, heads: Array) -> int:
    count = u64(0)
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        tails[count], heads[count] = tail, head
        count += u64(tail != head)
    return i64(count)


@kernel
def _take_places(free: Array, above: Array, sizes: Array) -> None:
    """Replace each size by the first of as many free places in the cluster above."""
    for row in range(len(sizes)):
        prefetch(free, above[min(row + _AHEAD, len(sizes) - 1)])
        place = free[above[row]]
        free[above[row]] = place + sizes[row]
        sizes[row] = place
