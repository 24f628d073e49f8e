"""A topological order: by the longest path that ends at each vertex, and then by vertex.

Kahn's algorithm (1962), a generation at a time. A generation is a tree of bitmaps, so it comes out
in ascending order and reads each block at most once, at no cost for the vertices outside it.

Memory: 4.4 bytes a vertex. I/O: a scan, then for each generation the blocks that hold its lists.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer, vertex_rows
from emgraph.engine.arcs import head_blocks, neighbours
from emgraph.engine.command import command
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.verify.streams import (
    require,
    require_each_vertex,
    require_figures,
    require_numbering,
)
from emgraph.engine.vertex_columns import NO_VERTEX, state_of
from emgraph.external.pool import Access
from emgraph.external.ports import Reader, advance, drive, more, word
from emgraph.external.records import NONE, high, low, pairs, records_of, sort
from emgraph.runtime.bits import bit_of, has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.intrinsics import atomic_add, compare_and_swap, prefetch, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

SCHEMA = pa.schema([("vertex", VERTEX), ("position", pa.int64())])
_SHOWN = 12
_PLACED, _GENERATION = range(2)


class Order(NamedTuple):
    cells: Array  # a placed vertex's position; another's arcs from vertices not yet placed
    placed: Array  # a bitmap
    state: Array

    def is_complete(self) -> bool:
        return bool(self.state[_PLACED] == len(self.cells))


@command("trees", example={"graph": "datasets/lines.csv", "directed": True})
def toposort(graph: Graph, run: Run) -> Answer:
    """Order the vertices so that every edge points forward.

    Each gets a `position` from 0: by the longest path that ends at it, and then by id. The error
    on a cycle shows the cycle.
    """
    if not graph.directed:
        raise EmgraphError("toposort needs a directed graph. Import the edges with --directed.")
    n, out = graph.vertices, graph.adjacency(run)
    require_memory(f"toposort on {n:,} vertices", order_need(out), run)
    order = place_vertices(out, run)
    if not order.is_complete():
        raise EmgraphError(
            f"the graph has a cycle: {cycle_left_by(graph, order, run)}. Remove one of these "
            "edges; `emgraph components --strong` finds the other cycles."
        )
    rows = vertex_rows(run, position=order.cells)
    summary = {"vertices": n, "generations": int(order.state[_GENERATION])}
    answer = Answer("semi-external", summary, SCHEMA, rows, ["vertex"])
    return answer.checked_by(verify_toposort, graph, run)


def order_need(out: AdjacencyIndex) -> Need:
    return Need(4 * out.vertices + 25 * words_for(out.vertices), lists=out.nbytes())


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
    for heads in head_blocks(graph, (arcs_of(graph, first)[0], arcs_of(graph, end - 1)[1])):
        for arc in range(len(heads)):
            prefetch(counts, heads[min(arc + 32, len(heads) - 1)])
            atomic_add(counts, i64(heads[arc]), u32(1))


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
        place = u64(tier + (member >> 6))
        words[place] ^= bit_of(member)
        if words[place]:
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
        work -= 64
        for head in neighbours(graph, vertex):
            cells[head], work = cells[head] - 1, work - 1
            if not cells[head]:
                _insert(following, tiers, i64(head))
        generation += current[-1] == 0
    before = order.state[_PLACED]
    order.state[_PLACED], order.state[_GENERATION] = placed, generation
    return placed - before


def cycle_left_by(graph: Graph, order: Order, run: Run) -> str:
    """Each vertex that is left has an arc from another such, so going backward closes a cycle."""
    before = order.cells
    before.fill(NONE)
    graph.adjacency(run).scan(run, "Finding a cycle", _link_back, before, order.placed)
    return cycle_through(graph, before, _reach_a_cycle(before, order.placed), run)


def cycle_through(graph: Graph, before: Array, vertex: int, run: Run) -> str:
    """For a message: the cycle on which each vertex follows the one `before` it."""
    shown = np.empty(_SHOWN, np.int64)
    length = _trace_cycle(before, vertex, shown)
    first, *others = map(repr, graph.ids(shown[: min(length, _SHOWN)].tolist(), run))
    gap = [f"... ({length:,} vertices in all)"] if length > _SHOWN else []
    return " -> ".join([first, *gap, *reversed(others), first])


@kernel
def _link_back(graph: Adjacency, first: int, end: int, before: Array, placed: Array) -> None:
    for vertex in range(first, end):
        if has_bit(placed, vertex):
            continue
        for head in neighbours(graph, vertex):
            old = before[head]
            while vertex < old and not compare_and_swap(before, i64(head), old, u32(vertex)):
                old = before[head]


@kernel
def _reach_a_cycle(before: Array, seen: Array) -> int:
    vertex = 0
    while has_bit(seen, vertex):
        vertex += 1
    while not has_bit(seen, vertex):
        set_bit(seen, vertex)
        vertex = i64(before[vertex])
    return vertex


@kernel
def _trace_cycle(before: Array, vertex: int, shown: Array) -> int:
    """A cycle's length. `shown` gets its vertices, backward from the smallest."""
    smallest, length, other = vertex, 1, i64(before[vertex])
    while other != vertex:
        smallest, length, other = min(smallest, other), length + 1, i64(before[other])
    for place in range(len(shown)):
        shown[place], smallest = smallest, i64(before[smallest])
    return length


def verify_toposort(answer: Answer, graph: Graph, run: Run) -> None:
    """Edges point forward, and each vertex is in the generation after its latest predecessor's.

    Within a generation ids ascend, so the next one starts where a predecessor lies in this one.
    """
    n = graph.vertices
    require_each_vertex(answer.rows, n)
    require_numbering(answer, "position", run)
    # `after` is one more than the greatest position among a vertex's predecessors.
    state = state_of(answer.rows, n, run, position=NO_VERTEX, after=np.uint32(0))

    def check(tails: Ends, heads: Ends, _: Array) -> None:
        require(tails.state["position"] < heads.state["position"], "an edge points backward")
        heads.update(np.maximum, "after", tails.state["position"] + np.uint32(1))

    scan_arcs(graph, state, check, run, "Verifying")
    state.spill()
    placed = (
        records_of(pairs(piece["position"], start + np.arange(len(piece))), piece["after"])
        for start, piece in state.pieces()
    )
    generations = drive(_count_generations, Reader(sort(placed, run, 1)))
    require(generations >= 0, "the vertices are not in the order of their longest paths and ids")
    require_figures(answer, vertices=n, generations=generations)


@kernel
def _count_generations(placed: Array) -> int:
    """Records are ((position, vertex), after), in order. Returns -1 if one is out of place."""
    generations, start, earlier_start, last = 0, 0, -1, -1
    while more(placed):
        position, vertex, after = high(word(placed, 0)), low(word(placed, 0)), i64(word(placed, 1))
        if after > start:
            earlier_start, start, last = start, position, -1
        if after <= earlier_start or vertex < last:
            return -1
        generations, last = generations + (position == start), vertex
        advance(placed)
    return generations
