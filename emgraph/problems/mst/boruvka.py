"""Semi-external Boruvka: in each round, every component takes its lightest outgoing edge.

The largest component sits each round out. The others still find the edges that lead to it, and
once it holds most of the graph a round reads little.

Memory: 16 bytes a vertex, or 20 if the weights need 64 bits. I/O: O(log n) scans.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.disjoint_sets import commonest, flatten, singletons, unite
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_swap, prefetch
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, stored_weight_type
from emgraph.store.arcs import Arcs

_NO_EDGE = u64(0)  # as a key it would be a loop, which is never chosen
_LOCKED = u64(2**64 - 1)
_AHEAD = 16


class _Lightest(NamedTuple):
    """For each component, the lightest edge seen so far; and the bounds of all weights."""

    weights: Array
    keys: Array  # smaller end << 32 | larger end
    least: np.generic
    most: np.generic


def boruvka_need(graph: Graph) -> Need:
    return Need((12 + stored_weight_type(graph.weights).itemsize) * graph.vertices)


def boruvka(graph: Graph, run: Run) -> Iterator[Arcs]:
    n, indexes, bounds = graph.vertices, graph.both_ways(run), graph.weights
    kind = indexes[0].weight_type.type if bounds else np.uint32
    root = singletons(n, run)
    lightest = _Lightest(
        run.budget.zeros(n, kind, "Boruvka's method"),
        run.budget.zeros(n, np.uint64, "Boruvka's method"),
        kind(bounds.least if bounds else 1),
        kind(bounds.most if bounds else 1),
    )
    trees, joined = n, 1
    while joined and trees > 1:
        lightest.weights.fill(lightest.most)
        title, largest = f"Joining {trees:,} trees", commonest(root)
        for index in indexes:
            index.scan(run, title, _find_lightest, root, largest, lightest, weights=graph.weighted)
        joined = 0
        for start, stop in spans(n, run.batch_rows(16)):
            tails, heads = np.empty((2, stop - start), np.uint32)
            weights = np.empty(stop - start, kind)
            count = _take_lightest(root, lightest, start, (tails, heads, weights))
            joined += count
            yield Arcs(tails[:count], heads[:count], weights[:count] if bounds else None)
        trees -= joined
        flatten(root)


@step
def _offer(lightest: _Lightest, component: int, weight: float, key: int) -> None:
    # Two words must change together, so the key's cell doubles as a lock.
    held = _LOCKED
    while held == _LOCKED:
        held = atomic_swap(lightest.keys, component, _LOCKED)
    known = lightest.weights[component]
    if held == _NO_EDGE or weight < known or (weight == known and key < held):
        lightest.weights[component], held = weight, key
    atomic_swap(lightest.keys, component, held)


@kernel
def _find_lightest(
    graph: Adjacency, first: int, end: int, root: Array, skipped: int, lightest: _Lightest
) -> None:
    for vertex in range(first, end):
        component = root[vertex]
        if component == skipped:
            continue
        # Weights are at hand, and the heads' components are cache misses: test the weight first.
        bound, chosen = lightest.weights[component], -1
        for head, weight in weighted_neighbours(graph, vertex):
            if weight <= bound and (chosen < 0 or weight < bound) and root[head] != component:
                bound, chosen = weight, i64(head)
                if weight == lightest.least:
                    break
        if chosen >= 0:
            key = u64(min(vertex, chosen)) << u64(32) | u64(max(vertex, chosen))
            _offer(lightest, component, bound, key)


@kernel
def _take_lightest(root: Array, lightest: _Lightest, first: int, out: tuple) -> int:
    tails, heads, weights = out
    count = 0
    for component in range(first, first + len(tails)):
        ahead = lightest.keys[min(component + _AHEAD, len(root) - 1)]
        prefetch(root, i64(ahead >> u64(32)))
        prefetch(root, i64(u32(ahead)))
        key = lightest.keys[component]
        if key == _NO_EDGE:
            continue
        lightest.keys[component] = _NO_EDGE
        tail, head = u32(key >> u64(32)), u32(key)
        if unite(root, tail, head):  # both sides may have chosen it
            tails[count], heads[count], weights[count] = tail, head, lightest.weights[component]
            count += 1
    return count
