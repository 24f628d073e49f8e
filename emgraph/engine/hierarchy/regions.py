"""One region's part in a round: from records to lists that can be contracted, and back.

The lists of contracted vertices come out as records of two words: (pair(head, tag), length) for
each arc, and then (pair(vertex, 0), 0). They name vertices by index. A list follows those of all
the vertices that it names, and otherwise lies near its neighbours', so a search reads few blocks.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.hierarchy.contraction import (
    BORDER,
    CONTRACTED,
    END,
    MOST_SHORTCUTS,
    SYMMETRIC,
    WORK_LEFT,
    Lists,
    Region,
    arcs_at,
    contract,
    put_arc,
)
from emgraph.engine.hierarchy.records import WIDTH, Piece
from emgraph.engine.search.dijkstra import Dijkstra
from emgraph.engine.search.heap import Heap, thread_state
from emgraph.external.records import NONE, high, low, pair
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.store.hierarchy import BOTH_WAYS

RECORD_BYTES = 176  # what a region takes for each of its records, with its input and its output

_GROWTH = 3
_WORK_A_RECORD = 4000  # arcs read
_LISTED = CONTRACTED + 1


class Outcome(NamedTuple):
    contracted: Array
    remaining: Array


def contract_piece(piece: Piece, share: float, floats: bool) -> Outcome:
    """The caller has reserved its memory."""
    records = piece.records
    if not piece.whole:
        return Outcome(np.empty((0, 2), np.uint64), records)
    base, last = (int(records[row, 0]) >> 32 for row in (0, -1))
    region = _new_region(last + 1 - base, len(records), floats)
    outer = _load(records, base, region)
    contract(region, share)
    gone, sizes = region.status == CONTRACTED, region.lists.size + 1
    contracted = np.empty((int(sizes[gone].sum()), 2), np.uint64)
    remaining = np.empty((int(sizes[~gone].sum()) + outer, WIDTH), np.uint64)
    kept = _write_remaining(records, base, region, remaining)
    return Outcome(contracted[: _write_contracted(region, contracted)], remaining[:kept])


def _new_region(vertices: int, records: int, floats: bool) -> Region:
    def by_vertex(kind: type = np.uint32) -> Array:
        return np.zeros(vertices, kind)

    def heap() -> Heap:
        return Heap(by_vertex(np.int64), by_vertex(), by_vertex(), thread_state(1))

    arcs, unused = _GROWTH * (records - vertices) + 1024, np.empty(0, np.uint32)
    by_arc = (np.empty(arcs, kind) for kind in (np.uint32, np.uint32, np.uint32, np.int64))
    region = Region(
        Lists(by_vertex(), by_vertex(), by_vertex(), *by_arc),
        by_vertex(np.uint8),
        by_vertex(),
        by_vertex(),
        heap(),
        Dijkstra(heap(), by_vertex(np.int64), unused, by_vertex(), thread_state(1), unused),
        np.empty((MOST_SHORTCUTS, 2), np.int16),
        thread_state(),
        floats,
    )
    region.state[WORK_LEFT] = _WORK_A_RECORD * records
    return region


@step
def _is_outer(record: Array, base: int, region: Region) -> bool:
    return low(record[0]) != NONE and not base <= low(record[0]) < base + len(region.status)


@kernel
def _load(records: Array, base: int, region: Region) -> int:
    """Returns how many arcs leave the region. They stay out of its lists."""
    lists, first, end, outer = region.lists, 0, 0, 0
    for record in records:
        tail, head = high(record[0]) - base, low(record[0]) - base
        length, tag = i64(record[1]), high(record[2])
        if low(record[0]) == NONE:
            region.name[tail], region.level[tail] = record[1], record[2]
            lists.first[tail], lists.size[tail], lists.room[tail] = first, end - first, end - first
            first = end
        elif _is_outer(record, base, region):
            region.status[tail], outer = BORDER, outer + 1
        elif (
            end > first
            and (i64(lists.heads[end - 1]), lists.lengths[end - 1]) == (head, length)
            and lists.tags[end - 1] | BOTH_WAYS == tag | BOTH_WAYS
        ):
            lists.tags[end - 1] |= tag
        else:
            put_arc(lists, end, head, tag, low(record[2]), length)
            end += 1
    region.state[END], region.state[SYMMETRIC] = end, True
    for tag in lists.tags[:end]:
        region.state[SYMMETRIC] &= tag & BOTH_WAYS == BOTH_WAYS
    return outer


@step
def _put(records: Array, row: int, first: int, second: int, third: int) -> int:
    records[row, 0], records[row, 1], records[row, 2] = first, second, third
    return row + 1


@kernel
def _write_remaining(records: Array, base: int, region: Region, out: Array) -> int:
    lists, count = region.lists, 0
    for record in records:
        tail = high(record[0])
        if _is_outer(record, base, region):
            count = _put(out, count, record[0], record[1], record[2])
        elif low(record[0]) == NONE and region.status[tail - base] != CONTRACTED:
            for arc in arcs_at(lists, tail - base):
                if lists.tags[arc] & BOTH_WAYS:
                    ends = pair(tail, base + i64(lists.heads[arc]))
                    rest = pair(lists.tags[arc], lists.hops[arc])
                    count = _put(out, count, ends, u64(lists.lengths[arc]), rest)
            count = _put(out, count, record[0], record[1], u64(region.level[tail - base]))
    return count


@kernel
def _write_contracted(region: Region, out: Array) -> int:
    """Depth first along the upward arcs, and each list when its vertex is left."""
    lists, status, path, count = region.lists, region.status, region.queue.items, 0
    for root in range(len(status)):
        path[0], depth = root, i64(status[root] == CONTRACTED)
        while depth:
            vertex, above = i64(path[depth - 1]), -1
            for arc in arcs_at(lists, vertex):
                if lists.tags[arc] & BOTH_WAYS and status[lists.heads[arc]] == CONTRACTED:
                    above = i64(lists.heads[arc])
            if above >= 0:
                path[depth], depth = above, depth + 1
                continue
            for arc in arcs_at(lists, vertex):
                if lists.tags[arc] & BOTH_WAYS:
                    out[count, 0] = pair(region.name[lists.heads[arc]], lists.tags[arc])
                    out[count, 1], count = lists.lengths[arc], count + 1
            out[count, 0], out[count, 1] = pair(region.name[vertex], 0), 0
            status[vertex], depth, count = _LISTED, depth - 1, count + 1
    return count
