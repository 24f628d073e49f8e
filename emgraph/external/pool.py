"""The block pool: how kernels read a block file within a fixed amount of memory.

A kernel calls `read(pool, start, stop)` and gets as many of those items as lie in one block. The
pool holds blocks in one of two ways, and the kernel cannot tell which:

- mapped, in multiples of the 2 MiB that the operating system may map around one touch;
- copied into frames, for scattered reads, tiny budgets and --no-page-cache.

A file that fits is held whole and shared by all threads. Otherwise each thread has a pool of
its own, set-associative, which evicts the least recently used block of a set.
"""

import contextlib
import enum
import math
import mmap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.external.blockfile import PAGE_WORDS, BlockFile, DamagedBlock, page_checksum
from emgraph.runtime.bits import has_bit, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import (
    array_at,
    atomic_add,
    atomic_swap,
    item_size,
    load_acquire,
    madvise,
    pread,
    prefetch,
    rarely_called,
    stack_words,
)
from emgraph.runtime.kernels import i64, kernel, macro, step, u32, u64
from emgraph.runtime.machine import address_space_left
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB, PAGE, ceil_div, clamp, floor_power_of_two

_MAPPED_BLOCK = 2 * MIB
_MOST_MAPPED = 8 * MIB
_SCAN_BLOCK = MIB
_FRONT_BLOCKS = 10
_CHECKS_AT_ONCE = 128
_DONTNEED = mmap.MADV_DONTNEED

# A pool's state is one int64 array: these fields, then a (block, address) entry for each frame.
# Once a file that fits has no block _ABSENT, _WHOLE is its address, and reads skip the entries.
(_SHIFT, _SET_MASK, _WAYS, _WHOLE, _BLOCK_BYTES, _FILE_BYTES, _MAPPING) = range(7)
(_DATA_FD, _SUMS_FD, _CONSTANT, _CHECKED, _LOADS, _LOADED_BYTES, _ABSENT) = range(7, 14)
_ENTRIES = 16


class Access(enum.Enum):
    ASCENDING = enum.auto()
    SCATTERED = enum.auto()
    LOCAL = enum.auto()  # scattered, but along a front that moves through a layout by locality


class Pool(NamedTuple):
    state: Array
    like: Any  # a scalar of the items' type


@macro
def read(pool: Pool, start: int, stop: int) -> Array:
    """Items from `start` up to `stop` or the block's end. Valid until this pool's next read."""
    address, count = _locate(pool, i64(start), i64(stop))
    return array_at(address, count, pool.like)


@step
def _slot(pool: Pool, position: int) -> tuple[int, int, int]:
    """The entry where an item's block belongs, that block, and the item's place in it."""
    state = pool.state
    block = position >> state[_SHIFT]
    entry = u64(_ENTRIES + 2 * (block & state[_SET_MASK]) * state[_WAYS])
    return entry, block, position - (block << state[_SHIFT])


@step
def _locate(pool: Pool, start: int, stop: int) -> tuple[int, int]:
    state = pool.state
    if state[_WHOLE]:
        return state[_WHOLE] + start * item_size(pool.like), stop - start
    entry, block, place = _slot(pool, start)
    in_block = (1 << state[_SHIFT]) - place
    # Without the acquire, ARM may read the address before the tag that vouches for it.
    if load_acquire(state, i64(entry)) != block:
        _bring_to_front(state, i64(entry), block)
    address = state[entry + u64(1)] + place * item_size(pool.like)
    return address, min(stop - start, in_block)


@step
def expect(pool: Pool, position: int) -> None:
    """Start loading an item into the processor's cache, if its block is at hand."""
    address = pool.state[_WHOLE]
    if not address:
        entry, _, position = _slot(pool, position)
        address = pool.state[entry + u64(1)]
    prefetch(array_at(address, 0, pool.like), position)


@step
def peek(pool: Pool, position: int) -> int:
    """An integer item if its block is at hand, and otherwise 0. It must lie within the file."""
    address = pool.state[_WHOLE]
    if not address:
        entry, block, position = _slot(pool, position)
        if load_acquire(pool.state, i64(entry)) != block:
            return 0
        address = pool.state[entry + u64(1)]
    return i64(array_at(address, 0, pool.like)[u64(position)])


@step
def read_one(pool: Pool, position: int) -> Any:
    return read(pool, position, position + 1)[0]


@kernel
def _bring_to_front(state: Array, entry: int, block: int) -> None:
    rarely_called()
    last = entry + 2 * (state[_WAYS] - 1)
    way = entry
    while way < last and state[way] != block:
        way += 2
    evicted, address = load_acquire(state, way), state[way + 1]
    if evicted != block and not state[_CONSTANT]:
        if state[_MAPPING]:
            if evicted >= 0:
                _unmap(state, address)
            address = state[_MAPPING] + block * state[_BLOCK_BYTES]
        _load(state, block, address)
    while way > entry:
        state[way], state[way + 1] = state[way - 2], state[way - 1]
        way -= 2
    state[entry + 1] = address
    # The tag goes last, because threads share a pool that never evicts.
    fresh = atomic_swap(state, entry, block) != block
    if fresh and state[_ABSENT] > 0 and atomic_add(state, _ABSENT, -1) == 1:
        atomic_swap(state, _WHOLE, state[_ENTRIES + 1])


@step
def _unmap(state: Array, address: int) -> None:
    # Where the mapping is not aligned, a touch also maps pages of the neighbouring blocks.
    start = max(address & -_MAPPED_BLOCK, state[_MAPPING])
    stop = (address + state[_BLOCK_BYTES] + _MAPPED_BLOCK - 1) & -_MAPPED_BLOCK
    stop = min(stop, state[_MAPPING] + state[_FILE_BYTES])
    madvise(start, stop - start, np.intc(_DONTNEED))


@step
def _read_fully(fd: int, address: int, size: int, offset: int) -> None:
    while size:
        got = pread(np.intc(fd), address, size, offset)
        if got <= 0:
            raise DamagedBlock
        address, size, offset = address + got, size - got, offset + got


@step
def _load(state: Array, block: int, address: int) -> None:
    offset = block * state[_BLOCK_BYTES]
    size = min(state[_BLOCK_BYTES], state[_FILE_BYTES] - offset)
    if size <= 0 or offset < 0:
        raise DamagedBlock
    if not state[_MAPPING]:
        _read_fully(state[_DATA_FD], address, size, offset)
    atomic_add(state, _LOADS, 1)
    atomic_add(state, _LOADED_BYTES, size)

    checked = array_at(state[_CHECKED], state[_FILE_BYTES], u64(0))
    sums = stack_words(_CHECKS_AT_ONCE)
    first_page, stop_page = offset // PAGE, (offset + size) // PAGE
    sums_from = -_CHECKS_AT_ONCE
    for page in range(first_page, stop_page):
        if has_bit(checked, page):
            continue
        if page >= sums_from + _CHECKS_AT_ONCE:
            sums_from = page
            wanted = 8 * min(_CHECKS_AT_ONCE, stop_page - page)
            _read_fully(state[_SUMS_FD], sums, wanted, state[_FILE_BYTES] + 8 * page)
        words = array_at(address + (page - first_page) * PAGE, PAGE_WORDS, u32(0))
        if page_checksum(words, page) != array_at(sums, 0, u64(0))[page - sums_from]:
            raise DamagedBlock
        set_bit(checked, page)


def _new_state(item_bytes: int, block_bytes: int, sets: int, ways: int) -> Array:
    state = np.zeros(_ENTRIES + 2 * sets * ways, np.int64)
    state[_SHIFT] = (block_bytes // item_bytes).bit_length() - 1
    state[_SET_MASK], state[_WAYS] = sets - 1, ways
    state[_BLOCK_BYTES] = block_bytes
    state[_ENTRIES::2] = -1
    return state


def least_memory(run: Run, readers: int) -> int:
    """What `open_pools` needs for one file at the least."""
    return readers * min(run.disk.block_size, 16 * KIB)


def front_memory(size: int) -> int:
    """What `Access.LOCAL` needs for a file of `size` bytes, so as to read each block about once."""
    return _FRONT_BLOCKS * math.isqrt(size * PAGE)


def scan_memory(run: Run, readers: int) -> int:
    """What `open_pools` can put to use for ascending reads of a file that does not fit."""
    return clamp(
        run.budget.work_memory // 16, least_memory(run, readers), readers * 2 * _MOST_MAPPED
    )


@contextlib.contextmanager
def open_pools(
    file: BlockFile, run: Run, memory: int, access: Access, readers: int
) -> Iterator[list[Pool]]:
    """A pool over `file` for each of `readers` threads, together within `memory`."""
    whole = file.nbytes <= memory
    share = memory // readers
    ascending = access is Access.ASCENDING
    mapped = run.disk.cached and file.nbytes > 0
    # A file that is read a window at a time is still mapped whole, which `ulimit -v` counts.
    mapped &= whole or (
        ascending and share >= 2 * _MAPPED_BLOCK and address_space_left() == math.inf
    )
    if mapped:
        # Releasing a window interrupts every thread, so they are as large as there is room for.
        windows = 0 if whole else floor_power_of_two(share // 2)
        block_bytes = clamp(windows, _MAPPED_BLOCK, _MOST_MAPPED)
    else:
        block_bytes = (
            max(_SCAN_BLOCK, run.disk.block_size) if ascending else run.scattered_block_size
        )
        if access is Access.LOCAL and not whole:
            # A front crosses some multiple of the square root of all blocks, and those must fit.
            fitting = floor_power_of_two(max((share // _FRONT_BLOCKS) ** 2 // file.nbytes, PAGE))
            block_bytes = min(block_bytes, fitting)
        block_bytes = block_bytes if whole else clamp(floor_power_of_two(share), PAGE, block_bytes)
    if whole:
        sets, ways = floor_power_of_two(2 * ceil_div(file.nbytes, block_bytes) - 1), 1
    else:
        frames = 1 if ascending else max(share // (block_bytes + 16), 1)
        sets = floor_power_of_two(frames // 4)
        ways = frames // sets

    with contextlib.ExitStack() as held:
        states = []
        size = file.nbytes if whole else sets * ways * block_bytes
        if mapped:
            held.enter_context(run.budget.reserve(size if whole else 2 * size * readers, "blocks"))
            mapping = held.enter_context(mmap.mmap(file.fd, file.nbytes, prot=mmap.PROT_READ))
            base = np.frombuffer(mapping, np.uint8).ctypes.data
        else:
            run.disk.forget(file.fd)
            frames_held = run.budget.zeros((1 if whole else readers, size), np.uint8, "blocks")
        for reader in range(1 if whole else readers):
            state = _new_state(file.dtype.itemsize, block_bytes, sets, ways)
            if mapped:
                state[_MAPPING] = base
            else:
                first = frames_held[reader].ctypes.data
                state[_ENTRIES + 1 :: 2] = first + block_bytes * np.arange(sets * ways)
            state[_FILE_BYTES], state[_CHECKED] = file.nbytes, file.checked.ctypes.data
            state[_DATA_FD] = file.fd if run.disk.cached else file.direct_fd
            state[_SUMS_FD] = file.fd
            state[_ABSENT] = ceil_div(file.nbytes, block_bytes) if whole else 0
            states.append(state)
        try:
            yield [Pool(states[i % len(states)], file.dtype.type(0)) for i in range(readers)]
        finally:
            for state in states:
                run.disk.count_read(int(state[_LOADED_BYTES]), int(state[_LOADS]))
            run.disk.forget(file.fd)


def _pool_over(items: Array) -> Pool:
    """Its state and the items are one array, so that neither outlives the other."""
    state = _new_state(items.itemsize, PAGE, 1, 1)
    words = np.zeros(len(state) + ceil_div(items.nbytes, 8), np.int64)
    words[: len(state)] = state
    words[len(state) :].view(items.dtype)[: len(items)] = items
    words[_ENTRIES + 1] = words[len(state) :].ctypes.data
    return Pool(words[: len(state)], items.dtype.type(0))


def pool_of(items: Array) -> Pool:
    """A pool over a copy of a few items. Threads may share it."""
    pool = _pool_over(items)
    pool.state[_WHOLE] = pool.state[_ENTRIES + 1]
    return pool


def constant_pool(value: np.generic) -> Pool:
    """A pool over an endless file that holds `value` everywhere."""
    pool = _pool_over(np.full(PAGE // value.itemsize, value))
    pool.state[_CONSTANT] = 1
    return pool
