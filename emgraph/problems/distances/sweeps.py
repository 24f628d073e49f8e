"""From one vertex to all by a downward sweep (Delling, Goldberg, Nowatzyk and Werneck, 2011).

After a search up from the origin, one pass over the lists in the order of their places gives each
vertex the least distance over the arcs that come down to it. There is no priority queue.

Memory: 8 bytes a vertex for each thread. I/O: a scan of the hierarchy for each origin.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.hierarchy.records import key_sum
from emgraph.engine.hierarchy.upward import NO_LENGTH, Searcher, place_of, search_up
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dijkstra import vertex_in
from emgraph.engine.threads import Crew, work_a_call
from emgraph.external.pool import Access
from emgraph.problems.distances.searches import Chosen
from emgraph.problems.distances.table import cells_in, checked_tile
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.hierarchy import (
    BACKWARD,
    BOTH_WAYS,
    FORWARD,
    Hierarchy,
    HierarchyIndex,
    span_of,
    upward_arcs,
)

_Thread = tuple[Searcher, Hierarchy, Array]  # with a view for scans, and the distances by place


def sweep_need(vertices: int) -> Need:
    return Need(8 * vertices)


def sweep_tiles(
    index: HierarchyIndex,
    crew: Crew[Searcher],
    origins: Chosen,
    ends: Chosen,
    backward: bool,
    kind: np.dtype,
    run: Run,
) -> Iterator[pa.RecordBatch]:
    """If `backward`, the origins are the table's targets."""
    n, direction = index.vertices, BACKWARD if backward else FORWARD
    require_memory(f"a sweep of {n:,} vertices", sweep_need(n), run)
    threads = clamp(run.budget.state_room // (8 * n), 1, min(len(crew.states), origins.size))
    arrays = [run.budget.zeros(n, np.int64, "distances") for _ in range(threads)]

    def shift(thread: _Thread, rows: range) -> Iterator[pa.RecordBatch | None]:
        searcher, view, distances = thread
        for row in rows:
            _search_from(searcher, int(origins.between(row, row + 1)[0]), direction, distances)
            for first, end in spans(n - index.core, work_a_call(run)):
                _sweep(view, index.core + first, index.core + end, direction, distances)
                yield None
            for span in spans(ends.size, run.batch_rows(16)):
                keys = np.empty((1, span[1] - span[0]), np.uint64)
                _pick(view, ends.between(*span), distances, keys[0])
                yield checked_tile(keys, row, span[0], kind, backward)

    with (
        index.open(run, run.budget.available, threads, Access.ASCENDING) as views,
        run.progress.task("Sweeping from each vertex", origins.size * ends.size) as task,
    ):
        states = enumerate(zip(crew.states, views, arrays, strict=False))
        shifts = (shift(it, range(number, origins.size, threads)) for number, it in states)
        for tiles in crew.take_turns(shifts):
            task.advance(sum(map(cells_in, tiles)))
            yield from tiles


@kernel
def _search_from(searcher: Searcher, origin: int, direction: int, distances: Array) -> None:
    search = searcher.forward
    search_up(searcher.hierarchy, search, origin, direction)
    distances[:] = NO_LENGTH
    for slot in search.order[: search.settled[0]]:
        distances[vertex_in(search, i64(slot))] = search.distance[slot]


@kernel
def _sweep(hierarchy: Hierarchy, first: int, end: int, direction: int, distances: Array) -> None:
    for place in range(first, end):
        best = u64(distances[u64(place)])
        for head, tag, length in upward_arcs(hierarchy, span_of(hierarchy, place)):
            above = distances[u64(head)]
            usable = (tag & (BOTH_WAYS - direction) != 0) & (above != NO_LENGTH)
            through = u64(key_sum(max(above, 0), length, hierarchy.floats))
            best = min(best, through if usable else best)
        distances[u64(place)] = i64(best)


@kernel
def _pick(hierarchy: Hierarchy, vertices: Array, distances: Array, keys: Array) -> None:
    for column in range(len(vertices)):
        keys[column] = u64(distances[u64(place_of(hierarchy, i64(vertices[column])))])
