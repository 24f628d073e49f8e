"""The sweep of Dementiev, Sanders, Schultes and Sibeyn (2004): contract vertices in random order.

An edge waits in the bucket of its larger end. From the top down, each vertex gives its lightest
edge to the forest and its other edges to that edge's far end, until the rest fit in memory. A
bucket's vertices go together, in scans that hold no edges, so a hub needs no special care.

Memory: nothing for each vertex. I/O: expected O(scan(m) log(n/M) + sort(m)) while n <= M^2/B.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.external.buckets import Buckets, bucket_shift, put_in
from emgraph.external.ports import Reader, Recorder, SortingWriter, advance, drive, more, put, word
from emgraph.external.records import NONE, Records, high, low, pair, share
from emgraph.problems.mst.keys import Keys, base_case, vertices_that_fit
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bit_length
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

# For each vertex of a bucket: its lightest edge's far end and key, and the vertex it has joined.
_FAR, _KEY, _KEY_END, _JOINED = range(4)


def _plan(count: int, run: Run) -> tuple[int, int]:
    """How many vertices are left to the base case, and log2 of those in a bucket."""
    kept = min(vertices_that_fit(run), count // 2)
    return kept, bucket_shift(count - kept, 32, share(run), run.disk.block_size)


def buffer_bytes(count: int, run: Run) -> int:
    kept, shift = _plan(count, run)
    return share(run) // (((count - kept) >> shift) + 1)


def sweep(graph: Graph, keys: Keys, run: Run) -> Iterator[Array]:
    """The keys of the forest's edges. At least half of the vertices are swept."""
    kept = _plan(graph.vertices, run)[0]
    forest, by_key = _reduce(graph, keys, run)
    yield from forest
    yield from base_case(by_key, kept, run)


def _reduce(graph: Graph, keys: Keys, run: Run) -> tuple[Records, Iterator[Array]]:
    n = graph.vertices
    kept, shift = _plan(n, run)
    ranges = list(spans(n - kept, 1 << shift))
    waiting = Buckets(run, len(ranges), 1 + keys.words, share(run))
    left, forest = SortingWriter(1 + keys.words, run, keys.words), Recorder(keys.words, run)
    cells = run.budget.zeros((1 << shift, 4), np.uint64, "the sweep")
    plan = kept, shift, keys.words
    with run.progress.task("Sweeping", len(ranges)) as task:
        shuffle = stream_key(run.seed, "sweep")
        drive(_distribute, Reader(keys.edges(run)), shuffle, n, plan, waiting, left)
        for start, stop in reversed(ranges):
            # Edges that still touch the bucket come back to it, for another round.
            while (edges := waiting.take(start >> shift)).rows:
                vertices = cells[: stop - start]
                drive(_find_lightest, Reader(edges), keys.words, kept + start, vertices)
                drive(_join, kept + start, vertices, forest)
                drive(_relink, Reader(edges), kept + start, vertices, plan, waiting, left)
            task.advance(1)
    return forest.records, left.sorted()


@step
def _shuffled(vertex: int, key: int, count: int) -> int:
    """A random permutation of range(count): mix the bits until the result is in range."""
    bits = max(bit_length(u64(count - 1)), 1)
    mask, half, label = (u64(1) << u64(bits)) - u64(1), u64((bits + 1) // 2), u64(vertex)
    while True:
        for turn in range(3):
            noise = random_word(key, turn)
            label = (label * (noise | u64(1)) + (noise >> u64(32))) & mask
            label ^= label >> half
        if label < u64(count):
            return i64(label)


@step
def _forward(edges: Array, ends: tuple, plan: tuple, waiting: Array, left: Array) -> None:
    """Move the current edge on, with new ends."""
    kept, shift, words = plan
    larger, smaller, key, key_end = max(ends), min(ends), word(edges, 1), word(edges, words)
    advance(edges)
    if larger == smaller:
        return
    both = pair(larger, smaller)
    if larger >= kept:
        put_in(waiting, (larger - kept) >> shift, both, key, key_end)
    else:
        put(left, key, key_end if words == 2 else both, both)


@kernel
def _distribute(
    edges: Array, key: int, count: int, plan: tuple, waiting: Array, left: Array
) -> None:
    while more(edges):
        ends = word(edges, 0)
        renamed = _shuffled(high(ends), key, count), _shuffled(low(ends), key, count)
        _forward(edges, renamed, plan, waiting, left)


@kernel
def _find_lightest(edges: Array, words: int, first: int, vertices: Array) -> None:
    for place in range(len(vertices)):
        vertices[place, _FAR], vertices[place, _JOINED] = NONE, first + place
    while more(edges):
        near, far = high(word(edges, 0)), low(word(edges, 0))
        key = word(edges, 1), word(edges, words)
        for _ in range(2 if far >= first else 1):
            known = vertices[u64(near - first)]
            if known[_FAR] == u64(NONE) or key < (known[_KEY], known[_KEY_END]):
                known[_FAR], known[_KEY], known[_KEY_END] = far, key[0], key[1]
            near, far = far, near
        advance(edges)


@step
def _leader(vertex: int, first: int, vertices: Array) -> int:
    while vertex >= first:
        above = i64(vertices[u64(vertex - first), _JOINED])
        if above == vertex:
            break
        if above >= first:
            above = i64(vertices[u64(above - first), _JOINED])
            vertices[u64(vertex - first), _JOINED] = above
        vertex = above
    return vertex


@kernel
def _join(first: int, vertices: Array, forest: Array) -> None:
    # A tree of lightest edges leaves the bucket at most once, so the larger leader is inside it.
    for place in range(len(vertices)):
        if vertices[place, _FAR] != u64(NONE):
            near = _leader(first + place, first, vertices)
            far = _leader(i64(vertices[place, _FAR]), first, vertices)
            if near != far:  # both ends may have chosen it
                vertices[max(near, far) - first, _JOINED] = min(near, far)
                put(forest, vertices[place, _KEY], vertices[place, _KEY_END])


@kernel
def _relink(
    edges: Array, first: int, vertices: Array, plan: tuple, waiting: Array, left: Array
) -> None:
    while more(edges):
        ends = word(edges, 0)
        leaders = _leader(high(ends), first, vertices), _leader(low(ends), first, vertices)
        _forward(edges, leaders, plan, waiting, left)
