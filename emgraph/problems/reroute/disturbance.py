"""The share of other pairs whose routes a change disturbs.

A pair is disturbed if its set of shortest paths is not the same afterwards. That is so when its
target, or a vertex on a shortest path to it, gains or loses a predecessor. Only vertices that lie
behind a changed link can, so each source takes one whole search and a second among those alone.

Sources are spread evenly over the distances from the flow's source; each counts all its targets.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arc_keys import find_key
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import VISIT_COST, clear, is_settled, offer, settle
from emgraph.engine.search.lengths import plus, ties
from emgraph.engine.threads import work_a_call
from emgraph.external.records import high, low, pair
from emgraph.problems.reroute.searchers import (
    Changes,
    Job,
    Request,
    Searcher,
    keep_labels,
    run_jobs,
    search_all,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.store.adjacency import arcs_of, weighted_arcs

_LEAST_SOURCES = 6
_DEFAULT_WORK = 1 << 22  # in vertices and edges searched
# Flag what lies behind a changed link; offer it its ways in from outside; search it again; keep the
# flags of the disturbed.
_SPREAD, _ENTER, _SEARCH, _COMPARE = range(4)
_CUT = -1


class _Changed(NamedTuple):
    changes: Changes
    place: Array  # non-zero on the new route, which every changed link touches


def sample_sources(graph: Graph, reached: Array, samples: int | None, run: Run) -> Array:
    """Evenly spaced among `reached`, from a random start."""
    default = max(_DEFAULT_WORK // (graph.vertices + graph.edge_count), _LEAST_SOURCES)
    count = clamp(samples or default, 1, len(reached))
    start = int(stream_key(run.seed, "disturbance")) % len(reached)
    return reached[(np.arange(count, dtype=np.uint64) * len(reached) + start) // count]


@step
def _new_weight(changed: _Changed, tail: int, head: int, weight: Any) -> Any:
    keys, new_weights = changed.changes.keys, changed.changes.new_weights
    if changed.place[u64(tail)] or changed.place[u64(head)]:
        key = pair(min(tail, head), max(tail, head))
        link = find_key(keys, key)
        if link >= 0:
            return new_weights[link] if len(new_weights) else new_weights.dtype.type(_CUT)
    return new_weights.dtype.type(weight)


@step
def _tight(near: Any, weight: Any, far: Any) -> bool:
    return near < far and weight != _CUT and ties(plus(near, weight), far)


@kernel
def _flag_changed(searcher: Searcher, changes: Changes) -> None:
    """Flag the far end of each changed link that was on a shortest path."""
    old = searcher.labels
    for link in range(len(changes.keys)):
        a, b = high(changes.keys[link]), low(changes.keys[link])
        near, far = (a, b) if old[a] < old[b] else (b, a)
        if _tight(old[near], changes.weights[link], old[far]):
            searcher.flags[far] = 1


@step
def _look_along(
    searcher: Searcher, changed: _Changed, phase: int, vertex: int, head: int, weight: Any
) -> None:
    search, old, flags = searcher.search, searcher.labels, searcher.flags
    if phase == _SPREAD:
        if _tight(old[vertex], weight, old[head]):
            flags[head] = 1
        return
    new_weight = _new_weight(changed, vertex, head, weight)
    if phase == _COMPARE:
        nearer = search.distance[head] if is_settled(search, head) else old[head]
        led_here = _tight(old[head], weight, old[vertex])
        leads_here = _tight(nearer, new_weight, search.distance[vertex])
        if led_here != leads_here or (led_here and flags[head]):
            flags[vertex] = 1
    elif new_weight == _CUT:
        return
    elif phase == _ENTER and not flags[head]:
        offer(search, vertex, plus(old[head], new_weight), head)
    elif phase == _SEARCH and flags[head]:
        offer(search, head, plus(search.distance[vertex], new_weight), vertex)


@kernel
def _sweep(
    searcher: Searcher, changed: _Changed, phase: int, order: Array, at: int, work: int
) -> int:
    """Go on with a phase from `order[at]`. Returns where it paused, or the order's length."""
    while at < len(order) and work > 0:
        if phase == _SEARCH:
            if not searcher.search.heap.size[0]:
                return len(order)
            vertex = settle(searcher.search)
        else:
            vertex = i64(order[at])
            at += 1
            if not searcher.flags[vertex]:
                continue
            if phase == _COMPARE:
                searcher.flags[vertex] = 0
        start, stop = arcs_of(searcher.graph, vertex)
        work -= VISIT_COST + stop - start
        while start < stop:
            heads, weights = weighted_arcs(searcher.graph, start, stop)
            for arc in range(len(heads)):
                _look_along(searcher, changed, phase, vertex, i64(heads[arc]), weights[arc])
            start += len(heads)
    return at


def _count_from(
    source: int, request: Request, options: list[_Changed], run: Run, searcher: Searcher
) -> Job[list[int]]:
    """How many other pairs start at `source`, then how many of them each option disturbs."""
    search = searcher.search
    yield from search_all(searcher, source, run)
    keep_labels(search, searcher.labels.dtype.type(0), searcher.labels)
    order = searcher.vertices[: search.settled[0]]
    order[:] = search.order[: len(order)]
    partner = {request.source: [request.target], request.target: [request.source]}.get(source, [])
    counts = [len(order) - 1 - len(partner)]
    for changed in options:
        clear(search)
        _flag_changed(searcher, changed.changes)
        for phase in (_SPREAD, _ENTER, _SEARCH, _COMPARE):
            at = 0
            while at < len(order):
                at = _sweep(searcher, changed, phase, order, at, work_a_call(run))
                yield
        searcher.flags[partner] = 0
        counts.append(int(np.count_nonzero(searcher.flags)))
        searcher.flags.fill(0)
    return counts


def disturbed_shares(
    options: list[Changes],
    request: Request,
    sources: Array,
    place: Array,
    searchers: list[Searcher],
    run: Run,
) -> list[float]:
    changed = [_Changed(changes, place) for changes in options]
    jobs = [functools.partial(_count_from, s, request, changed, run) for s in sources.tolist()]
    counts = run_jobs(jobs, searchers, "Counting disturbed routes", run)
    pairs, *disturbed = map(sum, zip(*counts, strict=True))
    return [count / max(pairs, 1) for count in disturbed]
