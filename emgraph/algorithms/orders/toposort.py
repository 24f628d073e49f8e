"""A topological order: by the longest path that ends at each vertex, and then by vertex.

Kahn's algorithm (1962), a generation at a time. A generation is a tree of bitmaps, so it comes out
in ascending order and reads each block at most once, at no cost for the vertices outside it.

Memory: 4.4 bytes a vertex. I/O: a scan, then for each generation the blocks that hold its lists.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.external.columns import batch_of
from emgraph.external.pool import Access, read
from emgraph.external.spool import Spool
from emgraph.runtime.bits import bit_of, has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.intrinsics import atomic_add, compare_and_swap, prefetch, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of
from emgraph.store.ids import ids_of
from emgraph.store.store import Store

SCHEMA = pa.schema([("vertex", VERTEX), ("position", pa.int64())])
_SHOWN = 12
_PLACED, _GENERATION = range(2)


class Order(NamedTuple):
    cells: Array  # a placed vertex's position; another's arcs from vertices not yet placed
    placed: Array  # a bitmap
    state: Array


def topological_order(store: Store, run: Run) -> Answer:
    if not store.directed:
        raise EmgraphError("toposort needs a directed graph. Import the edges with --directed.")
    n, out = store.vertices, store.adjacency(run)
    run.budget.require(
        4 * n + 25 * words_for(n) + out.least_memory(run), f"toposort on {n:,} vertices"
    )
    order = place_vertices(out, run)
    if order.state[_PLACED] < n:
        raise _cycle_error(store, order, run)
    rows = Spool(run)
    for start, stop in spans(n, run.batch_rows(16)):
        vertices = np.arange(start, stop, dtype=np.uint32)
        rows.append(batch_of(vertex=vertices, position=order.cells[start:stop].astype(np.int64)))
    summary = {"vertices": n, "generations": int(order.state[_GENERATION])}
    return Answer("semi-external", summary, SCHEMA, rows, ["vertex"])


def place_vertices(out: AdjacencyIndex, run: Run) -> Order:
    """Place every vertex that no cycle leads to."""
    n, budget = out.vertices, run.budget
    sizes = [max(words_for(n), 1)]
    while sizes[-1] > 1:
        sizes.append(words_for(sizes[-1]))
    tiers = np.cumsum([0, *sizes[:-1]])
    sets = budget.zeros((2, sum(sizes)), np.uint64, "the order")
    order = Order(
        budget.zeros(n, np.uint32, "the order"),
        budget.zeros(words_for(n), np.uint64, "the order"),
        np.zeros(2, np.int64),
    )
    out.scan(run, "Counting arcs", _count_arcs, order.cells)
    _add_sources(order.cells, sets[0], tiers)
    work = 1 << 24 if run.disk.cached else 1 << 19
    with (
        out.open(run, budget.available, Access.SCATTERED, readers=1) as views,
        run.progress.task("Ordering", n) as task,
    ):
        while sets[:, -1].any():
            task.advance(_place(views[0], order, sets, tiers, work))
    return order


@kernel
def _count_arcs(graph: Adjacency, first: int, end: int, counts: Array) -> None:
    start = arcs_of(graph, first)[0]
    stop = arcs_of(graph, end - 1)[1]
    while start < stop:
        heads = read(graph.heads, start, stop)
        for arc in range(len(heads)):
            prefetch(counts, heads[min(arc + 32, len(heads) - 1)])
            atomic_add(counts, i64(heads[arc]), u32(1))
        start += len(heads)


@step
def _insert(words: Array, tiers: Array, member: int) -> None:
    """A bit of one tier says whether a word of the tier below has any."""
    for tier in tiers:
        words[u64(tier + (member >> 6))] |= bit_of(member)
        member >>= 6


@step
def _take_least(words: Array, tiers: Array) -> int:
    least = 0
    for height in range(len(tiers) - 1, -1, -1):
        least = 64 * least + trailing_zeros(words[u64(tiers[height] + least)])
    member = least
    for tier in tiers:
        word = u64(tier + (member >> 6))
        words[word] ^= bit_of(member)
        if words[word]:
            break
        member >>= 6
    return least


@kernel
def _add_sources(counts: Array, words: Array, tiers: Array) -> None:
    for vertex in range(len(counts)):
        if not counts[vertex]:
            _insert(words, tiers, vertex)


@kernel
def _place(graph: Adjacency, order: Order, sets: Array, tiers: Array, work: int) -> int:
    cells, placed, generation = order.cells, order.state[_PLACED], order.state[_GENERATION]
    while work > 0 and sets[generation & 1, -1]:
        current, following = sets[generation & 1], sets[1 - (generation & 1)]
        vertex = _take_least(current, tiers)
        cells[u64(vertex)], placed = placed, placed + 1
        set_bit(order.placed, vertex)
        start, stop = arcs_of(graph, vertex)
        work -= 64 + stop - start
        while start < stop:
            heads = read(graph.heads, start, stop)
            for head in heads:
                cells[head] -= 1
                if not cells[head]:
                    _insert(following, tiers, i64(head))
            start += len(heads)
        generation += current[-1] == 0
    before = order.state[_PLACED]
    order.state[_PLACED], order.state[_GENERATION] = placed, generation
    return placed - before


def _cycle_error(store: Store, order: Order, run: Run) -> EmgraphError:
    """Each vertex that is left has an arc from another such, so going backward closes a cycle."""
    before = order.cells
    before.fill(2**32 - 1)
    store.adjacency(run).scan(run, "Finding a cycle", _link_back, before, order.placed)
    shown = np.empty(_SHOWN, np.int64)
    length = _trace_cycle(before, order.placed, shown)
    first, *others = map(repr, ids_of(store, shown[: min(length, _SHOWN)].tolist(), run))
    gap = [f"... ({length:,} vertices in all)"] if length > _SHOWN else []
    cycle = " -> ".join([first, *gap, *reversed(others), first])
    return EmgraphError(
        f"the graph has a cycle: {cycle}. Remove one of these edges; "
        "`emgraph components --strong` finds the other cycles."
    )


@kernel
def _link_back(graph: Adjacency, first: int, end: int, before: Array, placed: Array) -> None:
    for vertex in range(first, end):
        start, stop = arcs_of(graph, vertex)
        while start < stop and not has_bit(placed, vertex):
            heads = read(graph.heads, start, stop)
            for head in heads:
                old = before[head]
                while vertex < old and not compare_and_swap(before, i64(head), old, u32(vertex)):
                    old = before[head]
            start += len(heads)


@kernel
def _trace_cycle(before: Array, seen: Array, shown: Array) -> int:
    """A cycle's length. `shown` gets its vertices, backward from the smallest."""
    vertex = 0
    while has_bit(seen, vertex):
        vertex += 1
    while not has_bit(seen, vertex):
        set_bit(seen, vertex)
        vertex = i64(before[vertex])
    smallest, length, other = vertex, 1, i64(before[vertex])
    while other != vertex:
        smallest, length, other = min(smallest, other), length + 1, i64(before[other])
    for place in range(len(shown)):
        shown[place], smallest = smallest, i64(before[smallest])
    return length
