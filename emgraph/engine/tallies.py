"""Sums by key for one vertex at a time, such as its weight toward each neighbouring community.

It is a hash table of which only as much is used as the vertex needs, so it stays in the processor's
cache, and its size depends on the greatest degree and not on the number of keys there are.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.search.heap import thread_state
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bit_length
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.run import Run

_COUNT, _MASK = range(2)


class Tally(NamedTuple):
    """One thread's."""

    keys: Array  # by slot: the key plus one, or 0
    sums: Array  # by slot
    used: Array  # the slots that have a key
    state: Array


def _slots(most_keys: int) -> int:
    return 1 << (3 * most_keys // 2 + 1).bit_length()


def tally_bytes(most_keys: int) -> int:
    return 12 * _slots(most_keys) + 4 * (most_keys + 1)


def new_tally(most_keys: int, run: Run) -> Tally:
    sizes = (
        (_slots(most_keys), np.uint32),
        (_slots(most_keys), np.int64),
        (most_keys + 1, np.uint32),
    )
    keys, sums, used = (run.budget.zeros(size, kind, "counting") for size, kind in sizes)
    return Tally(keys, sums, used, thread_state())


@step
def reset(tally: Tally, most_keys: int) -> None:
    for slot in tally.used[: tally.state[_COUNT]]:
        tally.keys[slot] = tally.sums[slot] = 0
    tally.state[_COUNT] = 0
    tally.state[_MASK] = min(1 << i64(bit_length(u64(8 * most_keys))), len(tally.keys)) - 1


@step
def _slot(tally: Tally, key: int) -> int:
    mask = u64(tally.state[_MASK])
    slot = u64(key) * u64(0x9E3779B97F4A7C15) >> u64(32) & mask
    # One test, which seldom fails, for both an empty slot and the key's own.
    while min(i64(tally.keys[slot]), i64(tally.keys[slot]) ^ (i64(key) + 1)):
        slot = (slot + u64(1)) & mask
    return slot


@step
def add(tally: Tally, key: int, amount: int) -> None:
    slot, count = _slot(tally, key), tally.state[_COUNT]
    tally.used[u64(count)], tally.state[_COUNT] = slot, count + (tally.keys[slot] == 0)
    tally.keys[slot] = i64(key) + 1
    tally.sums[slot] += amount


@step
def sum_of(tally: Tally, key: int) -> int:
    return tally.sums[_slot(tally, key)]


@step
def size_of(tally: Tally) -> int:
    return tally.state[_COUNT]


@step
def entry(tally: Tally, number: int) -> tuple[int, int]:
    """A key and its sum, in the order in which the keys came."""
    slot = tally.used[u64(number)]
    return i64(tally.keys[slot]) - 1, tally.sums[slot]
