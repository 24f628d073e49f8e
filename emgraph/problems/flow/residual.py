"""The residual graph: for each link two opposite arcs, with the flow that each can still take.

A vertex's list begins with the arcs of the links whose tail it is, in the edge table's order.

Memory: `VERTEX_BYTES`, and the arcs as far as they fit, at 16 bytes each, or 24 with costs.
I/O to make it: two scans of the links and, unless the arcs fit, a sort of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.external.paging import Pager, Pages, to_change, to_read
from emgraph.external.sorter import Sorter
from emgraph.external.vector import Vector
from emgraph.problems.flow.network import Bounds, Network
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run

VERTEX_BYTES = 16
POTENTIAL_BYTES = 8

# An arc's first cell has its head, the opposite arc's place in the head's list, and in the last
# bit whether that one has room. So a search backward reads no list but the one at hand.
ROOM, COST = u64(1), u64(2)


class Residual(NamedTuple):
    arcs: Pages
    offsets: Array
    excess: Array  # by vertex: what it has yet to send or, if negative, to receive
    potential: Array  # by vertex; empty without costs


class _Pairs(NamedTuple):
    tails: Array
    heads: Array
    forward: Array  # room
    backward: Array
    costs: Array  # of the forward arc


@step
def head_of(cell: int) -> int:
    return i64(u64(cell) >> u64(32))


@step
def reduced_cost(graph: Residual, tail: int, head: int, place: int) -> int:
    if not len(graph.potential):
        return 0
    return graph.arcs.cells[place + COST] + graph.potential[u64(tail)] - graph.potential[u64(head)]


@step
def push(graph: Residual, tail: int, arc: int, amount: int) -> None:
    cells, place = graph.arcs.cells, to_change(graph.arcs, arc)
    cell, room = cells[place], cells[place + ROOM] - amount
    cells[place], cells[place + ROOM], head = cell | 1, room, head_of(cell)
    place = to_change(graph.arcs, graph.offsets[u64(head)] + ((cell & 0xFFFFFFFF) >> 1))
    cells[place] = cells[place] & ~1 | (room > 0)
    cells[place + ROOM] += amount
    graph.excess[u64(tail)] -= amount
    graph.excess[u64(head)] += amount


def arc_count(network: Network, costed: bool) -> int:
    """An undirected link with a cost has a pair of arcs for each direction."""
    return 2 * network.table.count * (2 if costed and not network.table.graph.directed else 1)


class ResidualGraph:
    """It starts from the cheapest flow on each link, and takes all the memory that is free."""

    def __init__(
        self, network: Network, costed: bool, spare: tuple[Array, Array], run: Run
    ) -> None:
        """`spare` are two arrays of a uint32 for each vertex, which its methods may overwrite."""
        self._network, self._costed, self._spare, self._run = network, costed, spare, run
        n, count, width = network.table.graph.vertices, arc_count(network, costed), 2 + costed
        offsets, excess, potential = (
            run.budget.zeros(size, np.int64, "the flow") for size in (n + 1, n, n * costed)
        )
        for links in network.bounds() if costed else ():
            _count(*links.pipes[:2], count // max(2 * network.table.count, 1), offsets)
            np.add.at(excess, links.pipes.heads, start := self._start(links))
            np.subtract.at(excess, links.pipes.tails, start)
        for pipes in () if costed else network.table:
            _count(pipes.tails, pipes.heads, 1, offsets)
        np.cumsum(offsets, out=offsets)
        cells = Vector(run, count * width, np.int64, run.budget.available)
        if cells.held is not None:
            for pairs in self._every_pair():
                _place(pairs, offsets, *spare, False, cells.held.reshape(-1, width))
        else:
            run.require_disk("the residual graph", 2 * cells.nbytes + 8 * count)
            cells.rewrite(self._sorted_cells(offsets, count))
        self._pager = Pager(cells, width, run.budget.available, run)
        self.graph = Residual(self._pager.pages, offsets, excess, potential)

    def _start(self, links: Bounds) -> Array:
        if not self._costed or not self._network.table.graph.directed:
            return np.zeros(len(links.most), np.int64)
        return np.where(links.costs < 0, links.most, links.least)

    def _pairs(self, links: Bounds) -> _Pairs:
        (tails, heads), start = links.pipes[:2], self._start(links)
        proper = tails != heads
        forward, backward = (links.most - start) * proper, (start - links.least) * proper
        if not self._costed or self._network.table.graph.directed:
            return _Pairs(tails, heads, forward, backward, links.costs)
        sides = (forward, start), (start, backward), (links.costs, -links.costs)
        return _Pairs(tails.repeat(2), heads.repeat(2), *(np.stack(it, 1).ravel() for it in sides))

    def _every_pair(self) -> Iterator[_Pairs]:
        for taken in self._spare:
            taken.fill(0)
        return self._run.workers.ahead(map(self._pairs, self._network.bounds()), 1)

    def _sorted_cells(self, offsets: Array, count: int) -> Iterator[Array]:
        run, width = self._run, 3 + self._costed
        sorter = Sorter(run, width, run.budget.available, key_words=1)
        with run.progress.task("Sorting the residual graph", count) as task:
            for pairs in self._every_pair():
                records = np.empty((2 * len(pairs.tails), width), np.int64)
                _place(pairs, offsets, *self._spare, True, records)
                sorter.add(records.view(np.uint64))
                task.advance(len(records))
        return (records[:, 1:].view(np.int64).ravel() for records in sorter.sorted())

    def flows(self) -> Iterator[tuple[Bounds, Array]]:
        self._spare[0].fill(0)
        for links in self._network.bounds():
            pairs = self._pairs(links)
            _take_rooms(self.graph, pairs.tails, self._spare[0], pairs.forward)
            yield links, self._start(links) + pairs.forward.reshape(len(links.most), -1).sum(1)


@kernel
def _count(tails: Array, heads: Array, each: int, offsets: Array) -> None:
    for link in range(len(tails)):
        offsets[u64(tails[link]) + u64(1)] += each
        offsets[u64(heads[link]) + u64(1)] += each


@kernel
def _place(
    pairs: _Pairs, offsets: Array, as_tail: Array, as_head: Array, listing: bool, out: Array
) -> None:
    """Write each arc in its own row or, if `listing`, in the next row, after its number."""
    for pair in range(len(pairs.tails)):
        tail, head = i64(pairs.tails[pair]), i64(pairs.heads[pair])
        near = i64(as_tail[u64(tail)])
        far = offsets[u64(head + 1)] - offsets[u64(head)] - 1 - i64(as_head[u64(head)])
        as_tail[u64(tail)] += 1
        as_head[u64(head)] += 1
        forward, backward, cost = pairs.forward[pair], pairs.backward[pair], pairs.costs[pair]
        arc, cell = offsets[u64(tail)] + near, head << 32 | far << 1 | (backward > 0)
        _write(out, 2 * pair if listing else -1, arc, (cell, forward, cost))
        arc, cell = offsets[u64(head)] + far, tail << 32 | near << 1 | (forward > 0)
        _write(out, 2 * pair + 1 if listing else -1, arc, (cell, backward, -cost))


@step
def _write(out: Array, row: int, arc: int, cells: tuple[int, int, int]) -> None:
    skipped, own = i64(row >= 0), out[u64(row if row >= 0 else arc)]
    own[0] = arc
    own[skipped], own[skipped + 1] = cells[0], cells[1]
    if len(own) > skipped + 2:
        own[skipped + 2] = cells[2]


@kernel
def _take_rooms(graph: Residual, tails: Array, as_tail: Array, rooms: Array) -> None:
    for pair in range(len(tails)):
        tail = tails[pair]
        place = to_read(graph.arcs, graph.offsets[tail] + i64(as_tail[tail]))
        rooms[pair] -= graph.arcs.cells[place + ROOM]
        as_tail[tail] += 1
