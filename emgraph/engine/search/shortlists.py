"""A few unvisited neighbours of every vertex, in memory, for a depth-first search to follow.

A refill is two ascending passes. One counts what is left, which sets the longest list that memory
allows; the other keeps a random choice of that many. As the search proceeds, ever more of the lists
are complete.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import neighbours
from emgraph.runtime.bits import bit_of, has_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import count_ones, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

_LONGEST = 255


class Shortlists(NamedTuple):
    visited: Array  # bitmaps
    finished: Array
    listed: Array
    partial: Array  # the vertex may have unvisited neighbours beyond its shortlist
    ranks: Array  # for each word of `listed`, how many bits come before it
    cells: Array  # where each list starts, and then the lists


def shortlists_memory(vertices: int) -> int:
    """Beside the cells, and `visited`."""
    return 28 * words_for(vertices)


def new_shortlists(visited: Array, cell_bytes: int, run: Run) -> Shortlists:
    """Nothing is listed at first."""
    finished, listed, partial = run.budget.zeros((3, len(visited)), np.uint64, "the search")
    finished[:] = visited
    partial.fill(2**64 - 1)
    ranks = run.budget.zeros(len(visited), np.uint32, "the search")
    cells = run.budget.zeros(min(cell_bytes // 4, 2**32 - 1), np.uint32, "the search")
    return Shortlists(visited, finished, listed, partial, ranks, cells)


@step
def shortlist_of(lists: Shortlists, vertex: int) -> tuple[int, int]:
    """The range of cells."""
    if not has_bit(lists.listed, vertex):
        return 0, 0
    word = u64(vertex >> 6)
    rank = lists.ranks[word] + count_ones(lists.listed[word] & bit_of(vertex) - u64(1))
    return i64(lists.cells[rank]), i64(lists.cells[rank + 1])


def refill(lists: Shortlists, index: AdjacencyIndex, views: list[Adjacency], run: Run) -> None:
    def count(view: Adjacency, span: tuple[int, int]) -> Array:
        counts = np.zeros(_LONGEST + 1, np.int64)
        _count_unvisited(view, lists, *span, counts)
        return counts

    ranges = index.ranges(run)
    counts = np.array(list(run.workers.map_with(views, count, ranges)))
    # at_least[r, k] vertices of range r would use place k of their list.
    at_least = np.cumsum(counts[:, :0:-1], axis=1)[:, ::-1]
    sizes = np.cumsum(at_least, axis=1)
    room = len(lists.cells) - 1
    longest = max(int(np.searchsorted(sizes.sum(0) + at_least[:, 0].sum(), room, "right")), 1)
    # Where not even one neighbour of each fits, the last ranges go without.
    fits = np.cumsum(at_least[:, 0] + sizes[:, longest - 1]) <= room
    ranks = np.cumsum([0, *at_least[:, 0] * fits])
    starts = np.cumsum([ranks[-1] + 1, *sizes[:, longest - 1] * fits])
    lists.cells[ranks[-1]] = starts[-1]

    def fill(view: Adjacency, number: int) -> None:
        first, end = ranges[number]
        if fits[number]:
            _fill(view, lists, first, end, longest, ranks[number], starts[number])
        else:
            lists.listed[first >> 6 : words_for(end)] = 0
            lists.partial[first >> 6 : words_for(end)] = 2**64 - 1

    list(run.workers.map_with(views, fill, range(len(ranges))))


@step
def _unfinished(lists: Shortlists, word: int, end: int) -> int:
    beyond = u64(max(64 * word + 64 - end, 0))
    return ~lists.finished[word] & ~u64(0) >> beyond


@kernel
def _count_unvisited(
    graph: Adjacency, lists: Shortlists, first: int, end: int, counts: Array
) -> None:
    for word in range(first >> 6, (end + 63) >> 6):
        bits, idle = _unfinished(lists, word, end), u64(0)
        while bits:
            vertex, found = 64 * word + trailing_zeros(bits), 0
            bits &= bits - u64(1)
            for head in neighbours(graph, vertex):
                found += not has_bit(lists.visited, head)
                if found == _LONGEST:
                    break
            counts[found] += 1
            idle |= u64(0) if found else bit_of(vertex)
        lists.finished[word] |= idle  # later passes need not read these


@kernel
def _fill(
    graph: Adjacency, lists: Shortlists, first: int, end: int, longest: int, rank: int, cell: int
) -> None:
    noise = u64(cell)
    for word in range(first >> 6, (end + 63) >> 6):
        bits = _unfinished(lists, word, end)
        lists.ranks[word], lists.listed[word], lists.partial[word] = rank, bits, 0
        while bits:
            vertex, found = 64 * word + trailing_zeros(bits), 0
            bits &= bits - u64(1)
            for head in neighbours(graph, vertex):
                if has_bit(lists.visited, head):
                    continue
                # Reservoir sampling. The smallest neighbours would soon all be visited.
                noise = noise * u64(6364136223846793005) + u64(1)
                drawn = i64((noise >> u64(32)) * u64(found + 1) >> u64(32))
                place = found if found < longest else drawn
                if place < longest:
                    lists.cells[u64(cell + place)] = head
                found += 1
            if found > longest:
                lists.partial[word] |= bit_of(vertex)
            lists.cells[rank] = cell
            rank, cell = rank + 1, cell + min(found, longest)
