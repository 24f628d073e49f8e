"""Contracting the least important vertices of a region that is in memory.

A vertex goes if all its neighbours are in the region. A shortcut replaces each path through it,
unless a search finds a witness: another path that is no longer. A search that gives up early, or
that the region's border stops, only costs a needless shortcut.

Importance grows with a vertex's level, which keeps the contraction even, and with the arcs and
edges that its shortcuts add for each that it removes. It is worked out when a vertex's turn comes.
"""

from typing import NamedTuple

from emgraph.engine.hierarchy.records import key_sum
from emgraph.engine.search.dijkstra import Dijkstra, is_reached, offer, restart, settle
from emgraph.engine.search.heap import Heap, pop, push
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.store.hierarchy import BACKWARD, BOTH_WAYS, FORWARD, MIDDLE_SHIFT

MOST_DEGREE = 256  # a vertex with more arcs is not contracted
MOST_SHORTCUTS = 4096  # nor one that needs more
INNER, BORDER, CONTRACTED = range(3)
END, SYMMETRIC, WORK_LEFT = range(3)

_WITNESS_ARCS = 4000  # that a search may read
_UNIT = 1000
_USUAL_DEGREE = 32


class Lists(NamedTuple):
    """Lists that can grow: one that is full moves to the end of the arcs."""

    first: Array  # by vertex
    size: Array
    room: Array
    heads: Array  # by arc
    tags: Array
    hops: Array  # the edges that it stands for
    lengths: Array


class Region(NamedTuple):
    """A contracted vertex keeps its list, which is then that of the hierarchy."""

    lists: Lists
    status: Array  # by vertex
    level: Array
    name: Array  # its index in the graph
    queue: Heap
    witness: Dijkstra
    shortcuts: Array  # rows of (arc in, arc out), as places in the list of the vertex at hand
    state: Array
    floats: bool


@step
def arcs_at(lists: Lists, vertex: int) -> range:
    first = u64(lists.first[u64(vertex)])
    return range(first, first + u64(lists.size[u64(vertex)]))


@step
def put_arc(lists: Lists, arc: int, head: int, tag: int, hops: int, length: int) -> None:
    lists.heads[u64(arc)], lists.tags[u64(arc)] = head, tag
    lists.hops[u64(arc)], lists.lengths[u64(arc)] = hops, length


@step
def _move_arc(lists: Lists, arc: int, to: int) -> None:
    put_arc(lists, to, lists.heads[arc], lists.tags[arc], lists.hops[arc], lists.lengths[arc])


@step
def _has_witness(region: Region, avoided: int, head: int, length: int, longest: int) -> bool:
    """Go on with the search until that is decided. No later question is about over `longest`."""
    lists, search, state = region.lists, region.witness, region.state
    limit = state[WORK_LEFT] - _WITNESS_ARCS
    while not (is_reached(search, head) and search.distance[u64(head)] <= length):
        if not search.heap.size[0] or search.heap.keys[0] > length or state[WORK_LEFT] < limit:
            return False
        here = settle(search)
        distance = search.distance[u64(here)]
        state[WORK_LEFT] -= 1 + i64(lists.size[u64(here)])
        for arc in arcs_at(lists, here):
            there = key_sum(distance, lists.lengths[arc], region.floats)
            if (
                (lists.tags[arc] & FORWARD != 0)
                & (there <= longest)
                & (lists.heads[arc] != avoided)
            ):
                offer(search, i64(lists.heads[arc]), there, here)
    return True


@step
def _find_shortcuts(region: Region, vertex: int) -> int:
    """How many it needs, or -1 if too many."""
    lists, count = region.lists, 0
    first, size = i64(lists.first[vertex]), i64(lists.size[vertex])
    if size > MOST_DEGREE:
        return -1
    heads, tags, lengths = lists.heads[first:], lists.tags[first:], lists.lengths[first:]
    for into in range(size):
        if not tags[into] & BACKWARD:
            continue
        others, farthest = range(into + 1 if region.state[SYMMETRIC] else 0, size), -1
        for out in others:
            if tags[out] & FORWARD and heads[out] != heads[into]:
                farthest = max(farthest, lengths[out])
        if farthest < 0:
            continue
        restart(region.witness, i64(heads[into]))
        longest = key_sum(lengths[into], farthest, region.floats)
        for out in others:
            if not tags[out] & FORWARD:
                continue
            length = key_sum(lengths[into], lengths[out], region.floats)
            if not _has_witness(region, vertex, i64(heads[out]), length, longest):
                if count == MOST_SHORTCUTS:
                    return -1
                region.shortcuts[count, 0], region.shortcuts[count, 1] = into, out
                count += 1
    return count


@step
def _importance(region: Region, vertex: int, shortcuts: int) -> int:
    lists, first = region.lists, i64(region.lists.first[vertex])
    removed = removed_hops = 1
    for arc in arcs_at(lists, vertex):
        ways = 1 + (lists.tags[arc] & BOTH_WAYS == BOTH_WAYS)
        removed, removed_hops = removed + ways, removed_hops + ways * i64(lists.hops[arc])
    added_hops, ways = 0, 1 + region.state[SYMMETRIC]
    for row in range(shortcuts):
        for end in range(2):
            added_hops += i64(lists.hops[first + region.shortcuts[row, end]])
    added = _UNIT * ways * shortcuts // removed + _UNIT * ways * added_hops // removed_hops
    return _UNIT * i64(region.level[vertex]) + added


@step
def _add_arc(region: Region, tail: int, head: int, tag: int, hops: int, length: int) -> None:
    """Of the arcs between two vertices, only the shortest in each direction stays."""
    lists, ways = region.lists, tag & BOTH_WAYS
    for arc in arcs_at(lists, tail):
        if lists.heads[arc] == head:
            if lists.lengths[arc] <= length:
                ways &= ~i64(lists.tags[arc])
            else:
                lists.tags[arc] &= ~(tag & BOTH_WAYS)
    if not ways:
        return
    tag = tag & ~BOTH_WAYS | ways
    for arc in arcs_at(lists, tail):
        same = lists.lengths[arc] == length and lists.tags[arc] | BOTH_WAYS == tag | BOTH_WAYS
        if lists.heads[arc] == head and (same or not lists.tags[arc] & BOTH_WAYS):
            put_arc(lists, arc, head, tag | lists.tags[arc] & BOTH_WAYS, hops, length)
            return
    first, size = i64(lists.first[tail]), i64(lists.size[tail])
    if size == lists.room[tail]:
        for place in range(size):
            _move_arc(lists, first + place, region.state[END] + place)
        first = lists.first[tail] = region.state[END]
        lists.room[tail] = size + size // 2 + 2
        region.state[END] += lists.room[tail]
    put_arc(lists, first + size, head, tag, hops, length)
    lists.size[tail] += 1


@step
def _drop_arcs(lists: Lists, tail: int, head: int) -> None:
    """Those to `head`, and those that have lost both their directions."""
    kept = i64(lists.first[tail])
    for arc in arcs_at(lists, tail):
        _move_arc(lists, arc, kept)
        kept += lists.heads[arc] != head and lists.tags[arc] & BOTH_WAYS != 0
    lists.size[tail] = kept - i64(lists.first[tail])


@step
def _has_room(region: Region, vertex: int, shortcuts: int) -> bool:
    """A list that grows by halves takes under five times its last size, in all its moves."""
    lists, most = region.lists, 2 * shortcuts
    for arc in arcs_at(lists, vertex):
        most += 2 + i64(lists.size[lists.heads[arc]])
    return region.state[END] + 5 * most * (shortcuts > 0) <= len(lists.heads)


@step
def _remove(region: Region, vertex: int, shortcuts: int) -> None:
    lists, first = region.lists, i64(region.lists.first[vertex])
    region.status[vertex] = CONTRACTED
    for arc in arcs_at(lists, vertex):
        head = i64(lists.heads[arc])
        _drop_arcs(lists, head, vertex)
        region.state[WORK_LEFT] -= i64(lists.size[head])
        region.level[head] = max(region.level[head], region.level[vertex] + 1)
    tag = i64(region.name[vertex]) << MIDDLE_SHIFT | BOTH_WAYS * region.state[SYMMETRIC]
    for row in range(shortcuts):
        into, out = first + region.shortcuts[row, 0], first + region.shortcuts[row, 1]
        tail, head = i64(lists.heads[into]), i64(lists.heads[out])
        hops = min(i64(lists.hops[into]) + i64(lists.hops[out]), 2**31)
        length = key_sum(lists.lengths[into], lists.lengths[out], region.floats)
        _add_arc(region, tail, head, tag | FORWARD, hops, length)
        _add_arc(region, head, tail, tag | BACKWARD, hops, length)
        region.state[WORK_LEFT] -= i64(lists.size[tail]) + i64(lists.size[head])


@kernel
def contract(region: Region, share: float) -> None:
    """Contract this share of the inner vertices, unless the room or the work runs out first."""
    queue, sizes = region.queue, region.lists.size
    for vertex in range(len(region.status)):
        if region.status[vertex] == INNER:
            # No more than its importance; but hubs wait, since even judging them is slow.
            crowding = max(i64(sizes[vertex]) - _USUAL_DEGREE, 0)
            push(queue, vertex, _UNIT * (i64(region.level[vertex]) + crowding))
    wanted = share * queue.size[0]
    while queue.size[0] and wanted > 0 and region.state[WORK_LEFT] > 0:
        vertex = pop(queue)
        shortcuts = _find_shortcuts(region, vertex)
        if shortcuts < 0 or not _has_room(region, vertex, shortcuts):
            continue
        importance = _importance(region, vertex, shortcuts)
        if queue.size[0] and importance > queue.keys[0]:
            push(queue, vertex, importance)
        else:
            _remove(region, vertex, shortcuts)
            wanted -= 1
