"""A sampled pair's share of each edge: the part of its shortest paths that cross it.

That tells several times as much as one drawn path. Two balls grow as in bidirectional_bfs.py; the
arcs between their frontiers give the number of paths, and the shares flow back from there to the
ends, as in Brandes's method. Each is rounded to sixteenths at random and without bias, so that a
pair gives few rows and all sums are exact.

Memory: 66 bytes for each vertex that a search touches. I/O: a block or two for each list.
"""

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arc_keys import find_key
from emgraph.engine.arcs import degree, neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.bidirectional_bfs import (
    Ball,
    ball_bytes,
    cheaper_is_backward,
    frontier_of,
    grow,
    new_ball,
    place_in,
    start_ball,
    touches,
    uniform,
    work_of,
)
from emgraph.engine.search.dijkstra import FOUND, NO_ROOM, PAUSED, VISIT_COST
from emgraph.engine.search.heap import thread_state
from emgraph.engine.sums import Sums, collapsed, last_row
from emgraph.engine.tasks import checkpointed_as
from emgraph.engine.threads import Footprint, list_bytes, open_crew
from emgraph.external.ports import Writer, put
from emgraph.external.records import pair
from emgraph.external.sorter import Sorter
from emgraph.problems.congestion.sampled_routes import sample_pairs, with_enough_room
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.store.adjacency import Adjacency, arcs_of

WHOLE = 16  # the share of an edge that all of a pair's shortest paths cross

_SLOT_BYTES = 2 * (ball_bytes(True) + 8)
_SMALL_SHARE = 0.1  # a pair whose candidates must get less is mostly left unfinished
_KEPT = 1024  # arcs between the frontiers; about WHOLE of them get a share
_LARGEST_LOG = 300.0
_ROUTED, _WORK = range(2)


@checkpointed_as("congestion.ShareTask")
class ShareTask(NamedTuple):
    numbers: Array  # of the pairs
    # With candidates, only their shares count, and each pair has a hint from sieve.py.
    candidates: Array
    hints: Array


class _Pairs(NamedTuple):
    sources: Array
    targets: Array
    numbers: Array
    hints: Array
    candidates: Array
    cursor: Array  # the next pair that no thread has taken
    key: int
    directed: bool


class _Sharer(NamedTuple):
    """One thread's state."""

    out: Adjacency
    into: Adjacency
    balls: tuple[Ball, Ball]
    flows: Array  # for each ball and place: the pair's paths through it, in units of some path
    kept_keys: Array
    kept: Array  # rows of (paths, a random number)
    state: Array


def shares_need(graph: Graph, run: Run) -> Need:
    return Need(worst=_SLOT_BYTES * graph.vertices, lists=list_bytes(graph.both_ways(run), graph))


@checkpointed_as("congestion.share_pairs")
def share_pairs(graph: Graph, run: Run, task: ShareTask) -> Iterator[pa.RecordBatch]:
    """The shares by edge; then a last row with the work and the number of pairs."""
    numbers, candidates, hints = map(np.array, task)  # a task from afar may be read-only
    pairs = _Pairs(
        *sample_pairs(graph, numbers, run),
        numbers,
        hints,
        candidates,
        np.zeros(1, np.int64),
        stream_key(run.seed, "shares"),
        graph.directed,
    )

    def attempt(room: Footprint, threads: int) -> tuple[Sorter, int] | None:
        return _share_all(graph, pairs, room, threads, run)

    shares, work = with_enough_room(attempt, shares_need(graph, run), run)
    rows = ((records[:, 0], records[:, 1].astype(float)) for records in shares.sorted())
    for part in collapsed(Sums(keys, amounts, amounts**2) for keys, amounts in rows):
        yield part.batch()
    yield last_row(work, len(task.numbers))


def _share_all(
    graph: Graph, pairs: _Pairs, room: Footprint, threads: int, run: Run
) -> tuple[Sorter, int] | None:
    """Returns the shares and the work, or None if a search needs more than its `room`."""
    shares, pairs.cursor[0], lock = Sorter(run, 2, room.shared, 1), 0, threading.Lock()
    slots = clamp(room.each // _SLOT_BYTES, 8, max(graph.vertices, 8))

    def keep(records: Array) -> None:
        with lock:
            shares.add(records)

    def new_thread(out: Adjacency, into: Adjacency) -> _Sharer:
        balls = new_ball(run, slots, True), new_ball(run, slots, True)
        flows = run.budget.zeros((2, slots), np.float64, "routing")
        kept = np.empty(_KEPT, np.uint64), np.empty((_KEPT, 2))
        return _Sharer(out, into, balls, flows, *kept, thread_state())

    def shift(sharer: _Sharer) -> Iterator[int | None]:
        rows, work = Writer(keep, 2, run), 1 << (25 if run.disk.cached else 19)
        while (status := _share_some(sharer, pairs, rows.state, work)) == PAUSED:
            yield None
        rows.finish()
        yield status

    footprint = Footprint(slots * _SLOT_BYTES)
    with (
        open_crew(graph, graph.both_ways(run), footprint, new_thread, run, threads) as crew,
        run.progress.task("Routing pairs", len(pairs.numbers)) as task,
    ):
        for statuses in crew.take_turns(map(shift, crew.states)):
            if NO_ROOM in statuses:
                return None
            task.advance(sum(int(it.state[_ROUTED]) for it in crew.states) - task.done)
        return shares, sum(int(sharer.state[_WORK]) for sharer in crew.states)


@kernel
def _share_some(sharer: _Sharer, pairs: _Pairs, rows: Array, work: int) -> int:
    """Returns FOUND when no pair is left, or why it stopped."""
    state = sharer.state
    limit = state[_WORK] + work
    while state[_WORK] < limit:
        at = atomic_add(pairs.cursor, 0, 1)
        if at >= len(pairs.numbers):
            return FOUND
        start_ball(sharer.balls[0], pairs.sources[at])
        start_ball(sharer.balls[1], pairs.targets[at])
        if not _share_one(sharer, pairs, at, rows):
            return NO_ROOM
        state[_WORK] += 64 + work_of(sharer.balls[0]) + work_of(sharer.balls[1])
        state[_ROUTED] += 1
    return PAUSED


@step
def _most_paths(sharer: _Sharer, pairs: _Pairs, at: int) -> float:
    """How many of the pair's shortest paths can cross one candidate.

    A vertex has one path to a neighbour, and at most its degree to a vertex two hops away.
    """
    length, positions = i64(pairs.hints[at, 0]), i64(pairs.hints[at, 1])
    first, last = degree(sharer.out, pairs.sources[at]), degree(sharer.into, pairs.targets[at])
    most = 0.0 if 0 < length <= 5 else np.inf
    for before in range(min(length, 5)):
        after = length - 1 - before
        if positions >> before & 1:
            paths = (first if before == 2 else 1) * float(last if after == 2 else 1)
            most = max(most, paths if max(before, after) <= 2 else np.inf)
    return most


@step
def _share_one(sharer: _Sharer, pairs: _Pairs, at: int, rows: Array) -> bool:
    """Says whether the balls had room.

    Russian roulette: once a pair has so many paths that every candidate's share must be small, it
    is dropped, but for a chance that falls as the paths grow. If it stays, it counts for more.
    """
    key, hinted = random_word(pairs.key, pairs.numbers[at]), len(pairs.hints) > 0
    length = i64(pairs.hints[at, 0]) if hinted else 0
    small_beyond = _most_paths(sharer, pairs, at) / _SMALL_SHARE if hinted else np.inf
    hops = 0
    while True:
        hops += 1
        back = cheaper_is_backward(sharer.out, sharer.into, sharer.balls, 1.0)
        lists, ball = sharer.into if back else sharer.out, sharer.balls[i64(back)]
        first, end = frontier_of(ball)
        if first == end:
            return True
        # A pair that is nearer than the hint's length crosses no candidate.
        limit = 0.0 if hops < length else small_beyond / uniform(key, 0)
        scale = _cross(sharer, pairs, back, (limit, small_beyond), key, rows)
        if scale > 0:
            for side in range(2):
                _flow_back(sharer, pairs, side, scale, key, rows)
        if scale:
            return True
        if not grow(lists, ball, back):
            return False


@step
def _key(pairs: _Pairs, near: int, far: int, backward: bool) -> int:
    """Of the arc by which a ball's vertex `near` leads on to `far`."""
    turned = backward if pairs.directed else far < near
    return pair(far, near) if turned else pair(near, far)


@step
def _counts(pairs: _Pairs, edge: int) -> bool:
    return not len(pairs.candidates) or find_key(pairs.candidates, edge) >= 0


@step
def _prune(sharer: _Sharer, count: int, scale: float) -> int:
    """Drop the kept arcs that round to nothing at this scale, which only ever falls."""
    kept, left = sharer.kept, 0
    for row in range(count):
        if kept[row, 0] * scale + kept[row, 1] >= 1 and left < _KEPT - 1:
            sharer.kept_keys[left] = sharer.kept_keys[row]
            kept[left, 0], kept[left, 1] = kept[row, 0], kept[row, 1]
            left += 1
    return left


@step
def _cross(
    sharer: _Sharer, pairs: _Pairs, back: bool, limits: tuple[float, float], key: int, rows: Array
) -> float:
    """Give shares to the arcs between the frontiers, and flows to their ends.

    Returns the share of a unit of flow; 0 if the balls do not touch, and -1 if the paths pass the
    first of `limits`. Beyond the second, shares fall no further.
    """
    lists, side = sharer.into if back else sharer.out, i64(back)
    ball, other, kept = sharer.balls[side], sharer.balls[1 - side], sharer.kept
    (first, end), (limit, small_beyond) = frontier_of(ball), limits
    flow, other_flow = sharer.flows[side][:end], sharer.flows[1 - side][: frontier_of(other)[1]]
    total, log_unit, count, draws = 0.0, 0.0, 0, 0
    for place in range(first, end):
        vertex = i64(ball.queue[place])
        start, stop = arcs_of(lists, vertex)
        sharer.state[_WORK] += VISIT_COST + stop - start
        for met in touches((lists, other), (start, stop)):
            if not total:
                flow[:] = other_flow[:] = 0.0
            log_paths = ball.log_paths[place] + other.log_paths[u64(met)]
            if log_paths - log_unit > _LARGEST_LOG:  # a mesh has more paths than a float holds
                factor, log_unit = math.exp(log_unit - log_paths), log_paths
                total, limit, small_beyond = total * factor, limit and np.inf, np.inf
                for amounts in (flow, other_flow):
                    for cell in range(len(amounts)):
                        amounts[cell] *= factor
                for row in range(count):
                    kept[row, 0] *= factor
            paths = math.exp(log_paths - log_unit) if log_paths != log_unit else 1.0
            total, draws = total + paths, draws + 1
            if total > limit:
                return -1.0
            flow[u64(place)] += paths
            other_flow[u64(met)] += paths
            chance, scale = uniform(key, draws), WHOLE / min(total, small_beyond)
            edge = _key(pairs, vertex, i64(other.queue[u64(met)]), back)
            if paths * scale + chance >= 1 and _counts(pairs, edge):
                sharer.kept_keys[count], kept[count, 0], kept[count, 1] = edge, paths, chance
                count = count + 1 if count + 1 < _KEPT else _prune(sharer, _KEPT, scale)
    if not total:
        return 0.0
    scale = WHOLE / min(total, small_beyond)
    for row in range(count):
        _give(rows, sharer.kept_keys[row], kept[row, 0] * scale + kept[row, 1])
    return scale


@step
def _give(rows: Array, edge: int, share: float) -> None:
    if share >= 1:
        put(rows, edge, min(i64(share), WHOLE))


@step
def _flow_back(
    sharer: _Sharer, pairs: _Pairs, side: int, scale: float, key: int, rows: Array
) -> None:
    """Give shares to the arcs inside a ball, from its frontier back to its centre."""
    lists, ball, flow = sharer.into if side else sharer.out, sharer.balls[side], sharer.flows[side]
    draws = 0
    for place in range(frontier_of(ball)[0] - 1, -1, -1):
        vertex = i64(ball.queue[place])
        for head in neighbours(lists, vertex):
            child = u64(place_in(ball, i64(head)))
            if ball.link[child] == ball.link[place] + 1 and flow[child]:
                paths = flow[child] * math.exp(ball.log_paths[place] - ball.log_paths[child])
                flow[place] += paths
                draws += 1
                share, chance = paths * scale, uniform(key, -2 * draws - side)
                # An end's own edges are many and light, so they get all or nothing.
                share = share + chance if place else WHOLE * (share > WHOLE * chance)
                edge = _key(pairs, vertex, i64(head), side == 1)
                if share >= 1 and _counts(pairs, edge):
                    _give(rows, edge, share)
