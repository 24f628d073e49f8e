"""Rooting a forest, and each vertex's depth, preorder number and subtree size.

An Euler tour leaves a vertex for the last time towards its parent. A second tour, which takes the
children in order, is then ranked by how many vertices it has entered and left.

Memory: nothing for each vertex. I/O: O(sort(n)).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.external.joins import least_of_groups, matches
from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.records import (
    NONE,
    Records,
    Stream,
    every_number,
    halves,
    high,
    low,
    pair,
    pairs,
    records_of,
    sort,
    swapped,
)
from emgraph.problems.rank_list.ranking import rank
from emgraph.problems.tree.tour import check_tour_length, euler_tours
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run

# The lengths of a step from entering a vertex, and of one from leaving it.
_ENTERED, _LEFT = 1 << 32, 1


class HasCycle(Exception):
    """The edges are not a forest."""


class Nodes(NamedTuple):
    """A batch of a rooted forest's vertices, as uint32 columns. A root's parent is NONE."""

    vertex: Array
    parent: Array
    preorder: Array
    size: Array
    depth: Array


class Rooted:
    """Each tree's root is its least vertex, or `root`. Trees and children go in ascending order."""

    def __init__(self, edges: Records, count: int, root: int | None, run: Run) -> None:
        check_tour_length(2 * count)
        self.count = count
        parents = _parents(edges, count, root, run)
        links, table = Recorder(2, run), Recorder(3, run)
        drive(_link, Reader(sort(swapped(parents), run)), count, links)
        drive(_tabulate, Reader(parents), Reader(rank(links.records, 2 * count, run)), table)
        self.table = table.records  # ((vertex, parent), (preorder, size), depth)

    def __iter__(self) -> Iterator[Nodes]:
        for batch in self.table:
            yield Nodes(*halves(batch), *halves(batch, 1), halves(batch, 2)[1])


def _parents(edges: Records, count: int, root: int | None, run: Run) -> Records:
    tours: Stream = euler_tours(edges, run)
    turned = start = tour_count = 0
    if root is not None:
        tours = Records(run, 2, tours)
        starts = (arc[1] for batch in tours for arc in batch[halves(batch)[0] == root])
        turned, start = divmod(int(next(starts, 0)), 1 << 32)

    def by_steps_to_go(arcs: Array) -> Array:
        nonlocal tour_count
        # Wrapping around keeps the cyclic order, and only a root's first arc gets 0.
        tour, position = halves(arcs, 1)
        tour_count += int(np.count_nonzero(position == 0))
        return records_of(arcs[:, 0], np.uint32(start) * (tour == turned) - position)

    last_exits = least_of_groups(map(by_steps_to_go, tours), 2, run)
    # A forest has a tour for each tree. By Euler's formula, any other graph has more.
    if tour_count != last_exits.rows - edges.rows:
        raise HasCycle
    parents = Records(run, 1)
    for batch, exits, linked in matches(every_number(count, run), last_exits, 2):
        below = linked & (exits[:, 1] != 0)
        parents.append(records_of(pairs(halves(batch)[0], np.where(below, halves(exits)[1], NONE))))
    return parents


@kernel
def _link(children: Array, count: int, links: Array) -> None:
    """Element 2v enters v, and 2v + 1 leaves it. The roots are the children of NONE."""
    passed = 0
    while more(children):
        parent, child = high(word(children, 0)), low(word(children, 0))
        advance(children)
        if passed <= parent:
            for leaf in range(passed, min(parent, count)):
                put(links, pair(2 * leaf, 2 * leaf + 1), _ENTERED)
            if parent != NONE:
                put(links, pair(2 * parent, 2 * child), _ENTERED)
            passed = parent + 1
        if more(children) and high(word(children, 0)) == parent:
            put(links, pair(2 * child + 1, 2 * low(word(children, 0))), _LEFT)
        elif parent != NONE:
            put(links, pair(2 * child + 1, 2 * parent + 1), _LEFT)


@kernel
def _tabulate(parents: Array, ranks: Array, table: Array) -> None:
    while more(ranks) and more(parents):
        entered, left = high(word(ranks, 1)), low(word(ranks, 1))
        advance(ranks)
        more(ranks)
        put(table, word(parents, 0), pair(entered, high(word(ranks, 1)) - entered), entered - left)
        advance(ranks)
        advance(parents)
