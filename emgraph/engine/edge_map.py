"""The edge map (Shun and Blelloch, 2013): an update along every arc that leaves a frontier.

The vertices for which the update returns true are the next round's frontier. A problem gives the
update as a `policy` whose first field has a cell for each vertex, with the methods below.

Small frontiers live in a queue and are expanded by one kernel that loops over the rounds, so a
million rounds cost no Python. Large frontiers are bitmaps, and a round is then one ascending pass
on all threads. It pushes out from the frontier or, where that reads less, lets each vertex that
still wants an update pull it (Beamer, Asanovic and Patterson, 2012).

Memory: 0.31 bytes a vertex. I/O: at most a scan for each large round, and a block for each vertex
of a small one.
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from emgraph.engine.arcs import degree, expect_list, head_blocks, heads_in, neighbours
from emgraph.engine.leftovers import Leftovers, keep
from emgraph.engine.reading import open_for_passes, open_for_search, worthwhile_queue
from emgraph.external.pool import expect
from emgraph.external.records import high, low, pair
from emgraph.runtime.bits import bit_of, has_bit, members, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import array_at, atomic_or, compare_and_swap, prefetch, stack_words
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import hook
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

ALL_ROUNDS = 2**62

_PULL_ABOVE = 15  # pull once the frontier has a fifteenth of the unexplored arcs
_GROUP = 256  # vertices whose lists are looked up together
_AHEAD = 48  # vertices
_SHORT = 4  # arcs
_BOUND_WORDS, _SHORT_WORDS = 2 * _GROUP, _SHORT * _GROUP
# The queue's state: the round, its size, how much of it is done, and the size of the next.
_ROUND, _SIZE, _DONE, _FOUND, _ROUND_ARCS, _ARCS = range(6)


@hook
def update(policy: Any, round: int, tail: int, head: int, shared: bool) -> bool:
    """Apply an arc, and say whether its head joins the next frontier, as it may once a round.

    If `shared`, other threads may be updating the same head, and it may join more than once.
    """
    return False


@hook
def wants(policy: Any, vertex: int) -> bool:
    """Whether an update could still change a vertex. Only a policy that says so is pulled."""
    return True


@step
def replace(cells: Array, vertex: int, old: int, new: int, shared: bool) -> bool:
    """For an `update`: set a cell that was read as `old`, unless another thread has changed it."""
    if shared:
        return compare_and_swap(cells, vertex, old, new)
    cells[u64(vertex)] = new
    return True


def _queue_capacity(vertices: int) -> int:
    return vertices // 128 + min(8 * vertices + 2, 1024)


def edge_map_memory(vertices: int) -> int:
    return 16 * words_for(vertices) + 8 * _queue_capacity(vertices)


class EdgeMap:
    """`add` vertices to the frontier, and `spread` from it; as often as needed.

    It reads the lists with all the memory that is free, so make a policy's arrays first. Without
    `into`, the in-neighbours, it never pulls.
    """

    def __init__(self, out: AdjacencyIndex, into: AdjacencyIndex | None, run: Run) -> None:
        n, budget = out.vertices, run.budget
        self._run, self._out, self._into = run, out, into
        self._frontier, self._next = budget.zeros((2, words_for(n)), np.uint64, "the frontier")
        self._queues = budget.zeros((2, _queue_capacity(n)), np.uint32, "the frontier")
        self._state = np.zeros(6, np.int64)
        self._leftovers = Leftovers.beside(into, run)
        with contextlib.ExitStack() as held:
            one_way = into is None or into is out
            pulling = [] if into is None or one_way else open_for_passes(into, run, held)
            self._push_views, self._queue_view = open_for_search(out, run, held)
            self._pull_views = pulling or self._push_views
            self._held = held.pop_all()
        self._ranges = out.ranges(run)
        self._queue_limit, self._work = worthwhile_queue(out, self._queues.shape[1], run)
        self._arc_limit = out.arcs // 256 + 4096

    def __enter__(self) -> "EdgeMap":
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def add(self, vertices: Iterable[Array]) -> None:
        for batch in vertices:
            _set_bits(self._frontier, batch)

    def add_equal(self, values: Array, value: int) -> None:
        """Add the vertices that have this value."""
        _set_equal(self._frontier, values, value)

    def spread(self, policy: Any, task: Task, rounds: int = ALL_ROUNDS) -> bool:
        """Run rounds, numbered from 0, and say whether the frontier ran out within `rounds`.

        If not, this edge map is used up. `task` advances by each frontier's size.
        """
        state, midway = self._state, False
        state[_ROUND] = 0
        while True:
            size, arcs = map(sum, zip((0, 0), *self._push_pass(_survey), strict=True))
            if not midway and (not size or state[_ROUND] == rounds):
                return not size
            if midway or size >= self._queue_limit or arcs > self._arc_limit:
                self._wide_round(policy, int(arcs))
                task.advance(size, f"level {state[_ROUND]:,}")
                midway = False
            else:
                midway = self._narrow_rounds(policy, int(size), rounds, task)
                if not state[_SIZE]:
                    return True

    def _push_pass(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Over the ranges that hold some of the frontier. A lone one wakes no thread."""
        frontier, ranges = self._frontier, self._ranges
        if len(ranges) > 1:
            ranges = [(a, b) for a, b in ranges if frontier[a >> 6 : words_for(b)].any()]
        return self._pass(self._push_views, ranges, work, frontier, *arguments)

    def _pass(
        self, views: list[Adjacency], ranges: list, work: Callable[..., Any], *arguments: Any
    ) -> list[Any]:
        visited = self._run.workers.map_with(views, lambda v, r: work(v, *r, *arguments), ranges)
        return list(visited)

    def _wide_round(self, policy: Any, arcs: int) -> None:
        state, leftovers = self._state, self._leftovers
        state[_ARCS] += arcs
        change = self._next, policy, int(state[_ROUND])
        if leftovers.are_whole():
            _pull_leftovers(leftovers, self._frontier, *change)
        elif self._into and _PULL_ABOVE * arcs > self._out.arcs - state[_ARCS]:
            leftovers.end[0] = 0
            ranges = self._into.ranges(self._run)
            self._pass(self._pull_views, ranges, _pull, self._frontier, *change, leftovers)
        else:
            self._push_pass(_push, *change)
        self._frontier.fill(0)
        self._frontier, self._next = self._next, self._frontier
        state[_ROUND] += 1

    def _narrow_rounds(self, policy: Any, size: int, rounds: int, task: Task) -> bool:
        """Use the queue while it pays. Says whether a round was left half done."""
        state, limits = self._state, (self._queue_limit, self._arc_limit, self._work, rounds)
        _take_bits(self._frontier, self._queues[state[_ROUND] & 1])
        state[_SIZE:_ARCS] = size, 0, 0, 0
        paused = True
        while paused:
            paused, expanded = _expand_queue(self._queue_view, policy, self._queues, state, limits)
            task.advance(expanded, f"level {state[_ROUND]:,}")
        if not state[_SIZE]:
            return False
        current, following = self._queues[state[_ROUND] & 1], self._queues[~state[_ROUND] & 1]
        _set_bits(self._frontier, current[state[_DONE] : state[_SIZE]])
        _set_bits(self._next, following[: state[_FOUND]])
        return bool(state[_ROUND_ARCS])


@kernel
def _set_bits(words: Array, vertices: Array) -> None:
    for vertex in vertices:
        set_bit(words, vertex)


@kernel
def _set_equal(words: Array, values: Array, value: int) -> None:
    for word in range(len(words)):
        bits, some = u64(0), values[64 * word : 64 * word + 64]
        for place in range(len(some)):
            bits |= u64(some[place] == value) << u64(place)
        words[word] |= bits


@kernel
def _take_bits(words: Array, vertices: Array) -> None:
    for place, vertex in enumerate(members(words, (0, 64 * len(words)))):
        vertices[place] = vertex
        words[vertex >> 6] = 0


@kernel
def _expand_queue(
    lists: Adjacency, policy: Any, queues: Array, state: Array, limits: tuple[int, int, int, int]
) -> tuple[bool, int]:
    """Expand for a while. Returns whether it only paused, and how many vertices it expanded."""
    queue_limit, arc_limit, work, rounds = limits
    round, size, done, found = state[_ROUND], state[_SIZE], state[_DONE], state[_FOUND]
    round_arcs, expanded = state[_ROUND_ARCS], 0
    bounds = array_at(stack_words(_BOUND_WORDS), _BOUND_WORDS, i64(0))
    short = array_at(stack_words(_SHORT_WORDS), _SHORT_WORDS, u64(0))
    while 0 < size < queue_limit and round < rounds and work > 0:
        current, following = queues[round & 1], queues[~round & 1]
        # Finding a group's lists first lets their cache misses overlap.
        group, arcs = min(size - done, _GROUP), 0
        for i in range(group):
            start, stop = arcs_of(lists, current[u64(done + i)])
            bounds[u64(2 * i)], bounds[u64(2 * i + 1)] = start, stop
            expect(lists.heads, start)
            prefetch(policy[0], current[u64(done + i)])
            arcs += stop - start
        round_arcs += arcs
        if round_arcs > arc_limit or found + arcs >= len(following):
            break
        work -= 8 * group + arcs
        held = 0
        for i in range(group):
            tail = current[u64(done + i)]
            for heads in head_blocks(lists, (bounds[u64(2 * i)], bounds[u64(2 * i + 1)])):
                if len(heads) <= _SHORT and held <= _SHORT_WORDS - _SHORT:
                    # Always copying as many spares short lists a mispredicted end of loop.
                    for j in range(_SHORT):
                        short[u64(held + j)] = pair(tail, heads[u64(min(j, len(heads) - 1))])
                    held += len(heads)
                    continue
                for head in heads:
                    following[u64(found)] = head
                    found += update(policy, round, i64(tail), i64(head), False)
        for i in range(held):
            following[u64(found)] = head_of_arc = low(short[u64(i)])
            found += update(policy, round, high(short[u64(i)]), head_of_arc, False)
            expect(lists.offsets, head_of_arc)
        done, expanded = done + group, expanded + group
        if done == size:
            state[_ARCS] += round_arcs
            round, size, done, found, round_arcs = round + 1, found, 0, 0, 0
    state[_ROUND], state[_SIZE], state[_DONE], state[_FOUND] = round, size, done, found
    state[_ROUND_ARCS] = round_arcs
    return work <= 0, expanded


@kernel
def _survey(lists: Adjacency, first: int, end: int, frontier: Array) -> tuple[int, int]:
    """Count the frontier's vertices and arcs."""
    size = arcs = 0
    for vertex in members(frontier, (first, end)):
        size, arcs = size + 1, arcs + degree(lists, vertex)
    return size, arcs


@kernel
def _push(
    lists: Adjacency, first: int, end: int, frontier: Array, found: Array, policy: Any, round: int
) -> None:
    for tail in members(frontier, (first, end)):
        for head in neighbours(lists, tail):
            if update(policy, round, tail, i64(head), True):
                atomic_or(found, head >> 6, bit_of(head))


@step
def _pull_one(policy: Any, round: int, tail: int, head: int, frontier: Array, found: Array) -> bool:
    """Apply an arc if it comes from the frontier. Says whether its head wants no more."""
    if not has_bit(frontier, tail):
        return False
    if update(policy, round, tail, head, False):
        set_bit(found, head)
    return not wants(policy, head)


@kernel
def _pull(
    lists: Adjacency,
    first: int,
    end: int,
    frontier: Array,
    found: Array,
    policy: Any,
    round: int,
    leftovers: Leftovers,
) -> None:
    for head in range(first, end):
        if head + _AHEAD < end and wants(policy, head + _AHEAD):
            expect_list(lists, head + _AHEAD)
        if not wants(policy, head):
            continue
        span = arcs_of(lists, head)
        for tail in heads_in(lists, span):
            if _pull_one(policy, round, i64(tail), head, frontier, found):
                break
        if len(leftovers.cells) and wants(policy, head):
            keep(lists, leftovers, head, span)


@kernel
def _pull_leftovers(
    leftovers: Leftovers, frontier: Array, found: Array, policy: Any, round: int
) -> None:
    cells, cell = leftovers.cells, 0
    while cell < leftovers.end[0]:
        head, first = i64(cells[cell]), cell + 2
        cell = first + i64(cells[cell + 1])
        for place in range(first, cell if wants(policy, head) else first):
            if _pull_one(policy, round, i64(cells[u64(place)]), head, frontier, found):
                break
