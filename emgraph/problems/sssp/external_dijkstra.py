"""Dijkstra's search on an external priority queue, for any graph whose distances do not fit.

The queue may hold a vertex many times, and a bit says whether it is settled. It is Meyer and
Osipov's search without clusters, so it also takes directed graphs, but reads each list by itself.

Memory: a bit a vertex. I/O: O(n + sort(m)).
"""

import numpy as np

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.distance_keys import ceiling, longer
from emgraph.engine.sources import Sources, batches_of
from emgraph.external.joins import matches
from emgraph.external.pool import Access
from emgraph.external.ports import Writer, drive, put
from emgraph.external.priority import PriorityQueue, pop, push, size
from emgraph.external.records import Records, every_number, pair, records_of, sort
from emgraph.external.vector import Vector
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB
from emgraph.store.adjacency import Adjacency

_REPORT_EVERY = 4096  # vertices, each of which may cost a seek


def external_dijkstra_need(graph: Graph) -> Need:
    return Need(8 * words_for(graph.vertices) + 384 * KIB)


def external_dijkstra(graph: Graph, sources: Sources, limit: int | None, run: Run) -> Vector:
    """Each vertex's key, as `find_keys` gives it, in scratch."""
    visits = _visits(graph, sources, limit, run)
    keys = Vector(run, graph.vertices, np.uint64)
    by_vertex = matches(every_number(graph.vertices, run), sort(visits, run, 1), 2)
    keys.rewrite(found[:, 1] for _, found, _ in by_vertex)
    return keys


def _visits(graph: Graph, sources: Sources, limit: int | None, run: Run) -> Records:
    """Records of (pair(vertex, 0), key), nearest first."""
    index, visits = graph.adjacency(run), Records(run, 2)
    settled = run.budget.zeros(words_for(graph.vertices), np.uint64, "the search")
    queue = PriorityQueue(run, 2, run.budget.available // 4)
    for batch in batches_of(sources):
        queue.push(records_of(np.zeros(len(batch)), batch))
    most = ceiling(np.dtype(np.uint64), graph.length_type)
    with (
        index.open(run, run.budget.available, Access.SCATTERED, graph.weighted, 1) as (lists,),
        run.progress.task("Searching", graph.vertices) as task,
    ):

        def keep(batch: Array) -> None:
            visits.append(batch)
            task.advance(len(batch))

        bounds = u64(most), u64(most if limit is None else limit)
        drive(_search, lists, settled, bounds, queue, Writer(keep, 2, run, _REPORT_EVERY))
    return visits


@kernel
def _search(
    lists: Adjacency, settled: Array, bounds: tuple[int, int], queue: Array, visits: Array
) -> None:
    most, limit = bounds
    while size(queue):
        key, item, _ = pop(queue)
        vertex = i64(item)
        if has_bit(settled, vertex):
            continue
        set_bit(settled, vertex)
        put(visits, pair(vertex, 0), key)
        for head, weight in weighted_neighbours(lists, vertex):
            offered = longer(key, weight, most)
            if offered <= limit and not has_bit(settled, head):
                push(queue, offered, head)
