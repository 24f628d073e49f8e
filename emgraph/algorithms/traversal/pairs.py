"""One pair's route on hop counts, by balanced bidirectional search.

The route is the lexicographically least shortest path from the source. Lists are ascending, so the
forward queue holds each level in the order of its vertices' least paths. The route therefore runs
through the earliest forward vertex that touches the backward side, and from there always steps to
the smallest neighbour that is nearer the target.

Time grows with what a search touches. Memory: 2 bits a vertex, and 8 bytes for each one touched.
"""

from typing import NamedTuple

from emgraph.external.pool import read
from emgraph.runtime.bits import clear_bit, has_bit, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.store.adjacency import Adjacency, arcs_of

NO_ROUTE, NO_ROOM = 0, -1
_VISIT_COST = 8  # of finding a list, in arcs


class PairSpace(NamedTuple):
    """One thread's scratch. The forward side fills the queue upward, the backward downward."""

    forward: Array  # bitmaps, clear between searches
    backward: Array
    queue: Array
    link: Array  # forward: the parent's place in the queue; backward: the distance to the target


@step
def _cost(graph: Adjacency, vertex: int) -> int:
    start, stop = arcs_of(graph, vertex)
    return stop - start + _VISIT_COST


@kernel
def _first_marked(graph: Adjacency, vertex: int, marked: Array) -> int:
    start, stop = arcs_of(graph, vertex)
    while start < stop:
        heads = read(graph.heads, start, stop)
        for head in heads:
            if has_bit(marked, head):
                return i64(head)
        start += len(heads)
    return -1


@step
def _grow_forward(
    graph: Adjacency, space: PairSpace, first: int, end: int, limit: int
) -> tuple[int, int]:
    """Add a level. Returns its end (past `limit` if full) and the meeting's place, or -1."""
    filled = end
    for place in range(first, end):
        start, stop = arcs_of(graph, space.queue[place])
        while start < stop:
            heads = read(graph.heads, start, stop)
            for head in heads:
                if has_bit(space.backward, head):
                    return filled, place
                if not has_bit(space.forward, head):
                    if filled == limit:
                        return limit + 1, -1
                    set_bit(space.forward, head)
                    space.queue[u64(filled)], space.link[u64(filled)] = head, place
                    filled += 1
            start += len(heads)
    return filled, -1


@step
def _grow_backward(
    graph: Adjacency, space: PairSpace, first: int, end: int, limit: int
) -> tuple[int, bool]:
    """Add a level. Returns its start (below `limit` if full) and whether the sides met.

    Each forward vertex that is met loses its forward mark, which is how the caller finds them.
    """
    filled, met, distance = first, False, space.link[first] + 1
    for place in range(first, end):
        start, stop = arcs_of(graph, space.queue[place])
        while start < stop:
            heads = read(graph.heads, start, stop)
            for head in heads:
                if has_bit(space.forward, head):
                    clear_bit(space.forward, head)
                    met = True
                elif not met and not has_bit(space.backward, head):
                    if filled == limit:
                        return limit - 1, False
                    filled -= 1
                    set_bit(space.backward, head)
                    space.queue[u64(filled)], space.link[u64(filled)] = head, distance
            start += len(heads)
    return filled, met


@step
def _unmark(marks: Array, vertices: Array) -> None:
    for vertex in vertices:
        clear_bit(marks, vertex)


@step
def _write_route(graph: Adjacency, space: PairSpace, meeting: int, near: int) -> int:
    """Overwrite the queue's start with the route. The backward side is `queue[near:]`."""
    queue, link = space.queue, space.link
    # Turn the parent links around, then follow them. A place is never below its step's number.
    following, place = meeting, meeting
    while place:
        parent = i64(link[place])
        link[place], following, place = following, place, parent
    length, place = 1, following
    while meeting:
        queue[length] = queue[place]
        length += 1
        if place == meeting:
            break
        place = i64(link[place])
    while near < len(queue):
        vertex = _first_marked(graph, i64(queue[length - 1]), space.backward)
        distance = link[near]
        while near < len(queue) and link[near] == distance:
            clear_bit(space.backward, queue[near])
            near += 1
        queue[length] = vertex
        length += 1
    return length


@kernel
def find_route(
    out: Adjacency, into: Adjacency, space: PairSpace, source: int, target: int
) -> tuple[int, int]:
    """The number of vertices on the route, which is left at the start of the queue; and the work.

    The number is NO_ROUTE if there is none, and NO_ROOM if the search outgrew the queue.
    """
    queue, size = space.queue, len(space.queue)
    queue[0], queue[size - 1], space.link[size - 1] = source, target, 0
    set_bit(space.forward, source)
    set_bit(space.backward, target)
    # The frontiers are queue[front:front_end] and queue[back:back_end].
    front, front_end, back, back_end = 0, 1, size - 1, size
    front_cost, front_costed, back_cost, back_costed = 0, front, 0, back
    meeting, length, work = -1, NO_ROUTE, 0
    while meeting < 0 and length == NO_ROUTE and front < front_end and back < back_end:
        # Add up the frontiers' costs in step, only until it is clear which is the cheaper.
        if front_cost <= back_cost and front_costed < front_end:
            front_cost += _cost(out, queue[front_costed])
            front_costed += 1
        elif front_cost <= back_cost:
            filled, meeting = _grow_forward(out, space, front, front_end, back)
            length = NO_ROOM if filled > back else NO_ROUTE
            work += front_cost
            front, front_costed, front_end, front_cost = front_end, front_end, min(filled, back), 0
        elif back_costed < back_end:
            back_cost += _cost(into, queue[back_costed])
            back_costed += 1
        else:
            filled, met = _grow_backward(into, space, back, back_end, front_end)
            work += back_cost
            if met:
                _unmark(space.backward, queue[filled:back])
                meeting = front
                while has_bit(space.forward, queue[meeting]):
                    meeting += 1
            else:
                length = NO_ROOM if filled < front_end else NO_ROUTE
                back, back_end = max(filled, front_end), back
                back_costed, back_cost = back, 0
    _unmark(space.forward, queue[:front_end])
    if meeting < 0:
        _unmark(space.backward, queue[back:])
        return length, work
    return _write_route(out, space, meeting, back), work
