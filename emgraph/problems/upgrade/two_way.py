"""One pair's delay, and what upgrading each vertex would save it, by a search from both ends.

With f(v) the delay from the source to v, b(v) the delay between v and the target, and d the pair's
delay, upgrading v saves max(0, d - f(v) - b(v)). The paper searches the whole graph from both ends.
Here the two searches stop early. Neither goes beyond d. And a vertex that saves anything lies on a
path within one greatest delay of d: once the two radii add up to more than that, each such vertex
has been reached from one end, and each search goes on only among those that the other has reached.

Memory: two searches, which may be hashed. I/O: a block for each vertex that a search settles.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import Span, head_blocks
from emgraph.engine.search.dijkstra import (
    VISIT_COST,
    Dijkstra,
    clear,
    expand,
    is_reached,
    reach,
    settle,
    slot_of,
    vertex_in,
)
from emgraph.engine.search.heap import NEVER_PUSHED, POPPED, push
from emgraph.engine.search.lengths import TIE_TOLERANCE, ties
from emgraph.problems.upgrade.delays import DelayView, delay_of
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.store.adjacency import Adjacency

# What to find: each pair's delay; each vertex's savings; how many pairs' shortest paths it is on.
DELAYS, SAVINGS, PATH_COUNTS = range(3)

_PAIR, _PHASE, _LISTED, LOGGED = range(4)
_IDLE, _GROWING, _NARROWED = range(3)
_SLACK = 1 + 2 * TIE_TOLERANCE


class Batch(NamedTuple):
    """What the threads share."""

    pairs: Array
    wanted: int
    scale: float
    margin: float  # how much longer than the shortest a path of interest can be
    found: Array  # by pair: the least delay so far; NaN if its search outgrew its room
    cursor: Array


class Searcher(NamedTuple):
    graphs: tuple[Adjacency, Adjacency]  # forward, then backward
    sides: tuple[Dijkstra, Dijkstra]
    delays: DelayView
    log: Array  # a row of vertices and one of their gains; the caller takes them, and resets LOGGED
    state: Array


@step
def _radius(side: Dijkstra, horizon: float) -> float:
    """Every vertex nearer than this has been reached."""
    return min(side.heap.keys[0], horizon) if side.heap.size[0] else horizon


@step
def _close(side: Dijkstra, slot: int) -> None:
    """Keep a vertex's distance, but never leave from it."""
    side.heap.places[u64(slot)] = POPPED
    side.order[u64(side.settled[0])] = slot
    side.settled[0] += 1


@step
def _touched(side: Dijkstra) -> int:
    return side.settled[0] + side.heap.size[0]


@step
def _narrow(side: Dijkstra, other: Dijkstra, horizon: float, limit: float) -> None:
    """Close the open vertices that the other side does not put on a path within `limit`."""
    heap, size = side.heap, side.heap.size[0]
    heap.size[0] = 0
    for place in range(size):
        slot, key = i64(heap.items[place]), heap.keys[place]
        there = slot_of(other, vertex_in(side, slot))
        if key <= horizon and is_reached(other, there) and key + other.distance[there] <= limit:
            heap.places[slot] = NEVER_PUSHED
            push(heap, slot, key)
        else:
            _close(side, slot)


@policy
class _TowardOther(NamedTuple):
    """One side's step from its nearest open vertex, which it leaves with this `delay`."""

    other: Dijkstra
    delays: DelayView
    batch: Batch
    pair: int
    delay: float
    horizon: float
    limit: float
    narrowed: bool  # to the vertices that the other side puts on a path within `limit`

    def scan(self, graph: Adjacency, side: Dijkstra, _: int, arcs: Span) -> None:
        other, delays, batch, pair, delay, horizon, limit, narrowed = self
        target, least = batch.pairs[pair, 1], batch.found[pair]
        for heads in head_blocks(graph, arcs):
            for head in heads:
                slot = slot_of(side, head)
                if is_reached(side, slot):
                    continue
                there = slot_of(other, head)
                if narrowed and not is_reached(other, there):
                    continue
                own = delay_of(delays, i64(head))
                if is_reached(other, there):
                    through = delay + (0.0 if head == target else own) + other.distance[there]
                    least = min(least, through)
                    if narrowed and through > limit:
                        continue
                if delay + own <= horizon:
                    reach(side, slot, i64(head), delay, 0, delay + own)
                else:
                    side.distance[slot] = delay
                    if len(side.vertex):
                        side.vertex[slot] = head
                    _close(side, slot)
        if not narrowed and least < batch.found[pair]:
            batch.found[pair] = least


@step
def _grow(searcher: Searcher, batch: Batch, turn: int, horizon: float, limit: float) -> int:
    """Settle one vertex of a side. Returns the work, or -1 if there is no room."""
    side, other = searcher.sides[turn], searcher.sides[1 - turn]
    pair, narrowed = searcher.state[_PAIR], searcher.state[_PHASE] == _NARROWED
    delay = side.heap.keys[0]
    toward = _TowardOther(other, searcher.delays, batch, pair, delay, horizon, limit, narrowed)
    return expand(searcher.graphs[turn], side, settle(side), toward)


@step
def _log_gains(searcher: Searcher, batch: Batch) -> bool:
    """As many as the log has room for. Says whether that was all."""
    sides, log, state = searcher.sides, searcher.log, searcher.state
    side, other = sides if _touched(sides[0]) < _touched(sides[1]) else (sides[1], sides[0])
    delay, target = batch.found[state[_PAIR]], batch.pairs[state[_PAIR], 1]
    while state[_LISTED] < side.settled[0] and state[LOGGED] < log.shape[1]:
        slot = i64(side.order[state[_LISTED]])
        vertex, gain = vertex_in(side, slot), 0
        there = slot_of(other, vertex)
        if is_reached(other, there) and vertex != target:
            without = side.distance[slot] + other.distance[there]
            if batch.wanted == PATH_COUNTS:
                gain = int(ties(without + delay_of(searcher.delays, vertex), delay))
            elif without < delay and not ties(without, delay):
                gain = round((delay - without) * batch.scale)
        log[0, state[LOGGED]], log[1, state[LOGGED]] = vertex, gain
        state[LOGGED] += gain != 0
        state[_LISTED] += 1
    return state[_LISTED] == side.settled[0]


@kernel
def search_both_ways(searcher: Searcher, batch: Batch, work: int) -> bool:
    """Work on the batch for a while, or until the log is full. Says whether there is more to do."""
    (forward, backward), state = searcher.sides, searcher.state
    while work > 0:
        if state[_PHASE] == _IDLE:
            pair = atomic_add(batch.cursor, 0, 1)
            if pair >= len(batch.pairs):
                return False
            source, target = i64(batch.pairs[pair, 0]), i64(batch.pairs[pair, 1])
            clear(forward)
            clear(backward)
            leaving = delay_of(searcher.delays, source)
            reach(forward, slot_of(forward, source), source, 0.0, 0, leaving)
            reach(backward, slot_of(backward, target), target, 0.0, 0, 0.0)
            state[_PAIR], state[_PHASE], state[_LISTED] = pair, _GROWING, 0
            batch.found[pair] = np.inf
        pair, least, turn = state[_PAIR], batch.found[state[_PAIR]], -1
        limit = (least + batch.margin) * _SLACK
        # The greatest keys worth settling. Backward keys leave out the source's own delay.
        leaving = delay_of(searcher.delays, i64(batch.pairs[pair, 0]))
        horizons = least * _SLACK, least * _SLACK - leaving
        radii = _radius(forward, horizons[0]), _radius(backward, horizons[1])
        can_grow = radii[0] < horizons[0], radii[1] < horizons[1]
        if state[_PHASE] == _NARROWED:
            turn = 0 if forward.heap.size[0] else 1 if backward.heap.size[0] else -1
            if turn < 0:
                if not _log_gains(searcher, batch):
                    return True
                state[_PHASE] = _IDLE
        elif radii[0] + radii[1] >= least and (batch.wanted == DELAYS or least == np.inf):
            state[_PHASE] = _IDLE
        elif radii[0] + radii[1] > limit or not (can_grow[0] or can_grow[1]):
            for each in range(2):
                _narrow(searcher.sides[each], searcher.sides[1 - each], horizons[each], limit)
            state[_PHASE] = _NARROWED
        else:
            turn = int(can_grow[1] and (_touched(backward) < _touched(forward) or not can_grow[0]))
        cost = _grow(searcher, batch, turn, horizons[turn], limit) if turn >= 0 else VISIT_COST
        if cost < 0:
            state[_PHASE], batch.found[pair] = _IDLE, np.nan
        work -= max(cost, VISIT_COST)
    return True
