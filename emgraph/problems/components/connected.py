"""Connected components, ignoring direction. Each is named by its smallest vertex.

Afforest (Sutton, Ben-Nun and Barak, 2018): joining each vertex to two neighbours already forms most
of the largest component, whose vertices the second pass can then skip.

Memory: 4 bytes a vertex. I/O: at most two scans, and little more than the table of hubs where that
gives the two neighbours. A view that has no lists yet is not worth sorting for this, so its edges
are joined as they come.

When that does not fit, a contraction finds a spanning forest, and each tree's Euler tour lists its
vertices. Memory: nothing for each vertex. I/O: that of the contraction, and O(sort(n)).
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer, vertex_rows
from emgraph.engine.arcs import degree, expect_list, heads_in
from emgraph.engine.disjoint_sets import commonest, flatten, singletons, unite
from emgraph.engine.graphs import Graph
from emgraph.engine.hubs import HUBS, hubs_of, open_hubs
from emgraph.engine.plan import Method, Need, solve
from emgraph.engine.reading import Passes, open_for_few, open_for_passes
from emgraph.external.blockfile import BlockFile
from emgraph.external.columns import batch_of
from emgraph.external.joins import matches
from emgraph.external.pool import Pool, read
from emgraph.external.records import Records, every_number, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.problems.mst.forest import any_forest, choose_contraction
from emgraph.problems.tree.tour import trees_of
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, u32, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

_SAMPLED_ARCS = 2
_AHEAD = 48
_AT_ONCE = 1 << 14  # vertices


class Components(NamedTuple):
    rows: Spool  # of vertex and component
    components: int
    largest: int


def as_answer(found: Components, method: str | None = None) -> Answer:
    summary = {"components": found.components, "largest": found.largest}
    schema = pa.schema([("vertex", VERTEX), ("component", VERTEX)])
    return Answer(method, summary, schema, found.rows, schema.names)


def methods(graph: Graph, asked: str, run: Run) -> Iterator[Method[Components]]:
    reason = "a word for each vertex fits in memory"
    yield Method("semi-external", lambda: _union_find(graph, run), Need(4 * graph.vertices), reason)
    if asked != "semi-external":
        name, reason = choose_contraction(graph, run) if asked == "auto" else (asked, "")
        yield Method(
            name,
            lambda: from_forest(any_forest(graph, run, name), graph.vertices, run),
            reason=reason,
        )


def connected_components(graph: Graph, run: Run) -> Components:
    return solve("components", graph, methods(graph, "auto", run), "auto", run).outcome


def from_forest(forest: Records, count: int, run: Run) -> Components:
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
    return Components(rows, count - forest.rows, largest)


def _union_find(graph: Graph, run: Run) -> Components:
    indexes = graph.both_ways(run) if graph.has_adjacency() else []
    hubs = hubs_of(graph, run)
    root = singletons(graph.vertices, run)
    if indexes:
        _afforest(indexes, hubs, root, run)
    else:
        run.workers.each(lambda edges: join_edges(root, *edges[:2]), graph.edges(run))
    flatten(root)
    return Components(vertex_rows(run, component=root), *_count_members(root))


def _afforest(indexes: list[AdjacencyIndex], hubs: BlockFile | None, root: Array, run: Run) -> None:
    if hubs:

        def join(pool: Pool, span: tuple[int, int]) -> None:
            _join_listed(pool, *span, _list_hubs, root)

        with contextlib.ExitStack() as held:
            list(run.workers.map_with(open_hubs(hubs, run, held), join, indexes[0].ranges(run)))
    else:
        indexes[0].scan(run, "Joining neighbours", _join_listed, _list_first_arcs, root)
    flatten(root)
    largest = commonest(root)
    for index in indexes:
        with contextlib.ExitStack() as held:
            if not (few := open_for_few(index, run, held)):
                index.scan(run, "Joining the rest", _join_rest, root, largest)
                continue
            passes = Passes(index, open_for_passes(index, run, held), few, run)
            lists, arcs = map(sum, zip(*passes.map(_count_rest, root, largest), strict=True))
            passes.map(_join_rest, root, largest, cost=passes.cost(lists, arcs))


@kernel
def _list_hubs(hubs: Pool, first: int, end: int, tails: Array, heads: Array) -> int:
    count = 0
    for vertex in range(first, end):
        row, before = read(hubs, HUBS * vertex, HUBS * vertex + HUBS), u32(vertex)
        for column in range(_SAMPLED_ARCS):
            tails[u64(count)], heads[u64(count)] = vertex, row[column]
            count, before = count + (row[column] != before), row[column]  # skips the padding
    return count


@kernel
def _list_first_arcs(lists: Adjacency, first: int, end: int, tails: Array, heads: Array) -> int:
    count = 0
    for vertex in range(first, end):
        expect_list(lists, min(vertex + _AHEAD, end - 1))
        start, stop = arcs_of(lists, vertex)
        for head in heads_in(lists, (start, min(stop, start + _SAMPLED_ARCS))):
            tails[u64(count)], heads[u64(count)] = vertex, head
            count += 1
    return count


def _join_listed(source: Any, first: int, end: int, list_arcs: Callable, parent: Array) -> None:
    """Listing the arcs first lets the cache misses of the joins overlap."""
    tails, heads = np.empty((2, _SAMPLED_ARCS * _AT_ONCE), np.uint32)
    for start, stop in spans(end - first, _AT_ONCE):
        count = list_arcs(source, first + start, first + stop, tails, heads)
        join_edges(parent, tails[:count], heads[:count])


@kernel
def _count_rest(lists: Adjacency, first: int, end: int, parent: Array, skipped: int) -> tuple:
    """The lists that `_join_rest` will read, and their arcs."""
    count = arcs = 0
    for vertex in range(first, end):
        own = degree(lists, vertex) * (parent[u64(vertex)] != skipped)
        count, arcs = count + (own > 0), arcs + own
    return count, arcs


@kernel
def _join_rest(lists: Adjacency, first: int, end: int, parent: Array, skipped: int) -> None:
    """Join each vertex outside the set `skipped` to its neighbours."""
    for vertex in range(first, end):
        start, stop = arcs_of(lists, vertex)
        if (parent[u64(vertex)] != skipped) & (start < stop):
            for head in heads_in(lists, (start, stop)):
                unite(parent, u32(vertex), head)


@kernel
def join_edges(parent: Array, tails: Array, heads: Array) -> None:
    for edge in range(len(tails)):
        prefetch(parent, heads[min(edge + 2 * _AHEAD, len(heads) - 1)])
        prefetch(parent, parent[heads[min(edge + _AHEAD, len(heads) - 1)]])
        unite(parent, tails[edge], heads[edge])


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
