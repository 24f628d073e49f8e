"""A bucket queue for kernels whose keys never fall below the last one taken.

Multi-level buckets (Denardo and Fox, 1979): an entry waits at the highest six-bit digit in which
its key differs from `last`, and moves down when its bucket comes first. No width needs tuning.
"""

from typing import NamedTuple

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bit_length, trailing_zeros
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.run import Run

ENTRY_BYTES = 16
_LEVELS = 11
# `state` has a word for each level, whose bits are its non-empty buckets, and then these.
_LAST, _SIZE, _USED, _FREE = range(_LEVELS, _LEVELS + 4)


class RadixQueue(NamedTuple):
    keys: Array
    links: Array  # rows of (item, next entry); entry 0 ends a list
    buckets: Array
    state: Array


def new_radix_queue(run: Run, capacity: int) -> RadixQueue:
    return RadixQueue(
        run.budget.zeros(capacity + 1, np.uint64, "the search"),
        run.budget.zeros((capacity + 1, 2), np.uint32, "the search"),
        np.zeros(64 * _LEVELS, np.uint32),
        np.zeros(_FREE + 1, np.uint64),
    )


def empty_out(queue: RadixQueue) -> None:
    queue.buckets.fill(0)
    queue.state.fill(0)


@step
def queued(queue: RadixQueue) -> int:
    return i64(queue.state[_SIZE])


@step
def _file(queue: RadixQueue, entry: int, key: int) -> None:
    level = u64(bit_length((key ^ queue.state[_LAST]) | u64(1)) - 1) // u64(6)
    digit = key >> u64(6) * level & u64(63)
    bucket = u64(64) * level + digit
    queue.links[entry, 1], queue.buckets[bucket] = queue.buckets[bucket], entry
    queue.state[level] |= u64(1) << digit


@step
def enqueue(queue: RadixQueue, item: int, key: int) -> bool:
    """False if the queue is full."""
    state = queue.state
    entry = state[_FREE]
    if entry:
        state[_FREE] = queue.links[entry, 1]
    elif i64(state[_USED]) + 1 < len(queue.keys):
        state[_USED] = entry = state[_USED] + u64(1)
    else:
        return False
    queue.keys[entry], queue.links[entry, 0] = key, item
    _file(queue, entry, key)
    state[_SIZE] += u64(1)
    return True


@step
def _open_first_bucket(queue: RadixQueue) -> None:
    state, level = queue.state, 1
    while not state[level]:
        level += 1
    bucket = 64 * level + trailing_zeros(state[level])
    state[level] &= state[level] - u64(1)
    first = entry = u64(queue.buckets[bucket])
    queue.buckets[bucket] = 0
    least = queue.keys[first]
    while entry:
        least = min(least, queue.keys[entry])
        entry = u64(queue.links[entry, 1])
    state[_LAST] = least
    while first:
        entry, first = first, u64(queue.links[first, 1])
        _file(queue, entry, queue.keys[entry])


@step
def dequeue(queue: RadixQueue) -> tuple[int, int]:
    """An item with the least key, and that key. The queue must not be empty."""
    state = queue.state
    if not state[0]:
        _open_first_bucket(queue)
    bucket = u64(trailing_zeros(state[0]))
    entry = u64(queue.buckets[bucket])
    following = queue.buckets[bucket] = queue.links[entry, 1]
    state[0] ^= u64(following == 0) << bucket
    queue.links[entry, 1], state[_FREE] = state[_FREE], entry
    state[_SIZE] -= u64(1)
    return i64(queue.links[entry, 0]), queue.keys[entry]
