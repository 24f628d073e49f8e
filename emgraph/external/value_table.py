"""A hash table that all threads fill at once, to give each distinct value a code.

Values of any type are taken as bytes. Each has a record in one long array, and the codes count
those records. A slot holds 32 bits of a value's hash, which also place it, and where its record is.
"""

import secrets
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.records import high, low, pair
from emgraph.external.widths import text_buffers
from emgraph.runtime.budget import Array, reserved_zeros
from emgraph.runtime.intrinsics import (
    atomic_add,
    atomic_swap,
    compare_and_swap,
    load_acquire,
    prefetch,
    word_at,
)
from emgraph.runtime.kernels import i64, kernel, step, u64

# A slot's lower half, while its record is being written. Records start at word 1, as 0 is empty.
_PENDING = 2**32 - 1
_AHEAD = 32
_NO_OFFSETS = np.empty(0, np.int32)
_NO_OFFSETS.flags.writeable = False


class _Values(NamedTuple):
    data: Array  # bytes
    offsets: Array  # of text
    width: int  # of anything else


class ValueTable:
    """The caller reserves its memory: `record_bytes`, and up to 36 bytes a value for slots."""

    def __init__(self, kind: pa.DataType, most_record_bytes: int) -> None:
        self._kind = kind
        # A record is pair(code, length), and then the value, padded with zeros to whole words.
        self._records = reserved_zeros(most_record_bytes // 8 + 2, np.uint64)
        self._slots = np.zeros(0, np.uint64)
        self._filled = np.ones(1, np.uint64)  # pair(records, words), so that one addition does
        self._seed = u64(secrets.randbits(64))  # so that no input is slow by design

    @property
    def count(self) -> int:
        return int(self._filled[0]) >> 32

    @property
    def record_bytes(self) -> int:
        return 8 * (int(self._filled[0]) & _PENDING)

    @property
    def capacity(self) -> int:
        return 2 * len(self._slots) // 3

    def grow(self, capacity: int) -> None:
        """No thread may be in `codes` meanwhile."""
        slots = reserved_zeros(3 * capacity // 2 + 2, np.uint64)
        _move_slots(self._slots, slots)
        self._slots = slots

    def codes(self, values: pa.Array) -> Array:
        """There must be room, even if all the values are new. None may be null."""
        if self._kind == pa.string():
            given = _Values(*text_buffers(values), 0)
        else:
            width = self._kind.byte_width
            data = np.frombuffer(values.buffers()[1], np.uint8, offset=values.offset * width)
            data.flags.writeable = False
            given = _Values(data, _NO_OFFSETS, width)
        codes = np.empty(len(values), np.uint32)
        _hash(given, self._seed, codes)
        _find_codes(given, self._slots, self._records, self._filled, codes)
        return codes

    def values(self) -> pa.Array:
        """The value of each code. They take the place of the records, which ends the table."""
        self._slots = np.zeros(0, np.uint64)
        offsets = np.zeros(self.count + 1, np.int32)
        _pack_values(self._records, self._records.view(np.uint8), offsets)
        buffers = [offsets, self._records] if self._kind == pa.string() else [self._records]
        return pa.Array.from_buffers(self._kind, self.count, [None, *map(pa.py_buffer, buffers)])


@step
def _place(values: _Values, row: int) -> tuple[int, int]:
    """Where a value starts, and its length."""
    if values.width:
        return row * values.width, values.width
    start = i64(values.offsets[u64(row)])
    return start, values.offsets[u64(row + 1)] - start


@step
def _word(data: Array, start: int, length: int, word: int) -> int:
    """Eight bytes of a value, with zeros after its end. Nothing outside the value is read."""
    if length >= 8:
        first = min(8 * word, length - 8)
        return word_at(data, start + first) >> u64(8 * (8 * word - first))
    bits = u64(0)
    for place in range(length):
        bits |= u64(data[u64(start + place)]) << u64(8 * place)
    return bits


@kernel
def _hash(values: _Values, seed: int, hashes: Array) -> None:
    for row in range(len(hashes)):
        start, length = _place(values, row)
        mixed = seed + u64(length)
        for word in range((length + 7) >> 3):
            mixed = (mixed ^ _word(values.data, start, length, word)) * u64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> u64(32)
        hashes[u64(row)] = mixed * u64(0xD6E8FEB86659FD93) >> u64(32)


@step
def _home(slots: Array, hashed: int) -> int:
    return i64(u64(hashed) * u64(len(slots)) >> u64(32))


@step
def _next(slots: Array, slot: int) -> int:
    return slot + 1 if slot + 1 < len(slots) else 0


@step
def _holds(records: Array, record: int, data: Array, start: int, length: int) -> bool:
    if low(records[u64(record)]) != length:
        return False
    differences = u64(0)
    for word in range((length + 7) >> 3):
        differences |= records[u64(record + 1 + word)] ^ _word(data, start, length, word)
    return differences == 0


@step
def _append(records: Array, filled: Array, data: Array, start: int, length: int) -> int:
    words = (length + 7) >> 3
    before = atomic_add(filled, 0, pair(1, 1 + words))
    record = low(before)
    records[u64(record)] = pair(high(before), length)
    for word in range(words):
        records[u64(record + 1 + word)] = _word(data, start, length, word)
    return record


@kernel
def _find_codes(values: _Values, slots: Array, records: Array, filled: Array, codes: Array) -> None:
    """`codes` holds the hashes at first."""
    last = len(codes) - 1
    for row in range(len(codes)):
        prefetch(slots, _home(slots, codes[u64(min(row + 2 * _AHEAD, last))]))
        coming = codes[u64(min(row + _AHEAD, last))]
        slot = _home(slots, coming)
        while slots[u64(slot)] and high(slots[u64(slot)]) != coming:
            slot = _next(slots, slot)
        prefetch(records, low(slots[u64(slot)]))
        prefetch(records, low(slots[u64(slot)]) + 3)

        start, length = _place(values, row)
        hashed = codes[u64(row)]
        slot = _home(slots, hashed)
        while True:
            held = load_acquire(slots, slot)
            record = low(held)
            if not held:
                if compare_and_swap(slots, slot, held, pair(hashed, _PENDING)):
                    record = _append(records, filled, values.data, start, length)
                    atomic_swap(slots, slot, pair(hashed, record))
                    break
            elif high(held) != hashed:
                slot = _next(slots, slot)
            elif record != _PENDING:
                if _holds(records, record, values.data, start, length):
                    break
                slot = _next(slots, slot)
        codes[u64(row)] = high(records[u64(record)])


@kernel
def _move_slots(old: Array, new: Array) -> None:
    for held in old:
        if held:
            slot = _home(new, high(held))
            while new[u64(slot)]:
                slot = _next(new, slot)
            new[u64(slot)] = held


@kernel
def _pack_values(records: Array, data: Array, offsets: Array) -> None:
    """`data` is `records` as bytes. Each value moves down, so none is overwritten unread."""
    record = 1
    for code in range(len(offsets) - 1):
        length, start = low(records[u64(record)]), i64(offsets[u64(code)])
        for place in range(length):
            data[u64(start + place)] = data[u64(8 * record + 8 + place)]
        offsets[u64(code + 1)] = start + length
        record += 1 + ((length + 7) >> 3)
