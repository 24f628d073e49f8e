"""The part of the hot pool that fits in memory: a hash table of adjacency lists.

Lists lie one after another as (place, vertex, degree, heads...). A used list is only marked; when
the space runs out the rest are moved together, and the space grows to three times theirs.
"""

from typing import NamedTuple

import numpy as np

from emgraph.external.records import NONE
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run

PLACE, VERTEX, DEGREE, HEADS = range(4)
_END, _LIVE, _LIMIT = range(3)
_FIRST_LIMIT = 1 << 14  # a small pool stays in the processor's cache


class HotPool(NamedTuple):
    lists: Array
    slots: Array  # where a list starts, or 0; half as many are in use as cells of `lists`
    state: Array


def hot_pool(memory: int, run: Run) -> HotPool:
    cells = min(memory // 6, 1 << 31)
    lists, slots = (run.budget.zeros(n, np.uint32, "the hot pool") for n in (cells, cells // 2))
    return HotPool(lists, slots, np.array([1, 0, min(_FIRST_LIMIT, cells)]))


@step
def _slot_of(pool: HotPool, place: int) -> int:
    """The slot that leads to the place's list, or the empty one where it would go."""
    slots = u64(pool.state[_LIMIT] >> 1)
    slot = (u64(place) * u64(0x9E3779B97F4A7C15) >> u64(32)) * slots >> u64(32)
    while pool.slots[slot] and pool.lists[pool.slots[slot]] != u32(place):
        slot = slot + u64(1) if slot + u64(1) < slots else u64(0)
    return slot


@step
def take(pool: HotPool, place: int) -> int:
    """Where the place's list starts, or 0. It is valid until the next `add`."""
    start = i64(pool.slots[_slot_of(pool, place)])
    if start:
        pool.lists[start + PLACE] = NONE
        pool.state[_LIVE] -= HEADS + pool.lists[start + DEGREE]
    return start


@step
def add(pool: HotPool, place: int, vertex: int, degree: int) -> int:
    """Where to write a new list's heads, or 0 if there is no room."""
    state, size = pool.state, HEADS + degree
    if state[_END] + size > state[_LIMIT]:
        # Moving the lists is worth it only if that frees a good part of the space.
        if state[_LIVE] + size > len(pool.lists) * 3 // 4:
            return 0
        _compact(pool, min(max(state[_LIMIT], 3 * (state[_LIVE] + size)), len(pool.lists)))
    start = state[_END]
    pool.slots[_slot_of(pool, place)] = start
    pool.lists[start + PLACE], pool.lists[start + VERTEX] = place, vertex
    pool.lists[start + DEGREE] = degree
    state[_END] += size
    state[_LIVE] += size
    return start + HEADS


@kernel
def _compact(pool: HotPool, limit: int) -> None:
    lists, start, end = pool.lists, 1, 1
    pool.state[_LIMIT] = limit
    for slot in range(limit >> 1):
        pool.slots[slot] = 0
    while start < pool.state[_END]:
        size = HEADS + i64(lists[start + DEGREE])
        if lists[start + PLACE] != NONE:
            for cell in range(size):
                lists[u64(end + cell)] = lists[u64(start + cell)]
            pool.slots[_slot_of(pool, i64(lists[end + PLACE]))] = end
            end += size
        start += size
    pool.state[_END] = end
