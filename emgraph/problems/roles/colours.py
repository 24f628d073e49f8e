"""Structural equivalence and the coarsest equitable partition, by hashing neighbourhoods.

A vertex's colour is a hash of 128 bits, and a neighbourhood's is the sum of its colours. With a
colour for each vertex, equal sums mean equal neighbourhoods. With one colour for all, and then again
and again with the last round's, this is colour refinement, which ends in the equitable partition.

Memory: any. I/O for each round: a scan for each memory's worth of colours, at 16 bytes a vertex.
Classes are counted by a sort, after 1, 2, 4, ... rounds.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.arcs import head_blocks
from emgraph.engine.graphs import Graph
from emgraph.engine.vertex_columns import scan_in_windows
from emgraph.external.columns import batch_of
from emgraph.external.records import Records, halves, pairs, records_of, sort
from emgraph.external.spool import PackedSpool, Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.randomness import random_word
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of

_COLOUR = np.dtype((np.void, 16))
_AHEAD = 16


def _words(colours: Array) -> Array:
    return colours.view(np.uint64).reshape(-1, 2)


def structural_roles(graph: Graph, run: Run) -> tuple[Spool, int]:
    """The rows, and the number of roles."""
    colours, sums = _columns(graph, run)
    numbers = (np.arange(2 * start, 2 * stop, dtype=np.uint64) for start, stop in colours.spans())
    colours.rewrite(_scrambled(it.view(_COLOUR)) for it in numbers)
    _add_neighbours(graph, colours, sums, run)
    del colours
    sums.spill()
    return _rows(*_classes(sums, run), run)


def equitable_roles(graph: Graph, run: Run) -> tuple[Spool, int]:
    colours, sums = _columns(graph, run)
    colours.rewrite(_scrambled(piece) for _, piece in colours.pieces())
    rounds, before = 0, min(graph.vertices, 1)
    with run.progress.task("Refining the roles") as task:
        while True:
            for _ in range(max(rounds, 1)):
                sums.rewrite(_scrambled(piece) for _, piece in colours.pieces())
                _add_neighbours(graph, colours, sums, run)
                colours, sums, rounds = sums, colours, rounds + 1
                task.advance(1, f"{before:,} roles")
            roles, count = _classes(colours, run)
            if count in (before, graph.vertices):
                del colours, sums
                return _rows(roles, count, run)
            before = count


def _columns(graph: Graph, run: Run) -> tuple[Vector, Vector]:
    graph.both_ways(run)
    room = run.budget.state_room // 4
    return Vector(run, graph.vertices, _COLOUR, room), Vector(run, graph.vertices, _COLOUR, room)


def _scrambled(colours: Array) -> Array:
    _scramble(_words(colours := colours.copy()))
    return colours


@kernel
def _scramble(words: Array) -> None:
    for row in range(len(words)):
        first = random_word(words[row, 0], 0) ^ words[row, 1]
        second = random_word(first, 1) ^ words[row, 0]
        words[row, 0], words[row, 1] = (
            random_word(second, 2) ^ first,
            random_word(first, 3) + second,
        )


def _add_neighbours(graph: Graph, colours: Vector, sums: Vector, run: Run) -> None:
    """Scrambling after each direction tells the two apart."""

    def add(lists: Adjacency, span: tuple[int, int], first: int, window: Array) -> Array:
        own = sums.read(*span).copy()
        _add(lists, span[0], _words(own), first, _words(window))
        return _scrambled(own) if first + len(window) == colours.count else own

    for index in graph.both_ways(run):
        for pieces in scan_in_windows(index, False, colours, add, run):
            sums.rewrite(pieces)


@kernel
def _add(lists: Adjacency, start: int, sums: Array, first: int, window: Array) -> None:
    for row in range(len(sums)):
        for heads in head_blocks(lists, arcs_of(lists, start + row)):
            for arc in range(len(heads)):
                coming = u64(heads[u64(min(arc + _AHEAD, len(heads) - 1))] - first)
                prefetch(window[min(coming, u64(len(window) - 1))], 0)
                place = u64(heads[u64(arc)] - first)
                if place < u64(len(window)):
                    sums[row, 0] += window[place, 0]
                    sums[row, 1] += window[place, 1]


def _classes(colours: Vector, run: Run) -> tuple[Records, int]:
    """Each pair(vertex, the smallest of its colour); and how many colours there are."""
    keyed = (records_of(*_words(it).T, np.arange(at, at + len(it))) for at, it in colours.pieces())
    count = 0

    def named() -> Iterator[Array]:
        nonlocal count
        leader = None
        for batch in filter(len, sort(keyed, run)):
            rows = batch if leader is None else np.vstack([leader, batch])
            leads = np.append(True, (rows[1:, :2] != rows[:-1, :2]).any(axis=1))
            leaders = rows[np.maximum.accumulate(np.arange(len(rows)) * leads)]
            count += int(np.count_nonzero(leads[-len(batch) :]))
            leader = leaders[-1:]
            yield records_of(pairs(batch[:, 2], leaders[-len(batch) :, 2]))

    roles = Records(run, 1, named())
    return roles, count


def _rows(roles: Records, count: int, run: Run) -> tuple[Spool, int]:
    columns = (map(np.copy, halves(batch)) for batch in sort(roles, run))
    return PackedSpool(run, (batch_of(vertex=vertex, role=role) for vertex, role in columns)), count
