"""Weighted distances from one source, by stepping through buckets of distance.

A vertex is pending from the time its distance falls until its arcs are next relaxed. Each step
counts the pending vertices by distance and takes the nearest buckets, as in delta-stepping (Meyer
and Sanders, 2003), but with a width that follows from the counts. If they are many, the step is one
ascending pass on all threads. If they are few, one kernel runs Dijkstra's search on a bucket queue
for as long as that has room, so a road graph costs no Python.

Distances are held as the keys of distance_keys.py, where a policy's `offered` can alter the arcs.

Memory: 4.7 bytes a vertex if distances fit 32 bits, else 8.7. I/O: at most a scan for each pass,
and a block of each file for each other vertex.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import arc_blocks, arcs_in, degree
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need
from emgraph.engine.reading import open_for_search, scattered_bytes, worthwhile_queue
from emgraph.engine.search.distance_keys import ceiling, offered, unreached
from emgraph.engine.search.levels import find_levels, levels_need
from emgraph.engine.search.radix_queue import (
    ENTRY_BYTES,
    RadixQueue,
    dequeue,
    empty_out,
    enqueue,
    new_radix_queue,
    queued,
)
from emgraph.engine.sources import Sources, batches_of
from emgraph.external.pool import expect
from emgraph.external.records import NONE
from emgraph.runtime.bits import bit_of, clear_bit, members, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import (
    atomic_add,
    atomic_or,
    bit_length,
    compare_and_swap,
    prefetch,
)
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of

_BUCKETS = 1024
_AHEAD = 32
_PASS_SHARE = 8  # a pass relaxes about this fraction of all arcs


def _queue_capacity(vertices: int) -> int:
    return vertices // 32 + 256


def key_bytes(graph: Graph) -> list[int]:
    """The widths of key to try. Narrow keys halve the cache misses, but may overflow."""
    weights = graph.weights
    if weights is None or (weights.type == "int64" and graph.vertices * weights.most < 2**32 - 2):
        return [4]
    return [4, 8] if weights.type == "int64" and weights.most < 2**24 else [8]


def distances_need(graph: Graph, run: Run, width: int | None = None) -> Need:
    """For keys of a `width`; by default, for trying each of `key_bytes` in turn."""
    if not graph.weighted:
        return levels_need(graph, run)
    return key_search_need(graph, [width] if width else key_bytes(graph), run)


def key_search_need(graph: Graph, widths: list[int], run: Run) -> Need:
    n = graph.vertices
    rest = 8 * words_for(n) + ENTRY_BYTES * _queue_capacity(n)
    lists = scattered_bytes((layout_of(graph) or graph).adjacency(run), graph.weighted)
    return Need(widths[0] * n + rest, widths[-1] * n + rest, lists)


def find_distances(graph: Graph, source: int, run: Run, reverse: bool = False) -> Array:
    """Each vertex's key, or `unreached(keys)`. With `reverse`, distances are to the source."""
    attempts = (find_keys(graph, source, width, run, reverse) for width in key_bytes(graph))
    return next(keys for keys in attempts if keys is not None)


def find_keys(
    graph: Graph,
    sources: Sources,
    width: int,
    run: Run,
    reverse: bool = False,
    limit: int | None = None,
) -> Array | None:
    """Like `find_distances`, in keys of a `width`. None if narrow keys overflow.

    The search goes no farther than the key `limit`. Vertices beyond it have some greater key.
    """
    if not graph.weighted:
        marks = find_levels(graph, sources, run, reverse, limit)
        marks -= 1
        return marks
    if laid_out := layout_of(graph):
        found = find_keys(laid_out, laid_out.places(sources, run), width, run, reverse, limit)
        return None if found is None else laid_out.by_vertex(found, run)
    search = KeySearch(graph, width, run, reverse)
    search.restart(sources, limit)
    search.spread()
    return None if width == 4 and search.has_overflowed() else search.keys


class _State(NamedTuple):
    keys: Array
    pending: Array
    most: int


class KeySearch:
    """`restart` it and let it `spread`, as often as needed. In between, `keys` may be edited.

    A vertex whose key is set to 0, and that is not `pending`, bars the way.
    """

    def __init__(self, graph: Graph, width: int, run: Run, reverse: bool = False) -> None:
        self._out, self._weights, self._run = graph.adjacency(run, reverse), graph.weighted, run
        n, key_type = graph.vertices, np.dtype(f"u{width}")
        self.keys = run.budget.zeros(n, key_type, "the search")
        self.pending = run.budget.zeros(words_for(n), np.uint64, "the search")
        self.most = ceiling(key_type, graph.length_type)
        self._state = _State(self.keys, self.pending, u64(self.most))
        limits = worthwhile_queue(self._out, _queue_capacity(n), run, self._weights)
        self._capacity, self._work_limit = limits
        self._queue = new_radix_queue(run, self._capacity)
        self._ranges, self._starts = self._out.ranges(run), 0
        self._views: tuple[list[Adjacency], Adjacency] | None = None

    @contextlib.contextmanager
    def reading(self) -> Iterator[tuple[list[Adjacency], Adjacency]]:
        """The lists, in all the memory that is free. Hold this to keep them between searches."""
        with contextlib.ExitStack() as held:
            if self._views is None:
                self._views = open_for_search(self._out, self._run, held, self._weights)
                held.callback(setattr, self, "_views", None)
            yield self._views

    def restart(self, sources: Sources, limit: int | None = None) -> None:
        """The search will go no farther than the key `limit`."""
        everything = unreached(self.keys)
        # No offer beyond the limit improves on this.
        self.keys.fill(everything if limit is None else min(limit + 1, everything))
        self.pending.fill(0)
        for batch in batches_of(sources):
            self.keys[batch] = 0
            np.bitwise_or.at(self.pending, batch >> 6, np.uint64(1) << (batch & 63))
            self._starts += len(batch)

    def has_overflowed(self) -> bool:
        return _holds(self.keys, self._state.most)

    def scan(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        """One ascending pass on all threads: `work(view, *arguments, first, end)` of each range."""

        def visit(view: Adjacency, span: tuple[int, int]) -> Any:
            return work(view, *arguments, *span)

        with self.reading() as (views, _):
            return list(self._run.workers.map_with(views, visit, self._ranges))

    def spread(self, policy: Any = None, goal: int = NONE) -> None:
        """With a `goal`, only keys up to its own are final afterwards."""
        with self.reading(), self._run.progress.task("Searching", self._out.arcs) as task:
            alone, self._starts = self._starts == 1, 0
            base = self._run_queue(policy, unreached(self.keys), goal, task) if alone else 0
            self._step_through_buckets(policy, base, goal, task)

    def _is_beyond(self, key: int, goal: int) -> bool:
        return goal != NONE and key > self.keys[goal]

    def _step_through_buckets(self, policy: Any, base: int, goal: int, task: Task) -> None:
        before = 0
        while True:
            surveys = self.scan(_survey, self._state, u64(base))
            counts, arcs = np.cumsum(sum(histogram for histogram, _ in surveys), axis=1)
            least = min(least for _, least in surveys)
            if not counts[-1] or self._is_beyond(least, goal):
                return
            # While the search spreads, the farther half is likely to improve again.
            share = min(self._out.arcs // _PASS_SHARE, arcs[-1] // (1 + (counts[-1] > before)))
            last = max(np.searchsorted(arcs, share), np.argmax(counts > 0))
            if counts[last] > self._capacity // 16 or arcs[last] > self._out.arcs // 256 + 4096:
                limit = u64(_last_key(base, int(last)))
                task.advance(sum(self.scan(_relax_pending, self._state, policy, limit)))
                base = least
            else:
                last = np.searchsorted(counts, self._capacity // 2, "right") - 1
                base = self._run_queue(policy, _last_key(base, int(last)), goal, task)
            before = counts[-1]

    def _run_queue(self, policy: Any, limit: int, goal: int, task: Task) -> int:
        """Settle vertices up to the key `limit`, while there is room. Returns the last key."""
        empty_out(self._queue)
        _enqueue_pending(self._state, self._queue, u64(limit))
        going, key = True, 0
        with self.reading() as (_, lists):
            while going and not self._is_beyond(key, goal):
                going, key, arcs = _drain(
                    lists, self._state, policy, self._queue, u64(limit), self._work_limit
                )
                task.advance(arcs)
        return key


@kernel
def _holds(keys: Array, key: int) -> bool:
    found = False
    for vertex in range(len(keys)):
        found |= keys[vertex] == key
    return found


def _last_key(base: int, bucket: int) -> int:
    shift = max((bucket >> 4) - 1, 0)
    return min(base + (bucket - (shift << 4) + 1 << shift) - 1, 2**64 - 1)


def _survey(graph: Adjacency, state: _State, base: int, first: int, end: int) -> tuple[Array, int]:
    histogram = np.zeros((2, _BUCKETS), np.int64)
    return histogram, _count_pending(graph, state, base, first, end, histogram)


@kernel
def _count_pending(
    graph: Adjacency, state: _State, base: int, first: int, end: int, histogram: Array
) -> int:
    """Vertices and arcs by bucket, 16 to each doubling above `base`. Returns the least key."""
    least = state.most
    for vertex in members(state.pending, (first, end)):
        key = u64(state.keys[u64(vertex)])
        least = min(least, key)
        shift = u64(max(bit_length(key - base) - 5, 0))
        bucket = (shift << u64(4)) + (key - base >> shift)
        histogram[0, bucket] += 1
        histogram[1, bucket] += degree(graph, vertex)
    return least


@step
def _lower(state: _State, vertex: int, key: int) -> None:
    keys = state.keys
    old = keys[u64(vertex)]
    while key < old:
        if compare_and_swap(keys, i64(vertex), old, keys.dtype.type(key)):
            atomic_or(state.pending, i64(vertex >> 6), bit_of(vertex))
        old = keys[u64(vertex)]


@kernel
def _relax_pending(
    graph: Adjacency, state: _State, policy: Any, limit: int, first: int, end: int
) -> int:
    """Relax the arcs of pending vertices up to the key `limit`, and count them."""
    keys, arcs = state.keys, 0
    for vertex in members(state.pending, (first, end)):
        if keys[u64(vertex)] > limit:
            continue
        # The bit goes before the key is read, so a later fall is never lost.
        atomic_add(state.pending, vertex >> 6, u64(0) - bit_of(vertex))
        key = u64(keys[u64(vertex)])
        for heads, weights in arc_blocks(graph, arcs_of(graph, vertex)):
            arcs += len(heads)
            for coming in heads[:_AHEAD]:
                prefetch(keys, coming)
            for arc in range(len(heads)):
                prefetch(keys, heads[u64(min(arc + _AHEAD, len(heads) - 1))])
                head, offer = offered(policy, vertex, key, heads[arc], weights[arc], state.most)
                _lower(state, head, offer)
    return arcs


@kernel
def _enqueue_pending(state: _State, queue: RadixQueue, limit: int) -> None:
    for vertex in members(state.pending, (0, len(state.keys))):
        if state.keys[vertex] <= limit:
            enqueue(queue, vertex, u64(state.keys[vertex]))


@kernel
def _drain(
    graph: Adjacency, state: _State, policy: Any, queue: RadixQueue, limit: int, work: int
) -> tuple[bool, int, int]:
    """Search for a while. Returns whether to go on, the last key taken and the arcs relaxed."""
    keys, room, key, arcs = state.keys, True, u64(0), 0
    while room and queued(queue) and arcs < work:
        vertex, key = dequeue(queue)
        if keys[u64(vertex)] != key:
            continue
        clear_bit(state.pending, vertex)
        start, stop = arcs_of(graph, vertex)
        arcs, work = arcs + stop - start, work - 8
        for end, weight in arcs_in(graph, (start, stop)):
            head, offer = offered(policy, vertex, key, end, weight, state.most)
            if offer < keys[u64(head)]:
                keys[u64(head)] = offer
                set_bit(state.pending, head)
                if offer <= limit:
                    expect(graph.offsets, head)
                    room &= enqueue(queue, head, offer)
    return room and queued(queue) > 0, key, arcs
