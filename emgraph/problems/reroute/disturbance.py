"""The share of other pairs whose routes a change disturbs.

A pair is disturbed if its set of shortest paths is not the same afterwards. That is so when its
target, or a vertex on a shortest path to it, gains or loses a predecessor. Only vertices that lie
behind a changed link can, so each source takes one whole search and a second among those alone.

Sources are spread evenly over the distances from the flow's source; each counts all its targets.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arc_keys import find_key
from emgraph.engine.arcs import arcs_in
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import EXPAND, VISIT_COST, Dijkstra, clear, is_settled, offer
from emgraph.engine.search.lengths import plus, ties
from emgraph.engine.threads import Crew, Job, work_a_call
from emgraph.external.records import high, low, pair
from emgraph.problems.reroute.searchers import (
    Changes,
    Request,
    Searcher,
    keep_labels,
    search_from,
    search_on,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.store.adjacency import arcs_of

_LEAST_SOURCES = 6
_DEFAULT_WORK = 1 << 22  # in vertices and edges searched
# The passes over the flagged vertices. SPREAD flags all behind a changed link. ENTER offers them
# their ways in from the others, for a new search. COMPARE then leaves only the disturbed flagged.
_SPREAD, _ENTER, _COMPARE = range(3)
CUT = -1


class Changed(NamedTuple):
    changes: Changes
    place: Array  # non-zero on the new route, which every changed link touches


@policy
class _AmongFlagged(NamedTuple):
    """The search in the changed graph, among the vertices behind a changed link."""

    changed: Changed
    flags: Array

    def visit(self, search: Dijkstra, vertex: int) -> int:
        return EXPAND  # a length that overflows only has to differ from the old one

    def relax(self, search: Dijkstra, vertex: int, head: int, weight: Any) -> None:
        if self.flags[u64(head)]:
            new_weight = changed_weight(self.changed, vertex, head, weight)
            if new_weight != CUT:
                offer(search, head, plus(search.distance[u64(vertex)], new_weight), vertex)


def sample_sources(graph: Graph, reached: Array, samples: int | None, run: Run) -> Array:
    """Evenly spaced among `reached`, from a random start."""
    default = max(_DEFAULT_WORK // (graph.vertices + graph.edge_count), _LEAST_SOURCES)
    count = clamp(samples or default, 1, len(reached))
    start = int(stream_key(run.seed, "disturbance")) % len(reached)
    return reached[(np.arange(count, dtype=np.uint64) * len(reached) + start) // count]


@step
def changed_weight(changed: Changed, tail: int, head: int, weight: Any) -> Any:
    keys, new_weights = changed.changes.keys, changed.changes.new_weights
    if changed.place[u64(tail)] or changed.place[u64(head)]:
        key = pair(min(tail, head), max(tail, head))
        link = find_key(keys, key)
        if link >= 0:
            return new_weights[link] if len(new_weights) else new_weights.dtype.type(CUT)
    return new_weights.dtype.type(weight)


@step
def is_tight(near: Any, weight: Any, far: Any) -> bool:
    return near < far and weight != CUT and ties(plus(near, weight), far)


@kernel
def _flag_changed(searcher: Searcher, changes: Changes) -> None:
    """Flag the far end of each changed link that was on a shortest path."""
    old = searcher.labels
    for link in range(len(changes.keys)):
        a, b = high(changes.keys[link]), low(changes.keys[link])
        near, far = (a, b) if old[a] < old[b] else (b, a)
        if is_tight(old[near], changes.weights[link], old[far]):
            searcher.flags[far] = 1


@step
def _look_along(
    searcher: Searcher, changed: Changed, phase: int, vertex: int, head: int, weight: Any
) -> None:
    search, old, flags = searcher.search, searcher.labels, searcher.flags
    if phase == _SPREAD:
        if is_tight(old[vertex], weight, old[head]):
            flags[head] = 1
        return
    new_weight = changed_weight(changed, vertex, head, weight)
    if phase == _COMPARE:
        nearer = search.distance[head] if is_settled(search, head) else old[head]
        led_here = is_tight(old[head], weight, old[vertex])
        leads_here = is_tight(nearer, new_weight, search.distance[vertex])
        if led_here != leads_here or (led_here and flags[head]):
            flags[vertex] = 1
    elif new_weight != CUT and not flags[head]:
        offer(search, vertex, plus(old[head], new_weight), head)


@kernel
def _pass_over(
    searcher: Searcher, changed: Changed, phase: int, order: Array, at: int, work: int
) -> int:
    """Go on with a phase from `order[at]`. Returns where it paused, or the order's length."""
    while at < len(order) and work > 0:
        vertex = i64(order[at])
        at += 1
        if not searcher.flags[vertex]:
            continue
        if phase == _COMPARE:
            searcher.flags[vertex] = 0
        start, stop = arcs_of(searcher.graph, vertex)
        work -= VISIT_COST + stop - start
        for head, weight in arcs_in(searcher.graph, (start, stop)):
            _look_along(searcher, changed, phase, vertex, i64(head), weight)
    return at


def search_before(searcher: Searcher, source: int, run: Run) -> Job[Array]:
    """Keep the distances before any change in `labels`. Returns the vertices, nearest first."""
    search = searcher.search
    yield from search_from(searcher, source, None, run)
    keep_labels(search, searcher.labels.dtype.type(0), searcher.labels)
    order = searcher.vertices[: search.settled[0]]
    order[:] = search.order[: len(order)]
    return order


def take_count(searcher: Searcher, request: Request, source: int, reached: int) -> tuple[int, int]:
    """How many other pairs start at `source`, and how many are flagged. It clears the flags."""
    partner = {request.source: [request.target], request.target: [request.source]}.get(source, [])
    searcher.flags[partner] = 0
    flagged = int(np.count_nonzero(searcher.flags))
    searcher.flags.fill(0)
    return reached - 1 - len(partner), flagged


def _flag_disturbed(searcher: Searcher, changed: Changed, order: Array, run: Run) -> Job[None]:
    def pass_over(phase: int) -> Job[None]:
        at = 0
        while at < len(order):
            at = _pass_over(searcher, changed, phase, order, at, work_a_call(run))
            yield

    clear(searcher.search)
    _flag_changed(searcher, changed.changes)
    yield from pass_over(_SPREAD)
    yield from pass_over(_ENTER)
    yield from search_on(
        searcher.graph, searcher.search, _AmongFlagged(changed, searcher.flags), run
    )
    yield from pass_over(_COMPARE)


def share_of(counts: Iterable[tuple[int, int]]) -> float:
    pairs, disturbed = map(sum, zip(*counts, strict=True))
    return disturbed / max(pairs, 1)


def disturbed_shares(
    options: list[Changed], request: Request, sources: Array, crew: Crew[Searcher], run: Run
) -> list[float]:
    def count_from(searcher: Searcher, source: int) -> Job[list[tuple[int, int]]]:
        order, counts = (yield from search_before(searcher, source, run)), []
        for changed in options:
            yield from _flag_disturbed(searcher, changed, order, run)
            counts.append(take_count(searcher, request, source, len(order)))
        return counts

    by_source = crew.finish(count_from, sources.tolist(), "Counting disturbed routes")
    return [share_of(counts) for counts in zip(*by_source, strict=True)]
