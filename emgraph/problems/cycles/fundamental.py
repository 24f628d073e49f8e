"""A fundamental cycle basis: each edge outside a breadth-first forest, and the path it closes.

Memory: 0.6 bytes a vertex, and 48 for each level. I/O: components, a search, three scans, and if
the forest does not fit, a page of it for each row at worst.
"""

import shutil
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.sources import VertexSet
from emgraph.external.columns import to_numpy
from emgraph.external.paging import Pager, Pages, table_bytes, to_read
from emgraph.external.records import high, low
from emgraph.external.vector import Vector
from emgraph.problems.components.connected import connected_components
from emgraph.problems.sssp.methods import Query, search
from emgraph.problems.sssp.parents import find_parents
from emgraph.problems.sssp.rows import farthest_key
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run

# As two words, the first is the pair (parent, depth).
_NODE = np.dtype([("depth", np.uint32), ("parent", np.uint32), ("weight", np.uint64)])
_ROW_BYTES = 24
_DISK_BYTES = 40  # for a row, with what it takes to give it its id
_STEPS_A_CALL = 1 << 24


class Rows(NamedTuple):
    cycles: Array
    positions: Array
    vertices: Array
    weights: Array  # of the edge to the next vertex


class _Chords(NamedTuple):
    """Edges, of which those in the forest are passed over."""

    tails: Array
    heads: Array
    weights: Array  # their bits


def _forest(graph: Graph, run: Run) -> tuple[Vector, int]:
    """Two words for each vertex, and the greatest depth. A root is its component's least vertex."""
    names = (map(to_numpy, batch.columns) for batch in connected_components(graph, run).rows)
    roots, plain = VertexSet((it[it == name] for it, name in names), run), graph.unweighted()
    depths = search(plain, Query(roots), "auto", run).outcome
    parents, deepest = find_parents(plain, roots, depths, run), farthest_key(depths)

    def pieces() -> Iterator[Array]:
        for (_, own), (_, above) in zip(depths.pieces(), parents.pieces(), strict=True):
            piece = np.ones(len(own), _NODE)
            piece["depth"], piece["parent"] = own, above
            yield piece

    def weigh(tails: Ends, heads: Ends, weights: Array) -> None:
        up = tails.state["parent"] == heads.vertices
        tails.select(up).update(np.add, "weight", weights[up].view(np.uint64) - np.uint64(1))

    nodes = Vector(run, graph.vertices, _NODE)
    nodes.rewrite(pieces())
    depths.held = parents.held = None
    if graph.weighted:
        scan_arcs(graph, nodes, weigh, run, "Weighing the forest", weights=True)
    levels = _ROW_BYTES * (2 * deepest + 1) + table_bytes(graph.vertices)
    require_memory(f"cycles through {deepest:,} levels", Need(levels), run)
    words = Vector(run, 2 * graph.vertices, np.uint64, run.budget.available - levels)
    words.rewrite(piece.view(np.uint64) for _, piece in nodes.pieces())
    return words, deepest


def fundamental_rows(graph: Graph, run: Run) -> Iterator[Rows]:
    """`graph` is simple. A cycle runs from its edge's smaller end, by the forest, to the larger."""
    words, deepest = _forest(graph, run)
    with run.budget.reserve(_ROW_BYTES * (2 * deepest + 1), "a cycle"):
        pager, room = (
            Pager(words, 2, run.budget.available, run),
            run.batch_rows(64) + 2 * deepest + 1,
        )
        _require_disk(graph, pager.pages, 2 * deepest + 1, run)
        cycles = np.zeros(1, np.int64)
        with run.progress.task("Listing cycles", graph.edge_count) as task:
            for chords in _chords(graph, run):
                done = 0
                while done < len(chords.tails):
                    out = Rows(*(np.empty(room, kind) for kind in ("i8", "u4", "u4", "u8")))
                    done, count = _list_cycles(pager.pages, chords, done, cycles, out)
                    yield Rows(
                        *(it[:count] for it in out[:3]), out.weights[:count].view(graph.length_type)
                    )  # type: ignore[call-arg]
                task.advance(done)


def _chords(graph: Graph, run: Run) -> Iterator[_Chords]:
    for tails, heads, weights, _ in graph.edges(run, weights=True):
        bits = np.ones(len(tails), np.uint64) if weights is None else weights.view(np.uint64)
        yield _Chords(tails, heads, bits)


def _require_disk(graph: Graph, forest: Pages, longest: int, run: Run) -> None:
    """The rows are counted unless even the longest cycles would fit."""
    if _DISK_BYTES * longest * graph.edge_count < shutil.disk_usage(run.scratch_parent()).free:
        return
    rows = 0
    with run.progress.task("Counting the rows", graph.edge_count) as task:
        for chords in _chords(graph, run):
            done = 0
            while done < len(chords.tails):
                done, count = _count_rows(forest, chords, done)
                rows += count
                run.require_disk(f"a basis of at least {rows:,} rows", _DISK_BYTES * rows)
            task.advance(done)


@step
def _node(forest: Pages, vertex: int) -> tuple[int, int, int]:
    """Its parent, its depth, and the weight between them."""
    place = to_read(forest, vertex)
    return high(forest.cells[place]), low(forest.cells[place]), forest.cells[place + u64(1)]


@step
def _steps_up(forest: Pages, one: int, other: int) -> tuple[int, int]:
    """From each of two vertices to their lowest common ancestor."""
    first = second = 0
    while one != other:
        (parent, depth, _), (other_parent, other_depth, _) = (
            _node(forest, one),
            _node(forest, other),
        )
        if depth >= other_depth:
            one, first = parent, first + 1
        if other_depth >= depth:
            other, second = other_parent, second + 1
    return first, second


@kernel
def _count_rows(forest: Pages, chords: _Chords, done: int) -> tuple[int, int]:
    count = 0
    while done < len(chords.tails) and count < _STEPS_A_CALL:
        up, down = _steps_up(forest, i64(chords.tails[done]), i64(chords.heads[done]))
        done, count = done + 1, count + (up + down + 1) * (up + down > 1)
    return done, count


@kernel
def _list_cycles(
    forest: Pages, chords: _Chords, done: int, cycles: Array, out: Rows
) -> tuple[int, int]:
    """While there is room. Returns the next chord, and how many rows it has written."""
    count = 0
    while done < len(chords.tails):
        tail, head = i64(chords.tails[done]), i64(chords.heads[done])
        up, down = _steps_up(forest, tail, head)
        length = (up + down + 1) * (up + down > 1)
        if count + length > len(out.cycles):
            break
        weight = chords.weights[done]
        for position in range(length):
            row = count + (position if position < up else up + length - 1 - position)
            out.cycles[row], out.positions[row] = cycles[0], row - count
            if position < up:
                out.vertices[row] = tail
                tail, _, out.weights[row] = _node(forest, tail)
            else:
                out.vertices[row], out.weights[row] = head, weight
                head, _, weight = _node(forest, head)
        done, count, cycles[0] = done + 1, count + length, cycles[0] + (length > 0)
    return done, count
