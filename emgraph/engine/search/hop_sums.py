"""Sums over the hop distances from many sources, 64 at a time (Then and others, 2014).

If there is room, each thread pushes its own 64 sources along queues, which suits deep graphs too.
Otherwise all threads share the passes of multi_source_bfs.py. Sums are whole numbers, so both ways
give the same.

Memory: 32 bytes a vertex for each thread, or else 8 bytes a vertex.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import head_blocks
from emgraph.engine.plan import Need, fits
from emgraph.engine.reading import is_dense
from emgraph.engine.search.heap import thread_state
from emgraph.engine.search.multi_source_bfs import LANES, search_lanes
from emgraph.engine.threads import Crew, Job, work_a_call
from emgraph.external.pool import Access
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import count_ones
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

_LEVEL, _SIZE = range(2)
_TOGETHER = 256  # batches of sources


class HopSums(NamedTuple):
    pairs: int  # of a source and another vertex that it reaches
    hops: int

    @property
    def mean(self) -> float | None:
        return self.hops / self.pairs if self.pairs else None


class _Wave(NamedTuple):
    """One thread's state. Each word has a bit for each source."""

    lists: Adjacency
    words: Array  # by vertex: those that have reached it, and those that reach it on the next level
    fresh: Array  # by place in the queue
    queues: Array  # this level's and the next
    harmonic: Array  # empty unless asked for
    state: Array


def harmonic_unit(vertices: int) -> int:
    """What stands for 1 in a sum of reciprocals. Distances up to 16 divide it."""
    return 720720 << 42 - vertices.bit_length()


def hop_sums(
    out: AdjacencyIndex,
    into: AdjacencyIndex,
    sources: Iterable[Array],
    count: int,
    run: Run,
    harmonic: Vector | None = None,
) -> HopSums:
    """Of `count` distinct sources. `harmonic` gets each vertex's reciprocal distances from them."""
    each = (32 + 8 * (harmonic is not None)) * out.vertices + 8
    lists = out.nbytes() if is_dense(out) else 0
    if not fits(Need(each + lists), run):
        return hop_sums_by_passes(into, sources, count, run, harmonic)
    threads = clamp((run.budget.state_room - out.nbytes()) // each, 1, run.threads)
    return _by_queues(out, sources, count, min(threads, count // LANES + 1), run, harmonic)


def hop_sums_by_passes(
    into: AdjacencyIndex, sources: Iterable[Array], count: int, run: Run, harmonic: Vector | None
) -> HopSums:
    pairs, hops, unit = 0, 0, harmonic_unit(into.vertices)
    with run.progress.task("Searching from each vertex", count) as task:
        for lanes in (some[slice(*span)] for some in sources for span in spans(len(some), LANES)):
            for level, fresh in enumerate(search_lanes(into, lanes, run)):
                for start, words in fresh.pieces() if level else ():
                    reached = np.bitwise_count(words).astype(np.int64)
                    pairs, hops = pairs + int(reached.sum()), hops + level * int(reached.sum())
                    if harmonic is not None and reached.any():
                        sums = harmonic.read(start, start + len(words))
                        harmonic.write(start, sums + reached * (unit // level))
            del fresh
            task.advance(len(lanes))
    return HopSums(pairs, hops)


def _by_queues(
    out: AdjacencyIndex,
    sources: Iterable[Array],
    count: int,
    threads: int,
    run: Run,
    harmonic: Vector | None,
) -> HopSums:
    n, unit, pairs, hops = out.vertices, harmonic_unit(out.vertices), 0, 0
    shapes = [((n, 2), np.uint64), (n, np.uint64), ((2, n + 1), np.uint32)]
    shapes.append((n * (harmonic is not None), np.int64))
    owned = [[run.budget.zeros(*it, "the searches") for it in shapes] for _ in range(threads)]  # type: ignore[call-arg, arg-type]

    def search(wave: _Wave, lanes: Array) -> Job[HopSums]:
        _start(wave, lanes.astype(np.uint32))
        found = HopSums(0, 0)
        while wave.state[_SIZE]:
            more = _spread(wave, unit, work_a_call(run))
            found = HopSums(found.pairs + more[0], found.hops + more[1])
            yield
        return found

    with (
        out.open(run, run.budget.available, Access.SCATTERED, readers=threads) as views,
        run.progress.task("Searching from each vertex", count) as task,
    ):
        waves = [_Wave(view, *own, thread_state()) for view, own in zip(views, owned, strict=True)]  # type: ignore[call-arg]
        for some in sources:
            for start, stop in spans(len(some), LANES * _TOGETHER):
                batches = [some[start:stop][slice(*it)] for it in spans(stop - start, LANES)]
                for found in Crew(waves, run).finish(search, batches, "Searching"):
                    pairs, hops = pairs + found.pairs, hops + found.hops
                task.advance(stop - start)
    if harmonic is not None:
        harmonic.rewrite(sum(it.harmonic[a:b] for it in waves) for a, b in harmonic.spans())  # type: ignore[misc]
    return HopSums(pairs, hops)


@kernel
def _start(wave: _Wave, sources: Array) -> None:
    wave.words[:] = 0
    for lane in range(len(sources)):
        wave.words[sources[lane], 0] = wave.fresh[lane] = u64(1) << u64(lane)
        wave.queues[0, lane] = sources[lane]
    wave.state[_LEVEL], wave.state[_SIZE] = 0, len(sources)


@kernel
def _spread(wave: _Wave, unit: int, work: int) -> tuple[int, int]:
    """Whole levels, for about so much work. Returns the pairs found, and the sum of their hops."""
    words, state, pairs, hops = wave.words, wave.state, 0, 0
    while state[_SIZE] and work > 0:
        queue, following = wave.queues[state[_LEVEL] & 1], wave.queues[~state[_LEVEL] & 1]
        size = u64(0)
        for place in range(state[_SIZE]):
            lanes = wave.fresh[u64(place)]
            for heads in head_blocks(wave.lists, arcs_of(wave.lists, queue[u64(place)])):
                work -= len(heads)
                for head in heads:
                    new, coming = lanes & ~words[head, 0], words[head, 1]
                    following[size], words[head, 1] = head, coming | new
                    size += u64((coming == 0) & (new != 0))
        state[_LEVEL], state[_SIZE] = state[_LEVEL] + 1, size
        level, share = state[_LEVEL], unit // state[_LEVEL]
        for place in range(size):
            vertex = following[place]
            lanes = wave.fresh[place] = words[vertex, 1]
            words[vertex, 0], words[vertex, 1] = words[vertex, 0] | lanes, 0
            reached = i64(count_ones(lanes))
            pairs, hops = pairs + reached, hops + level * reached
            if len(wave.harmonic):
                wave.harmonic[vertex] += reached * share
    return pairs, hops
