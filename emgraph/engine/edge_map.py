"""The edge map (Shun and Blelloch, 2013): an update along every arc that leaves a frontier.

The vertices for which the update returns true are the next round's frontier. A problem gives the
update as a `policy` whose first field has a cell for each vertex, with the methods that
edge_passes.py declares.

Small frontiers live in a queue and are expanded by one kernel that loops over the rounds, so a
million rounds cost no Python. Large frontiers are bitmaps, and a round is then one ascending pass
on all threads. It pushes out from the frontier or, where that reads less, lets each vertex that
still wants an update pull it (Beamer, Asanovic and Patterson, 2012). A table of hubs answers
most pulls without the lists.

Memory: 0.31 bytes a vertex. I/O: at most a scan for each large round, and a block for each vertex
of a small one.
"""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from emgraph.engine.arcs import head_blocks
from emgraph.engine.bitmaps import set_bits, take_bits
from emgraph.engine.edge_passes import (
    pull,
    pull_from_hubs,
    pull_leftovers,
    pull_members,
    push,
    survey,
    update,
)
from emgraph.engine.hubs import open_hubs
from emgraph.engine.leftovers import Leftovers
from emgraph.engine.reading import (
    Passes,
    open_for_few,
    open_for_passes,
    open_for_search,
    worthwhile_queue,
)
from emgraph.external.blockfile import BlockFile
from emgraph.external.pool import Pool, expect
from emgraph.external.records import high, low, pair
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import array_at, prefetch, stack_words
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

ALL_ROUNDS = 2**62

_PULL_ABOVE = 15  # pull once the frontier has a fifteenth of the unexplored arcs
_GROUP = 256  # vertices whose lists are looked up together
_HUBS_ABOVE = 2048  # a frontier of this share of the vertices is worth a pass over the hubs
_PUSH_BYTES = 8  # what could be scanned in the time of pushing along an arc
_SHORT = 4  # arcs
_BOUND_WORDS, _SHORT_WORDS = 2 * _GROUP, _SHORT * _GROUP
# The queue's state: the round, its size, how much of it is done, and the size of the next.
_ROUND, _SIZE, _DONE, _FOUND, _ROUND_ARCS, _ARCS = range(6)


def _queue_capacity(vertices: int) -> int:
    return vertices // 128 + min(8 * vertices + 2, 1024)


def edge_map_memory(vertices: int) -> int:
    return 16 * words_for(vertices) + 8 * _queue_capacity(vertices)


class EdgeMap:
    """`add` vertices to the frontier, and `spread` from it; as often as needed.

    It reads the lists with all the memory that is free, so make a policy's arrays first. Without
    `into`, the in-neighbours, it never pulls. `hubs` is their table, if they have one. If updates
    are `contended`, with many for each head, one thread does them faster while the lists fit.
    """

    def __init__(
        self,
        out: AdjacencyIndex,
        into: AdjacencyIndex | None,
        run: Run,
        hubs: BlockFile | None = None,
        contended: bool = False,
    ) -> None:
        n, budget = out.vertices, run.budget
        by_queue = contended and out.nbytes() + 16 * n + edge_map_memory(n) <= budget.state_room
        capacity = _queue_capacity(n) + by_queue * n
        self._run, self._out, self._pulls = run, out, into is not None
        self._frontier, self._next = budget.zeros((2, words_for(n)), np.uint64, "the frontier")
        self._queues = budget.zeros((2, capacity), np.uint32, "the frontier")
        self._state = np.zeros(6, np.int64)
        self._hubs: list[Pool] = []
        with contextlib.ExitStack() as held:
            if hubs and budget.state_room > n // 4 + run.threads * MIB // 8:
                self._unsure = budget.zeros(words_for(n), np.uint64, "the frontier")
                self._hubs = open_hubs(hubs, run, held)
            self._leftovers = Leftovers.beside(None if self._hubs else into, run)
            pulling = None
            if into is not None and into is not out:
                few = open_for_few(into, run, held)
                pulling = Passes(into, open_for_passes(into, run, held), few, run)
            few = open_for_few(out, run, held)
            views, self._queue_view = open_for_search(out, run, held)
            self._pushing = Passes(out, views, few, run)
            self._pulling = pulling or self._pushing
            self._held = held.pop_all()
        self._queue_limit, self._work = worthwhile_queue(out, self._queues.shape[1], run)
        self._arc_limit = out.arcs if by_queue else out.arcs // 256 + 4096

    def __enter__(self) -> "EdgeMap":
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def add(self, vertices: Iterable[Array]) -> None:
        for batch in vertices:
            set_bits(self._frontier, batch)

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
            counts = self._pushing.map(survey, self._frontier, among=self._frontier)
            size, arcs = map(sum, zip((0, 0), *counts, strict=True))
            if not midway and (not size or state[_ROUND] == rounds):
                return not size
            if midway or self._is_wide(size, arcs):
                self._wide_round(policy, size, arcs)
                task.advance(size, f"level {state[_ROUND]:,}")
                midway = False
            else:
                midway = self._narrow_rounds(policy, int(size), rounds, task)
                if not state[_SIZE]:
                    return True

    def _is_wide(self, size: int, arcs: int) -> bool:
        if self._hubs and _HUBS_ABOVE * size > self._out.vertices and self._is_for_pulling(arcs):
            return True
        return size >= self._queue_limit or arcs > self._arc_limit

    def _is_for_pulling(self, arcs: int) -> bool:
        unexplored = self._out.arcs - self._state[_ARCS] - arcs
        return self._pulls and _PULL_ABOVE * arcs > unexplored

    def _wide_round(self, policy: Any, size: int, arcs: int) -> None:
        state, leftovers, frontier = self._state, self._leftovers, self._frontier
        step = frontier, self._next, policy, int(state[_ROUND])
        pushing = self._pushing.cost(size, arcs)
        if leftovers.are_whole():
            pull_leftovers(leftovers, *step)
        elif not self._is_for_pulling(arcs):
            self._pushing.map(push, *step, None, among=frontier, cost=pushing)
        elif not self._hubs:
            leftovers.end[0] = 0
            self._pulling.map(pull, *step, leftovers)
        elif count := self._pull_from_hubs(step):
            unsure, pulling = self._unsure, self._pulling.cost(count, 0)
            if pulling < pushing + _PUSH_BYTES * arcs:
                self._pulling.map(pull_members, *step, unsure, among=unsure, cost=pulling)
            else:
                self._pushing.map(push, *step, unsure, among=frontier, cost=pushing)
        state[_ARCS] += arcs
        self._frontier.fill(0)
        self._frontier, self._next = self._next, self._frontier
        state[_ROUND] += 1

    def _pull_from_hubs(self, step: tuple[Array, Array, Any, int]) -> int:
        """Returns how many vertices may yet get an update along another arc."""

        def work(hubs: Pool, span: tuple[int, int]) -> int:
            return pull_from_hubs(hubs, span[0], span[1], *step, self._unsure)

        return sum(self._run.workers.map_with(self._hubs, work, self._pulling.ranges))

    def _narrow_rounds(self, policy: Any, size: int, rounds: int, task: Task) -> bool:
        """Use the queue while it pays. Says whether a round was left half done."""
        state, limits = self._state, (self._queue_limit, self._arc_limit, self._work, rounds)
        take_bits(self._frontier, self._queues[state[_ROUND] & 1])
        state[_SIZE:_ARCS] = size, 0, 0, 0
        paused = True
        while paused:
            paused, expanded = _expand_queue(self._queue_view, policy, self._queues, state, limits)
            task.advance(expanded, f"level {state[_ROUND]:,}")
        if not state[_SIZE]:
            return False
        current, following = self._queues[state[_ROUND] & 1], self._queues[~state[_ROUND] & 1]
        set_bits(self._frontier, current[state[_DONE] : state[_SIZE]])
        set_bits(self._next, following[: state[_FOUND]])
        return bool(state[_ROUND_ARCS])


@kernel
def _set_equal(words: Array, values: Array, value: int) -> None:
    for word in range(len(words)):
        bits, some = u64(0), values[64 * word : 64 * word + 64]
        for place in range(len(some)):
            bits |= u64(some[place] == value) << u64(place)
        words[word] |= bits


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
