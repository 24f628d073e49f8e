"""How often the routes of a range of sampled pairs cross each edge or vertex.

Pair number i is a function of (seed, i), so any range can be routed anywhere. Pairs with a common
end share that end's search, as in section 4 of Devanur, Lipton and Vishnoi: each pair goes to its
more frequent end, and those ends are a vertex cover of the pairs. The crossings are counted by
sorting them, so there is no counter for each edge.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.engine.search.bidirectional_bfs import (
    Ball,
    ball_bytes,
    find_route,
    new_ball,
    start_ball,
)
from emgraph.engine.search.bidirectional_dijkstra import (
    Corridor,
    corridor_bytes,
    find_weighted_route,
    new_corridor,
)
from emgraph.engine.search.dijkstra import FOUND, NO_ROOM, OVERFLOW, PAUSED, restart
from emgraph.engine.search.heap import thread_state
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.sums import Sums, collapsed, last_row
from emgraph.external.pool import Access
from emgraph.external.records import pair
from emgraph.external.sorter import Sorter
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.randomness import random_below, random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB, clamp
from emgraph.store.adjacency import Adjacency

MOST_PAIRS = 1 << 16  # in a task
_LEAST_SEARCH = 16 * KIB
_NEXT, _FIRST, _END, _WRITTEN, _LENGTH, _ROUTED, _WORK = range(7)


class Routing(NamedTuple):
    weighted: bool
    split: bool  # draw one of a pair's shortest paths, rather than take the least
    by_vertex: bool


class PairTask(NamedTuple):
    routing: Routing
    numbers: range


class _Groups(NamedTuple):
    """A task's pairs, with those that share a search side by side."""

    sources: Array
    targets: Array
    numbers: Array
    by_target: Array
    starts: Array
    cursor: Array  # the next group that no thread has taken
    key: int
    directed: bool
    by_vertex: bool


class _Router(NamedTuple):
    out: Adjacency
    into: Adjacency
    route: Array
    keys: Array
    state: Array


def sample_pairs(graph: Graph, numbers: range, run: Run) -> tuple[Array, Array]:
    """Distinct sources and targets; the smaller is the source, unless the graph is directed."""
    ends = np.empty(2 * len(numbers), np.int64)
    _draw_pairs(stream_key(run.seed, "pairs"), numbers.start, graph.vertices, ends)
    sources, targets = ends[::2], ends[1::2]
    if graph.directed:
        return sources, targets
    return np.minimum(sources, targets), np.maximum(sources, targets)


@kernel
def _draw_pairs(key: int, first: int, vertices: int, ends: Array) -> None:
    for i in range(0, len(ends), 2):
        ends[i] = random_below(key, 2 * first + i, vertices)
        ends[i + 1] = (ends[i] + 1 + random_below(key, 2 * first + i + 1, vertices - 1)) % vertices


def _grouped(graph: Graph, task: PairTask, run: Run) -> _Groups:
    sources, targets = sample_pairs(graph, task.numbers, run)
    _, place, counts = np.unique([sources, targets], return_inverse=True, return_counts=True)
    source_count, target_count = counts[place.reshape(2, -1)]
    # On weights only a forward search can be kept, so the sources are the cover.
    by_target = (target_count > source_count) & (not task.routing.weighted)
    shared = 2 * np.where(by_target, targets, sources) + by_target
    order = np.argsort(shared, kind="stable")
    return _Groups(
        sources[order],
        targets[order],
        task.numbers.start + order,
        by_target[order],
        np.flatnonzero(np.diff(shared[order], prepend=-1, append=-1)),
        np.zeros(1, np.int64),
        stream_key(run.seed, "ties"),
        graph.directed,
        task.routing.by_vertex,
    )


def route_pairs(graph: Graph, run: Run, task: PairTask) -> Iterator[pa.RecordBatch]:
    """The crossings by edge or vertex; then a last row with the work and the number of pairs."""
    routing, indexes = task.routing, graph.both_ways(run)
    least_lists = sum(index.least_memory(run, routing.weighted) for index in indexes)
    least_sorting = 8 * run.disk.block_size
    run.budget.require(least_lists + least_sorting + run.threads * _LEAST_SEARCH, "routing pairs")
    sorting = clamp(run.budget.available // 64, least_sorting, 64 * MIB)
    room = run.budget.available - sorting - least_lists
    beside_lists = room - sum(index.nbytes(routing.weighted) for index in indexes)
    usual = max(beside_lists if beside_lists > room // 16 else room // 4, _LEAST_SEARCH)
    groups = _grouped(graph, task, run)
    # If a search outgrows its share, the task starts again with fewer and larger ones.
    for threads, memory in dict.fromkeys([(run.threads, usual), (1, room * 3 // 4), (1, room)]):
        if routed := _route_all(graph, routing, groups, sorting, threads, memory // threads, run):
            break
    else:
        whole = _slot_bytes(routing) * graph.vertices + sorting + least_lists
        run.budget.require(whole, "a pair whose search touches much of the graph")
        raise AssertionError("with a slot for each vertex, no search runs out of room")
    crossings, work = routed
    ones = (Sums(keys[:, 0], *np.ones((2, len(keys)))) for keys in crossings.sorted())
    for part in collapsed(ones):
        yield part.batch()
    yield last_row(work, len(task.numbers))


def _slot_bytes(routing: Routing) -> int:
    if routing.weighted:
        return corridor_bytes(routing.split) + 4
    return 2 * ball_bytes(routing.split) + 8


def _route_all(
    graph: Graph,
    routing: Routing,
    groups: _Groups,
    sorting: int,
    threads: int,
    memory: int,
    run: Run,
) -> tuple[Sorter, int] | None:
    """Returns the crossings and the work, or None if a search needs more than `memory`."""
    crossings, groups.cursor[0] = Sorter(run, 1, sorting), 0
    slots = clamp(memory // _slot_bytes(routing), 8, max(graph.vertices, 8))

    def searches() -> tuple[tuple[Ball, Ball] | None, Corridor | None]:
        if routing.weighted:
            hashed = slots < graph.vertices
            return None, new_corridor(run, slots, hashed, graph.length_type, routing.split)
        return (new_ball(run, slots, routing.split), new_ball(run, slots, routing.split)), None

    spaces = [searches() for _ in range(threads)]
    routes = run.budget.zeros((threads, slots * (2 - routing.weighted)), np.uint32, "routing")
    indexes = graph.both_ways(run)
    with contextlib.ExitStack() as held:
        share = run.budget.available // len(indexes)
        opened = (i.open(run, share, Access.SCATTERED, routing.weighted, threads) for i in indexes)
        views = [held.enter_context(views) for views in opened]
        routers = [
            _Router(out, into, route, np.empty(run.batch_rows(8), np.uint64), thread_state())
            for out, into, route in zip(views[0], views[-1], routes, strict=True)
        ]
        work = 1 << (25 if run.disk.cached else 19)

        def turn(thread: int) -> tuple[int, int]:
            return _route(routers[thread], *spaces[thread], groups, work)

        task = held.enter_context(run.progress.task("Routing pairs", len(groups.numbers)))
        while True:
            statuses, counts = zip(*run.workers.map(turn, range(threads)), strict=True)
            if OVERFLOW in statuses:
                raise overflow_error()
            if NO_ROOM in statuses:
                return None
            for router, count in zip(routers, counts, strict=True):
                crossings.add(router.keys[:count].reshape(-1, 1))
            task.advance(sum(int(router.state[_ROUTED]) for router in routers) - task.done)
            if PAUSED not in statuses:
                return crossings, sum(int(router.state[_WORK]) for router in routers)


@step
def _write_keys(router: _Router, groups: _Groups, count: int) -> int:
    """Add as much of the route to the keys as they have room for."""
    route, state = router.route, router.state
    while state[_WRITTEN] < state[_LENGTH] - 1 and count < len(router.keys):
        tail, head = route[state[_WRITTEN]], route[state[_WRITTEN] + 1]
        if groups.by_vertex:
            router.keys[count] = u64(tail)
        elif groups.directed or tail < head:
            router.keys[count] = pair(tail, head)
        else:
            router.keys[count] = pair(head, tail)
        state[_WRITTEN] += 1
        count += 1
    return count


@kernel
def _route(
    router: _Router,
    balls: tuple[Ball, Ball] | None,
    corridor: Corridor | None,
    groups: _Groups,
    work_left: int,
) -> tuple[int, int]:
    """Route pairs for a while, with whichever kind of search is not None.

    Returns FOUND when none is left, or why it stopped; and the number of keys.
    """
    state, count = router.state, 0
    while True:
        count = _write_keys(router, groups, count)
        if count == len(router.keys) or work_left <= 0:
            return PAUSED, count
        if state[_NEXT] == state[_END]:
            group = atomic_add(groups.cursor, 0, 1)
            if group >= len(groups.starts) - 1:
                return FOUND, count
            state[_FIRST] = state[_NEXT] = groups.starts[group]
            state[_END] = groups.starts[group + 1]
        at = state[_NEXT]
        first, by_target = at == state[_FIRST], groups.by_target[at]
        # A kept search serves all the group's other pairs, so it may cost that many times more.
        favour = 1 / (state[_END] - at) if by_target else float(state[_END] - at)
        key = random_word(groups.key, groups.numbers[at])
        if balls is not None:
            if first or by_target:
                start_ball(balls[0], groups.sources[at])
            if first or not by_target:
                start_ball(balls[1], groups.targets[at])
            found = find_route(router.out, router.into, balls, favour, router.route, key)
        if corridor is not None:
            if first:
                restart(corridor.forward, groups.sources[at])
            restart(corridor.backward, groups.targets[at])
            found = find_weighted_route(
                router.out, router.into, corridor, favour, router.route, key
            )
        status, state[_LENGTH], work = found
        if status in (NO_ROOM, OVERFLOW):
            return status, count
        state[_WRITTEN], state[_NEXT] = groups.by_vertex, at + 1
        state[_ROUTED] += 1
        state[_WORK] += work
        work_left -= 64 + work
