"""Checking a reroute's rows and summary with whole searches of the graph before and after.

The searches only supply labels for the proofs in proofs.py, and the lengths that show each change
to be needed. The disturbed targets of each source are found again, and must meet their definition.

Memory: that of the reroute. Time: three table scans, and a little more than the reroute.
"""

import math
from typing import Any

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.search.distance_keys import unreached
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.columns import RowReader, to_numpy
from emgraph.external.records import firsts, halves, pairs, records_of
from emgraph.external.spool import Spool
from emgraph.problems.reroute.disturbance import (
    leads,
    partners,
    reach_disturbed,
    search_from,
    share_of,
    take_count,
)
from emgraph.problems.reroute.proofs import check_labels, exceeds, uses
from emgraph.problems.reroute.request import Changes, Request, Routes, margin_of, no_changes
from emgraph.problems.reroute.rows import change_rows, route_ids
from emgraph.problems.reroute.searches import Altered, Searches, altered_weight, with_searches
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency


def verify_reroute(
    answer: Answer, graph: Graph, request: Request, routes: Routes, run: Run
) -> None:
    changes = _changes_in(answer.rows, graph, request, run)
    old_route, new_route = (route_ids(graph, route, run) for route in (routes.old, routes.new))
    require_figures(answer, changes=answer.rows.rows, old_route=old_route, new_route=new_route)
    del old_route, new_route

    def check(searches: Searches) -> None:
        searches.from_vertex(request.source)
        reached, old_length = searches.count_reached(), searches.lengths_at([request.target]).item()
        exact = not len(changes.keys) or len(routes.sources) == reached
        require_figures(answer, old_length=old_length, disturbed_exact=exact)
        searches.room_to_keep_keys()
        np.minimum(searches.keys, searches.keys_at([request.target]), out=searches.keys)
        summed = _check_labels(searches, request, routes.old, no_changes(graph), False)
        require(not exceeds(summed, old_length), "the old route is not a shortest one")
        if request.is_met_by_its_ends:
            require_figures(answer, changes=0, new_length=old_length)
        else:
            _check_changes(searches, request, routes.new, changes, answer.summary["new_length"])
        share = _share(searches, request, routes, changes, reached) if len(changes.keys) else 0.0
        require_figures(answer, disturbed_share=share)

    with_searches(graph, check, run)


def _check_labels(
    searches: Searches, request: Request, route: Array, changes: Changes, barred: bool
) -> Any:
    """Of the last search, whose keys this uses up. Returns the length of the route."""
    labels = searches.lists.by_vertex(searches.keys, searches.run)
    return check_labels(searches.graph, request, route, changes, labels, barred, searches.run)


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
    searches: Searches, request: Request, route: Array, changes: Changes, length: Any
) -> None:
    """The new route of this `length` beats every rival, and would not with any lesser change."""
    require(length > 0, "the new route has no length")
    require(uses(route, request) != request.avoid, "the new route does not do what was asked")
    margin, whole = margin_of(length), isinstance(length, int)
    ends, radius = np.array(halves(records_of(changes.keys))), length + 2 * margin
    to_changes, to_named = [], []
    for start, end in (request[:2], request[1::-1]):
        if request.avoid:
            searches.from_vertex(start, searches.altered(changes), radius=radius)
        else:
            searches.from_vertex_without(start, request, changes, radius=radius)
        to_changes.append(searches.lengths_at(ends.ravel()).reshape(2, -1))
        to_named.append(searches.lengths_at([request.p, request.q]).tolist())
        across = searches.lengths_at([end]).item()
        if request.avoid or start == request.target:
            summed = _check_labels(searches, request, route, changes, not request.avoid)
            require(
                summed == length if whole else math.isclose(summed, length), "a length is wrong"
            )
    if request.avoid:
        require(not exceeds(length, across), "the new route is not a shortest one")
        rest = min(to_named[0][0] + to_named[1][1], to_named[0][1] + to_named[1][0])
        rival = rest + _new_weight(searches, request, changes)
        require(exceeds(rival, length), "a shortest route still uses the link or vertex")
    else:
        require(exceeds(across, length), "a shortest route still avoids the link or vertex")
    # A cut link would carry a rival that ties. A raised one carries one that only just loses.
    limit = length if request.cut else length + margin
    limit = limit if whole else limit * (1 + 8 * TIE_TOLERANCE)
    left = np.maximum(limit - (changes.weights if request.cut else changes.new_weights), -1)
    needed = (left - to_changes[0] >= to_changes[1][::-1]).any(axis=0)
    require(needed, "a change is greater than it need be")


def _new_weight(searches: Searches, request: Request, changes: Changes) -> Any:
    """Of the link to avoid; 0 for a vertex."""
    p, q = request.p, request.q
    for change in np.flatnonzero(changes.keys == min(p, q) << 32 | max(p, q)):
        return math.inf if request.cut else changes.new_weights[change].item()
    return 0 if p == q else searches.distances_along(np.array([p, q], np.uint32))[1].item()


def _share(
    searches: Searches, request: Request, routes: Routes, changes: Changes, reached: int
) -> float:
    search, run, partner = searches.search, searches.run, partners(searches, request)
    places, altered = searches.lists.places_of(routes.sources, run), searches.altered(changes)
    flags, counts = run.budget.zeros(words_for(len(search.keys)), np.uint64, "verifying"), []
    with search.reading(), run.progress.task("Verifying", len(places)) as task:
        for source in map(int, places):
            search_from(searches, source)
            old = searches.keep_keys()
            reach_disturbed(searches, source, old, altered)
            flags.fill(0)
            _flag_reached(search.keys, u64(unreached(search.keys)), flags)
            counts.append(take_count(searches, partner.get(source, []), reached))
            search_from(searches, source, altered)
            wrong = search.scan(_count_wrong_flags, old, search.keys, altered, flags)
            require(not sum(wrong), "a pair is wrongly counted as disturbed, or as not")
            task.advance(1)
    return share_of(counts)


@kernel
def _flag_reached(keys: Array, missing: int, flags: Array) -> None:
    for vertex in range(len(keys)):
        if keys[vertex] != missing:
            set_bit(flags, vertex)


@kernel
def _count_wrong_flags(
    graph: Adjacency, old: Array, new: Array, altered: Altered, flags: Array, first: int, end: int
) -> int:
    """A vertex must be flagged just if its predecessors differ, or one of them is flagged."""
    wrong = 0
    for vertex in range(first, end):
        disturbed = False
        for head, weight in weighted_neighbours(graph, vertex):
            new_weight = altered_weight(altered, vertex, i64(head), weight)
            led_here = leads(old[head], weight, old[vertex])
            leads_here = leads(new[head], new_weight, new[vertex])
            disturbed |= led_here != leads_here or (led_here and has_bit(flags, head))
        wrong += disturbed != has_bit(flags, vertex)
    return wrong
