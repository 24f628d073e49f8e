"""One pair's route on hop counts, by balanced bidirectional breadth-first search.

Two balls grow a level at a time, the cheaper first. A frontier is first scanned for the other ball,
and grows only if they do not touch, so the last and largest level is never stored. A ball may be
kept for further pairs with the same end.

The route is the lexicographically least shortest path from the source, or one drawn uniformly.
Lists ascend, so the forward queue holds each level in the order of its vertices' least paths. The
least route therefore runs through the earliest forward vertex that touches the backward ball, and
from there always steps to the smallest neighbour that is nearer the target.

Time and memory grow with what a search touches: see `ball_bytes`. I/O: a block for each list.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from emgraph.engine.arcs import degree, head_blocks, heads_in
from emgraph.engine.search.dijkstra import EXHAUSTED, FOUND, NO_ROOM, VISIT_COST
from emgraph.engine.search.heap import thread_state
from emgraph.runtime.bits import has_bit, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.randomness import random_word
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp, floor_power_of_two
from emgraph.store.adjacency import Adjacency, arcs_of

_SIZE, _FRONTIER, _COSTED, _COST, _BUCKET_MASK, _WORK = range(6)
_FILTER_WORDS = 1 << 14


class Ball(NamedTuple):
    """The vertices within some hops of one end, by their places in a queue."""

    queue: Array
    link: Array  # the place of the next vertex toward the end; if drawing, the level instead
    log_paths: Array  # the logarithm of the number of shortest paths; empty unless drawing
    chain: Array  # with `buckets`, a hash table of places plus one
    buckets: Array
    filter: Array  # a bit for each vertex's low bits, which spares most look-ups
    state: Array


def ball_bytes(drawing: bool) -> int:
    """For each place."""
    return 17 + 8 * drawing


def new_ball(run: Run, places: int, drawing: bool) -> Ball:
    def zeros(size: int, kind: DTypeLike = np.uint32) -> Array:
        return run.budget.zeros(size, kind, "routing")

    return Ball(
        zeros(places),
        zeros(places),
        zeros(places * drawing, np.float64),
        zeros(places),
        zeros(floor_power_of_two(places)),
        zeros(clamp(floor_power_of_two(places // 8), 1, _FILTER_WORDS), np.uint64),
        thread_state(),
    )


@step
def uniform(key: int, counter: int) -> float:
    """A random number strictly between 0 and 1."""
    return (i64(random_word(key, counter) >> u64(12)) + 0.5) * 2.0**-52


@step
def log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@step
def _bucket(ball: Ball, vertex: int) -> int:
    # Neighbouring indices, which meshes visit together, stay close.
    return u64((vertex + (vertex >> 6) * 0x9E3779B1) & ball.state[_BUCKET_MASK])


@step
def _place(ball: Ball, vertex: int) -> int:
    """Where a vertex is in the queue, or -1."""
    if not has_bit(ball.filter, vertex & (64 * len(ball.filter) - 1)):
        return -1
    place = i64(ball.buckets[_bucket(ball, vertex)]) - 1
    while place >= 0 and ball.queue[u64(place)] != vertex:
        place = i64(ball.chain[u64(place)]) - 1
    return place


@step
def _enter(ball: Ball, place: int, vertex: int) -> None:
    bucket = _bucket(ball, vertex)
    ball.queue[u64(place)], ball.chain[u64(place)] = vertex, ball.buckets[bucket]
    ball.buckets[bucket] = place + 1
    set_bit(ball.filter, vertex & (64 * len(ball.filter) - 1))


@step
def start_ball(ball: Ball, end: int) -> None:
    ball.buckets[: ball.state[_BUCKET_MASK] + 1] = 0
    if ball.state[_SIZE] > len(ball.filter) // 8:
        ball.filter[:] = 0
    else:
        for vertex in ball.queue[: ball.state[_SIZE]]:
            ball.filter[(vertex >> 6) & (len(ball.filter) - 1)] = 0
    ball.state[:] = 0
    _enter(ball, 0, end)
    ball.state[_SIZE], ball.link[0] = 1, 0


@step
def _make_room(ball: Ball, places: int) -> None:
    """Use no more buckets than are needed, so that they stay in the processor's cache."""
    buckets = used = ball.state[_BUCKET_MASK] + 1
    while buckets < min(places, len(ball.buckets)):
        buckets *= 2
    if buckets > used:
        ball.buckets[:used] = 0
        ball.state[_BUCKET_MASK] = buckets - 1
        for place in range(ball.state[_SIZE]):
            _enter(ball, place, i64(ball.queue[place]))


@step
def _grow(graph: Adjacency, ball: Ball, backward: bool) -> bool:
    """Add a level, and say whether there was room for it."""
    state, drawing = ball.state, len(ball.log_paths) > 0
    size = end = state[_SIZE]
    _make_room(ball, size + state[_COST])
    for place in range(state[_FRONTIER], end):
        vertex = ball.queue[place]
        for heads in head_blocks(graph, arcs_of(graph, vertex)):
            for head in heads:
                known = _place(ball, i64(head))
                if known < 0:
                    if size == len(ball.queue):
                        state[_SIZE] = size
                        return False
                    _enter(ball, size, i64(head))
                    ball.link[u64(size)] = ball.link[place] + 1 if drawing else place
                    if drawing:
                        ball.log_paths[u64(size)] = ball.log_paths[place]
                    size += 1
                elif known >= end and drawing:
                    ball.log_paths[known] = log_sum(ball.log_paths[known], ball.log_paths[place])
                elif known >= end and backward and vertex < ball.queue[ball.link[known]]:
                    ball.link[known] = place
    state[_WORK] += 2 * state[_COST]
    state[_SIZE], state[_FRONTIER], state[_COSTED], state[_COST] = size, end, end, 0
    return True


@step
def _touch(graph: Adjacency, ball: Ball, other: Ball, backward: bool, key: int) -> tuple[int, int]:
    """The places in both balls of the arc by which the route leaves this one's frontier, or -1s."""
    here, there, best, touches = -1, -1, -np.inf, 0
    for place in range(ball.state[_FRONTIER], ball.state[_SIZE]):
        start, stop = arcs_of(graph, ball.queue[place])
        ball.state[_WORK] += VISIT_COST + stop - start
        for heads in head_blocks(graph, (start, stop)):
            for head in heads:
                met = _place(other, i64(head))
                if met < 0:
                    continue
                if len(ball.log_paths):
                    # With Gumbel noise, the best is drawn in proportion to its paths.
                    touches += 1
                    noise = -math.log(-math.log(uniform(key, -touches)))
                    score = ball.log_paths[place] + other.log_paths[met] + noise
                    if score > best:
                        here, there, best = place, met, score
                elif not backward:
                    return place, met
                elif there < 0 or (met, ball.queue[place]) < (there, ball.queue[here]):
                    here, there = place, met
    return here, there


@step
def _trace(toward: Adjacency, ball: Ball, place: int, route: Array, length: int, key: int) -> int:
    """Append the path from a place to the ball's end. Returns the route's new length."""
    while place >= 0:
        route[length] = vertex = ball.queue[place]
        length += 1
        if not place:
            break
        if not len(ball.log_paths):
            place = i64(ball.link[place])
            continue
        level, log_paths, left = ball.link[place], ball.log_paths[place], uniform(key, length)
        place = 0
        for head in heads_in(toward, arcs_of(toward, vertex) if level > 1 else (0, 0)):
            known = _place(ball, i64(head))
            if known >= 0 and ball.link[known] == level - 1:
                place, left = known, left - math.exp(ball.log_paths[known] - log_paths)
                if left <= 0:
                    break
    return length


@step
def _add_cost(graph: Adjacency, ball: Ball) -> bool:
    """Add one more list to the frontier's cost, and say whether there was one."""
    state = ball.state
    if state[_COSTED] == state[_SIZE]:
        return False
    state[_COST] += VISIT_COST + degree(graph, ball.queue[state[_COSTED]])
    state[_COSTED] += 1
    return True


@step
def find_route(
    out: Adjacency, into: Adjacency, balls: tuple[Ball, Ball], favour: float, route: Array, key: int
) -> tuple[int, int, int]:
    """Join the ends of two started balls, of which at most one has grown.

    The forward ball grows if it costs at most `favour` times the other. `key` seeds the draws.
    Returns FOUND, EXHAUSTED or NO_ROOM; the number of vertices written to `route`; and the work.
    """
    forward, backward = balls
    forward.state[_WORK] = backward.state[_WORK] = 0
    here, there = _place(forward, i64(backward.queue[0])), _place(backward, i64(forward.queue[0]))
    status = FOUND
    while here < 0 and there < 0 and status == FOUND:
        # Add up the frontiers' costs in step, only until it is clear which is the cheaper.
        back = forward.state[_COST] > favour * backward.state[_COST]
        graph, ball, other = (into, backward, forward) if back else (out, forward, backward)
        if ball.state[_FRONTIER] == ball.state[_SIZE]:
            status = EXHAUSTED
        elif not _add_cost(graph, ball):
            here, there = _touch(graph, ball, other, back, key)
            if back:
                here, there = there, here
            if here < 0 and not _grow(graph, ball, back):
                status = NO_ROOM
    length = _trace(into, forward, here, route, i64(0), key)
    for i in range(length // 2):
        route[i], route[length - 1 - i] = route[length - 1 - i], route[i]
    length = _trace(out, backward, there, route, length, key)
    return status, length, forward.state[_WORK] + backward.state[_WORK]
