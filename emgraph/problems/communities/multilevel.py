"""Louvain (Blondel and others, 2008) and Leiden (Traag, Waltman and van Eck, 2019).

Both move vertices between communities while modularity rises, merge groups into the vertices of a
smaller level, and repeat until nothing merges. Louvain merges each community. Leiden merges only
connected parts of it, which can still move apart; the vertices of its last level are the
communities, so each of them is connected.

Memory: 16 bytes a vertex, or 24 for Leiden, and up to 40 for each neighbour of the widest vertex.
I/O for each level: a few scans, and a sort unless its lists fit.
"""

import numpy as np

from emgraph.engine.disjoint_sets import singletons
from emgraph.engine.plan import Need
from emgraph.engine.tallies import tally_bytes
from emgraph.external.lookup import look_up
from emgraph.external.vector import Vector
from emgraph.problems.communities.levels import Level, next_level
from emgraph.problems.communities.moves import move_vertices, partition_of, refine
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run


def multilevel_need(level: Level, leiden: bool) -> Need:
    """A group may have more neighbours than any vertex, but then the level is smaller."""
    n = level.index.vertices
    least = (24 if leiden else 16) * n + n // 8 + tally_bytes(level.widest)
    return Need(least)


def find_communities(
    level: Level, leiden: bool, resolution: float, iterations: int, run: Run
) -> Array:
    """Each vertex's community, named by its smallest vertex. An iteration starts from the last."""
    found = Vector.holding(singletons(level.index.vertices, run), run)
    for iteration in range(iterations):
        found.spill()
        found = _iterate(level, found, leiden, resolution, iteration, run)
    communities = _loaded(found, run)
    _name_by_first(communities, run.budget.zeros(len(communities), np.uint32, "the communities"))
    return communities


def _loaded(column: Vector, run: Run) -> Array:
    if column.held is not None:
        return column.held
    return column.load(run.budget.zeros(column.count, np.uint32, "the communities"), 0)


def _iterate(
    level: Level, start: Vector, leiden: bool, resolution: float, iteration: int, run: Run
) -> Vector:
    merges: list[Vector] = []  # for each level, the vertex of the next that each belongs to
    while True:
        name = f"{iteration} {len(merges)}"
        partition = partition_of(level, _loaded(start, run), resolution, run)
        move_vertices(level, partition, leiden, name, run)
        communities = partition.communities
        groups = refine(level, partition, name, run) if leiden else communities
        del partition
        count = _renumber(groups, run)
        if count == len(groups):
            break
        start = Vector.holding(_of_groups(communities, groups, count, run), run)
        start.spill()
        del communities
        level = next_level(level, groups, count, run)
        merges.append(Vector.holding(groups, run))
        merges[-1].spill()
        del groups
    del communities, groups
    found = Vector.holding(singletons(count, run), run)
    for merge in reversed(merges):
        above = _loaded(found, run)
        found = Vector(run, merge.count, np.uint32)
        found.rewrite(look_up(above, piece) for _, piece in merge.pieces())
    return found


def _renumber(groups: Array, run: Run) -> int:
    """From 0, in the order of their first vertices. Returns how many there are."""
    return _number(groups, run.budget.zeros(len(groups), np.uint32, "the communities"))


def _of_groups(communities: Array, groups: Array, count: int, run: Run) -> Array:
    """The community of each group, numbered below `count`."""
    _renumber(communities, run)
    found = run.budget.zeros(count, np.uint32, "the communities")
    _scatter(communities, groups, found)
    return found


@kernel
def _scatter(values: Array, places: Array, out: Array) -> None:
    for row in range(len(values)):
        out[places[row]] = values[row]


@kernel
def _number(groups: Array, numbers: Array) -> int:
    count = 0
    for vertex in range(len(groups)):
        if not numbers[groups[vertex]]:
            count += 1
            numbers[groups[vertex]] = count
        groups[vertex] = numbers[groups[vertex]] - 1
    return count


@kernel
def _name_by_first(groups: Array, firsts: Array) -> None:
    for vertex in range(len(groups)):
        if not firsts[groups[vertex]]:
            firsts[groups[vertex]] = vertex + 1
        groups[vertex] = firsts[groups[vertex]] - 1
