"""One shortest path between two vertices.

The search keeps state only for the vertices that it touches, and reads only their blocks. It starts
with little room and starts again with more. One that outgrows the memory has touched much of the
graph, and is finished by a search that keeps a distance for every vertex, and no more.

Memory: about 48 bytes for each vertex touched, or else that of `sssp`.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.keeping import hierarchy_need
from emgraph.engine.hierarchy.paths import shortest_path
from emgraph.engine.layout import LaidOutGraph, lay_out_if_it_pays, layout_of
from emgraph.engine.plan import Need, fits, require_memory
from emgraph.engine.search import dijkstra
from emgraph.engine.search.backtracking import path_from_keys
from emgraph.engine.search.delta_stepping import (
    KeySearch,
    distances_need,
    key_bytes,
    key_search_need,
)
from emgraph.engine.search.dijkstra import FOUND, NO_ROOM
from emgraph.engine.search.distance_keys import ceiling, unreached
from emgraph.engine.search.lengths import LONGEST, overflow_error
from emgraph.engine.threads import Job
from emgraph.external.blockfile import DamagedBlock
from emgraph.external.columns import to_arrow, to_numpy
from emgraph.external.pool import least_memory
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.route.lower_bounds import coordinate_rows, guide_table, landmark_rows
from emgraph.problems.route.profiles import Timetable
from emgraph.problems.route.seeking import (
    Guide,
    Trip,
    length_type,
    new_sides,
    open_seekers,
    seek,
    settled_by,
)
from emgraph.problems.route.tracing import NO_PATH, path_rows, path_through, path_to, timed_rows
from emgraph.problems.sssp.methods import Query, search
from emgraph.problems.sssp.parents import find_parents, parents_need
from emgraph.runtime.budget import Array
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.store.hierarchy import HierarchyIndex

_FIRST_SLOTS = 1 << 15
_GROWTH = 8
_WORTH_HASHING = 16  # beyond this share of a layout's vertices, a key for each is faster
_EVERY_TRY = slice(None)


Out = TypeVar("Out")


class _Found(NamedTuple):
    path: Array  # empty if there is none
    settled: int  # negative if the search outgrew its room
    laid_out: LaidOutGraph | None = None  # if the path is of its places
    rows: Spool | None = None  # if the weights do not give them


def route_need(graph: Graph, method: str, run: Run) -> Need:
    """Nothing to start with, unless there are landmarks to place or a hierarchy to build."""
    if method == "hierarchy":
        # A path through every vertex is held, and sorted, in the half that its search leaves.
        return hierarchy_need(graph).then(Need(worst=34 * graph.vertices))
    everywhere = Need(worst=_everywhere_need(graph).sure)
    if method == "landmarks" and not guide_table(graph, None).find():
        return distances_need(graph, run).then(everywhere)
    return everywhere


def _everywhere_need(graph: Graph) -> Need:
    """All the parents, and a path."""
    return Need(8 * graph.vertices).then(parents_need(graph))


def with_guide(
    graph: Graph,
    method: str,
    coordinates: Sequence[str] | None,
    work: Callable[[str, Guide], Out],
    run: Run,
) -> Out:
    """`work(method, guide)`, with `auto` settled. A missing or damaged guide is built."""
    table = guide_table(graph, coordinates)
    guide = None if method == "bidirectional" else table.find()
    if method == "auto":
        method = "astar" if coordinates else "landmarks" if guide else "bidirectional"
    if guide:
        with contextlib.suppress(DamagedBlock):
            return work(method, guide)
    if coordinates:
        guide = table.write(coordinate_rows(graph, coordinates, run), run)
    elif method == "landmarks":
        guide = table.write(landmark_rows(graph, run), run)
    return work(method, guide)


def route_with(
    graph: Graph, trip: Trip, method: str, guide: Guide, run: Run, may_lay_out: bool = False
) -> Answer:
    """No rows if there is no route."""
    found = _search(graph, trip, guide, run) if guide else _meet(graph, trip, may_lay_out, run)
    if not isinstance(guide, Timetable):
        if found.settled < 0:
            method = "sssp"
            found = _search_by_keys(graph, trip, run) or _search_everywhere(graph, trip, run)
        return _answer(method, found, graph, graph.length_type, run)
    if found.settled < 0:
        # Its blocks take a third of the memory.
        whole = 3 * (dijkstra.slot_bytes(True) + 4) * graph.vertices // 2
        run.budget.declare(whole, whole)
        raise run.budget.refusal("a route with --times that touches this much of the graph")
    answer = _answer(method, found, graph, length_type(graph, guide), run)
    if answer.rows.rows:
        arrival = guide.departure + answer.summary["distance"]
        answer.summary.update(departure=guide.departure, arrival=arrival)
    return answer


def search_size(graph: Graph, trip: Trip, run: Run) -> int:
    """How many vertices the search from both ends settles; all, if it outgrows the memory."""
    settled = _search(graph, trip, None, run).settled
    return graph.vertices if settled < 0 else settled


def route_by_hierarchy(graph: Graph, index: HierarchyIndex, trip: Trip, run: Run) -> Answer:
    found = _Found(*shortest_path(index, *trip, run))
    return _answer("hierarchy", found, graph, graph.length_type, run)


def _answer(method: str, found: _Found, graph: Graph, kind: np.dtype, run: Run) -> Answer:
    rows = _rows(found, graph, run) if found.rows is None else found.rows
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


def _search(graph: Graph, trip: Trip, guide: Guide, run: Run, tries: slice = _EVERY_TRY) -> _Found:
    with run.progress.task("Searching") as task, open_seekers(graph, guide, 1, run) as [seeker]:
        for slots in list(_room(graph, len(seeker.views), run.budget.available))[tries]:
            sides = new_sides(graph, guide, slots, run)
            status, meeting = _finish(seek(seeker, sides, trip, run), sides, task)
            if status != NO_ROOM:
                path = path_through(sides, meeting, run) if status == FOUND else NO_PATH
                timed = isinstance(guide, Timetable)
                rows = Spool(run, timed_rows(sides[0], path, run)) if timed else None
                return _Found(path, settled_by(sides), rows=rows)
            del sides
    return _Found(NO_PATH, -1)


def _finish(job: Job[Out], sides: list[dijkstra.Dijkstra], task: Task) -> Out:
    try:
        while True:
            next(job)
            task.advance(settled_by(sides) - task.done)
    except StopIteration as end:
        return end.value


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
