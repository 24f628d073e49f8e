"""One shortest path between two vertices.

The search keeps state only for the vertices that it touches, and reads only their blocks. It starts
with little room and starts again with more. One that outgrows the memory has touched much of the
graph, and is finished by a search that keeps a distance for every vertex, and no more.

Memory: about 48 bytes for each vertex touched, or else that of `sssp`.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import LaidOutGraph, lay_out_if_it_pays, layout_of
from emgraph.engine.plan import Need, fits, require_memory
from emgraph.engine.search import dijkstra
from emgraph.engine.search.backtracking import path_from_keys
from emgraph.engine.search.bidirectional_dijkstra import meet
from emgraph.engine.search.delta_stepping import (
    KeySearch,
    distances_need,
    key_bytes,
    key_search_need,
)
from emgraph.engine.search.dijkstra import FOUND, NO_ROOM, PAUSED
from emgraph.engine.search.distance_keys import ceiling, unreached
from emgraph.engine.search.lengths import LONGEST, overflow_error
from emgraph.external.blockfile import BlockFile, DamagedBlock
from emgraph.external.columns import to_arrow, to_numpy
from emgraph.external.pool import Access, least_memory, open_pools
from emgraph.external.records import NONE
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.route.astar import guided_to
from emgraph.problems.route.lower_bounds import coordinate_rows, guide_table, landmark_rows
from emgraph.problems.route.tracing import NO_PATH, path_rows, path_through, path_to
from emgraph.problems.sssp.methods import Query, search
from emgraph.problems.sssp.parents import find_parents, parents_need
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

_FIRST_SLOTS = 1 << 15
_GROWTH = 8
_WORTH_HASHING = 16  # beyond this share of a layout's vertices, a key for each is faster
_EVERY_TRY = slice(None)


class Trip(NamedTuple):
    source: int
    target: int


class _Found(NamedTuple):
    path: Array  # empty if there is none
    settled: int  # negative if the search outgrew its room
    laid_out: LaidOutGraph | None = None  # if the path is of its places


def route_need(graph: Graph, landmarks: bool, run: Run) -> Need:
    """Nothing to start with, unless there are landmarks to place."""
    everywhere = Need(worst=_everywhere_need(graph).sure)
    if landmarks and not guide_table(graph, None).find():
        return distances_need(graph, run).then(everywhere)
    return everywhere


def _everywhere_need(graph: Graph) -> Need:
    """All the parents, and a path."""
    return Need(8 * graph.vertices).then(parents_need(graph))


def shortest_route(
    graph: Graph, trip: Trip, method: str, coordinates: Sequence[str] | None, run: Run
) -> Answer:
    """No rows if there is no route."""
    graph.both_ways(run)
    table = guide_table(graph, coordinates)
    guide, found = None if method == "bidirectional" else table.find(), None
    may_lay_out = method == "auto"
    if method == "auto":
        method = "astar" if coordinates else "landmarks" if guide else "bidirectional"
    if guide:
        with contextlib.suppress(DamagedBlock):
            found = _search(graph, trip, guide, run)
    if found is None:
        if coordinates:
            guide = table.write(coordinate_rows(graph, coordinates, run), run)
        elif method == "landmarks":
            guide = table.write(landmark_rows(graph, run), run)
        found = _search(graph, trip, guide, run) if guide else _meet(graph, trip, may_lay_out, run)
    if found.settled < 0:
        method, found = (
            "sssp",
            _search_by_keys(graph, trip, run) or _search_everywhere(graph, trip, run),
        )

    kind = graph.length_type
    rows = _rows(found, graph, run)
    distance = rows[len(rows) - 1]["distance"][-1].as_py() if rows.rows else None
    if distance == (np.inf if kind.kind == "f" else LONGEST):
        raise overflow_error()
    summary = {"distance": distance, "hops": rows.rows - 1, "settled": found.settled}
    fields = [("step", pa.int64()), ("vertex", VERTEX), ("distance", pa.from_numpy_dtype(kind))]
    return Answer(method, summary, pa.schema(fields), rows, ["vertex"])


def _rows(found: _Found, graph: Graph, run: Run) -> Spool:
    rows = Spool(run, path_rows(found.laid_out or graph, found.path, run))
    if found.laid_out is None:
        return rows
    with found.laid_out.naming(4 * least_memory(run, 1), run) as vertices_at:
        named = (b.set_column(1, "vertex", to_arrow(vertices_at(to_numpy(b[1])))) for b in rows)
        return Spool(run, named)


def _meet(graph: Graph, trip: Trip, may_lay_out: bool, run: Run) -> _Found:
    """The search from both ends. One that turns out to be long may build the layout first."""
    tried = 0
    if may_lay_out and graph.vertices > _FIRST_SLOTS and not layout_of(graph):
        tried, found = 1, _search(graph, trip, None, run, tries=slice(1))
        if found.settled >= 0:
            return found
        lay_out_if_it_pays(graph, trip.source, 2 * run.budget.available // 3, run)
    if laid_out := layout_of(graph):
        places = Trip(*(laid_out.place(end, run) for end in trip))
        return _search(laid_out, places, None, run)._replace(laid_out=laid_out)
    return _search(graph, trip, None, run, tries=slice(tried, None))


def _room(graph: Graph, sides: int, memory: int) -> Iterator[int]:
    """Ever more slots for each side. As many as there are vertices means no hashing."""
    vertices = graph.vertices
    # The path is written while the search is still held.
    dense = vertices * (sides * dijkstra.slot_bytes(True) + 4) <= memory
    most = min(memory // (sides * (dijkstra.slot_bytes(True, True) + 4)), vertices - 1)
    if isinstance(graph, LaidOutGraph) and _has_no_flat_arcs(graph):
        most = min(most, max(vertices // _WORTH_HASHING // sides, _FIRST_SLOTS))
    slots = _FIRST_SLOTS
    while slots < (vertices // 2 if dense else most):
        yield slots
        slots *= _GROWTH
    yield vertices if dense else max(most, 1)


def _search(
    graph: Graph, trip: Trip, guide: BlockFile | None, run: Run, tries: slice = _EVERY_TRY
) -> _Found:
    n, kind = graph.vertices, graph.length_type
    indexes = [graph.adjacency(run)] if guide else graph.both_ways(run)
    share = run.budget.available // (3 * (len(indexes) + bool(guide)))
    work = 1 << 22 if run.disk.cached else 1 << 16
    with contextlib.ExitStack() as held:
        task = held.enter_context(run.progress.task("Searching"))
        weights = graph.weighted
        views = [
            held.enter_context(index.open(run, share, Access.SCATTERED, weights, readers=1))[0]
            for index in indexes
        ]
        if guide:
            table = held.enter_context(open_pools(guide, run, share, Access.SCATTERED, 1))[0]
            guided = guided_to(trip.target, table, guide.count // n)
        ends = [trip.source] if guide else [trip.source, trip.target]
        for slots in list(_room(graph, len(ends), run.budget.available))[tries]:
            sides = [dijkstra.new_dijkstra(run, slots, kind, True, slots != n) for _ in ends]
            for number, end in enumerate(ends):
                dijkstra.restart(sides[number], end)
            met = guide or trip.source == trip.target
            status, meeting = PAUSED, trip.target if met else NONE
            while status == PAUSED:
                if guide:
                    # Looking up a bound costs about as much as settling a vertex.
                    turn = work // dijkstra.VISIT_COST
                    status, _ = dijkstra.advance(views[0], sides[0], guided, NONE, turn)
                else:
                    status, meeting = meet(views[0], views[-1], sides[0], sides[1], meeting, work)
                settled = sum(int(side.settled[0]) for side in sides)
                task.advance(settled - task.done)
            if status != NO_ROOM:
                path = path_through(sides, meeting, run) if status == FOUND else NO_PATH
                return _Found(path, settled)
            del sides
    return _Found(NO_PATH, -1)


def _has_no_flat_arcs(graph: Graph) -> bool:
    return graph.weights is None or graph.weights.least > 0


def _search_by_keys(graph: Graph, trip: Trip, run: Run) -> _Found | None:
    """As far as the target. Among arcs of weight 0, the way back could stray far."""
    laid_out = layout_of(graph)
    lists = laid_out or graph
    source, target = (lists.place(end, run) for end in trip)
    for width in key_bytes(graph) if _has_no_flat_arcs(graph) else ():
        need = key_search_need(graph, [width], run)
        if not fits(Need(need.least + need.lists // 2), run):
            break
        search = KeySearch(lists, width, run)
        search.restart(source)
        search.spread(goal=target)
        keys, distance, most = search.keys, search.keys[target], search.most
        del search
        if distance != most:
            final = min(distance, most)
            pieces = Vector.holding(keys, run).pieces()
            settled = sum(int(np.count_nonzero(piece <= final)) for _, piece in pieces)
            path = NO_PATH if distance > most else path_from_keys(lists, keys, source, target, run)
            return _Found(path, settled, laid_out)
        del keys
    return None


def _search_everywhere(graph: Graph, trip: Trip, run: Run) -> _Found:
    require_memory("a route that touches this much of the graph", _everywhere_need(graph), run)
    keys = search(graph, Query(trip.source), "auto", run).outcome
    reached = sum(int(np.count_nonzero(piece != unreached(piece))) for _, piece in keys.pieces())
    key = keys.read(trip.target, trip.target + 1).copy()
    if key[0] == unreached(key):
        return _Found(NO_PATH, reached)
    if key[0] == ceiling(key.dtype, graph.length_type):
        raise overflow_error()
    found = find_parents(graph, trip.source, keys, run)
    del keys
    _, parents = next(found.windows(run.budget.available))
    parents[trip.source] = trip.source
    return _Found(path_to(trip.target, parents, run), reached)
