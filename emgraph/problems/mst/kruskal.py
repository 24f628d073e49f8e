"""Kruskal's method (Ajwani and Meyer, 2009, section 5.1): sort, then join in order.

If the union-find does not fit, it is held a window of vertices at a time, from the top down. A set
within the window has had no edge out of it yet, so its next one belongs to the forest. An edge
whose ends both lead below the window waits, in order, for the next.

Memory: 4 bytes a vertex, or any less. I/O: sort(m), and a scan for each window. An unweighted,
undirected graph needs no sort.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.disjoint_sets import find, singletons
from emgraph.engine.graphs import Graph
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel, u32
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs, ArcSorter

_AHEAD = 24


def edges_by_weight(graph: Graph, run: Run) -> Iterator[Arcs]:
    """In the order (weight, smaller end, larger end), leaving memory for a union-find."""
    weights, edges = graph.weights, graph.edges(run, weights=True)
    if weights is None and not graph.directed:
        return edges
    memory = run.budget.available
    spare = memory - 4 * graph.vertices
    roomy = spare >= memory // 2
    sorter = ArcSorter(run, spare if roomy else memory, graph.vertices, weights, weight_first=True)

    def pack(arcs: Arcs) -> Array:
        tails, heads = np.minimum(arcs.tails, arcs.heads), np.maximum(arcs.tails, arcs.heads)
        return sorter.pack(Arcs(tails, heads, arcs.weights))

    with run.progress.task("Sorting edges by weight", graph.edge_count) as task:
        for records in run.workers.map(pack, edges):
            sorter.add(records)
            task.advance(len(records))
    if not roomy:
        sorter.shrink(max(spare, memory // 4))
    return sorter.sorted()


def kruskal(graph: Graph, run: Run) -> Iterator[Arcs]:
    yield from joining_edges(edges_by_weight(graph, run), graph, run)


def joining_edges(edges: Iterable[Arcs], graph: Graph, run: Run) -> Iterator[Arcs]:
    """The edges whose ends no earlier edges connect, window by window."""
    stream: Iterable[tuple[Array, Array, Arcs]] = ((e.tails, e.heads, e) for e in edges)
    trees = end = graph.vertices
    count = graph.edge_count
    while count and end:
        first = max(end - run.budget.available // 4, 0)
        parent, waiting = singletons(end - first, run, first), Spool(run)
        with run.progress.task("Joining trees", count) as task:
            for near, far, batch in stream:
                chosen, deferred, leaders = _join_in_window(parent, first, near, far)
                yield batch.select(chosen)
                if len(deferred):
                    waiting.append(_waiting_batch(leaders, batch.select(deferred)))
                task.advance(len(near))
                trees -= len(chosen)
                if trees == 1:
                    return
        del parent
        stream, count, end = map(_waiting_edges, waiting.drained()), waiting.rows, first


def _waiting_batch(leaders: Array, edges: Arcs) -> pa.RecordBatch:
    own = {name: column for name, column in edges._asdict().items() if column is not None}
    return batch_of(near=leaders[0], far=leaders[1], **own)


def _waiting_edges(batch: pa.RecordBatch) -> tuple[Array, Array, Arcs]:
    near, far, *own = map(to_numpy, batch.columns)
    return near, far, Arcs(*own)


def joining(parent: Array, tails: Array, heads: Array) -> Array:
    """Join the ends of each edge in turn, and list the edges whose ends were apart."""
    return _join_in_window(parent, 0, tails, heads)[0]


def _join_in_window(
    parent: Array, first: int, tails: Array, heads: Array
) -> tuple[Array, Array, Array]:
    """The edges that join, those that must wait, and the two leaders of each of the latter."""
    chosen, deferred = np.empty((2, len(tails)), np.int64)
    leaders = np.empty((2, len(tails)), np.uint32)
    joined, waiting = _join(parent, u32(first), tails, heads, (chosen, deferred, leaders))
    return chosen[:joined], deferred[:waiting], leaders[:, :waiting]


@kernel
def _join(parent: Array, first: int, tails: Array, heads: Array, out: tuple) -> tuple[int, int]:
    chosen, deferred, leaders = out
    joined = waiting = 0
    for edge in range(len(tails)):
        ahead = min(edge + _AHEAD, len(tails) - 1)
        prefetch(parent, max(tails[ahead], first) - first)
        prefetch(parent, max(heads[ahead], first) - first)
        near, far = find(parent, tails[edge], first), find(parent, heads[edge], first)
        if near == far:
            continue
        if max(near, far) >= first:
            parent[max(near, far) - first] = min(near, far)
            chosen[joined] = edge
            joined += 1
        else:
            deferred[waiting], leaders[0, waiting], leaders[1, waiting] = edge, near, far
            waiting += 1
    return joined, waiting
