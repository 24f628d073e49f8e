"""The methods of breadth-first search, and the order in which `auto` prefers them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import neighbours
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.plan import Method, Need, fits
from emgraph.engine.reading import is_dense
from emgraph.engine.search.front import front_methods
from emgraph.engine.search.levels import UNSEEN, TooDeep, find_levels, levels_memory, levels_need
from emgraph.engine.sources import Sources, batches_of
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.pool import Access
from emgraph.external.records import NONE, Records, halves, pairs, records_of, sort
from emgraph.external.spool import PackedSpool, Spool
from emgraph.external.vector import Vector
from emgraph.problems.bfs.frontier import start_at
from emgraph.problems.bfs.mehlhorn_meyer import mehlhorn_meyer
from emgraph.problems.bfs.munagala_ranade import munagala_ranade
from emgraph.problems.bfs.paged import paged_search
from emgraph.problems.cluster.layout import clustered
from emgraph.problems.sssp.rows import farthest_key, reached_rows, tree_columns
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

_CLUSTERINGS = {"mehlhorn-meyer": "euler", "mehlhorn-meyer-random": "random"}
_MANY_LEVELS = 32
_FEW_READS = 0.25  # for each vertex


class Query(NamedTuple):
    sources: Sources
    parents: bool
    max_depth: int | None

    @property
    def most_levels(self) -> int:
        return NONE if self.max_depth is None else min(self.max_depth + 1, NONE)


class Levels(NamedTuple):
    rows: Spool  # of vertex, level and perhaps parent
    depth: int


def methods(graph: Graph, query: Query, asked: str, run: Run) -> Iterator[Method[Levels]]:
    def semi_external(mark_bytes: int, reason: str) -> Method[Levels]:
        work = partial(_semi_external, graph, query, mark_bytes, run)
        need = levels_need(graph, run, mark_bytes)
        return Method("semi-external", work, need, reason, may_give_up=mark_bytes == 1)

    def external(name: str, reason: str = "") -> Method[Levels]:
        return Method(name, partial(_external, name, graph, query, run), reason=reason)

    if asked == "auto":
        state, limit = levels_memory(graph.vertices), query.most_levels - 1
        for front in front_methods(graph, query.sources, limit, state, run):
            yield Method(front.name, partial(_from_keys, front.work, graph, query, run), *front[2:])
    yield semi_external(4, "a word for each vertex fits in memory")
    if asked not in ("auto", "semi-external"):
        yield external(asked)
    elif asked == "auto":
        name, reason = _choose_external(graph, query.sources, run)
        if name not in _CLUSTERINGS:
            yield semi_external(1, "a byte for each vertex fits, and the levels are few")
        yield external(name, reason)


def _choose_external(graph: Graph, sources: Sources, run: Run) -> tuple[str, str]:
    if graph.directed:
        return "paged", "the graph is directed"
    # Clustering pays only if levels are many and thin, and their lists lie scattered.
    limit, reads = clamp(graph.vertices // 256, 1 << 14, 1 << 16), run.disk.block_reads
    index, starts = graph.adjacency(run), start_at(batches_of(sources))
    levels, seen = munagala_ranade(index, starts, lambda _: None, run, most_visits=limit)
    reads = run.disk.block_reads - reads
    thin = seen >= limit and levels > _MANY_LEVELS and reads > _FEW_READS * seen
    name = "mehlhorn-meyer" if thin and isinstance(graph, StoredGraph) else "munagala-ranade"
    return name, f"the first {seen:,} vertices took {levels:,} levels and {reads:,} block reads"


def _external(method: str, graph: Graph, query: Query, run: Run) -> Levels:
    sources, parents = batches_of(query.sources), query.parents
    most = query.most_levels
    found = Records(run, 1 + parents)

    def keep(visits: Array) -> None:
        found.append(visits if parents else records_of(pairs(halves(visits)[0], visits[:, 1])))

    if method in _CLUSTERINGS:
        levels = mehlhorn_meyer(
            clustered(graph, run, _CLUSTERINGS[method]), sources, keep, run, most
        )
    elif method == "paged":
        levels = paged_search(graph.adjacency(run), start_at(sources), keep, run, most)
    else:
        levels, _ = munagala_ranade(
            graph.adjacency(run), start_at(sources), keep, run, most_levels=most
        )
    rows = Spool(run)
    for batch in sort(found, run, 1, run.budget.available):
        vertices, second = halves(batch)
        level = (batch[:, 1] if parents else second).astype(np.uint32, copy=False)
        above = {"parent": to_arrow(second, level > 0)} if parents else {}
        rows.append(batch_of(vertex=vertices, level=level, **above))
    return Levels(rows, levels - 1)


def _from_keys(
    search: Callable[[], Vector | None], graph: Graph, query: Query, run: Run
) -> Levels | None:
    if (keys := search()) is None:
        return None
    extras = tree_columns(graph, query.sources, keys, True, run) if query.parents else {}
    rows = PackedSpool(run, reached_rows(keys, "level", np.dtype(np.int64), extras))
    return Levels(rows, farthest_key(keys))


def _semi_external(graph: Graph, query: Query, mark_bytes: int, run: Run) -> Levels | None:
    into, n = graph.adjacency(run, reverse=True), graph.vertices
    if is_dense(into) and fits(Need(levels_memory(n) + levels_memory(n, 1)), run):
        mark_bytes = 1  # they stay in the processor's cache, and there is room to widen them
    try:
        marks = find_levels(graph, query.sources, run, depth=query.max_depth, mark_bytes=mark_bytes)
    except TooDeep:
        return None
    rows = PackedSpool(run, _rows(marks, into, query.parents, run))
    return Levels(rows, int(marks.max()) - 1)


def _rows(marks: Array, into: AdjacencyIndex, parents: bool, run: Run) -> Iterator[pa.RecordBatch]:
    def list_reached(view: Adjacency, span: tuple[int, int]) -> pa.RecordBatch:
        vertices, levels = np.empty((2, span[1] - span[0]), np.uint32)
        count = _list_reached(marks, *span, vertices, levels)
        columns = {"vertex": vertices[:count], "level": levels[:count]}
        if parents:
            found = np.zeros(count, np.uint32)
            _find_parents(view, marks, vertices, found)
            columns["parent"] = to_arrow(found, levels[:count] > 0)
        return batch_of(**columns)

    memory = min(into.scan_memory(run), run.budget.available)
    with into.open(run, memory, Access.ASCENDING) as views:
        yield from run.workers.map_with(views, list_reached, spans(len(marks), run.batch_rows(16)))


@kernel
def _list_reached(marks: Array, first: int, end: int, vertices: Array, levels: Array) -> int:
    count = 0
    for vertex in range(first, end):
        vertices[count], levels[count] = vertex, i64(marks[vertex]) - 1
        count += marks[vertex] != UNSEEN
    return count


@kernel
def _find_parents(into: Adjacency, marks: Array, vertices: Array, parents: Array) -> None:
    for row in range(len(parents)):
        wanted = i64(marks[vertices[row]]) - 1
        if wanted != UNSEEN:
            for tail in neighbours(into, vertices[row]):
                if marks[tail] == wanted:
                    parents[row] = tail
                    break
