"""Checks of traffic, against a search that shares no code with the sweep.

Traffic that is conserved at every vertex, and whose total length is that of its demands' shortest
paths, has no detour to spare. The reference search corrects labels in first-in, first-out order:
on hop counts that is breadth-first search, and on weights it is Bellman and Ford's.

Memory: 21 bytes a vertex. Time: a whole search for each root, on one thread.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emgraph.engine.arc_columns import arc_values, looked_up
from emgraph.engine.arc_keys import ends_of
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import plus
from emgraph.engine.sums import Totals
from emgraph.external.pool import Access
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.flows import FlowTask
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs

UNREACHED = -1
_TOLERANCE = 1e-10


class Labels(NamedTuple):
    distance: Array
    ring: Array
    queued: Array


def flow_check_memory(graph: Graph, run: Run) -> int:
    return 21 * graph.vertices + 16 * run.disk.block_size


def new_labels(graph: Graph, weighted: bool, run: Run) -> Labels:
    kinds = graph.length_type, np.uint32, np.bool_
    return Labels(*(run.budget.zeros(graph.vertices, kind, "--verify") for kind in kinds))


def label_distances(into: Adjacency, labels: Labels, root: int) -> None:
    labels.distance[:] = UNREACHED
    labels.distance[root], labels.ring[0] = 0, root
    front, waiting = 0, 1
    while waiting:
        front, waiting = _correct(into, *labels, front, waiting)


@kernel
def _correct(
    graph: Adjacency, distance: Array, ring: Array, queued: Array, front: int, waiting: int
) -> tuple[int, int]:
    work = 1 << 24
    while waiting and work > 0:
        vertex = ring[front]
        front, waiting, queued[vertex] = (front + 1) % len(ring), waiting - 1, False
        start, stop = arcs_of(graph, vertex)
        work -= 16 + stop - start
        while start < stop:
            heads, weights = weighted_arcs(graph, start, stop)
            start += len(heads)
            for i, head in enumerate(heads):
                length = plus(distance[vertex], weights[i])
                if distance[head] == UNREACHED or length < distance[head]:
                    distance[head] = length
                    if not queued[head]:
                        ring[(front + waiting) % len(ring)], queued[head] = head, True
                        waiting += 1
    return front, waiting


def _demands_of(
    task: FlowTask, number: int, vertices: int, run: Run
) -> Iterable[tuple[Array, Array]]:
    """One root's sources and amounts."""
    if task.flow.senders == brandes.LISTED:
        starts, sources, amounts = task.demands
        listed = slice(starts[number], starts[number + 1])
        yield sources[listed], amounts[listed]
        return
    root = task.roots[number]
    everyone = task.flow.senders == brandes.ALL or task.flow.outward
    for start, stop in spans(vertices if everyone else root, run.batch_rows(48)):
        sources = np.arange(start, stop)
        yield sources, (sources != root).astype(float)


def verify_flows(
    graph: Graph,
    weighted: bool,
    tasks: Iterable[FlowTask],
    arcs: Totals,
    run: Run,
    passing: Totals | None = None,
) -> tuple[float, float]:
    """Check the traffic on `arcs`, and return the amounts with and without a route.

    With the traffic `passing` through vertices, conservation takes the form of the identity of
    Devanur, Lipton and Vishnoi: a vertex's arcs carry twice that, and what starts or ends there.
    """
    length = sum(float(part.sums.sum()) for part in arcs)
    if weighted:
        found = looked_up(arcs, arc_values(graph, "weight", False, run))
        length = sum(float(part.sums @ weights) for part, weights in found)
    into, arrival = graph.adjacency(run, reverse=True), -1 if passing is None else 1
    balance = run.budget.zeros(graph.vertices, np.float64, "--verify")
    for part in arcs:
        tails, heads = ends_of(part.keys)
        np.add.at(balance, tails, part.sums)
        np.add.at(balance, heads, arrival * part.sums)
    for part in passing or ():
        balance[part.keys] -= 2 * part.sums

    labels, shortest, routed, stranded = new_labels(graph, weighted, run), 0.0, 0.0, 0.0
    with (
        into.open(run, run.budget.available, Access.SCATTERED, weighted, 1) as views,
        run.progress.task("Verifying") as progress,
    ):
        for task in tasks:
            for number, root in enumerate(task.roots):
                label_distances(views[0], labels, root)
                for sources, amounts in _demands_of(task, number, graph.vertices, run):
                    distances = labels.distance[sources]
                    sent = np.where(distances == UNREACHED, 0, amounts)
                    balance[sources] -= sent * (sources != root)
                    balance[root] -= arrival * sent[sources != root].sum()
                    shortest += float(sent @ distances)
                    routed, stranded = routed + sent.sum(), stranded + (amounts - sent).sum()
                progress.advance(1)
    if not max(balance.max(initial=0), -balance.min(initial=0)) <= _TOLERANCE * routed:
        raise VerificationError("traffic appears or vanishes at a vertex")
    if not math.isclose(length, shortest, rel_tol=10 * _TOLERANCE):
        raise VerificationError("some traffic does not follow shortest paths")
    return routed, stranded
