"""Brandes's accumulation: traffic goes down the shortest paths to a root, farthest vertex first.

This is the algorithm of Cheng and Masuyama for all of one destination's demands at once. With
equal shares for all paths it is Brandes's betweenness (2001), and with the least next hop it counts
lexicographically least routes. One pass over the links, outward, learns what each vertex needs to
divide its traffic; a second, inward, moves the traffic.
"""

import math
from typing import NamedTuple

from emgraph.engine.search.dag import (
    NO_LINKS,
    Dag,
    begin,
    descend,
    links_again,
    next_links,
    size_of,
    window_at_hand,
    window_places,
)
from emgraph.engine.search.dijkstra import EXHAUSTED, PAUSED
from emgraph.external.pool import Pool, read_one
from emgraph.external.records import NONE
from emgraph.problems.traffic.counters import Counters
from emgraph.problems.traffic.ties import order_for_demands
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.store.adjacency import Adjacency

# How a vertex divides what it carries among its next hops.
# With LINK_PATHS, the column counts each arc's parallel links, and each makes a path of its own.
LEAST, PATHS, EVEN, COLUMN, LINK_PATHS = range(5)
# Who sends to a root: those listed, or one unit from every vertex, or from every smaller one.
LISTED, ALL, SMALLER = range(3)
MOVED = -1  # a status: without counters, a window's amounts wait to be taken

ROOT, STOP, REACHED, LINKS, _PHASE, _PLACE, _SCALED = range(7)
_STARTING, _ORDERING, _WEIGHING, _DESCENDING, _PUSHING, _RETREATING, _TRACING = range(7)

# A count of paths is `total * 2 ** (SCALE_BITS * scale)`: a mesh has more than a float can hold.
SCALE_BITS = 256
SCALE_STEP = 2.0**SCALE_BITS


class Job(NamedTuple):
    """What all threads are to do."""

    rule: int
    senders: int
    by_vertex: bool  # count what passes through vertices, rather than arcs
    link: tuple[int, int, int, int]  # one or two (tail, head) to trace instead; or NONE
    roots: Array
    starts: Array  # root i's listed demands are those from starts[i] up to starts[i + 1]
    sources: Array
    amounts: Array
    stranded: Array  # set for each demand without a route


class Places(NamedTuple):
    """Arrays by place. Those that a job does not need are empty."""

    inflow: Array
    total: Array  # of the weights of the next hops; for COLUMN, minus their links if all are 0
    scale: Array
    least: Array  # the least next hop
    parent: Array  # in the tree of least paths outward from the root
    outward_inflow: Array
    tried: Array


class Brandes(NamedTuple):
    """One thread's state."""

    into: Adjacency
    column: Pool  # see `column_file`
    dag: Dag
    by_place: Places
    amounts: Array  # by link
    counters: Counters
    state: Array


@kernel
def accumulate(brandes: Brandes, job: Job, work: int) -> int:
    """Work on the roots from ROOT up to STOP for a while. Returns EXHAUSTED when all are done."""
    into, dag, by_place, state = brandes.into, brandes.dag, brandes.by_place, brandes.state
    while state[ROOT] < state[STOP]:
        if work <= 0:
            return PAUSED
        first = end = 0
        if job.senders == LISTED:
            first, end = job.starts[state[ROOT]], job.starts[state[ROOT] + 1]
        wanted, phase = job.sources[first:end], state[_PHASE]
        if phase == _STARTING:
            # Fresh arrays are zeros, so the first root clears them whole.
            _clear(by_place, size_of(dag) or len(dag.places))
            begin(dag, job.roots[state[ROOT]])
            state[_PHASE], state[_PLACE], state[_SCALED] = _ORDERING, 0, False
        elif phase == _ORDERING:
            status, work = order_for_demands(into, dag, wanted, by_place.inflow, work)
            if status != EXHAUSTED:
                return status
            state[_PHASE] = _WEIGHING
        elif phase == _WEIGHING:
            count, cost = next_links(into, dag, wanted)
            work -= cost
            if count != NO_LINKS:
                state[LINKS] = count
                _weigh(brandes, job.rule, count)
                continue
            for demand in range(first, end):
                place = dag.places[job.sources[demand]]
                if place == NONE:
                    job.stranded[demand] = True
                elif job.link[0] == NONE:
                    by_place.inflow[place] += job.amounts[demand]
            state[REACHED] += size_of(dag) - 1
            state[_PHASE] = _DESCENDING if len(by_place.tried) else _PUSHING
            state[_PHASE] = state[_PHASE] if job.link[0] == NONE else _TRACING
        elif phase == _TRACING:
            count, cost = links_again(into, dag, wanted, state[_PLACE])
            work, state[_PLACE] = work - cost, state[_PLACE] + 1
            if count == NO_LINKS:
                state[ROOT], state[_PHASE] = state[ROOT] + 1, _STARTING
                return MOVED
            _trace(brandes, job, count)
        elif phase == _DESCENDING:
            parent, tried = by_place.parent, by_place.tried
            status, state[_PLACE], work = descend(into, dag, parent, tried, state[_PLACE], work)
            state[_PHASE] = _PUSHING if status == EXHAUSTED else _DESCENDING
        elif phase == _PUSHING:
            _push(brandes, job, state[LINKS])
            state[_PHASE] = _RETREATING
            if not len(brandes.counters.sums):
                return MOVED
            _count(brandes, job.by_vertex, state[LINKS])
        else:
            state[LINKS], cost = links_again(into, dag, wanted, window_at_hand(dag) - 1)
            work -= cost
            state[ROOT] += state[LINKS] == NO_LINKS
            state[_PHASE] = _STARTING if state[LINKS] == NO_LINKS else _PUSHING
    return EXHAUSTED


@step
def _clear(by_place: Places, size: int) -> None:
    by_place.inflow[:size] = by_place.total[:size] = by_place.outward_inflow[:size] = 0.0
    by_place.least[:size] = by_place.parent[:size] = NONE
    by_place.scale[:size] = by_place.tried[:size] = 0
    by_place.total[:1] = 1.0


@step
def _column(brandes: Brandes, link: int) -> float:
    return read_one(brandes.column, brandes.dag.arcs[link])


@step
def _weigh(brandes: Brandes, rule: int, count: int) -> None:
    links, order, state = brandes.dag.links, brandes.dag.order, brandes.state
    _, total, scale, least, parent, _, tried = brandes.by_place
    if rule == LEAST:
        for link in range(count):
            near, far = links[link, 0], links[link, 1]
            least[far] = min(least[far], order[near])
        # In-lists ascend, so on hop counts the earliest to find a vertex is on its least path.
        for link in range(count if len(parent) and not len(tried) else 0):
            parent[links[link, 1]] = min(parent[links[link, 1]], links[link, 0])
    elif rule in (PATHS, LINK_PATHS):
        scaled = state[_SCALED]
        for link in range(count):
            near, far = links[link, 0], links[link, 1]
            if total[near] > SCALE_STEP:
                total[near], scale[near], scaled = total[near] / SCALE_STEP, scale[near] + 1, 1
            paths = total[near]
            if rule == LINK_PATHS:
                paths *= _column(brandes, link)
            if scaled and scale[near] > scale[far]:
                total[far] = math.ldexp(total[far], SCALE_BITS * (scale[far] - scale[near]))
                scale[far] = scale[near]
            elif scaled and scale[near] < scale[far]:
                paths = math.ldexp(paths, SCALE_BITS * (scale[near] - scale[far]))
            total[far] += paths
        state[_SCALED] = scaled
    else:
        for link in range(count):
            far = links[link, 1]
            weight = _column(brandes, link) if rule == COLUMN else 1.0
            if weight > 0:
                total[far] = max(total[far], 0.0) + weight
            elif total[far] <= 0:
                total[far] += weight


@step
def _share(brandes: Brandes, rule: int, link: int) -> float:
    """The part of what its far end carries that takes a link."""
    _, total, scale, least, _, _, _ = brandes.by_place
    near, far = brandes.dag.links[link, 0], brandes.dag.links[link, 1]
    if rule == LEAST:
        return 1.0 * (brandes.dag.order[near] == least[far])
    if rule == EVEN:
        return 1 / total[far]
    if rule == COLUMN:
        # An arc whose values are 0 is negative, and has a share only if all the others are.
        return max(_column(brandes, link) / total[far], 0.0)
    share = total[near] / total[far]
    if rule == LINK_PATHS:
        share *= _column(brandes, link)
    if brandes.state[_SCALED] and scale[near] != scale[far]:
        share = math.ldexp(share, SCALE_BITS * (scale[near] - scale[far]))
    return share


@step
def _trace(brandes: Brandes, job: Job, count: int) -> None:
    """Leave in `inflow` the part of each vertex's own traffic that crosses the job's link."""
    links, order, crossing = brandes.dag.links, brandes.dag.order, brandes.by_place.inflow
    for link in range(count):
        near, far = links[link, 0], links[link, 1]
        arc = i64(order[far]), i64(order[near])
        onward = 1.0 if arc == job.link[:2] or arc == job.link[2:] else crossing[near]
        if onward:
            crossing[far] += onward * _share(brandes, job.rule, link)


@step
def _push(brandes: Brandes, job: Job, count: int) -> None:
    """Move the traffic along a window's links, and leave each link's in `amounts`."""
    links, order, amounts = brandes.dag.links, brandes.dag.order, brandes.amounts
    inflow, _, _, _, parent, outward_inflow, _ = brandes.by_place
    root = order[0]
    senders_end = NONE if job.senders == ALL else i64(root) if job.senders == SMALLER else 0
    for back in range(count):
        link = u64(count - 1 - back)
        near, far = links[link, 0], links[link, 1]
        share = _share(brandes, job.rule, link)
        amount = (inflow[far] + (order[far] < senders_end)) * share
        inflow[near] += amount
        if len(parent):
            # A greater vertex's route to the root starts at the root.
            outward = (outward_inflow[far] + (order[far] > root)) * (near == parent[far])
            outward_inflow[near] += outward
            amount += outward
        amounts[link] = amount


@step
def _count(brandes: Brandes, by_vertex: bool, count: int) -> None:
    (sums, squares), dag, by_place = brandes.counters, brandes.dag, brandes.by_place
    if by_vertex:
        first, end = window_places(dag)
        for place in range(max(first, 1), end):
            passing = by_place.inflow[place]
            if len(by_place.outward_inflow):
                passing += by_place.outward_inflow[place]
            sums[dag.order[place]] += passing
            if len(squares):
                squares[dag.order[place]] += passing * passing
        return
    for link in range(count):
        coming = dag.arcs[u64(min(link + 16, count - 1))]
        prefetch(sums, coming)
        arc, amount = u64(dag.arcs[link]), brandes.amounts[link]
        sums[arc] += amount
        if len(squares):
            prefetch(squares, coming)
            squares[arc] += amount * amount
