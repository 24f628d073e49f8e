"""What all vertices send to one root at a time, where brandes.py has too little memory.

The distances come from a search that keeps one key a vertex, and the order of the vertices from a
sort. No links are kept: a vertex finds its own in the lists, which are those of the layout by
locality if there is one. The sums are those of brandes.py, except that counts of paths beyond 2^53
may round differently.

Memory: 4.7 or 8.7 bytes a vertex for the keys, and 4 to 20 more. I/O for each root: a search, a
sort of the vertices and one of the links, and up to two passes of a block a vertex.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import arcs_in, weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.delta_stepping import distances_need, find_distances, key_bytes
from emgraph.engine.search.distance_keys import ceiling, is_tight, lengths_of, unreached
from emgraph.engine.search.lengths import TIE_TOLERANCE, overflow_error
from emgraph.engine.sums import Totals
from emgraph.engine.threads import least_sorting, open_lists, work_a_call
from emgraph.external.pool import read_one
from emgraph.external.records import NONE, Records, halves, pairs, records_of, sort
from emgraph.external.vector import Vector
from emgraph.problems.traffic.brandes import ALL, LEAST, SCALE_BITS, SCALE_STEP, Job
from emgraph.problems.traffic.counters import Log
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of

_Moves = Iterator[tuple[Array, Array]]  # arcs or vertices by their keys, and their amounts


class _Tree(NamedTuple):
    """Of one root, by place in the layout."""

    root: int
    keys: Array
    order: Records  # nearest first; each record's last word is the pair of a vertex and its place


def _state_bytes(graph: Graph, rule: int, outward: bool) -> int:
    return graph.vertices * (4 + 8 * outward if rule == LEAST else 20)


def lean_need(graph: Graph, rule: int, outward: bool, run: Run) -> Need:
    search, state = distances_need(graph, run), _state_bytes(graph, rule, outward)
    narrow, wide = (key_bytes(graph)[end] * graph.vertices for end in (0, -1))
    return search.then(Need(narrow + state, wide + state, search.lists))


def flow_by_lean_trees(
    graph: Graph, job: Job, outward: bool, squares: bool, block: int, heavy: Need, run: Run
) -> Generator[pa.RecordBatch, None, int]:
    """Yields the sums, and returns how many vertices reach a root. `heavy` is for brandes.py."""
    lists, totals, reached = layout_of(graph) or graph, Totals(run), 0
    spare = run.budget.state_room - lean_need(graph, job.rule, outward, run).least
    for first, end in spans(len(job.roots), block):
        log = Log(run, clamp(spare // 8, least_sorting(run), 64 * MIB))
        for number in range(first, end):
            tree = _tree_toward(lists, int(job.roots[number]), heavy, run)
            reached += len(tree.order) - 1
            state = Need(_state_bytes(graph, job.rule, outward))
            require_memory(f"a tree of {len(tree.order):,} vertices", state, run)
            moves = _along_least_paths if job.rule == LEAST else _along_all_paths
            for keys, amounts in moves(lists, tree, job, outward, run):
                log.add(keys, number, amounts)
            del tree
        totals = totals.plus(log.sums(squares))
        del log
    yield from (part.batch() for part in totals)
    return reached


def _tree_toward(graph: Graph, root: int, heavy: Need, run: Run) -> _Tree:
    keys = find_distances(graph, graph.place(root, run), run, reverse=True)
    pieces, kind = Vector.holding(keys, run).pieces, graph.length_type
    farthest = max(it.max(initial=0, where=it != unreached(it)) for _, it in pieces())
    if farthest == ceiling(keys.dtype, kind):
        raise overflow_error()
    rounding = 4 * TIE_TOLERANCE * lengths_of(np.array([farthest]), kind)[0]
    if graph.weights and kind.kind == "f" and graph.weights.least <= rounding:
        # Keys alone do not say which end of such a link is the nearer.
        run.budget.declare(heavy.sure, heavy.fast)
        raise run.budget.refusal("a tree in which a weight is lost in rounding")

    def records() -> Iterator[Array]:
        for vertices, (start, piece) in zip(graph.every_vertex(run), pieces(), strict=True):
            some = np.flatnonzero(piece != unreached(piece))
            yield records_of(piece[some], pairs(vertices[some], start + some))

    return _Tree(root, keys, Records(run, 2, sort(records(), run, 1)))


def _farthest_first(tree: _Tree, run: Run) -> Iterator[tuple[Array, ...]]:
    """Batches of vertices, and of their places."""
    for start, stop in reversed(list(spans(len(tree.order), run.batch_rows(64)))):
        batch = np.concatenate(list(tree.order.between(start, stop)))
        yield tuple(column[::-1].copy() for column in halves(batch, 1))


@step
def _leads(keys: Array, near: int, weight: Any, far: int) -> bool:
    nearer, farther = u64(keys[u64(near)]), u64(keys[u64(far)])
    return nearer < farther and is_tight(nearer, weight, farther)


def _along_least_paths(graph: Graph, tree: _Tree, job: Job, outward: bool, run: Run) -> _Moves:
    n, root = graph.vertices, graph.place(tree.root, run)
    inflow = run.budget.zeros(n, np.uint32, "a tree")
    parent, outflow = run.budget.zeros((2, n * outward), np.uint32, "a tree")
    with (
        graph.naming(run.budget.available // 8, run) as vertices_at,
        open_lists(graph, run) as out,
    ):
        if outward:
            parent.fill(NONE)
            place = root
            while place != NONE:
                place = _descend(out, tree.keys, parent, outflow, place, work_a_call(run))
            outflow.fill(0)
        for vertices, places in _farthest_first(tree, run):
            vertices, places = vertices[places != root], places[places != root]
            hops, inward = np.empty_like(places), (vertices < tree.root) | (job.senders == ALL)
            _find_next_hops(out, tree.keys, places, hops)
            ways = [(hops, inward, inflow)]
            if outward:  # a greater vertex's route to the root starts at the root
                ways.append((parent[places], vertices > tree.root, outflow))
            loads = [own.astype(np.uint32) for _, own, _ in ways]
            for (nearer, _, flow), load in zip(ways, loads, strict=True):
                _pass_on(places, nearer, flow, load)
            if job.by_vertex:
                yield vertices.astype(np.uint64), np.sum([it[places] for *_, it in ways], 0, float)
                continue
            amounts = [load.astype(float) for load in loads]
            if outward:  # a link's two amounts are squared as one
                shared = amounts[1] * (hops == ways[1][0])
                amounts = [amounts[0] + shared, amounts[1] - shared]
            for (nearer, _, _), amount in zip(ways, amounts, strict=True):
                yield pairs(vertices_at(nearer), vertices), amount


@kernel
def _find_next_hops(out: Adjacency, keys: Array, places: Array, hops: Array) -> None:
    for row in range(len(places)):
        for head, weight in weighted_neighbours(out, places[row]):
            if _leads(keys, head, weight, places[row]):
                hops[row] = head
                break


@kernel
def _pass_on(places: Array, nearer: Array, inflow: Array, loads: Array) -> None:
    """Add to each place's own load what flows in, and send it on."""
    for row in range(len(places)):
        loads[row] += inflow[places[row]]
        inflow[nearer[row]] += loads[row]


@kernel
def _descend(
    out: Adjacency, keys: Array, parent: Array, tried: Array, place: int, work: int
) -> int:
    """Like the `descend` of dag.py. Returns where to go on, or NONE at the end."""
    while place != NONE and work > 0:
        first, stop = arcs_of(out, place)
        arc, onward = first + tried[u64(place)], i64(parent[u64(place)])
        for head, weight in arcs_in(out, (arc, stop)):
            arc += 1
            if parent[head] == NONE and _leads(keys, place, weight, head):
                parent[head], onward = place, i64(head)
                break
        work -= 16 + arc - first - tried[u64(place)]
        tried[u64(place)], place = arc - first, onward
    return place


class _Paths(NamedTuple):
    keys: Array
    total: Array  # with `scale`, the number of shortest paths to the root, as in brandes.py
    scale: Array
    inflow: Array


def _along_all_paths(graph: Graph, tree: _Tree, job: Job, outward: bool, run: Run) -> _Moves:
    kinds = np.float64, np.int32, np.float64
    paths = _Paths(tree.keys, *(run.budget.zeros(graph.vertices, it, "a tree") for it in kinds))
    paths.total[graph.place(tree.root, run)] = 1
    with open_lists(graph, run) as out:
        for batch in tree.order:
            _count_paths(out, paths, halves(batch, 1)[1].copy())
    links, amounts = np.empty((2, run.batch_rows(64)), np.uint32), np.empty(run.batch_rows(64))
    with (
        graph.naming(run.budget.available // 8, run) as vertices_at,
        open_lists(graph, run, reverse=True) as into,
    ):
        for vertices, places in _farthest_first(tree, run):
            row = done = 0
            while row < len(places):
                row, done, count = _pull(into, paths, places, row, done, links, amounts)
                if not job.by_vertex:
                    rows, fars = links[:, :count]
                    yield pairs(vertices[rows], vertices_at(fars)), amounts[:count]
            if job.by_vertex:
                yield vertices.astype(np.uint64), paths.inflow[places] * (vertices != tree.root)


@kernel
def _count_paths(out: Adjacency, paths: _Paths, places: Array) -> None:
    keys, totals, scales, _ = paths
    for far in places:
        total, scale = totals[far], 0
        for near, weight in weighted_neighbours(out, far):
            if _leads(keys, near, weight, far):
                greater = max(scale, scales[near])
                total = _rescaled(total, scale - greater)
                total, scale = total + _rescaled(totals[near], scales[near] - greater), greater
        large = total > SCALE_STEP
        totals[far], scales[far] = _rescaled(total, -int(large)), scale + large


@step
def _rescaled(total: float, steps: int) -> float:
    return math.ldexp(total, SCALE_BITS * steps) if steps else total


@kernel
def _pull(
    into: Adjacency, paths: _Paths, places: Array, row: int, done: int, links: Array, amounts: Array
) -> tuple[int, int, int]:
    """Let each place take in its share of what its farther neighbours carry, last arc first.

    It goes on at a `row` of which some arcs are `done`, until `links` is full of rows and their
    farther neighbours. Returns where it stopped, and the number of links.
    """
    (keys, totals, scales, inflow), count = paths, 0
    while row < len(places):
        near = places[row]
        first, stop = arcs_of(into, near)
        for arc in range(stop - 1 - done, first - 1, -1):
            if count == len(amounts):
                return row, stop - 1 - arc, count
            far = read_one(into.heads, arc)
            if _leads(keys, near, read_one(into.weights, arc), far):
                share = _rescaled(totals[near] / totals[far], scales[near] - scales[far])
                amounts[count] = amount = (inflow[far] + 1) * share
                links[0, count], links[1, count] = row, far
                inflow[near] += amount
                count += 1
        row, done = row + 1, 0
    return row, done, count
