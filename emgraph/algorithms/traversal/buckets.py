"""Weighted distances from one source, by stepping through buckets of distance.

A vertex is pending from the time its distance falls until its arcs are next relaxed. Each step
counts the pending vertices by distance and takes the nearest buckets, as in delta-stepping (Meyer
and Sanders, 2003), but with a width that follows from the counts. If they are many, the step is one
ascending pass on all threads. If they are few, one kernel runs Dijkstra's search on a bucket queue
for as long as that has room, so a road graph costs no Python.

Distances are held as unsigned keys that sort like them: the integer itself, or a float's bits.

Memory: 4.7 bytes a vertex if distances fit 32 bits, else 8.7. I/O: at most a scan for each pass,
and a block of each file for each other vertex.
"""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from emgraph.algorithms.traversal.lengths import LONGEST, uses_weights
from emgraph.algorithms.traversal.levels import (
    find_levels,
    open_for_search,
    search_memory,
    worthwhile_queue,
)
from emgraph.algorithms.traversal.radix_queue import (
    ENTRY_BYTES,
    RadixQueue,
    dequeue,
    empty_out,
    enqueue,
    new_radix_queue,
    queued,
)
from emgraph.external.pool import expect
from emgraph.runtime.bits import bit_of, clear_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import (
    atomic_add,
    atomic_or,
    bit_length,
    bits_of_float,
    compare_and_swap,
    float_from_bits,
    prefetch,
    trailing_zeros,
)
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of, weighted_arcs
from emgraph.store.store import Store

_INFINITY = 0x7FF << 52
_BUCKETS = 1024
_AHEAD = 32
_PASS_SHARE = 8  # a pass relaxes about this fraction of all arcs


def unreached(keys: Array) -> int:
    return int(np.iinfo(keys.dtype).max)


def ceiling(key_type: np.dtype, length_type: np.dtype) -> int:
    """The key of every distance that is too large to hold."""
    return _INFINITY if length_type.kind == "f" else min(np.iinfo(key_type).max - 1, LONGEST)


def lengths_of(keys: Array, length_type: np.dtype) -> Array:
    return keys.astype(np.uint64, copy=False).view(length_type)


@step
def longer(key: int, weight: Any, most: int) -> int:
    """The key of a distance plus a weight, or `most` if that is less."""
    if isinstance(weight, float):
        return u64(bits_of_float(float_from_bits(i64(key)) + weight))
    return min(key + u64(weight), most)


def _key_types(store: Store, index: AdjacencyIndex) -> list[np.dtype]:
    """Narrow keys halve the cache misses, so they get a try unless they are likely to overflow."""
    weights = store.manifest.weights
    hopeful = weights is not None and index.weight_type == np.uint32 and weights.most < 2**24
    return [np.dtype(name) for name in ("uint32", "uint64")[not hopeful :]]


def _queue_capacity(vertices: int) -> int:
    return vertices // 32 + 256


def distances_memory(store: Store, hops: bool, run: Run) -> int:
    """The least that `find_distances` needs."""
    n, out = store.vertices, store.adjacency(run)
    if not uses_weights(store, hops):
        return search_memory(out, store.adjacency(run, reverse=True), run)
    state = n * _key_types(store, out)[0].itemsize + 8 * words_for(n)
    return state + ENTRY_BYTES * _queue_capacity(n) + 3 * out.least_memory(run, weights=True)


def find_distances(store: Store, source: int, hops: bool, run: Run, reverse: bool = False) -> Array:
    """Each vertex's key, or `unreached(keys)`. With `reverse`, distances are to the source."""
    out = store.adjacency(run, reverse)
    if not uses_weights(store, hops):
        marks = find_levels(out, store.adjacency(run, not reverse), source, run)
        marks -= 1
        return marks
    for key_type in _key_types(store, out)[:-1]:
        narrow = _find_keys(out, source, key_type, run)
        if not _holds(narrow, u64(ceiling(key_type, out.weight_type))):
            return narrow
        del narrow
    return _find_keys(out, source, np.dtype(np.uint64), run)


def _find_keys(out: AdjacencyIndex, source: int, key_type: np.dtype, run: Run) -> Array:
    with contextlib.ExitStack() as held:
        search = _Search(out, key_type, run, held)
        search.run(source, held.enter_context(run.progress.task("Searching", out.arcs)))
        return search.state.keys


class _State(NamedTuple):
    keys: Array
    pending: Array
    most: int


class _Search:
    def __init__(
        self, out: AdjacencyIndex, key_type: np.dtype, run: Run, held: contextlib.ExitStack
    ) -> None:
        n = out.vertices
        self.state = _State(
            run.budget.zeros(n, key_type, "the search"),
            run.budget.zeros(words_for(n), np.uint64, "the search"),
            u64(ceiling(key_type, out.weight_type)),
        )
        self._capacity, self._work_limit = worthwhile_queue(out, _queue_capacity(n), run, True)
        self._queue = new_radix_queue(run, self._capacity)
        self._views, self._queue_view = open_for_search(out, run, held, weights=True)
        self._run, self._out, self._ranges = run, out, out.ranges(run)

    def run(self, source: int, task: Task) -> None:
        keys = self.state.keys
        keys.fill(everything := unreached(keys))
        keys[source] = 0
        self.state.pending[source >> 6] = 1 << (source & 63)
        base = self._run_queue(everything, task)
        before = 0
        while True:
            surveys = self._pass(_survey, base)
            counts, arcs = np.cumsum(sum(histogram for histogram, _ in surveys), axis=1)
            if not counts[-1]:
                return
            # While the search spreads, the farther half is likely to improve again.
            share = min(self._out.arcs // _PASS_SHARE, arcs[-1] // (1 + (counts[-1] > before)))
            last = max(np.searchsorted(arcs, share), np.argmax(counts > 0))
            if counts[last] > self._capacity // 16 or arcs[last] > self._out.arcs // 256 + 4096:
                task.advance(sum(self._pass(_relax_pending, _last_key(base, int(last)))))
                base = min(least for _, least in surveys)
            else:
                last = np.searchsorted(counts, self._capacity // 2, "right") - 1
                base = self._run_queue(_last_key(base, int(last)), task)
            before = counts[-1]

    def _pass(self, work: Callable, key: int) -> list:
        def visit(view: Adjacency, span: tuple[int, int]) -> object:
            return work(view, self.state, u64(key), *span)

        return list(self._run.workers.map_with(self._views, visit, self._ranges))

    def _run_queue(self, limit: int, task: Task) -> int:
        """Settle vertices up to the key `limit`, while there is room. Returns the last key."""
        empty_out(self._queue)
        _enqueue_pending(self.state, self._queue, u64(limit))
        going, key = True, 0
        while going:
            going, key, arcs = _drain(
                self._queue_view, self.state, self._queue, u64(limit), self._work_limit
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
    for word in range(first >> 6, (end + 63) >> 6):
        bits = state.pending[word]
        while bits:
            vertex = 64 * word + trailing_zeros(bits)
            bits &= bits - u64(1)
            key = u64(state.keys[u64(vertex)])
            least = min(least, key)
            shift = u64(max(bit_length(key - base) - 5, 0))
            bucket = (shift << u64(4)) + (key - base >> shift)
            start, stop = arcs_of(graph, vertex)
            histogram[0, bucket] += 1
            histogram[1, bucket] += stop - start
    return least


@step
def _lower(state: _State, vertex: int, key: int) -> None:
    keys = state.keys
    old = keys[vertex]
    while key < old:
        if compare_and_swap(keys, i64(vertex), old, keys.dtype.type(key)):
            atomic_or(state.pending, i64(vertex >> 6), bit_of(vertex))
        old = keys[vertex]


@kernel
def _relax_pending(graph: Adjacency, state: _State, limit: int, first: int, end: int) -> int:
    """Relax the arcs of pending vertices up to the key `limit`, and count them."""
    keys, arcs = state.keys, 0
    for word in range(first >> 6, (end + 63) >> 6):
        bits = state.pending[word]
        while bits:
            vertex = 64 * word + trailing_zeros(bits)
            bits &= bits - u64(1)
            if keys[u64(vertex)] > limit:
                continue
            # The bit goes before the key is read, so a later fall is never lost.
            atomic_add(state.pending, word, u64(0) - bit_of(vertex))
            key = u64(keys[u64(vertex)])
            start, stop = arcs_of(graph, vertex)
            arcs += stop - start
            while start < stop:
                heads, weights = weighted_arcs(graph, start, stop)
                for head in heads[:_AHEAD]:
                    prefetch(keys, head)
                for arc in range(len(heads)):
                    prefetch(keys, heads[u64(min(arc + _AHEAD, len(heads) - 1))])
                    _lower(state, heads[arc], longer(key, weights[arc], state.most))
                start += len(heads)
    return arcs


@kernel
def _enqueue_pending(state: _State, queue: RadixQueue, limit: int) -> None:
    for word in range(len(state.pending)):
        bits = state.pending[word]
        while bits:
            vertex = 64 * word + trailing_zeros(bits)
            bits &= bits - u64(1)
            if state.keys[vertex] <= limit:
                enqueue(queue, vertex, u64(state.keys[vertex]))


@kernel
def _drain(
    graph: Adjacency, state: _State, queue: RadixQueue, limit: int, work: int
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
        while start < stop:
            heads, weights = weighted_arcs(graph, start, stop)
            for arc in range(len(heads)):
                head, offered = heads[arc], longer(key, weights[arc], state.most)
                if offered < keys[head]:
                    keys[head] = offered
                    set_bit(state.pending, head)
                    if offered <= limit:
                        expect(graph.offsets, head)
                        room &= enqueue(queue, head, offered)
            start += len(heads)
    return room and queued(queue) > 0, key, arcs
