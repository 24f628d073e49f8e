"""The two passes over a level: moving vertices between communities, and refining those.

Vertices take their turns one after another, in ascending order from a seeded start, so that the
lists stream by. Equal gains are settled by a seeded hash, and never by the order of a list.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emgraph.engine import tallies
from emgraph.engine.arcs import arc_blocks, degree, head_blocks
from emgraph.engine.tallies import Tally, new_tally
from emgraph.external.pool import Access
from emgraph.problems.communities.levels import (
    AHEAD,
    Level,
    Rule,
    tally_groups,
    units,
    weigh,
    weights_at,
)
from emgraph.runtime.bits import clear_bit, has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.randomness import random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of

_LEAST_GAIN = 5e-4  # of modularity, for another pass
_SMALL = 1 << 21  # arcs; such a level goes on as long as anything is gained
_MOST_PASSES = 100
_VERTICES_A_CALL = 1 << 18


class Partition(NamedTuple):
    communities: Array  # by vertex
    volumes: Array  # by community
    total: float  # of all the weight
    resolution: float


class _Parts(NamedTuple):
    """Of the communities. A part is named by its first vertex. Weights are shares of the total."""

    parts: Array  # by vertex
    volumes: Array  # by part
    outward: Array  # by part: its weight toward the rest of its community
    is_joined: Array  # a bitmap


def partition_of(level: Level, communities: Array, resolution: float, run: Run) -> Partition:
    volumes = run.budget.zeros(len(communities), np.int64, "the communities")
    _, total = weigh(level, communities, volumes, run)
    return Partition(communities, volumes, float(max(total, 1)), resolution)


def _passes(
    level: Level, work: Callable[..., float], key: int, most: int, title: str, run: Run
) -> None:
    """`work(lists, tally, start, stop)` for all vertices, again while it returns enough gain."""
    n, index, tally = level.lists.vertices, level.lists, new_tally(level.widest, run)
    start, least = int(key) % max(n, 1), _LEAST_GAIN if index.arcs > _SMALL else 0
    order = [(start + a, start + b) for a, b in spans(n - start, _VERTICES_A_CALL)]
    order += spans(start, _VERTICES_A_CALL)
    fitting = index.nbytes(level.weighted) <= run.budget.available
    memory = run.budget.available if fitting else index.scan_memory(run, level.weighted)
    memory = min(memory, run.budget.available)
    with (
        index.open(run, memory, Access.ASCENDING, level.weighted, 1) as [lists],
        run.progress.task(f"{title} {n:,} vertices") as task,
    ):
        for _ in range(most):
            gain = 0.0
            for span in order:
                gain += work(lists, tally, *span)
                task.advance(span[1] - span[0])
            if gain <= least:
                return


def move_vertices(level: Level, partition: Partition, leiden: bool, name: str, run: Run) -> None:
    """Each to the community that gains most. A vertex has another turn when a neighbour has moved.

    With `leiden`, it may also leave for a community of its own.
    """
    key, vacancy = stream_key(run.seed, f"moves {name}"), np.zeros(int(leiden), np.int64)
    is_due = run.budget.zeros(words_for(level.lists.vertices), np.uint64, "the communities")
    is_due.fill(2**64 - 1)

    def work(lists: Adjacency, tally: Tally, start: int, stop: int) -> float:
        return _move(lists, tally, start, stop, level.rule, partition, is_due, vacancy, key)

    _passes(level, work, key, _MOST_PASSES, "Moving", run)


@step
def _is_better(gain: float, group: int, best_gain: float, best: int, key: int) -> bool:
    return gain > best_gain or (
        gain == best_gain and random_word(key, group) < random_word(key, best)
    )


@kernel
def _move(
    lists: Adjacency,
    tally: Tally,
    start: int,
    stop: int,
    rule: Rule,
    partition: Partition,
    is_due: Array,
    vacancy: Array,
    key: int,
) -> float:
    """Returns the modularity gained. The search for an empty community goes on at `vacancy`."""
    communities, volumes, total, resolution = partition
    gained = 0.0
    for vertex in range(start, stop):
        if not has_bit(is_due, vertex):
            continue
        clear_bit(is_due, vertex)
        tallies.reset(tally, degree(lists, vertex))
        own, strength = (
            i64(communities[vertex]),
            tally_groups(lists, rule, communities, vertex, tally)[1],
        )
        volumes[own] -= strength
        price, ties = resolution * strength / total, random_word(key, vertex)
        staying = tallies.sum_of(tally, own) - price * volumes[own]
        best, best_gain = own, staying
        for number in range(tallies.size_of(tally)):
            other, weight = tallies.entry(tally, number)
            gain = weight - price * volumes[u64(other)]
            if (gain >= best_gain) & (gain > staying) and _is_better(
                gain, other, best_gain, best, ties
            ):
                best, best_gain = other, gain
        if best_gain < 0 and len(vacancy):
            while volumes[vacancy[0]]:
                vacancy[0] = (vacancy[0] + 1) % len(volumes)
            best, best_gain = vacancy[0], 0.0
        volumes[best] += strength
        if best != own:
            communities[vertex], gained = best, gained + best_gain - staying
            for heads in head_blocks(lists, arcs_of(lists, vertex)):
                for head in heads:
                    is_due[head >> u32(6)] |= u64(communities[head] != best) << u64(head & u32(63))
    return 2 * gained / total


def refine(level: Level, partition: Partition, name: str, run: Run) -> Array:
    """Each vertex's part. Parts grow along edges inside a community, so each is connected.

    A vertex that is still alone joins the part that gains most, if both are well connected to the
    rest of their community.
    """
    n, key = level.lists.vertices, stream_key(run.seed, f"parts {name}")
    kinds = np.uint32, np.float32, np.float32
    by_vertex = (run.budget.zeros(n, kind, "the communities") for kind in kinds)
    parts = _Parts(*by_vertex, run.budget.zeros(words_for(n), np.uint64, "the communities"))  # type: ignore[call-arg]
    arguments = level.rule, partition, parts
    level.lists.scan(run, "Weighing", _start_parts, *arguments, weights=level.weighted)

    def work(lists: Adjacency, tally: Tally, start: int, stop: int) -> float:
        return _join(lists, tally, start, stop, level.rule, partition, parts, key)

    _passes(level, work, key, 1, "Refining", run)
    return parts.parts


@kernel
def _start_parts(
    lists: Adjacency, first: int, end: int, rule: Rule, partition: Partition, parts: _Parts
) -> None:
    for vertex in range(first, end):
        inside, _, strength = weights_at(lists, rule, partition.communities, vertex)
        parts.parts[vertex], parts.volumes[vertex] = vertex, strength / partition.total
        parts.outward[vertex] = inside / partition.total


@step
def _is_well_connected(parts: _Parts, part: int, volume: float, resolution: float) -> bool:
    """The margin is for the rounding of the narrow floats."""
    own = parts.volumes[u64(part)]
    return parts.outward[u64(part)] >= resolution * own * (volume - own * 1.00001) * 0.99999


@step
def _tally_parts(
    lists: Adjacency, rule: Rule, communities: Array, parts: Array, vertex: int, tally: Tally
) -> None:
    """The weight toward each other part of the vertex's community."""
    tallies.reset(tally, degree(lists, vertex))
    own = communities[u64(vertex)]
    for heads, weights in arc_blocks(lists, arcs_of(lists, vertex)):
        for arc in range(len(heads)):
            prefetch(communities, heads[u64(min(arc + AHEAD, len(heads) - 1))])
            head = heads[u64(arc)]
            if communities[head] == own and head != vertex:
                tallies.add(tally, i64(parts[head]), units(rule, weights[u64(arc)]))


@kernel
def _join(
    lists: Adjacency,
    tally: Tally,
    start: int,
    stop: int,
    rule: Rule,
    partition: Partition,
    parts: _Parts,
    key: int,
) -> float:
    communities, volumes, total, resolution = partition
    for vertex in range(start, stop):
        volume = volumes[communities[vertex]] / total
        if has_bit(parts.is_joined, vertex) or not parts.outward[vertex]:
            continue
        if not _is_well_connected(parts, vertex, volume, resolution):
            continue
        _tally_parts(lists, rule, communities, parts.parts, vertex, tally)
        price = resolution * total * parts.volumes[vertex]
        best, best_gain, best_weight, ties = vertex, 0.0, 0, random_word(key, vertex)
        for number in range(tallies.size_of(tally)):
            part, weight = tallies.entry(tally, number)
            if weight < best_gain or not weight:
                continue
            gain = weight - price * parts.volumes[u64(part)]
            better = gain >= 0 if best == vertex else _is_better(gain, part, best_gain, best, ties)
            if better and _is_well_connected(parts, part, volume, resolution):
                best, best_gain, best_weight = part, gain, weight
        if best != vertex:
            parts.parts[vertex] = best
            parts.volumes[best] += parts.volumes[vertex]
            parts.outward[best] += parts.outward[vertex] - 2 * best_weight / total
            set_bit(parts.is_joined, best)
    return 0.0
