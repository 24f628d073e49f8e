"""One shortest path between two vertices.

The search keeps state only for the vertices that it touches, and reads only their blocks. It starts
with little room and starts again with more. One that outgrows the memory has touched much of the
graph, and is finished as a search for all distances.

Memory: about 48 bytes for each vertex touched, or else that of `sssp`.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.paths import pair_search
from emgraph.algorithms.paths.guides import coordinate_rows, guide_table, landmark_rows
from emgraph.algorithms.paths.parents import find_parents
from emgraph.algorithms.paths.sssp import find_keys
from emgraph.algorithms.traversal import dijkstra
from emgraph.algorithms.traversal.buckets import ceiling, unreached
from emgraph.algorithms.traversal.dijkstra import FOUND, NO_ROOM, PAUSED, Dijkstra
from emgraph.algorithms.traversal.lengths import LONGEST, length_type, overflow_error, uses_weights
from emgraph.external.blockfile import BlockFile, DamagedBlock
from emgraph.external.columns import batch_of
from emgraph.external.pool import Access, open_pools
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.store import Store

METHODS = ("auto", "bidirectional", "astar", "landmarks")
_FIRST_SLOTS = 1 << 15
_GROWTH = 8


class Trip(NamedTuple):
    source: int
    target: int
    hops: bool


class _Found(NamedTuple):
    path: Array  # empty if there is none
    settled: int


def shortest_route(
    store: Store, trip: Trip, method: str, coordinates: Sequence[str] | None, run: Run
) -> Answer:
    """No rows if there is no route."""
    store.both_ways(run)
    table = guide_table(store, coordinates, trip.hops)
    guide, found = None if method == "bidirectional" else table.find(run), None
    if method == "auto":
        method = "astar" if coordinates else "landmarks" if guide else "bidirectional"
    if guide:
        with contextlib.suppress(DamagedBlock):
            found = _search(store, trip, guide, run)
    if found is None:
        if coordinates:
            guide = table.write(coordinate_rows(store, coordinates, trip.hops, run), run)
        elif method == "landmarks":
            guide = table.write(landmark_rows(store, trip.hops, run), run)
        found = _search(store, trip, guide, run)
    if found.settled < 0:
        method, found = "sssp", _search_everywhere(store, trip, run)

    kind = length_type(store, trip.hops)
    rows = Spool(run, _rows(store, found.path, trip.hops, run))
    distance = rows[len(rows) - 1]["distance"][-1].as_py() if rows.rows else None
    if distance == (np.inf if kind.kind == "f" else LONGEST):
        raise overflow_error()
    summary = {"distance": distance, "hops": rows.rows - 1, "settled": found.settled}
    fields = [("step", pa.int64()), ("vertex", VERTEX), ("distance", pa.from_numpy_dtype(kind))]
    return Answer(method, summary, pa.schema(fields), rows, ["vertex"])


def _room(vertices: int, sides: int, memory: int) -> Iterator[int]:
    """Ever more slots for each side. As many as there are vertices means no hashing."""
    # The path is written while the search is still held.
    dense = vertices * (sides * dijkstra.slot_bytes(True) + 4) <= memory
    most = min(memory // (sides * (dijkstra.slot_bytes(True, True) + 4)), vertices - 1)
    slots = _FIRST_SLOTS
    while slots < (vertices // 2 if dense else most):
        yield slots
        slots *= _GROWTH
    yield vertices if dense else max(most, 1)


def _search(store: Store, trip: Trip, guide: BlockFile | None, run: Run) -> _Found:
    """`settled` is negative if the search outgrew the memory."""
    n, kind = store.vertices, length_type(store, trip.hops)
    indexes = [store.adjacency(run)] if guide else store.both_ways(run)
    share = run.budget.available // (3 * (len(indexes) + bool(guide)))
    work = 1 << 22 if run.disk.cached else 1 << 16
    with contextlib.ExitStack() as held:
        task = held.enter_context(run.progress.task("Searching"))
        weights = uses_weights(store, trip.hops)
        views = [
            held.enter_context(index.open(run, share, Access.SCATTERED, weights, readers=1))[0]
            for index in indexes
        ]
        if guide:
            table = held.enter_context(open_pools(guide, run, share, Access.SCATTERED, 1))[0]
            pair_search.copy_row(table, trip.target, goal := np.empty(guide.count // n))
        ends = [trip.source] if guide else [trip.source, trip.target]
        for slots in _room(n, len(ends), run.budget.available):
            sides = [dijkstra.new_dijkstra(run, slots, kind, True, slots != n) for _ in ends]
            for number, end in enumerate(ends):
                dijkstra.restart(sides[number], end)
            met = guide or trip.source == trip.target
            status, meeting = PAUSED, trip.target if met else pair_search.NOT_MET
            while status == PAUSED:
                if guide:
                    status = pair_search.aim(views[0], sides[0], table, goal, trip.target, work)
                else:
                    status, meeting = pair_search.meet(
                        views[0], views[-1], sides[0], sides[1], meeting, work
                    )
                settled = sum(int(side.settled[0]) for side in sides)
                task.advance(settled - task.done)
            if status != NO_ROOM:
                return _Found(_path(sides, meeting, run) if status == FOUND else _NO_PATH, settled)
            del sides
    return _Found(_NO_PATH, -1)


_NO_PATH = np.empty(0, np.uint32)


def _path(sides: list[Dijkstra], meeting: int, run: Run) -> Array:
    return _join([(s.parent, s.vertex, pair_search.find_slot(s, meeting)) for s in sides], run)


def _join(trees: list[tuple[Array, Array, int]], run: Run) -> Array:
    """The path down the first tree to a slot and, if there is a second, up that from its slot."""
    hops = [pair_search.climb(*tree, _NO_PATH, 0, 0) - 1 for tree in trees]
    path = run.budget.zeros(sum(hops) + 1, np.uint32, "the route")
    for tree, direction in zip(trees, (-1, 1), strict=False):
        pair_search.climb(*tree, path, hops[0], direction)
    return path


def _search_everywhere(store: Store, trip: Trip, run: Run) -> _Found:
    run.budget.require(8 * store.vertices, "a route that touches this much of the graph")
    _, keys = find_keys(store, trip.source, trip.hops, "auto", run)
    reached = sum(int(np.count_nonzero(piece != unreached(piece))) for _, piece in keys.pieces())
    key = keys.read(trip.target, trip.target + 1).copy()
    if key[0] == unreached(key):
        return _Found(_NO_PATH, reached)
    if key[0] == ceiling(key.dtype, length_type(store, trip.hops)):
        raise overflow_error()
    found = find_parents(store, trip.source, keys, trip.hops, run)
    del keys
    _, parents = next(found.windows(run.budget.available))
    parents[trip.source] = trip.source
    return _Found(_join([(parents, _NO_PATH, trip.target)], run), reached)


def _rows(store: Store, path: Array, hops: bool, run: Run) -> Iterator[pa.RecordBatch]:
    out, weights = store.adjacency(run), uses_weights(store, hops)
    distances = np.zeros(1, length_type(store, hops))
    with out.open(run, out.least_memory(run, weights), Access.SCATTERED, weights, 1) as views:
        for start, stop in spans(len(path), run.batch_rows(32)):
            stretch = path[max(start - 1, 0) : stop]
            distances = np.full(len(stretch), distances[-1])
            pair_search.measure(views[0], stretch, distances)
            steps = np.arange(start, stop)
            yield batch_of(step=steps, vertex=path[start:stop], distance=distances[start - stop :])
