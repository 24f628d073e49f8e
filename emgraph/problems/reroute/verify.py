"""Checking a reroute's rows and summary with whole searches of the graph before and after.

The searches only supply labels for the proofs in proofs.py, and the lengths that show each change
to be needed. The disturbed pairs are counted again without the short cuts of disturbance.py.

Memory: that of the reroute. Time: three searches, and two for each source of the estimate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import EXPAND, FOUND, Dijkstra, offer
from emgraph.engine.search.lengths import LONGEST, TIE_TOLERANCE, plus
from emgraph.engine.threads import Job, work_a_call
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.columns import RowReader, to_numpy
from emgraph.external.records import NONE, firsts, halves, pairs, records_of
from emgraph.external.spool import Spool
from emgraph.problems.reroute.disturbance import (
    CUT,
    Changed,
    changed_weight,
    is_tight,
    search_before,
    share_of,
    take_count,
)
from emgraph.problems.reroute.proofs import check_rerouted, check_shortest
from emgraph.problems.reroute.rows import change_rows, route_ids
from emgraph.problems.reroute.searchers import (
    Changes,
    Request,
    Routes,
    Searcher,
    keep_labels,
    open_searchers,
    search_from,
)
from emgraph.problems.reroute.slide import is_wanted, margin_of
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


@policy
class _AfterChanges(NamedTuple):
    """A search of the changed graph, without the link or vertex that `barred` wants."""

    changed: Changed
    barred: Request
    radius: Any

    def visit(self, search: Dijkstra, vertex: int) -> int:
        return EXPAND if search.distance[u64(vertex)] <= self.radius else FOUND

    def relax(self, search: Dijkstra, vertex: int, head: int, weight: Any) -> None:
        new_weight = changed_weight(self.changed, vertex, head, weight)
        if new_weight != CUT and not is_wanted(self.barred, vertex, head):
            offer(search, head, plus(search.distance[u64(vertex)], new_weight), vertex)


def verify_reroute(
    answer: Answer, graph: Graph, request: Request, routes: Routes, run: Run
) -> None:
    changes = _changes_in(answer.rows, graph, request, run)
    old_route, new_route = (route_ids(graph, route, run) for route in (routes.old, routes.new))
    require_figures(answer, changes=answer.rows.rows, old_route=old_route, new_route=new_route)
    del old_route, new_route
    with open_searchers(graph, routes.new, len(changes.keys), run) as (crew, place):
        changed = Changed(changes, place)

        def check_routes(searcher: Searcher, _: None) -> Job[None]:
            reached = len((yield from search_before(searcher, request.source, run)))
            check_shortest(graph, request, routes.old, searcher.labels, run)
            old_length = searcher.labels[request.target].item()
            exact = not len(changes.keys) or len(routes.sources) == reached
            require_figures(answer, old_length=old_length, disturbed_exact=exact)
            if request.is_met_by_its_ends:
                require_figures(answer, changes=0, new_length=old_length)
            else:
                length = answer.summary["new_length"]
                yield from _check_changes(searcher, graph, request, routes, changed, length, run)

        def count_from(searcher: Searcher, source: int) -> Job[tuple[int, int]]:
            order = yield from search_before(searcher, source, run)
            no_limit = np.inf if graph.length_type.kind == "f" else LONGEST
            whole = _AfterChanges(changed, request._replace(p=NONE, q=NONE), no_limit)
            yield from search_from(searcher, source, whole, run)
            for start, stop in spans(len(order), work_a_call(run) // 256):
                _flag_disturbed(searcher, changed, order[start:stop])
                yield
            return take_count(searcher, request, source, len(order))

        crew.finish(check_routes, [None], "Verifying the routes")
        share = 0.0
        if len(changes.keys):
            share = share_of(crew.finish(count_from, routes.sources.tolist(), "Verifying"))
        require_figures(answer, disturbed_share=share)


def _changes_in(rows: Spool, graph: Graph, request: Request, run: Run) -> Changes:
    """The first row of each pair of vertices. The others must follow from it."""
    records = (
        records_of(
            pairs(*map(to_numpy, b.columns[:2])), *(to_numpy(c).view("u8") for c in b.columns[2:])
        )
        for b in rows
    )
    keys, old, new = np.concatenate([np.empty((0, 3), np.uint64), *firsts(records, 0)]).T.copy()
    kind = graph.length_type
    changes = Changes(keys, old.view(kind), new.view(kind)[: 0 if request.cut else None])
    require(keys[:-1] < keys[1:], "the rows are out of order")
    require(np.less(halves(records_of(keys)), graph.vertices), "a row names no vertex")
    require(changes.new_weights > changes.weights[: len(changes.new_weights)], "a weight falls")
    expected = Spool(run, change_rows(graph, changes, run) if len(keys) else ())
    require(expected.rows == rows.rows, "a parallel link is missed, or changed without need")
    reader = RowReader(expected)
    for batch in filter(len, rows):
        require(batch.equals(reader.take(len(batch))), "a row is not that of a changed link")
    return changes


def _check_changes(
    searcher: Searcher,
    graph: Graph,
    request: Request,
    routes: Routes,
    changed: Changed,
    length: Any,
    run: Run,
) -> Job[None]:
    """The new route of this `length` beats every rival, and would not with any lesser change."""
    require(length > 0, "the new route has no length")
    changes, labels, margin = changed.changes, searcher.labels, margin_of(length)
    rivals = _AfterChanges(changed, request, length + 2 * margin)
    ends, distances = np.array(halves(records_of(changes.keys))), []
    for start in (request.source, request.target):
        yield from search_from(searcher, start, rivals, run)
        keep_labels(searcher.search, rivals.radius, labels)
        np.minimum(labels, rivals.radius, out=labels)
        distances.append(labels[ends])
    summed = yield from check_rerouted(graph, request, routes.new, changes, labels, run)
    whole = isinstance(length, int)
    require(summed == length if whole else math.isclose(summed, length), "new_length is wrong")
    # A cut link would carry a rival that ties. A raised one carries one that only just loses.
    limit = length if request.cut else length + margin
    limit = limit if whole else limit * (1 + 8 * TIE_TOLERANCE)
    left = np.maximum(limit - (changes.weights if request.cut else changes.new_weights), -1)
    needed = (left - distances[0] >= distances[1][::-1]).any(axis=0)
    require(needed, "a change is greater than it need be")


@kernel
def _flag_disturbed(searcher: Searcher, changed: Changed, vertices: Array) -> None:
    """Flag those whose predecessors differ, or are flagged. They come nearest first."""
    old, new, flags = searcher.labels, searcher.search.distance, searcher.flags
    for vertex in vertices:
        for head, weight in weighted_neighbours(searcher.graph, vertex):
            new_weight = changed_weight(changed, i64(vertex), i64(head), weight)
            led_here = is_tight(old[head], weight, old[vertex])
            leads_here = is_tight(new[head], new_weight, new[vertex])
            if led_here != leads_here or (led_here and flags[head]):
                flags[vertex] = 1
