"""Connected components, ignoring direction. Each is named by its smallest vertex.

Afforest (Sutton, Ben-Nun and Barak, 2018): joining each vertex to two neighbours already forms most
of the largest component, whose vertices the second pass can then skip.

Memory: 4 bytes a vertex. I/O: at most two scans.
"""

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.disjoint_sets import commonest, flatten, singletons, unite
from emgraph.external.columns import batch_of
from emgraph.external.pool import read
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u32
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.store import Store

SCHEMA = pa.schema([("vertex", VERTEX), ("component", VERTEX)])
_SAMPLED_ARCS = 2
_NONE, _ALL = -1, 1 << 40


def connected_components(store: Store, run: Run) -> Answer:
    n, indexes = store.vertices, store.both_ways(run)
    run.budget.require(4 * n + indexes[0].least_memory(run), f"components on {n:,} vertices")
    root = singletons(n, run)
    indexes[0].scan(run, "Joining neighbours", _join, root, _NONE, _SAMPLED_ARCS)
    flatten(root)
    largest = commonest(root)
    for index in indexes:
        index.scan(run, "Joining the rest", _join, root, largest, _ALL)
    flatten(root)

    rows = Spool(run)
    for start, stop in spans(n, run.batch_rows(16)):
        vertices = np.arange(start, stop, dtype=np.uint32)
        rows.append(batch_of(vertex=vertices, component=root[start:stop]))
    summary = dict(zip(("components", "largest"), _count_members(root), strict=True))
    return Answer("semi-external", summary, SCHEMA, rows, SCHEMA.names)


@kernel
def _join(graph: Adjacency, first: int, end: int, parent: Array, skipped: int, arcs: int) -> None:
    """Join each vertex outside the set `skipped` to its first `arcs` neighbours."""
    for vertex in range(first, end):
        if parent[vertex] == skipped:
            continue
        start, stop = arcs_of(graph, vertex)
        stop = min(stop, start + arcs)
        while start < stop:
            heads = read(graph.heads, start, stop)
            for head in heads:
                unite(parent, u32(vertex), head)
            start += len(heads)


@kernel
def _count_members(root: Array) -> tuple[int, int]:
    """The number of components and the largest size. Each root's cell is used up as a counter."""
    components = largest = 0
    for vertex in range(len(root)):
        top = root[vertex]
        components += top == vertex
        root[top] += top != vertex
        largest = max(largest, i64(root[top]) - i64(top) + 1)
    return components, largest
