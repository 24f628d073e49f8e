"""The part of a graph that some demands' shortest paths use.

Routing takes 24 to 52 bytes a vertex, but a few demands pass few vertices. Those are found here in
far less memory, and the routing then runs on them and the links among them. For each destination, a
small search is tried first, which holds only what it touches; failing that, a whole one. The
corridor is all that its sources reach along arcs of shortest paths.

Memory: 1.9 bytes a vertex on hops, or 4.9 beyond 253 levels; 5.2 or 9.2 on weights. I/O: a search
for each destination, and a scan of the edge table.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import arcs_in
from emgraph.engine.bitmaps import set_bits, take_bits
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.options import View
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.delta_stepping import distances_need, find_distances
from emgraph.engine.search.dijkstra import (
    EXHAUSTED,
    FOUND,
    PAUSED,
    Dijkstra,
    advance,
    is_settled,
    new_dijkstra,
    restart,
    slot_bytes,
    slot_of,
)
from emgraph.engine.search.distance_keys import ceiling, is_tight, unreached, weight_bits
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.search.levels import TooDeep, find_levels, levels_need
from emgraph.engine.sums import Sums, Totals
from emgraph.engine.threads import open_lists, work_a_call
from emgraph.external.records import NONE, pairs
from emgraph.external.vector import Vector
from emgraph.runtime.bits import has_bit, members, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import hook, policy
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of

_NEAR_SLOTS = 1 << 17
_UNREACHED = 2**64 - 1
_TOP, _DROPPED, _CURSOR = range(3)


class Part(NamedTuple):
    """A graph, and the vertex of the whole that each of its own stands for."""

    graph: Graph
    vertices: Array | None = None  # ascending; None if it is the whole

    def inward(self, vertices: Array) -> Array:
        return vertices if self.vertices is None else self.vertices.searchsorted(vertices)

    def outward(self, vertices: Array) -> Array:
        return vertices if self.vertices is None else self.vertices.take(vertices)

    def demands(self, whole: Totals, run: Run) -> Totals:
        def renamed(part: Sums) -> Sums:
            return part._replace(keys=pairs(*map(self.inward, part.ends())))

        return whole if self.vertices is None else Totals(run, map(renamed, whole))


class _Tracer(NamedTuple):
    seen: Array  # the corridor of the destination at hand
    stack: Array
    state: Array


def _stack_size(vertices: int) -> int:
    return vertices // 16 + 64


def corridors_need(graph: Graph, run: Run) -> Need:
    n = graph.vertices
    searching = distances_need(graph, run)
    if not graph.weighted:
        searching = searching._replace(
            least=levels_need(graph, run, 1).least, worst=searching.least
        )
    return searching.beside(16 * words_for(n) + 4 * _stack_size(n))


def corridors(graph: Graph, demands: Totals, kept: Iterable[int], most: int, run: Run) -> Part:
    """With the demands' ends and the vertices `kept`; or the whole, if that is over `most`."""
    from emgraph.engine.views import scratch_view  # it brings the readers, which slow the start

    n = graph.vertices
    inside = run.budget.zeros(words_for(n), np.uint64, "the demands' routes")
    for part in demands:
        set_bits(inside, np.concatenate([*part.ends(), np.array([*kept], np.uint32)]))
    for traced in _trace_each(graph, demands, inside, run):
        if traced % 16 == 0 and np.bitwise_count(inside).sum() > most:
            return Part(graph)
    count = int(np.bitwise_count(inside).sum())
    if count > most:
        return Part(graph)
    require_memory(f"routes over {count:,} vertices", Need(4 * count), run)
    vertices, among = run.budget.zeros(count, np.uint32, "the routes"), Vector(run, n, np.bool_)
    bits, step = inside.view(np.uint8), run.batch_rows(8)
    flags = (
        np.unpackbits(bits[a:b], bitorder="little")[: n - 8 * a] for a, b in spans(len(bits), step)
    )
    among.rewrite(flags)
    take_bits(inside, vertices)
    view = scratch_view(StoredGraph(graph.store, graph.name), View(), True, run, among)
    view = view if graph.weighted else view.unweighted()
    run.until_end.callback(lambda: view.store.close())  # and no other graph gets its `id`
    return Part(view, vertices)


def _by_target(demands: Totals) -> Iterator[tuple[int, Array]]:
    """Each destination and its sources. One whose rows span two batches comes twice."""
    for part in demands:
        targets, sources = part.ends()
        starts = np.flatnonzero(np.diff(targets.astype(np.int64), prepend=-1, append=-1))
        for start, stop in itertools.pairwise(starts):
            yield int(targets[start]), sources[start:stop].copy()


def _trace_each(graph: Graph, demands: Totals, inside: Array, run: Run) -> Iterator[int]:
    """Add each destination's corridor to `inside`, and count them on the way."""
    n, count = graph.vertices, itertools.count(1)
    tracer = _Tracer(
        run.budget.zeros(words_for(n), np.uint64, "the demands' routes"),
        run.budget.zeros(_stack_size(n), np.uint32, "the demands' routes"),
        np.zeros(3, np.int64),
    )

    def trace(out: Adjacency, distances: Any, sources: Array) -> int:
        tracer.seen.fill(0)
        set_bits(tracer.seen, sources)
        tracer.state[:] = 0
        while _spread(out, distances, tracer, work_a_call(run)):
            pass
        np.bitwise_or(inside, tracer.seen, out=inside)
        task.advance(len(sources))
        return next(count)

    far = set[int]()
    with run.progress.task("Finding the demands' routes", len(demands)) as task:
        with contextlib.ExitStack() as held:
            slots = min(_NEAR_SLOTS, run.budget.available // (4 * slot_bytes(hashed=True)) + 8)
            search = new_dijkstra(run, slots, graph.length_type, hashed=True)
            into = held.enter_context(open_lists(graph, run, True, run.budget.available // 2))
            out = held.enter_context(open_lists(graph, run))
            for number, (target, sources) in enumerate(_by_target(demands)):
                restart(search, target)
                if _settle_all(into, search, sources) in (FOUND, EXHAUSTED):
                    yield trace(out, _Near(search), sources)
                else:
                    far.add(number)
            del search
        for number, (target, sources) in enumerate(_by_target(demands)):
            if number in far:
                keys = _keys_toward(graph, target, sources, run)
                with open_lists(graph, run, keep_free=run.budget.available * 7 // 8) as out:
                    yield trace(out, _Whole(keys, u64(unreached(keys))), sources)
                del keys


def _keys_toward(graph: Graph, target: int, sources: Array, run: Run) -> Array:
    need = distances_need(graph, run)
    lay_out_if_it_pays(graph, target, need.least, run)
    if not graph.weighted:
        with contextlib.suppress(TooDeep):
            marks = find_levels(graph, target, run, reverse=True, mark_bytes=1)
            return np.subtract(marks, 1, out=marks)
        require_memory("routes of over 253 hops", need, run)
    keys = find_distances(graph, target, run, reverse=True)
    if (keys[sources] == ceiling(keys.dtype, graph.length_type)).any():
        raise overflow_error()
    return keys


@hook
def key_of(distances: Any, vertex: int) -> int:
    """A vertex's distance to the destination as a key; _UNREACHED if it cannot matter."""
    return u64(_UNREACHED)


@policy
class _Near(NamedTuple):
    search: Dijkstra

    def key_of(self, vertex: int) -> int:
        slot = slot_of(self.search, vertex)
        known = is_settled(self.search, slot)
        return weight_bits(self.search.distance[u64(slot)]) if known else u64(_UNREACHED)


@policy
class _Whole(NamedTuple):
    keys: Array
    unreached: int

    def key_of(self, vertex: int) -> int:
        key = u64(self.keys[u64(vertex)])
        return u64(_UNREACHED) if key == self.unreached else key


@kernel
def _settle_all(into: Adjacency, search: Dijkstra, wanted: Array) -> int:
    """And all that are as near as the farthest of them, which links of weight 0 may lead to."""
    status = FOUND
    for vertex in wanted:
        while status in (FOUND, PAUSED) and not is_settled(search, slot_of(search, vertex)):
            status, _ = advance(into, search, None, i64(vertex), 1 << 62)
    farthest = search.distance[search.order[max(search.settled[0] - 1, 0)]]
    while status in (FOUND, PAUSED) and search.heap.size[0] and search.heap.keys[0] <= farthest:
        status, _ = advance(into, search, None, NONE, 1)
    return FOUND if status == PAUSED else status


@step
def _push(tracer: _Tracer, vertex: int) -> None:
    state = tracer.state
    if state[_TOP] < len(tracer.stack):
        tracer.stack[state[_TOP]] = vertex
        state[_TOP] += 1
    else:
        state[_DROPPED] = True


@kernel
def _spread(out: Adjacency, distances: Any, tracer: _Tracer, work: int) -> bool:
    """Add what `seen` leads to along arcs of shortest paths. Says whether there is more to do.

    It sweeps over `seen`, and does so again if the stack has had no room for some vertex.
    """
    seen, stack, state = tracer
    while work > 0:
        if not state[_TOP]:
            while state[_CURSOR] < len(seen) and not seen[state[_CURSOR]]:
                state[_CURSOR] += 1
            if state[_CURSOR] < len(seen):
                for vertex in members(seen, (64 * state[_CURSOR], 64 * state[_CURSOR] + 64)):
                    _push(tracer, vertex)
                state[_CURSOR] += 1
            elif state[_DROPPED]:
                state[_CURSOR] = state[_DROPPED] = 0
            else:
                return False
            continue
        state[_TOP] -= 1
        vertex = i64(stack[state[_TOP]])
        far = key_of(distances, vertex)
        start, stop = arcs_of(out, vertex) if far != u64(_UNREACHED) else (0, 0)
        work -= 16 + stop - start
        for head, weight in arcs_in(out, (start, stop)):
            near = key_of(distances, i64(head))
            if near <= far and is_tight(near, weight, far) and not has_bit(seen, head):
                set_bit(seen, head)
                if head >> 6 < state[_CURSOR]:  # the sweep comes to the others by itself
                    _push(tracer, head)
    return True
