"""Connected components, ignoring direction. Each is named by its smallest vertex.

Afforest (Sutton, Ben-Nun and Barak, 2018): joining each vertex to two neighbours already forms most
of the largest component, whose vertices the second pass can then skip.

Memory: 4 bytes a vertex. I/O: at most two scans.

When that does not fit, a contraction finds a spanning forest, and each tree's Euler tour lists its
vertices. Memory: nothing for each vertex. I/O: that of the contraction, and O(sort(n)).
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.disjoint_sets import commonest, flatten, singletons, unite
from emgraph.algorithms.forest.mst import any_forest, choose_contraction
from emgraph.algorithms.reasons import FITS, with_reason
from emgraph.algorithms.trees.tour import trees_of
from emgraph.external.columns import batch_of
from emgraph.external.joins import matches
from emgraph.external.pool import least_memory, read
from emgraph.external.records import Records, every_number, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u32
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.store import Store

METHODS = ("auto", "semi-external", "boruvka", "sweep")
SCHEMA = pa.schema([("vertex", VERTEX), ("component", VERTEX)])
_SAMPLED_ARCS = 2
_NONE, _ALL = -1, 1 << 40


def connected_components(store: Store, run: Run, method: str = "auto") -> Answer:
    reason, needed = None, 4 * store.vertices + 2 * least_memory(run, run.threads)
    if method == "auto" and needed <= run.budget.available:
        method, reason = "semi-external", FITS
    elif method == "auto":
        method, reason = choose_contraction(store, needed, run)
    if method == "semi-external":
        run.budget.require(needed, f"semi-external components on {store.vertices:,} vertices")
        rows, *counts = _afforest(store, run)
    else:
        rows, *counts = _from_forest(any_forest(store, run, method), store.vertices, run)
    summary = dict(zip(("components", "largest"), counts, strict=True))
    return Answer(method, with_reason(summary, reason), SCHEMA, rows, SCHEMA.names)


def _from_forest(forest: Records, count: int, run: Run) -> tuple[Spool, int, int]:
    largest = min(count, 1)

    def named() -> Iterator[Array]:
        nonlocal largest
        name = size = 0
        for starts, vertices in trees_of(forest, run):
            # Tree 0 is the one that the last batch ended in.
            tree = np.cumsum(starts)
            names, sizes = np.append(name, vertices[starts]), np.bincount(tree)
            sizes[0] += size
            name, size, largest = names[-1], sizes[-1], max(largest, int(sizes.max()))
            yield records_of(pairs(vertices, names[tree]))

    rows = Spool(run)
    for batch, found, joined in matches(every_number(count, run), sort(named(), run), 1):
        vertices = halves(batch)[0]
        rows.append(
            batch_of(vertex=vertices, component=np.where(joined, halves(found)[1], vertices))
        )
    return rows, count - forest.rows, largest


def _afforest(store: Store, run: Run) -> tuple[Spool, int, int]:
    n, indexes = store.vertices, store.both_ways(run)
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
    return rows, *_count_members(root)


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
