"""A graph as modularity sees it, and the graph of its groups, which is the next level.

Weights become whole units, so that no sum depends on its order. The graph's own self-loops are left
out. On later levels, a self-loop has all the weight inside a group, from both ends.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine import tallies
from emgraph.engine.arcs import arc_blocks, degree
from emgraph.engine.degrees import greatest_degree
from emgraph.engine.derived import scratch_index
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits
from emgraph.engine.tallies import Tally, new_tally, tally_bytes
from emgraph.external.lookup import look_up
from emgraph.external.pool import Access
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add, prefetch
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.lists import list_arcs
from emgraph.store.manifest import Weights

AHEAD = 16  # arcs
MOST_UNITS = 2**61


class Rule(NamedTuple):
    """How kernels read a level's arcs."""

    scale: float  # units for a weight of 1; or 0, if weights are units already
    has_loops: bool


class Level(NamedTuple):
    lists: AdjacencyIndex
    weighted: bool
    rule: Rule
    heaviest: int  # no arc has more units
    most_units: int  # nor have all together
    widest: int  # the longest list


@step
def units(rule: Rule, weight: Any) -> int:
    return i64(weight * rule.scale) if rule.scale else i64(weight)


def first_level(graph: Graph, run: Run) -> Level:
    """The graph is undirected."""
    index, scale = graph.adjacency(run), 0.0
    heaviest = graph.weights.most if graph.weights else 1
    if heaviest and (graph.length_type.kind == "f" or heaviest * index.arcs > MOST_UNITS):
        room = (MOST_UNITS // max(index.arcs, 1)).bit_length() - 1
        scale = math.ldexp(1, min(room - math.frexp(heaviest)[1], 1000))
    most = int(heaviest * (scale or 1))
    widest = greatest_degree(index, run)
    return Level(index, graph.weighted, Rule(scale, False), most, most * index.arcs, widest)


def weigh(level: Level, groups: Array, volumes: Array, run: Run) -> tuple[int, int]:
    """Add each vertex's weight to its group's volume. Returns the weight inside groups, and all."""
    arguments = level.rule, groups, volumes
    parts = level.lists.scan(run, "Weighing", _weigh, *arguments, weights=level.weighted)
    return sum(inside for inside, _ in parts), sum(total for _, total in parts)


@step
def weights_at(lists: Adjacency, rule: Rule, groups: Array, vertex: int) -> tuple[int, int, int]:
    """A vertex's weight: toward the others of its group, on its self-loop, and in all."""
    own, inside, loop, total = groups[u64(vertex)], 0, 0, 0
    for heads, weights in arc_blocks(lists, arcs_of(lists, vertex)):
        for arc in range(len(heads)):
            head, weight = heads[u64(arc)], units(rule, weights[u64(arc)])
            inside += weight * (groups[head] == own)
            loop, total = loop + weight * (head == vertex), total + weight
    return inside - loop, loop * rule.has_loops, total - loop * (not rule.has_loops)


@kernel
def _weigh(
    lists: Adjacency, first: int, end: int, rule: Rule, groups: Array, volumes: Array
) -> tuple[int, int]:
    inside = total = 0
    for vertex in range(first, end):
        within, loop, strength = weights_at(lists, rule, groups, vertex)
        atomic_add(volumes, i64(groups[vertex]), strength)
        inside, total = inside + within + loop, total + strength
    return inside, total


def modularity(level: Level, groups: Array, resolution: float, run: Run) -> float:
    """0 without edges. Memory: 8 bytes a vertex."""
    volumes = run.budget.zeros(len(groups), np.int64, "the communities")
    inside, total = weigh(level, groups, volumes, run)
    return inside / total - resolution * (_sum_of_squares(volumes) / total**2) if total else 0.0


@kernel
def _sum_of_squares(volumes: Array) -> float:
    total = 0.0
    for volume in volumes:
        total += float(volume) ** 2
    return total


@step
def tally_groups(lists: Adjacency, rule: Rule, groups: Array, vertex: int, tally: Tally) -> tuple:
    """Add the weight toward each group, but not the self-loop. Returns that loop's, and all."""
    loop = total = 0
    for heads, weights in arc_blocks(lists, arcs_of(lists, vertex)):
        for arc in range(len(heads)):
            prefetch(groups, heads[u64(min(arc + AHEAD, len(heads) - 1))])
            head, weight = heads[u64(arc)], units(rule, weights[u64(arc)])
            if head == vertex:
                loop = weight * rule.has_loops
            else:
                tallies.add(tally, i64(groups[head]), weight)
                total += weight
    return loop, total + loop


def next_level(level: Level, groups: Array, count: int, run: Run) -> Level:
    """`groups` numbers them from 0. Its lists come in no set order."""
    heaviest, lists = 0, level.lists.nbytes(level.weighted)

    def noted(batches: Iterator[Arcs]) -> Iterator[Arcs]:
        nonlocal heaviest
        for arcs in batches:
            assert arcs.weights is not None
            heaviest = max(heaviest, int(arcs.weights.max(initial=0)))
            yield arcs

    gathering = (
        lists + 4 * len(groups) + 16 * count + run.threads * (tally_bytes(count) + 64 * count)
    )
    merged = _gathered if fits(Need(gathering), run) else _sorted
    bounds = Weights("int64", 0, level.most_units)
    index = scratch_index(noted(merged(level, groups, count, run)), count, bounds, run)
    return Level(
        index, True, Rule(0.0, True), heaviest, level.most_units, greatest_degree(index, run)
    )


def _sorted(level: Level, groups: Array, count: int, run: Run) -> Iterator[Arcs]:
    """I/O: a sort."""
    memory = run.budget.available - level.lists.scan_memory(run, level.weighted)
    memory = max(memory, run.budget.available // 2)
    sorter = ArcSorter(run, memory, count, Weights("int64", 0, level.heaviest))

    def pack(arcs: Arcs) -> Array:
        tails, heads, weights, _ = (
            arcs if level.rule.has_loops else arcs.select(arcs.tails != arcs.heads)
        )
        weights = np.ones(len(tails), np.int64) if weights is None else weights
        weights = (weights * level.rule.scale if level.rule.scale else weights).astype(np.int64)
        return sorter.pack(Arcs(groups.take(tails), look_up(groups, heads), weights))

    with run.progress.task("Merging communities", level.lists.arcs) as task:
        for records in run.workers.map(pack, list_arcs(level.lists, level.weighted, run)):
            sorter.add(records)
            task.advance(len(records))
    return sorter.sorted("sum")


def _gathered(level: Level, groups: Array, count: int, run: Run) -> Iterator[Arcs]:
    """With the lists in memory, each group reads those of its members."""
    members = run.budget.zeros(len(groups), np.uint32, "the communities")
    starts, sizes = (run.budget.zeros(count + 1, np.int64, "the communities") for _ in range(2))
    owned = [new_tally(count, run) for _ in range(run.threads)]

    def merge(state: tuple[Adjacency, Tally], span: tuple[int, int]) -> Arcs:
        room = int(sizes[span[1]] - sizes[span[0]])
        out = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room, np.int64)
        filled = _merge(*state, level.rule, groups, members, starts, sizes, *span, out)
        return Arcs(*(column[:filled] for column in out))

    with level.lists.open(run, run.budget.available, Access.SCATTERED, level.weighted) as views:
        _list_members(views[0], groups, members, starts, sizes)
        cuts = np.searchsorted(sizes, np.arange(0, sizes[-1], run.batch_rows(16)))
        states = list(zip(views, owned, strict=True))
        yield from run.workers.map_with(
            states, merge, itertools.pairwise(sorted({*cuts.tolist(), count}))
        )


@kernel
def _list_members(
    lists: Adjacency, groups: Array, members: Array, starts: Array, sizes: Array
) -> None:
    """`sizes` become running sums of the most arcs that each group can have."""
    count = len(starts) - 1
    for vertex in range(len(groups)):
        starts[groups[vertex]] += 1
        sizes[groups[vertex] + 1] += degree(lists, vertex)
    for group in range(count):
        starts[group + 1] += starts[group]
        sizes[group + 1] = sizes[group] + min(sizes[group + 1], count)
    for vertex in range(len(groups) - 1, -1, -1):
        starts[groups[vertex]] -= 1
        members[starts[groups[vertex]]] = vertex


@kernel
def _merge(
    lists: Adjacency,
    tally: Tally,
    rule: Rule,
    groups: Array,
    members: Array,
    starts: Array,
    sizes: Array,
    first: int,
    end: int,
    out: tuple[Array, Array, Array],
) -> int:
    (tails, heads, weights), filled = out, 0
    for group in range(first, end):
        tallies.reset(tally, sizes[group + 1] - sizes[group])
        for member in members[starts[group] : starts[group + 1]]:
            loop = tally_groups(lists, rule, groups, i64(member), tally)[0]
            if loop:
                tallies.add(tally, group, loop)
        for number in range(tallies.size_of(tally)):
            heads[u64(filled)], weights[u64(filled)] = tallies.entry(tally, number)
            tails[u64(filled)], filled = group, filled + 1
    return filled
