"""A 4-ary heap for kernels, whose items are small integers and whose keys can be lowered."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.run import Run

NEVER_PUSHED, POPPED = 0, 2**32 - 1
HEAP_BYTES = 16  # for each item


class Heap(NamedTuple):
    keys: Array  # keys[0] is the least
    items: Array
    places: Array  # by item: NEVER_PUSHED, POPPED, or its place in the heap plus one
    size: Array  # one number


def thread_state(numbers: int = 8) -> Array:
    """A few zeros that share no cache line with another thread's."""
    return np.zeros(numbers + 16, np.int64)[8:-8]


def new_heap(run: Run, items: int, key_type: DTypeLike, purpose: str) -> Heap:
    keys, members, places = (
        run.budget.zeros(items, kind, purpose) for kind in (key_type, np.uint32, np.uint32)
    )
    return Heap(keys, members, places, thread_state(1))


@step
def _put(heap: Heap, place: int, item: int, key: Any) -> None:
    heap.keys[u64(place)], heap.items[u64(place)] = key, item
    heap.places[u64(item)] = place + 1


@step
def push(heap: Heap, item: int, key: Any) -> None:
    """Add an item, or lower the key of one that is there."""
    place = i64(heap.places[u64(item)]) - 1
    if place < 0 or place == POPPED - 1:
        place = heap.size[0]
        heap.size[0] += 1
    while place:
        parent = (place - 1) >> 2
        if heap.keys[u64(parent)] <= key:
            break
        _put(heap, place, i64(heap.items[u64(parent)]), heap.keys[u64(parent)])
        place = parent
    _put(heap, place, i64(item), key)


@step
def pop(heap: Heap) -> int:
    """Remove and return an item with the least key. The heap must not be empty."""
    least, size = i64(heap.items[0]), heap.size[0] - 1
    heap.size[0] = size
    item, key, place = i64(heap.items[u64(size)]), heap.keys[u64(size)], 0
    while 4 * place + 1 < size:
        best = first = 4 * place + 1
        best_key = heap.keys[u64(first)]
        for child in range(first + 1, min(first + 4, size)):
            child_key = heap.keys[u64(child)]
            best = child if child_key < best_key else best
            best_key = child_key if child_key < best_key else best_key
        if key <= best_key:
            break
        _put(heap, place, i64(heap.items[u64(best)]), best_key)
        place = best
    _put(heap, place, item, key)
    heap.places[u64(least)] = POPPED
    return least
