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

from emgraph.engine.arcs import Span, degree, find_head, head_blocks, heads_in
from emgraph.engine.search.dijkstra import EXHAUSTED, FOUND, NO_ROOM, VISIT_COST
from emgraph.engine.search.heap import thread_state
from emgraph.external.pool import read, read_one
from emgraph.runtime.bits import has_bit, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.iterators import iterator
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.randomness import random_word
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp, floor_power_of_two
from emgraph.store.adjacency import Adjacency, arcs_of

_SIZE, _FRONTIER, _COSTED, _COST, _BUCKET_MASK, _FILTER_MASK, _WORK = range(7)
_SEARCH_COST = 128  # of finding a vertex in a long list, in arcs scanned
_LEAST_FILTER_WORDS, _FILTER_WORDS = 1 << 7, 1 << 14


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
def place_in(ball: Ball, vertex: int) -> int:
    """Where a vertex is in the queue, or -1."""
    if not has_bit(ball.filter, vertex & ball.state[_FILTER_MASK]):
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
    set_bit(ball.filter, vertex & ball.state[_FILTER_MASK])


@step
def _empty_table(ball: Ball) -> None:
    ball.buckets[: ball.state[_BUCKET_MASK] + 1] = 0
    ball.filter[: (ball.state[_FILTER_MASK] >> 6) + 1] = 0


@step
def start_ball(ball: Ball, end: int) -> None:
    _empty_table(ball)
    ball.state[:] = 0
    ball.state[_FILTER_MASK] = 64 * min(_LEAST_FILTER_WORDS, len(ball.filter)) - 1
    _enter(ball, 0, end)
    ball.state[_SIZE], ball.link[0] = 1, 0


@step
def _make_room(ball: Ball, places: int) -> None:
    """Use no more buckets and bits than are needed, so that they stay in the processor's cache."""
    buckets = used = ball.state[_BUCKET_MASK] + 1
    while buckets < min(places, len(ball.buckets)):
        buckets *= 2
    if buckets > used:
        _empty_table(ball)
        words = min(max(2 * buckets, _LEAST_FILTER_WORDS), len(ball.filter))
        ball.state[_BUCKET_MASK], ball.state[_FILTER_MASK] = buckets - 1, 64 * words - 1
        for place in range(ball.state[_SIZE]):
            _enter(ball, place, i64(ball.queue[place]))


@step
def grow(graph: Adjacency, ball: Ball, backward: bool) -> bool:
    """Add a level, and say whether there was room for it."""
    state, drawing = ball.state, len(ball.log_paths) > 0
    size = end = state[_SIZE]
    _make_room(ball, size + state[_COST])
    for place in range(state[_FRONTIER], end):
        vertex = ball.queue[place]
        for heads in head_blocks(graph, arcs_of(graph, vertex)):
            for head in heads:
                known = place_in(ball, i64(head))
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
def _first_touch(context: tuple, span: Span) -> tuple:
    """A hub's list is searched for the other frontier, if that is one list too, and so ascends."""
    _, other = context
    first, end = other.state[_FRONTIER], other.state[_SIZE]
    searched = first <= 1 and _SEARCH_COST * (end - first) < span[1] - span[0]
    return i64(span[0]), i64(span[1]), first if searched else -1


@step
def _next_touch(context: tuple, cursor: tuple) -> tuple:
    (graph, other), (start, stop, wanted) = context, cursor
    while wanted < 0 and start < stop:
        heads = read(graph.heads, start, stop)
        bits, mask = other.filter, u64(other.state[_FILTER_MASK])
        for arc in range(len(heads)):
            if has_bit(bits, u64(heads[u64(arc)]) & mask):
                met = place_in(other, i64(heads[u64(arc)]))
                if met >= 0:
                    return True, met, (start + arc + 1, stop, wanted)
        start += len(heads)
    while 0 <= wanted < other.state[_SIZE] and start < stop:
        vertex, wanted = i64(other.queue[u64(wanted)]), wanted + 1
        start = find_head(graph, (start, stop), vertex)
        if start < stop and read_one(graph.heads, start) == vertex:
            return True, wanted - 1, (start + 1, stop, wanted)
    return False, i64(-1), cursor


# `for met in touches((graph, other), span)`: the places in `other` of the heads in a span.
touches = iterator(_first_touch, _next_touch)


@step
def _touch(graph: Adjacency, ball: Ball, other: Ball, backward: bool, key: int) -> tuple[int, int]:
    """The places in both balls of the arc by which the route leaves this one's frontier, or -1s."""
    here, there, best, count = -1, -1, -np.inf, 0
    for place in range(ball.state[_FRONTIER], ball.state[_SIZE]):
        start, stop = arcs_of(graph, ball.queue[place])
        ball.state[_WORK] += VISIT_COST + stop - start
        for met in touches((graph, other), (start, stop)):
            if len(ball.log_paths):
                # With Gumbel noise, the best is drawn in proportion to its paths.
                count += 1
                noise = -math.log(-math.log(uniform(key, -count)))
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
            known = place_in(ball, i64(head))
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
def frontier_of(ball: Ball) -> tuple[int, int]:
    """The span of its places."""
    return ball.state[_FRONTIER], ball.state[_SIZE]


@step
def cheaper_is_backward(
    out: Adjacency, into: Adjacency, balls: tuple[Ball, Ball], favour: float
) -> bool:
    """Whether the forward frontier costs over `favour` times as much as the other.

    It adds up the costs in step, only until it is clear which is the cheaper.
    """
    forward, backward = balls
    while True:
        back = forward.state[_COST] > favour * backward.state[_COST]
        if not _add_cost(into if back else out, backward if back else forward):
            return back


@step
def work_of(ball: Ball) -> int:
    """Since it was started."""
    return ball.state[_WORK]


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
    here, there = (
        place_in(forward, i64(backward.queue[0])),
        place_in(backward, i64(forward.queue[0])),
    )
    status = FOUND
    while here < 0 and there < 0 and status == FOUND:
        back = cheaper_is_backward(out, into, balls, favour)
        graph, ball, other = (into, backward, forward) if back else (out, forward, backward)
        if ball.state[_FRONTIER] == ball.state[_SIZE]:
            status = EXHAUSTED
        else:
            here, there = _touch(graph, ball, other, back, key)
            if back:
                here, there = there, here
            if here < 0 and not grow(graph, ball, back):
                status = NO_ROOM
    length = _trace(into, forward, here, route, i64(0), key)
    for i in range(length // 2):
        route[i], route[length - 1 - i] = route[length - 1 - i], route[i]
    length = _trace(out, backward, there, route, length, key)
    return status, length, forward.state[_WORK] + backward.state[_WORK]
