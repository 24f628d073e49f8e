"""Pushing traffic down the shortest paths to a root, farthest vertex first.

This is the algorithm of Cheng and Masuyama for all of one destination's demands at once. With
equal shares for all paths it is Brandes's betweenness (2001), and with the least next hop it counts
lexicographically least routes.
"""

from typing import NamedTuple

from emgraph.algorithms.traversal.dag import Dag, begin, build, next_hops, paths_beside, size_of
from emgraph.algorithms.traversal.dijkstra import EXHAUSTED, PAUSED
from emgraph.external.pool import Pool, read_one
from emgraph.network.totals import arc_key
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bits_of_float
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.store.adjacency import Adjacency

# How a vertex divides what it carries among its next hops.
LEAST, PATHS, EVEN, COLUMN, ASK = range(5)
# Who sends to a root: those listed, or one unit from every vertex, or from every smaller one.
LISTED, ALL, SMALLER = range(3)
ASKING = -1  # a status: fill in `shares`, set ANSWERED and go on

ROOT, STOP, LOGGED, REACHED, ANSWERED, ASKED_VERTEX, ASKED_HOPS, _PLACE, _BEGUN = range(9)


class Job(NamedTuple):
    """What all threads are to do."""

    rule: int
    senders: int
    by_vertex: bool  # tally what passes through vertices, rather than arcs
    roots: Array
    starts: Array  # root i's listed demands are those from starts[i] up to starts[i + 1]
    sources: Array
    amounts: Array
    stranded: Array  # set for each demand without a route


class Tally(NamedTuple):
    """Counters by arc position or vertex or, if they do not fit, a log of what they would get."""

    sums: Array
    squares: Array  # empty unless wanted
    log: Array  # rows of (key, root number, amount)


class Sweeper(NamedTuple):
    """One thread's state."""

    out: Adjacency
    into: Adjacency
    column: Pool  # by arc position
    dag: Dag
    inflow: Array  # by vertex; zero between roots
    outward_inflow: Array  # likewise, along the outward tree
    shares: Array  # by next hop
    tally: Tally
    state: Array


@kernel
def sweep_roots(sweeper: Sweeper, job: Job, work: int) -> int:
    """Work on the roots from ROOT up to STOP for a while. Returns EXHAUSTED when all are done."""
    state, dag = sweeper.state, sweeper.dag
    while state[ROOT] < state[STOP]:
        number, first, end = state[ROOT], 0, 0
        if job.senders == LISTED:
            first, end = job.starts[number], job.starts[number + 1]
        if not state[_BEGUN]:
            begin(dag, job.roots[number])
            state[_BEGUN] = True
        if not state[_PLACE]:
            status, work = build(sweeper.out, sweeper.into, dag, job.sources[first:end], work)
            if status != EXHAUSTED:
                return status
            for demand in range(first, end):
                if dag.nearness[job.sources[demand]]:
                    sweeper.inflow[job.sources[demand]] += job.amounts[demand]
                else:
                    job.stranded[demand] = True
            state[_PLACE] = size_of(dag)
            state[REACHED] += size_of(dag) - 1
        status, work = _push(sweeper, job, work)
        if status != EXHAUSTED:
            return status
        state[ROOT], state[_PLACE], state[_BEGUN] = number + 1, 0, False
    return EXHAUSTED


@step
def _count(tally: Tally, state: Array, position: int, key: int, amount: float) -> None:
    if not len(tally.log):
        tally.sums[u64(position)] += amount
        if len(tally.squares):
            tally.squares[u64(position)] += amount * amount
    elif amount > 0:
        row = u64(state[LOGGED])
        tally.log[row, 0], tally.log[row, 1] = key, state[ROOT]
        tally.log[row, 2] = bits_of_float(amount)
        state[LOGGED] += 1


@step
def _weigh_hops(sweeper: Sweeper, rule: int, vertex: int, count: int) -> float:
    """Fill `shares`, and return their sum."""
    dag, shares, total = sweeper.dag, sweeper.shares, 0.0
    for i in range(count):
        if rule == PATHS:
            shares[i] = paths_beside(dag, dag.hops[i], vertex)
        elif rule == COLUMN:
            shares[i] = read_one(sweeper.column, dag.arcs[i])
        elif rule == EVEN:
            shares[i] = 1.0
        total += shares[i]
    if total == 0:
        for i in range(count):
            shares[i] = 1.0
        return float(count)
    return total


@kernel
def _push(sweeper: Sweeper, job: Job, work: int) -> tuple[int, int]:
    dag, tally, state = sweeper.dag, sweeper.tally, sweeper.state
    inflow, outward_inflow = sweeper.inflow, sweeper.outward_inflow
    root, place, status = dag.order[0], state[_PLACE], EXHAUSTED
    senders_end = len(inflow) if job.senders == ALL else root if job.senders == SMALLER else 0
    while place > 1:
        if work <= 0 or 0 < len(tally.log) < state[LOGGED] + len(dag.hops):
            status = PAUSED
            break
        vertex = dag.order[u64(place - 1)]
        passing = inflow[vertex]
        load, outward = passing + (vertex < senders_end), 0.0
        if len(outward_inflow):
            # A greater vertex's route to the root starts at the root.
            passing += outward_inflow[vertex]
            outward, outward_inflow[vertex] = outward_inflow[vertex] + (vertex > root), 0.0
            outward_inflow[dag.parent[vertex]] += outward
        work -= 1
        if load + outward > 0:
            count, cost = next_hops(sweeper.out, dag, vertex)
            work -= cost
            if count == 1 or (job.rule == LEAST and outward == 0):
                inflow[dag.hops[0]] += load
                if not job.by_vertex:
                    _count(tally, state, dag.arcs[0], arc_key(vertex, dag.hops[0]), load + outward)
            elif job.rule == LEAST:
                inflow[dag.hops[0]] += load
                for i in range(0 if job.by_vertex else count):
                    amount = load * (i == 0) + outward * (dag.hops[i] == dag.parent[vertex])
                    _count(tally, state, dag.arcs[i], arc_key(vertex, dag.hops[i]), amount)
            elif job.rule == ASK and not state[ANSWERED]:
                state[ASKED_VERTEX], state[ASKED_HOPS], status = vertex, count, ASKING
                sweeper.shares[0] = load
                break
            else:
                state[ANSWERED] = False
                total = _weigh_hops(sweeper, job.rule, vertex, count)
                for i in range(count):
                    amount = load * (sweeper.shares[i] / total)
                    inflow[dag.hops[i]] += amount
                    if not job.by_vertex:
                        _count(tally, state, dag.arcs[i], arc_key(vertex, dag.hops[i]), amount)
            if job.by_vertex:
                _count(tally, state, vertex, vertex, passing)
            inflow[vertex] = 0.0
        place -= 1
    state[_PLACE] = place
    if status == EXHAUSTED:
        inflow[root] = 0.0
        if len(outward_inflow):
            outward_inflow[root] = 0.0
    return status, work
