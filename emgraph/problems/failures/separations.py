"""How many pairs each failure separates, ignoring direction (Hopcroft and Tarjan, 1973).

In a depth-first forest, every other edge joins a vertex to an ancestor. So a subtree hangs on its
parent alone if no edge from it reaches higher, and on one link if none reaches the parent either.

Memory: 0.6 bytes a vertex. I/O: the search, a scan for each memory's worth of vertices, and sorts.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.by_vertex import by_vertex
from emgraph.engine.derived import undirected
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.depth_first import walk_memory
from emgraph.external.columns import batch_of
from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.records import NONE, Records, halves, high, low, pair, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.external.stack import Stack
from emgraph.external.vector import Vector
from emgraph.problems.dfs import preorder_of
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run

# `above` is the parent's preorder, and `reach` the least of any other neighbour.
# `up` and `down` count the links to and from the parent.
_STATE = np.dtype(
    [(name, np.uint32) for name in ("preorder", "parent", "above", "reach", "up", "down")]
)
# A frame sums up the children so far of one vertex; the last three, those that hang on it alone.
_OWNER, _SIZE, _REACH, _HANGING, _SQUARES_HIGH, _SQUARES_LOW = range(6)


def separated_pairs(graph: Graph, of_vertices: bool, run: Run) -> Records:
    """(vertex, pairs), or ((tail, head), pairs) for each bridge both ways round. Sorted."""
    found = Records(run, 2)
    for batch, whole in _searched(graph, of_vertices, "failures", run):
        vertex, (other, size) = halves(batch)[1], halves(batch, 1)
        if of_vertices:
            found.append(records_of(vertex, whole - np.uint64(1) + _others_apart(batch, whole)))
        else:
            for ends in (vertex, other), (other, vertex):
                found.append(records_of(pairs(*ends), size * (whole - size))[batch[:, 2] > 0])
    return Records(run, 2, sort(found, run, 1))


def articulation_points(graph: Graph, run: Run) -> Iterator[Array]:
    """Records of the vertices whose failure separates two others. Sorted."""
    found = (
        records_of(halves(batch)[1][_others_apart(batch, whole) > 0])
        for batch, whole in _searched(graph, True, "bridges --of vertices", run)
    )
    return sort(Records(run, 1, found), run)


def _searched(graph: Graph, of_vertices: bool, job: str, run: Run) -> Iterator[tuple[Array, Array]]:
    """Batches of `_subtrees`, each with the sizes of its vertices' components."""
    both_ways = undirected(graph.unweighted(), run)
    both_ways.adjacency(run)
    require_memory(f"{job} on {graph.vertices:,} vertices", Need(walk_memory(graph.vertices)), run)
    return _with_tree_sizes(_subtrees(_reaches(graph, both_ways, run), of_vertices, run))


def _others_apart(subtrees: Array, whole: Array) -> Array:
    """How many pairs of other vertices each vertex alone connects."""
    rest, hanging = whole - np.uint64(1), halves(subtrees, 1)[0]
    return (rest * rest - subtrees[:, 2] - (rest - hanging) ** 2) >> np.uint64(1)


def _reaches(graph: Graph, both_ways: Graph, run: Run) -> Records:
    """((~preorder, vertex), (above, reach), parent), from the last vertex entered to the first."""
    steps = preorder_of(both_ways, None, run)
    order = Spool(run, (batch_of(vertex=it, parent=up) for it, up in steps if len(it)))

    def pieces() -> Iterator[Array]:
        for _, numbers, parents in by_vertex(order, "parent", run):
            piece = np.zeros(len(numbers), _STATE)
            piece["preorder"], piece["reach"] = numbers, numbers
            piece["parent"], piece["above"] = parents, NONE
            yield piece

    def look(near: Ends, far: Ends, count: str) -> None:
        is_parent, numbers = near.state["parent"] == far.vertices, far.state["preorder"]
        near.update(np.minimum, "reach", np.where(is_parent, NONE, numbers))
        below = near.select(is_parent)
        below.update(np.minimum, "above", numbers[is_parent])
        below.update(np.add, count, np.ones(len(below.vertices), np.uint32))

    def visit(tails: Ends, heads: Ends, _: Array) -> None:
        look(tails, heads, "up")
        if graph.directed:
            look(heads, tails, "down")

    def records() -> Iterator[Array]:
        for first, it in state.pieces():
            doubled = np.maximum(it["up"], it["down"]) > 1
            reach = np.where(doubled, np.minimum(it["reach"], it["above"]), it["reach"])
            vertices = np.arange(first, first + len(it))
            yield records_of(
                pairs(~it["preorder"], vertices), pairs(it["above"], reach), it["parent"]
            )

    state = Vector(run, graph.vertices, _STATE)
    state.rewrite(pieces())
    scan_arcs(graph, state, visit, run, "Finding what holds each vertex", parallel=True)
    return Records(run, 3, sort(records(), run, 1))


def _subtrees(vertices: Records, of_vertices: bool, run: Run) -> Iterator[Array]:
    """In preorder: (preorder, vertex), then (parent, size) and whether that link is a bridge.

    For vertices, the last two are (how many hang on it alone, size) and those parts' squared sizes.
    """
    stack, depth = Stack(vertices.rows, 6, run), 0
    source, out = Reader(vertices), Recorder(3, run)
    own = np.zeros(7, np.int64)
    while out.records.rows < vertices.rows:
        depth = drive(
            _gather, source, stack.rows, depth, stack.has_more_below, own, of_vertices, out
        )
        depth = stack.tend(depth)
    return sort(out.records, run, 1)


@kernel
def _gather(
    source: Array,
    stack: Array,
    depth: int,
    more_below: bool,
    own: Array,
    of_vertices: bool,
    out: Array,
) -> int:
    """Until the stack needs tending. `own` is the present vertex's frame, then 1 once it is."""
    while more(source) and (depth or not more_below) and depth < len(stack):
        preorder, vertex = NONE - high(word(source, 0)), low(word(source, 0))
        above, reach = high(word(source, 1)), low(word(source, 1))
        if not own[-1]:
            own[:], own[_REACH], own[-1] = 0, reach, 1
            if depth and stack[depth - 1, _OWNER] == preorder:
                depth -= 1
                for field in range(stack.shape[1]):
                    own[field] = stack[depth, field]
                continue
        size, reach, own[-1] = own[_SIZE] + 1, min(own[_REACH], reach), 0
        if of_vertices:
            squares = pair(own[_SQUARES_HIGH], own[_SQUARES_LOW])
            put(out, pair(preorder, vertex), pair(own[_HANGING], size), squares)
        else:
            put(out, pair(preorder, vertex), pair(word(source, 2), size), i64(reach > above))
        advance(source)
        if above == NONE:
            continue
        if not depth or stack[depth - 1, _OWNER] != above:
            stack[depth, :], depth = 0, depth + 1
            stack[depth - 1, _OWNER], stack[depth - 1, _REACH] = above, NONE
        frame = stack[depth - 1]
        frame[_SIZE], frame[_REACH] = frame[_SIZE] + size, min(frame[_REACH], reach)
        if reach >= above:
            squares = pair(frame[_SQUARES_HIGH], frame[_SQUARES_LOW]) + u64(size) * u64(size)
            frame[_SQUARES_HIGH], frame[_SQUARES_LOW] = high(squares), low(squares)
            frame[_HANGING] += size
    return depth


def _with_tree_sizes(subtrees: Iterator[Array]) -> Iterator[tuple[Array, Array]]:
    """A root is a vertex whose subtree ends after all those before it."""
    end, size_before = 0, 0
    for batch in filter(len, subtrees):
        sizes = halves(batch, 1)[1].astype(np.uint64)
        ends = np.maximum.accumulate(np.append(np.uint64(end), halves(batch)[0] + sizes))
        is_root = np.diff(ends) > 0
        whole = np.append(np.uint64(size_before), sizes[is_root])[np.cumsum(is_root)]
        end, size_before = int(ends[-1]), int(whole[-1])
        yield batch, whole
