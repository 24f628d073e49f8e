"""Dijkstra's search in a layout by locality, holding only the front and a bit for each vertex.

Distances go to scratch as they are settled, and two sorts put them in the order of the vertices.
So nearly all the memory can hold the blocks of lists along the front.

Memory: a bit a vertex. I/O: about one read of each block, and O(sort(n)).
"""

import functools
from collections.abc import Iterator

import numpy as np

from emgraph.engine.arcs import neighbours, weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import LaidOutGraph, layout_for_front
from emgraph.engine.plan import Method, Need
from emgraph.engine.search.distance_keys import ceiling, longer
from emgraph.engine.search.radix_queue import (
    ENTRY_BYTES,
    RadixQueue,
    dequeue,
    enqueue,
    new_radix_queue,
    queued,
)
from emgraph.engine.sources import Sources, batches_of
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.joins import matches
from emgraph.external.pool import Access, expect
from emgraph.external.records import every_number, halves, pairs, records_of, sort
from emgraph.external.spool import PackedSpool
from emgraph.external.vector import Vector
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency

_QUEUE_SHARE = 16  # of the free memory
_VISITS_A_CALL = 1 << 16  # each may cost a seek


def front_methods(
    graph: Graph, sources: Sources, limit: int | None, state: int, run: Run
) -> Iterator[Method[Vector]]:
    """This search, if it beats one that holds `state` bytes. It comes before that one."""
    if laid_out := layout_for_front(graph, state, run):
        work = functools.partial(_keys, laid_out, sources, limit, run)
        reason = "the graph is laid out by locality, and memory is short"
        yield Method("front", work, Need(8 * words_for(graph.vertices)), reason, may_give_up=True)


def _keys(graph: LaidOutGraph, sources: Sources, limit: int | None, run: Run) -> Vector | None:
    """Each vertex's key, as `find_keys` gives it, in scratch. None if the front grows too wide."""
    visits = _visits(graph, graph.places(sources, run), limit, run)
    if visits is None:
        return None
    farthest = visits[len(visits) - 1]["key"][-1].as_py() if visits.rows else 0
    kind = graph.length_type
    narrow = kind.kind != "f" and farthest < ceiling(np.dtype(np.uint32), kind)

    def records(numbers: Array, keys: Array) -> Array:
        return records_of(pairs(numbers, keys)) if narrow else records_of(pairs(numbers, 0), keys)

    # The sorts overlap, and the names are read between them.
    memory = run.budget.available * 2 // 5
    for_names = min(4 * run.disk.block_size, memory // 4)

    def named(by_place: Iterator[Array]) -> Iterator[Array]:
        with graph.naming(for_names, run) as vertices_at:
            for batch in by_place:
                places, keys = halves(batch)
                yield records(vertices_at(places), keys if narrow else batch[:, 1])

    settled = (records(*map(to_numpy, batch.columns)) for batch in visits.drained())
    by_vertex = sort(named(sort(settled, run, 1, memory)), run, 1, memory)
    keys = Vector(run, graph.vertices, np.uint32 if narrow else np.uint64)
    found = matches(every_number(graph.vertices, run), by_vertex, 1 if narrow else 2)
    keys.rewrite(halves(match)[1] if narrow else match[:, 1] for _, match, _ in found)
    return keys


def _visits(
    graph: LaidOutGraph, starts: Sources, limit: int | None, run: Run
) -> PackedSpool | None:
    """Rows of place and key, nearest first."""
    index, weighted, visits = graph.adjacency(run), graph.weighted, PackedSpool(run)
    closed = run.budget.zeros(words_for(graph.vertices), np.uint64, "the search")
    queue = new_radix_queue(run, run.budget.available // (_QUEUE_SHARE * ENTRY_BYTES))
    if not all(_start_at(places, weighted, closed, queue) for places in batches_of(starts)):
        return None
    most = ceiling(np.dtype(np.uint64), graph.length_type)
    bounds = u64(most), u64(most if limit is None else limit)
    step = min(run.batch_rows(12), _VISITS_A_CALL)
    with (
        index.open(run, run.budget.available, Access.SCATTERED, weighted, 1) as (lists,),
        run.progress.task("Searching", graph.vertices) as task,
    ):
        while True:
            places, keys = np.empty(step, np.uint32), np.empty(step, np.int64)
            count = _settle(lists, weighted, closed, queue, bounds, places, keys)
            if count <= 0:
                return None if count else visits
            visits.append(batch_of(place=places[:count], key=keys[:count]))
            task.advance(count)


@kernel
def _start_at(places: Array, weighted: bool, closed: Array, queue: RadixQueue) -> bool:
    """Says whether the queue had room."""
    for place in places:
        if not enqueue(queue, place, u64(0)):
            return False
        if not weighted:
            set_bit(closed, place)
    return True


@kernel
def _settle(
    lists: Adjacency,
    weighted: bool,
    closed: Array,
    queue: RadixQueue,
    bounds: tuple[int, int],
    places: Array,
    keys: Array,
) -> int:
    """Fill `places` and `keys`, and count them; -1 if the queue has no room.

    With weights a vertex may be queued many times, and is `closed` once it is settled. Without,
    its first offer is its best, and closes it.
    """
    (most, limit), count, room = bounds, 0, True
    while room and count < len(places) and queued(queue):
        place, key = dequeue(queue)
        if not weighted:
            for head in neighbours(lists, place):
                if key < limit and not has_bit(closed, head):
                    set_bit(closed, head)
                    expect(lists.offsets, head)
                    room &= enqueue(queue, head, key + u64(1))
        elif has_bit(closed, place):
            continue
        else:
            set_bit(closed, place)
            for head, weight in weighted_neighbours(lists, place):
                offered = longer(key, weight, most)
                if offered <= limit and not has_bit(closed, head):
                    expect(lists.offsets, head)
                    room &= enqueue(queue, head, offered)
        places[u64(count)], keys[u64(count)] = place, key
        count += 1
    return count if room else -1
