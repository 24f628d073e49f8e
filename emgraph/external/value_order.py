"""Sorting the values of an Arrow column in memory, on all threads.

Integers are radix-sorted. So is text, by the few bytes that follow its common prefix; Arrow then
compares the values that tie, a batch at a time. Memory: 38 bytes a value.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import sort_keys, to_arrow, to_numpy
from emgraph.external.radix import sort_records
from emgraph.external.records import halves, pair
from emgraph.external.widths import spans_within, text_buffers, value_widths
from emgraph.runtime.budget import Array, reserved_zeros
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_KEY_BYTES = 11
_FEW_VALUES = 1 << 12


def order_of(values: pa.Array, run: Run) -> Array:
    """The positions of the values in ascending order, as uint32."""
    if len(values) <= _FEW_VALUES or not pa.types.is_integer(values.type):
        return to_numpy(pc.array_sort_indices(values)).astype(np.uint32)
    numbers, records = to_numpy(values, writable=False), _new_records(len(values))
    for start, stop in spans(len(values), run.batch_rows(16)):
        some = numbers[start:stop]
        records[start:stop, 0] = some if values.type == pa.uint64() else sort_keys(some)
        records[start:stop, 1] = np.arange(start, stop)
    sort_records(records, _new_records(len(values)), 1, run.workers)
    return records[:, 1].astype(np.uint32)


def sorted_batches(distinct: pa.Array, run: Run) -> Iterator[tuple[pa.Array, pa.Array]]:
    """Values that all differ, in order and in batches, each after the positions that it is from."""
    if distinct.type == pa.string() and len(distinct) > _FEW_VALUES:
        order, untied = _order_by_prefixes(distinct, run)
    else:
        order, untied = order_of(distinct, run), np.ones(len(distinct), np.bool_)
    bounds, sizes = _groups(value_widths(distinct)[order], untied)

    def batch(groups: tuple[int, int]) -> tuple[pa.Array, pa.Array]:
        start, stop = bounds[groups[0]], bounds[groups[1]]
        positions = to_arrow(order[start:stop])
        if not untied[start:stop].all():
            positions = positions.take(pc.array_sort_indices(distinct.take(positions)))
        return positions, distinct.take(positions)

    return run.workers.map(batch, spans_within(sizes, run.budget.batch_bytes))


def _new_records(count: int) -> Array:
    return reserved_zeros(2 * count, np.uint64).reshape(count, 2)


def _groups(widths: Array, untied: Array) -> tuple[Array, Array]:
    """Where each group of tied values starts, and where the last ends; and each group's bytes."""
    bounds = np.flatnonzero(np.append(untied, True))
    return bounds, np.add.reduceat(widths, bounds[:-1])


def _order_by_prefixes(distinct: pa.Array, run: Run) -> tuple[Array, Array]:
    """An order that is right but for ties, and which places do not tie with the one before.

    The values that tie with each other fit in a batch.
    """
    order, untied = np.arange(len(distinct), dtype=np.uint32), np.ones(len(distinct), np.bool_)
    text, pending = text_buffers(distinct), [(0, len(distinct))]
    while pending:
        start, stop = pending.pop()
        own, records = order[start:stop], _new_records(stop - start)
        _write_keys(*text, own, _common_prefix(*text, own), records)
        sort_records(records, _new_records(len(own)), 2, run.workers)
        key_ends, own[:] = halves(records, 1)
        differs = (records[1:, 0] != records[:-1, 0]) | (key_ends[1:] != key_ends[:-1])
        untied[start + 1 : stop] = differs
        del records, key_ends
        bounds, sizes = _groups(text[1][1:][own] - text[1][own], untied[start:stop])
        large = np.flatnonzero((sizes > run.budget.batch_bytes) & (np.diff(bounds) > 1))
        pending += [(start + bounds[group], start + bounds[group + 1]) for group in large]
        del bounds, sizes
    return order, untied


@kernel
def _common_prefix(data: Array, offsets: Array, positions: Array) -> int:
    first = i64(offsets[positions[0]])
    common = offsets[positions[0] + 1] - first
    for position in positions:
        start, same = i64(offsets[position]), 0
        common = min(common, offsets[position + 1] - start)
        while same < common and data[u64(start + same)] == data[u64(first + same)]:
            same += 1
        common = same
    return common


@kernel
def _write_keys(data: Array, offsets: Array, positions: Array, skip: int, records: Array) -> None:
    """The key's bytes, and then how many are left, which tells a value's end from zero bytes."""
    for row, position in enumerate(positions):
        start = offsets[position] + skip
        left, first, second = offsets[position + 1] - start, u64(0), u64(0)
        for place in range(_KEY_BYTES):
            byte = u64(data[u64(start + place)]) if place < left else u64(0)
            if place < 8:
                first = first << u64(8) | byte
            else:
                second = second << u64(8) | byte
        records[row, 0] = first
        records[row, 1] = pair(second << u64(8) | u64(min(left, _KEY_BYTES + 1)), position)
