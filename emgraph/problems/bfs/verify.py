"""Levels are right if no arc skips one, and every vertex but the source has an arc from above."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits
from emgraph.engine.sources import VertexSet
from emgraph.engine.verify.streams import (
    columns,
    edge_batches,
    looked_up,
    require,
    require_figures,
    same,
)
from emgraph.engine.vertex_columns import NO_VERTEX
from emgraph.external.columns import batch_of
from emgraph.external.joins import matches
from emgraph.external.records import NONE, every_number, firsts, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.problems.sssp.methods import Query
from emgraph.problems.sssp.verify import verify_sssp
from emgraph.runtime.bits import set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_SKIPPED = "an edge skips a level, or leads to an unreached vertex"


def verify_bfs(answer: Answer, graph: Graph, source: int, max_depth: int | None, run: Run) -> None:
    last, rooted, depth = -1, False, 0
    for row in map(columns, filter(len, answer.rows)):
        vertices = row["vertex"].astype(np.int64)
        in_order = np.diff(vertices, prepend=last, append=graph.vertices) > 0
        require(in_order, "the rows are not sorted by vertex")
        require(row["level"] >= 0, "a level is negative")
        require((row["level"] == 0) == (vertices == source), "level 0 is not just the source")
        last, rooted = vertices[-1], rooted or source in vertices
        depth = max(depth, int(row["level"].max()))
    require(rooted, "the source has no row")
    require(depth < graph.vertices, "a level is deeper than any path")
    require(max_depth is None or depth <= max_depth, "a level is beyond --max-depth")
    require_figures(answer, reached=answer.rows.rows, depth=depth)
    # Arcs from this level may lead to unreached vertices.
    open_end = depth if depth == max_depth else NONE
    # The type's greatest value marks the unreached, and is never one level down.
    kind, with_parents = np.min_scalar_type(depth + 2), "parent" in answer.schema.names
    needed = (kind.itemsize + 4 * with_parents) * graph.vertices + 8 * words_for(graph.vertices)
    smallest = (
        _parents_in_memory(graph, answer.rows, kind, with_parents, open_end, run)
        if fits(Need(needed), run)
        else _parents_by_sorting(graph, answer.rows, open_end, run)
    )

    def claimed() -> Iterator[Array]:
        for row in map(columns, answer.rows):
            below = row["level"] > 0
            require(
                row.get("parent", np.full(len(below), NO_VERTEX))[~below] == NO_VERTEX,
                "the source has a parent",
            )
            yield pairs(row["vertex"], row.get("parent", 0))[below]

    expected = (pairs(vertices, above if with_parents else 0) for vertices, above in smallest)
    problem = "a vertex has no neighbour one level up, or its parent is not the smallest"
    require(same(claimed(), expected), problem)


def verify_from_several(
    answer: Answer, graph: Graph, sources: VertexSet, max_depth: int | None, run: Run
) -> None:
    """As distances, where each arc weighs 1."""
    names = ["distance" if name == "level" else name for name in answer.schema.names]
    rows = Spool(run, (batch.rename_columns(names) for batch in answer.rows))
    summary = {"reached": answer.summary["reached"], "farthest": answer.summary["depth"]}
    renamed = answer._replace(
        rows=rows, summary=summary, schema=pa.schema(zip(names, answer.schema.types, strict=True))
    )
    verify_sssp(renamed, graph, Query(sources, max_depth), run)


def _parents_by_sorting(
    graph: Graph, rows: Spool, open_end: int, run: Run
) -> Iterator[tuple[Array, Array]]:
    """The vertices with an arc from one level up, and the smallest tail of those."""
    reached = (records_of(pairs(row["vertex"], row["level"])) for row in map(columns, rows))
    by_vertex = matches(every_number(graph.vertices, run), reached, 1)
    levels = Spool(run, (batch_of(level=halves(found)[1]) for _, found, _ in by_vertex))

    def from_above() -> Iterator[Array]:
        for edge, src, dst in looked_up(edge_batches(graph, run), ["src", "dst"], levels, run):
            ends = [(edge["src"], src["level"]), (edge["dst"], dst["level"])]
            for (tails, above), (heads, below) in [ends, ends[::-1]][: 2 - graph.directed]:
                rise = np.where(above >= open_end, 0, below.astype(np.int64) - above)
                require(rise <= 1, _SKIPPED)
                yield records_of(pairs(heads, tails)[rise == 1])

    return map(halves, firsts(sort(from_above(), run)))


def _parents_in_memory(
    graph: Graph, rows: Spool, kind: np.dtype, with_parents: bool, open_end: int, run: Run
) -> Iterator[tuple[Array, Array | int]]:
    """Like `_parents_by_sorting`. Unless parents are claimed, a bit says that there is one."""
    n, far = graph.vertices, np.iinfo(kind).max
    levels = run.budget.zeros(n, kind, "verifying the search")
    smallest = run.budget.zeros(n * with_parents, np.uint32, "verifying the search")
    entered = run.budget.zeros(words_for(n), np.uint64, "verifying the search")
    levels.fill(far)
    smallest.fill(NO_VERTEX)
    for row in map(columns, rows):
        levels[row["vertex"]] = row["level"]
    with run.progress.task("Verifying", graph.edge_count) as task:
        for tails, heads, _, _ in graph.edges(run):
            state = levels, min(far, open_end), entered, smallest
            require(_follow(tails, heads, state, not graph.directed), _SKIPPED)
            task.advance(len(tails))
    for start, stop in spans(len(entered), run.batch_rows(16 * 64)):
        bits = np.unpackbits(entered[start:stop].view(np.uint8), bitorder="little")
        vertices = 64 * start + np.flatnonzero(bits)
        yield vertices, smallest[vertices] if with_parents else 0


@kernel
def _follow(tails: Array, heads: Array, state: tuple, both_ways: bool) -> bool:
    levels, open_end, entered, smallest = state
    for edge in range(len(tails)):
        prefetch(levels, heads[min(edge + 32, len(heads) - 1)])
        tail, head = tails[edge], heads[edge]
        for _ in range(1 + both_ways):
            if levels[tail] < open_end:
                rise = i64(levels[head]) - i64(levels[tail])
                if rise > 1:
                    return False
                if rise == 1:
                    set_bit(entered, head)
                    if len(smallest):
                        smallest[head] = min(smallest[head], tail)
            tail, head = head, tail
    return True
