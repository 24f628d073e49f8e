"""External Prim (Arge, Brodal and Toma, 2004): the priority queue holds edges, not vertices.

Nothing marks a visited vertex. An edge between two of them is in the queue twice, once from each
end, and the two copies come out together.

Memory: nothing for each vertex. I/O: O(n + sort(m)).
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.derived import undirected
from emgraph.engine.graphs import Graph
from emgraph.external.columns import from_sort_keys
from emgraph.external.pool import Access
from emgraph.external.ports import Writer, drive, put
from emgraph.external.priority import PriorityQueue, pop, push, size, top
from emgraph.external.records import NONE, Records, halves, high, low, pair
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bits_of_float
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency
from emgraph.store.arcs import Arcs

_REPORT_EVERY = 4096  # edges, each of which may cost a seek


def prim(graph: Graph, run: Run) -> Iterator[Arcs]:
    weights, forest, index = graph.weights, Records(run, 2), undirected(graph, run).adjacency(run)
    with run.progress.task("Growing", graph.vertices) as task:

        def keep(batch: Array) -> None:
            forest.append(batch)
            task.advance(len(batch))

        memory = run.budget.available
        edges, visited = PriorityQueue(run, 3, memory // 2), PriorityQueue(run, 1, memory // 4)
        floats, out = graph.length_type.kind == "f", Writer(keep, 2, run, _REPORT_EVERY)
        with index.open(run, run.budget.available, Access.SCATTERED, graph.weighted, 1) as (lists,):
            drive(_grow, lists, graph.vertices, floats, edges, visited, out)
    for batch in forest:
        lengths = from_sort_keys(batch[:, 1].copy(), np.dtype(weights.type)) if weights else None
        src, dst = halves(batch)
        yield Arcs(src.copy(), dst.copy(), lengths)


@step
def _sort_key(weight: float, floats: bool) -> int:
    bits = bits_of_float(np.float64(weight) + 0.0) if floats else i64(weight)
    return u64(~bits) if floats and bits < 0 else u64(bits) ^ u64(1 << 63)


@step
def _offer_edges(graph: Adjacency, vertex: int, parent: int, floats: bool, edges: Array) -> None:
    for neighbour, weight in weighted_neighbours(graph, vertex):
        head = i64(neighbour)
        if head not in (vertex, parent):
            push(edges, _sort_key(weight, floats), pair(min(vertex, head), max(vertex, head)), head)


@kernel
def _grow(
    graph: Adjacency, count: int, floats: bool, edges: Array, visited: Array, forest: Array
) -> None:
    reached = 0
    for root in range(count):
        if reached == count:
            break
        if size(visited) and top(visited)[0] == u64(root):
            pop(visited)
            continue
        vertex, parent = root, NONE
        while vertex != NONE:
            reached += 1
            _offer_edges(graph, vertex, parent, floats, edges)
            vertex = NONE
            while size(edges) and vertex == NONE:
                weight, ends, head = pop(edges)
                if size(edges) and top(edges)[1] == ends:
                    pop(edges)
                else:
                    vertex, parent = i64(head), high(ends) + low(ends) - i64(head)
                    put(forest, ends, weight)
                    push(visited, vertex)
