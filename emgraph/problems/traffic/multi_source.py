"""Lexicographically least routes to 64 roots at once, by multi-source BFS, if there are few levels.

The search keeps each level's words, which have a bit, or lane, for each root. From the deepest
level up, vertices then claim the lanes in which they are a next hop. They do so in ascending order,
so the least next hop wins. The counts are whole numbers, and so equal those of brandes.py exactly.

Memory for each thread: 584 bytes a vertex and the counters. The lists must fit too.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arc_columns import counted_arcs
from emgraph.engine.arcs import head_blocks
from emgraph.engine.graphs import Graph
from emgraph.engine.search.multi_source_bfs import LANES, pull_lanes
from emgraph.engine.threads import Footprint, list_bytes, open_crew
from emgraph.problems.traffic.brandes import SMALLER, Job
from emgraph.problems.traffic.counters import Counters, counter_bytes, move_counters, new_counters
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import count_ones, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of

_MOST_LEVELS = 40
_TOO_DEEP = -1
# Smaller graphs are not worth a compilation; on larger ones a kernel would run for too long.
_SIZES = range(1 << 12, 1 << 26)


class _Lanes(NamedTuple):
    out: Adjacency
    into: Adjacency
    seen: Array
    levels: Array  # by level and vertex
    inflow: Array  # by vertex and lane
    counters: Counters


def flow_by_multi_source_bfs(
    graph: Graph, job: Job, squares: bool, run: Run
) -> Generator[pa.RecordBatch, None, int | None]:
    """Yields the sums, and returns how many vertices reach a root. None, if it would not pay."""
    indexes, n = graph.both_ways(run), graph.vertices
    too_deep: set[int] = run.shared("too deep for lanes", set)
    slots = n if job.by_vertex else indexes[0].arcs
    each = n * (8 + 8 * _MOST_LEVELS + 4 * LANES) + counter_bytes(slots, squares)
    fitting = (run.budget.available - list_bytes(indexes, graph)) // max(each, 1)
    threads = min(run.threads, fitting)
    if threads < 1 or indexes[0].arcs + 16 * n not in _SIZES or id(graph) in too_deep:
        return None

    def zeros(shape: int | tuple[int, int], kind: type) -> Array:
        return run.budget.zeros(shape, kind, "the search")

    def new_lanes(out: Adjacency, into: Adjacency) -> _Lanes:
        words = zeros(n, np.uint64), zeros((_MOST_LEVELS, n), np.uint64)
        inflow = zeros((n, LANES), np.uint32)
        return _Lanes(out, into, *words, inflow, new_counters(run, slots, squares))

    def route(lanes: _Lanes, span: tuple[int, int]) -> int:
        if id(graph) not in too_deep:
            reached = _route(lanes, job.roots[slice(*span)], job.senders, job.by_vertex)
            if reached != _TOO_DEEP:
                return reached
        too_deep.add(id(graph))
        return 0

    with open_crew(graph, indexes, Footprint(each), new_lanes, run, threads) as crew:
        reached = sum(crew.map(route, spans(len(job.roots), LANES)))
        if id(graph) in too_deep:
            return None
        first, *others = crew.states
        for lanes in others:
            move_counters(lanes.counters, first.counters)
        for part in counted_arcs(first.into, *first.counters, job.by_vertex, run):
            yield part.batch()
    return reached


@kernel
def _route(lanes: _Lanes, roots: Array, senders: int, by_vertex: bool) -> int:
    seen, levels = lanes.seen, lanes.levels
    seen[:] = levels[0] = 0
    alive, depth, reached = u64(0), 0, 0
    for lane, root in enumerate(roots):
        alive |= u64(1) << u64(lane)
        seen[root] = levels[0, root] = seen[root] | u64(1) << u64(lane)
    while alive:
        depth += 1
        if depth == len(levels):
            return _TOO_DEEP
        pull_lanes(lanes.out, seen, alive, i64(0), levels[depth])
        alive = u64(0)
        for vertex, fresh in enumerate(levels[depth]):
            seen[vertex] |= fresh
            alive, reached = alive | fresh, reached + count_ones(fresh)
    lanes.inflow[:] = 0
    for level in range(depth - 1, 0, -1):
        for near, claims in enumerate(levels[level - 1]):
            if claims:
                _claim(lanes, near, claims, levels[level], roots, senders == SMALLER, by_vertex)
    return reached


@step
def _claim(
    lanes: _Lanes,
    near: int,
    claims: int,
    waiting: Array,
    roots: Array,
    only_smaller: bool,
    by_vertex: bool,
) -> None:
    inflow, (sums, squares) = lanes.inflow, lanes.counters
    arc, stop = arcs_of(lanes.into, near)
    for tails in head_blocks(lanes.into, (arc, stop)):
        for far in tails:
            taken, slot = claims & waiting[far], u64(far) if by_vertex else u64(arc)
            arc += 1
            if not taken:
                continue
            waiting[far] ^= taken
            total = square = 0
            while taken:
                lane = u64(trailing_zeros(taken))
                taken &= taken - u64(1)
                passing = i64(inflow[far, lane])
                load = passing + (far < roots[lane] or not only_smaller)
                inflow[u64(near), lane] += load
                counted = passing if by_vertex else load
                total, square = total + counted, square + counted * counted
            sums[slot] += total
            if len(squares):
                squares[slot] += square
