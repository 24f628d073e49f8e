"""Choosing a method of list ranking, and `rank-list`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.graphs import Graph
from emgraph.external.buckets import fills_blocks
from emgraph.external.columns import batch_of
from emgraph.external.joins import matches
from emgraph.external.ports import Reader, SortingWriter, advance, drive, more, put, word
from emgraph.external.records import (
    Records,
    Stream,
    halves,
    high,
    low,
    pair,
    pairs,
    records_of,
    sort,
    with_changes,
)
from emgraph.external.spool import Spool
from emgraph.problems.rank_list.flaws import TWO_SUCCESSORS, NotLists
from emgraph.problems.rank_list.independent_set import independent_set
from emgraph.problems.rank_list.sibeyn import buffer_bytes, sibeyn
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.intrinsics import bits_of_float, float_from_bits
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run

_METHODS = {"independent-set": independent_set, "sibeyn": sibeyn}


def choose(count: int, run: Run) -> tuple[str, str]:
    if fills_blocks(buffer_bytes(count, run), run):
        return "sibeyn", "a buffer for each range of vertices fits in memory"
    return "independent-set", "there are too many ranges of vertices to give each a buffer"


def rank(links: Stream, count: int, run: Run, circular: bool = False) -> Iterator[Array]:
    """Every element's rank, in order. If `circular`, a cycle's head is its least element."""
    return _METHODS[choose(count, run)[0]](links, count, circular, run)


def rank_lists(graph: Graph, method: str, run: Run) -> Answer:
    reason = {}
    if method == "auto":
        method, reason["reason"] = choose(graph.vertices, run)
    run.require_disk("rank-list", 24 * graph.edge_count)
    weights = graph.weights
    kind = np.dtype(weights.type if weights else np.int64)

    def links(weighted: bool) -> Iterator[Array]:
        for tails, heads, lengths, _ in graph.edges(run, weighted):
            yield records_of(
                pairs(tails, heads),
                np.ones(len(tails), np.uint64) if lengths is None else lengths.view(np.uint64),
            )

    ranks: Stream = _METHODS[method](_unbranched(links(False)), graph.vertices, False, run)
    summary = {"lists": graph.vertices - graph.edge_count, "longest": 0}

    def measured(hops: Stream) -> Iterator[Array]:
        for batch in hops:
            summary["longest"] = max(summary["longest"], int(batch[:, 1].max()) + 1)
            yield batch

    try:
        ranks = measured(ranks)
        if weights:
            ranks = _weighed(Records(run, 2, ranks), links(True), kind, graph, run)
        rows = Spool(run, (_rows(batch, kind) for batch in ranks))
    except NotLists as flaw:
        raise EmgraphError(
            f"vertex {graph.ids([flaw.element], run)[0]!r} {flaw.problem}, so the graph is "
            "not a set of lists. Correct the edges at that vertex."
        ) from None
    schema = pa.schema([("vertex", VERTEX), ("head", VERTEX), ("rank", kind.name)])
    return Answer(method, summary | reason, schema, rows, ("vertex", "head"))


def _unbranched(links: Stream) -> Iterator[Array]:
    for changes, batch in with_changes(links):
        if not changes.all():
            raise NotLists(TWO_SUCCESSORS, int(halves(batch)[0][changes.argmin()]))
        yield batch


def _rows(ranks: Array, kind: np.dtype) -> pa.RecordBatch:
    vertices, heads = halves(ranks)
    return batch_of(vertex=vertices, head=heads, rank=ranks[:, 1].view(kind))


def _weighed(hops: Records, links: Stream, kind: np.dtype, graph: Graph, run: Run) -> Stream:
    """Add the weights up along each list, so that rounding depends on no method or memory."""
    placed = (
        records_of(pairs(halves(batch)[1], batch[:, 1]), pairs(halves(batch)[0], 0), link[:, 1])
        for batch, link, _ in matches(hops, links, 2)
    )
    in_order, out = Reader(sort(placed, run, 1)), SortingWriter(2, run)
    overflowed = drive(_add_up, in_order, kind.kind == "f", out)
    if overflowed >= 0:
        raise EmgraphError(
            f"the rank of vertex {graph.ids([overflowed], run)[0]!r} does not fit in "
            f"{kind.name}. Scale the weights down."
        )
    return out.sorted()


@kernel
def _add_up(placed: Array, floats: bool, out: Array) -> int:
    """Records are ((head, hops), (vertex, 0), weight onward). Returns a vertex that overflows."""
    total = weight = 0
    while more(placed):
        vertex = high(word(placed, 1))
        if low(word(placed, 0)) == 0:
            total = 0
        elif floats:
            total = bits_of_float(float_from_bits(total) + float_from_bits(weight))
            if not np.isfinite(float_from_bits(total)):
                return vertex
        else:
            before, total = total, i64(u64(total) + u64(weight))
            if (before ^ total) & (weight ^ total) < 0:
                return vertex
        put(out, pair(vertex, high(word(placed, 0))), total)
        weight = i64(word(placed, 2))
        advance(placed)
    return -1
