"""The routes of randomly sampled pairs, as a stream of edges.

Pair number i is a function of (seed, i), so any range of samples can be routed anywhere.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.algorithms.traversal.pairs import NO_ROOM, PairSpace, find_route
from emgraph.external.pool import Access
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.randomness import random_below, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency
from emgraph.store.store import Store


class Pairs(NamedTuple):
    key: int
    vertices: int
    directed: bool


class _Router(NamedTuple):
    out: Adjacency
    into: Adjacency
    space: PairSpace
    keys: Array


def pairs_of(store: Store, run: Run) -> Pairs:
    return Pairs(stream_key(run.seed, "pairs"), store.vertices, store.directed)


@kernel
def sample_pair(pairs: Pairs, number: int) -> tuple[int, int]:
    """Two distinct vertices; the smaller first, unless the graph is directed."""
    source = random_below(pairs.key, 2 * number, pairs.vertices)
    target = (
        source + 1 + random_below(pairs.key, 2 * number + 1, pairs.vertices - 1)
    ) % pairs.vertices
    if not pairs.directed and source > target:
        return target, source
    return source, target


def routing_memory(store: Store, run: Run) -> int:
    """The least that `route_edges` needs: one search may touch every vertex."""
    pools = sum(index.least_memory(run) for index in store.both_ways(run))
    return (
        8 * (store.vertices + 2 * run.threads)
        + 16 * words_for(store.vertices) * run.threads
        + pools
    )


def route_edges(store: Store, samples: range, memory: int, run: Run) -> Iterator[Array]:
    """Each edge of each route as `src << 32 | dst`, in no set order. Batches are reused."""
    pairs, budget = pairs_of(store, run), run.budget
    reserved = budget.available - memory
    queue, link = budget.zeros((2, store.vertices + 2 * run.threads), np.uint32, "routing")
    marks = budget.zeros((run.threads, 2, words_for(store.vertices)), np.uint64, "routing")
    indexes = store.both_ways(run)
    with contextlib.ExitStack() as held:
        share = (budget.available - reserved) // len(indexes)
        views = [held.enter_context(i.open(run, share, Access.SCATTERED)) for i in indexes]
        # Threads split the queue. A search that outgrows its part is repeated alone with all of it.
        parts = zip(
            np.array_split(queue, run.threads), np.array_split(link, run.threads), strict=True
        )
        routers = [
            _Router(
                views[0][thread],
                views[-1][thread],
                PairSpace(marks[thread, 0], marks[thread, 1], *part),
                np.empty(run.batch_rows(8), np.uint64),
            )
            for thread, part in enumerate(parts)
        ]
        alone = routers[0]._replace(space=PairSpace(marks[0, 0], marks[0, 1], queue, link))
        cursor = np.array([samples.start])
        work = 1 << (24 if run.disk.cached else 19)
        task = held.enter_context(run.progress.task("Routing pairs", len(samples)))
        while (before := int(cursor[0])) < samples.stop:
            turns = run.workers.map(lambda r: _route(r, pairs, cursor, samples.stop, work), routers)
            outgrown = []
            for router, (count, sample, length) in zip(routers, list(turns), strict=True):
                yield router.keys[:count]
                if length == NO_ROOM:
                    outgrown.append(sample)
                else:
                    yield from _long_route(router, length, pairs)
            for sample in outgrown:
                length, _ = find_route(
                    alone.out, alone.into, alone.space, *sample_pair(pairs, sample)
                )
                yield from _long_route(alone, length, pairs)
            task.advance(min(int(cursor[0]), samples.stop) - before)


def _long_route(router: _Router, length: int, pairs: Pairs) -> Iterator[Array]:
    for start, stop in spans(length - 1, len(router.keys)):
        _edge_keys(router.space.queue[start : stop + 1], pairs.directed, router.keys)
        yield router.keys[: stop - start]


@step
def _edge_key(tail: int, head: int, directed: bool) -> int:
    if not directed and tail > head:
        tail, head = head, tail
    return u64(tail) << u64(32) | u64(head)


@kernel
def _edge_keys(route: Array, directed: bool, keys: Array) -> None:
    for i in range(len(route) - 1):
        keys[i] = _edge_key(route[i], route[i + 1], directed)


@kernel
def _route(
    router: _Router, pairs: Pairs, cursor: Array, stop: int, work_left: int
) -> tuple[int, int, int]:
    """Route pairs for a while. Returns the number of keys, and a pair left over with its length.

    That pair either outgrew the queue, or has a route there that the keys have no room for.
    """
    count = 0
    while work_left > 0:
        sample = atomic_add(cursor, 0, 1)
        if sample >= stop:
            break
        source, target = sample_pair(pairs, sample)
        length, work = find_route(router.out, router.into, router.space, source, target)
        if length == NO_ROOM or count + length > len(router.keys):
            return count, sample, length
        _edge_keys(router.space.queue[:length], pairs.directed, router.keys[count:])
        count += max(length - 1, 0)
        work_left -= work
    return count, 0, 0
