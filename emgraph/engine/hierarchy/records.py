"""What remains of a graph during its contraction, as a stream of records.

    an arc:    pair(tail, head), its length,  pair(its tag, the edges that it stands for)
    a vertex:  pair(tail, NONE), its index,   its level

Every arc is there for both of its ends. In sorted order, a vertex's own record closes its list.
Tails and heads are numbered anew in each round; a tag's middle vertex is always an index.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.locality import Edges
from emgraph.engine.search.lengths import LONGEST
from emgraph.external.lookup import look_up
from emgraph.external.records import NONE, Stream, halves, pairs, records_of
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bits_of_float, float_from_bits
from emgraph.runtime.kernels import step
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.hierarchy import BACKWARD, BOTH_WAYS, FORWARD, MIDDLE_SHIFT, NO_MIDDLE
from emgraph.store.lists import list_arcs

WIDTH = 3


class Piece(NamedTuple):
    records: Array
    whole: bool  # whole lists, and not a stretch of one that is too long for a region


@step
def key_sum(first: int, second: int, floats: bool) -> int:
    """Like `plus`, for two keys."""
    if floats:
        return bits_of_float(float_from_bits(first) + float_from_bits(second))
    return first + min(second, LONGEST - first)


def original_records(graph: Graph, run: Run) -> Iterator[Array]:
    """Without the self-loops."""
    directions = (FORWARD, BACKWARD) if graph.directed else (BOTH_WAYS,)
    for index, direction in zip(graph.both_ways(run), directions, strict=True):
        tag = (NO_MIDDLE << MIDDLE_SHIFT | direction) << 32 | 1
        for arcs in list_arcs(index, graph.weighted, run):
            tails, heads, weights, _ = arcs.select(arcs.tails != arcs.heads)
            # Adding 0 makes a plain zero of -0.0, whose bits are not a key.
            lengths = np.ones(len(tails), np.int64) if weights is None else weights + 0
            tags = np.full(len(tails), tag, np.uint64)
            yield records_of(pairs(tails, heads), lengths.view(np.uint64), tags)
    for span in spans(graph.vertices, run.batch_rows(32)):
        vertices = np.arange(*span)
        yield records_of(pairs(vertices, NONE), vertices, np.zeros_like(vertices))


def edges_of(records: Stream) -> Iterator[Edges]:
    for batch in records:
        tails, heads = halves(batch)
        rising = (tails < heads) & (heads != NONE)
        yield tails[rising], heads[rising]


def renumbered(records: Stream, numbers: Array) -> Iterator[Array]:
    """It changes the batches in place."""
    for batch in records:
        tails, heads = halves(batch)
        closing = heads == NONE
        heads[:] = np.where(closing, NONE, look_up(numbers, np.where(closing, tails, heads)))
        tails[:] = look_up(numbers, tails.copy())
        yield batch


def cut(records: Stream, most: int) -> Iterator[Piece]:
    """A sorted stream in pieces of up to `most` records, whatever the size of its batches."""
    batches, rest, within_list = iter(records), np.empty((0, WIDTH), np.uint64), False
    while True:
        held, count = [rest], len(rest)
        while count < most and (batch := next(batches, None)) is not None:
            held.append(batch.copy())
            count += len(batch)
        if not count:
            return
        rest = np.concatenate(held)
        del held
        ends = np.flatnonzero(halves(rest[:most])[1] == NONE) + 1
        stop = most if not len(ends) else int(ends[0 if within_list else -1])
        piece, rest = rest[:stop].copy(), rest[stop:].copy()
        yield Piece(piece, bool(len(ends)) and not within_list)
        within_list = not len(ends)
