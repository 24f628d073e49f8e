"""Label propagation (Raghavan, Albert and Kumara, 2007), as LDBC Graphalytics defines it.

All vertices take at once the commonest label among their neighbours, the smallest on a tie. In a
directed graph both kinds of neighbour vote, so a mutual one votes twice.

Memory: 4 bytes a vertex, and a tally for each thread. I/O: a scan for each round.
"""

import contextlib

import numpy as np

from emgraph.engine import tallies
from emgraph.engine.arcs import degree, head_blocks
from emgraph.engine.degrees import greatest_degree
from emgraph.engine.disjoint_sets import singletons
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.tallies import Tally, new_tally, tally_bytes
from emgraph.external.pool import Access
from emgraph.external.vector import Vector
from emgraph.problems.communities.levels import AHEAD
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.store.adjacency import Adjacency, arcs_of

_Thread = tuple[Adjacency, Adjacency, Tally]


def propagate_labels(graph: Graph, rounds: int, run: Run) -> tuple[Array, Vector]:
    """The labels, and those of the round before."""
    n, indexes = graph.vertices, graph.both_ways(run)
    widest = min(sum(greatest_degree(index, run) for index in indexes), n)
    need = Need(4 * n + max(tally_bytes(widest), 8 * n))  # the modularity takes 8 bytes afterward
    require_memory(f"communities on {n:,} vertices", need, run)
    labels, before, following = singletons(n, run), *(Vector(run, n, np.uint32) for _ in range(2))
    threads = clamp(run.budget.state_room // tally_bytes(widest), 1, run.threads)
    owned = [new_tally(widest, run) for _ in range(threads)]

    def vote(thread: _Thread, span: tuple[int, int]) -> Array:
        _vote(*thread, graph.directed, labels, span[0], new := labels[slice(*span)].copy())
        return new

    with contextlib.ExitStack() as held:
        memory = run.budget.available // len(indexes)
        opened = (it.open(run, memory, Access.ASCENDING, False, threads) for it in indexes)
        views = [held.enter_context(it) for it in opened]
        states = list(zip(views[0], views[-1], owned, strict=True))
        task = held.enter_context(run.progress.task("Propagating labels", rounds))
        for _ in range(rounds):
            before.rewrite([labels])
            following.rewrite(run.workers.map_with(states, vote, following.spans()))
            same = all((labels[at : at + len(it)] == it).all() for at, it in following.pieces())
            if same:
                break
            following.load(labels, 0)
            task.advance(1)
    return labels, before


@kernel
def _vote(
    out: Adjacency,
    into: Adjacency,
    tally: Tally,
    directed: bool,
    labels: Array,
    first: int,
    new: Array,
) -> None:
    for vertex in range(first, first + len(new)):
        tallies.reset(tally, degree(out, vertex) + directed * degree(into, vertex))
        for side in range(1 + directed):
            lists = into if side else out
            for heads in head_blocks(lists, arcs_of(lists, vertex)):
                for arc in range(len(heads)):
                    prefetch(labels, heads[u64(min(arc + AHEAD, len(heads) - 1))])
                    tallies.add(tally, i64(labels[heads[u64(arc)]]), heads[u64(arc)] != vertex)
        best, most = i64(new[vertex - first]), 0
        for number in range(tallies.size_of(tally)):
            label, votes = tallies.entry(tally, number)
            if votes > most or (votes == most > 0 and label < best):
                best, most = label, votes
        new[vertex - first] = best
