"""The search phase of Meyer and Osipov's algorithm, as one kernel.

Weights are handled as their bits, and distances as keys (see engine/search/distance_keys.py).
"""

from typing import NamedTuple

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.search.distance_keys import longer, weight_bits
from emgraph.external.ports import put
from emgraph.external.priority import pop, push, size, top
from emgraph.external.records import high, low, pair
from emgraph.problems.bfs.hot_pool import DEGREE, HEADS, HotPool, add, take
from emgraph.runtime.bits import has_bit, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bit_length, float_from_bits, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.store.adjacency import Adjacency

CLASSES = 30
# A cluster's flags: a bit for each class of which it has arcs on disk, and these.
LOADED, COLD = 1 << CLASSES, 2 << CLASSES
NEVER = 2**64 - 1
DONE, PAUSED = -1, -2
SETTLED, _POOLED = range(2)
_ARC_CELLS = 3


class Scale(NamedTuple):
    """How weights add, and their classes: one for each power of two, down to class 0."""

    floats: bool
    most: int  # the ceiling of keys
    limit: int  # the greatest key that is wanted
    base: int  # the magnitude of class 0
    floors: Array  # the least weight of each class


class Search(NamedTuple):
    scale: Scale
    places: int
    shift: int  # from a place to its cluster
    settled: Array  # a bit for each place
    flags: Array  # by cluster
    pool: HotPool
    due: Array  # by class: the key beyond which its pool must be scanned, or NEVER
    since: Array  # by class: how many vertices were settled before `due` was set
    counts: Array


@step
def _add(scale: Scale, key: int, bits: int) -> int:
    if scale.floats:
        return longer(key, float_from_bits(i64(bits)), scale.most)
    return longer(key, bits, scale.most)


@step
def _class_of(scale: Scale, bits: int) -> int:
    return max((i64(bits >> u64(52)) if scale.floats else bit_length(bits)) - scale.base, 0)


@step
def _offer(search: Search, queue: Array, head: int, key: int, bits: int) -> None:
    offered = _add(search.scale, key, bits)
    if offered <= search.scale.limit and not has_bit(search.settled, head):
        push(queue, offered, head)


@kernel
def relax(search: Search, queue: Array, arcs: Array, keys: Array) -> None:
    """Relax records of (pair(tail, head), weight), given each tail's key."""
    for row in range(len(arcs)):
        _offer(search, queue, low(arcs[row, 0]), keys[row], arcs[row, 1])


@kernel
def sift(search: Search, arcs: Array, ripe: Array, waiting: Array) -> None:
    """Mark the arcs that can be relaxed now, and those that may be later."""
    for row in range(len(arcs)):
        useful = not has_bit(search.settled, low(arcs[row, 0]))
        ripe[row] = useful and has_bit(search.settled, high(arcs[row, 0]))
        waiting[row] = useful and not ripe[row]


@step
def _pool_list(graph: Adjacency, search: Search, place: int, spill: Array) -> None:
    """Light arcs go to memory, and the rest to disk.

    Each class may use half of the memory that the next heavier one leaves, for the lighter a pool
    is, the more often it would be scanned.
    """
    pool, scale = search.pool, search.scale
    room = len(pool.lists) * 3 // 4
    heaviest = len(scale.floors) - bit_length(u64(room // max(room - search.counts[_POOLED], 1)))
    light = cell = 0
    for writing in range(2):
        for head, weight in weighted_neighbours(graph, place):
            bits = weight_bits(weight)
            kind = _class_of(scale, bits)
            if has_bit(search.settled, head):
                continue
            if not writing:
                light += kind <= heaviest
            elif cell and kind <= heaviest:
                lists = pool.lists
                lists[cell], lists[cell + 1], lists[cell + 2] = head, high(bits), low(bits)
                cell += _ARC_CELLS
            else:
                put(spill, pair(place, head), bits, kind)
                search.flags[place >> search.shift] |= 1 << kind
        if light and not writing:
            cell = add(pool, place, 0, _ARC_CELLS * light)
            search.counts[_POOLED] += HEADS + _ARC_CELLS * light if cell else 0


@step
def _relax_own_list(graph: Adjacency, search: Search, queue: Array, place: int, key: int) -> None:
    for head, weight in weighted_neighbours(graph, place):
        _offer(search, queue, i64(head), key, weight_bits(weight))


@step
def _relax_pooled(search: Search, queue: Array, place: int, key: int) -> None:
    lists, start = search.pool.lists, take(search.pool, place)
    if start:
        end = start + HEADS + lists[start + DEGREE]
        search.counts[_POOLED] -= end - start
        for cell in range(start + HEADS, end, _ARC_CELLS):
            _offer(search, queue, i64(lists[cell]), key, pair(lists[cell + 1], lists[cell + 2]))


@kernel
def settle_some(
    graph: Adjacency, search: Search, queue: Array, visits: Array, spill: Array, work: int
) -> int:
    """Returns DONE, PAUSED, or the class whose pool on disk must be scanned before it can go on."""
    due, urgent = search.due, 0
    for kind in range(len(due)):
        urgent = kind if due[kind] < due[urgent] else urgent
    for _ in range(work):
        if not size(queue) or top(queue)[0] > due[urgent]:
            return DONE if due[urgent] == u64(NEVER) else urgent
        key, word, _ = pop(queue)
        place = i64(word)
        if has_bit(search.settled, place):
            continue
        set_bit(search.settled, place)
        put(visits, pair(place, 0), key)
        cluster = place >> search.shift
        flags = search.flags[cluster]
        _relax_pooled(search, queue, place, key)
        if flags & COLD or not flags & LOADED:
            _relax_own_list(graph, search, queue, place, key)
        if not flags & LOADED:
            search.flags[cluster] = LOADED
            first = cluster << search.shift
            for member in range(first, min(first + (1 << search.shift), search.places)):
                if member != place:
                    _pool_list(graph, search, member, spill)
        # An arc on disk can wait until the search has gone as far as it is long.
        kinds = u64(0 if flags & COLD else flags & LOADED - 1)
        while kinds:
            kind, kinds = trailing_zeros(kinds), kinds & kinds - u64(1)
            if due[kind] == u64(NEVER):
                due[kind] = _add(search.scale, key, search.scale.floors[kind])
                search.since[kind] = search.counts[SETTLED]
                urgent = kind if due[kind] < due[urgent] else urgent
        search.counts[SETTLED] += 1
    return PAUSED
