"""Sorting arcs by (tail, head), and merging the parallel ones on the way out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of, from_sort_keys, sort_keys
from emgraph.external.sorter import Sorter
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.files import DataFile
from emgraph.runtime.intrinsics import bits_of_float, float_from_bits
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.manifest import Weights

DUPLICATE_RULES = ("min", "max", "sum", "mean", "error", "keep", "count", "last")
_MIN, _MAX, _SUM, _MEAN, _ERROR, _KEEP, _COUNT, _LAST = range(len(DUPLICATE_RULES))
_NO_WORDS = np.empty(0, np.uint64)


class Arcs(NamedTuple):
    """A batch of arcs between vertex indices."""

    tails: Array  # uint32
    heads: Array  # uint32
    weights: Array | None = None  # int64 or float64
    rows: Array | None = None  # of the input, to find each arc's attributes

    def reversed(self) -> "Arcs":
        return self._replace(tails=self.heads, heads=self.tails)

    def upward(self) -> "Arcs":
        """With the smaller end first, as the table has an undirected edge."""
        ends = self.tails, self.heads
        return self._replace(tails=np.minimum(*ends), heads=np.maximum(*ends))

    def select(self, chosen: Array | slice) -> "Arcs":
        return Arcs(*(column if column is None else column[chosen] for column in self))  # type: ignore[arg-type]

    def batch(self) -> pa.RecordBatch:
        return batch_of(**{name: it for name, it in self._asdict().items() if it is not None})


class DistinctPairs:
    """Filters successive batches of sorted arcs down to the first arc of each (tail, head)."""

    def __init__(self) -> None:
        self._last = -1, -1

    def firsts(self, arcs: Arcs) -> Array:
        """Which arcs are the first of their pair."""
        tails, heads = arcs.tails, arcs.heads
        first = np.empty(len(tails), np.bool_)
        if len(tails):
            first[0] = (int(tails[0]), int(heads[0])) != self._last
            first[1:] = (tails[1:] != tails[:-1]) | (heads[1:] != heads[:-1])
            self._last = int(tails[-1]), int(heads[-1])
        return first

    def __call__(self, arcs: Arcs) -> Arcs:
        first = self.firsts(arcs)
        return arcs if first.all() else arcs.select(first)


class ParallelArcs(Exception):
    """Two vertices have several arcs that the rule cannot merge."""

    def __init__(self, tail: int, head: int) -> None:
        self.ends = [tail, head]


class _Layout(NamedTuple):
    """Where a record keeps its fields. The weight shares the first word when it fits there."""

    vertex_bits: int
    weight_bits: int  # in the first word
    weight_word: int  # 0 if in the first word
    row_word: int  # 0 if rows are not kept
    weight_first: bool


class _Merge(NamedTuple):
    rule: int
    floats: bool
    least_key: np.uint64


class ArcSorter:
    """Sorts by (tail, head, weight), or by (weight, tail, head) if `weight_first`."""

    def __init__(
        self,
        run: Run,
        memory: int,
        vertices: int,
        weights: Weights | None,
        keep_rows: bool = False,
        weight_first: bool = False,
        new_file: Callable[[], DataFile] | None = None,
    ) -> None:
        self._weight_type = np.dtype(weights.type) if weights else None
        least = most = np.uint64(0)
        if weights:
            least, most = sort_keys(np.array([weights.least, weights.most], weights.type))
        self._least_key, self._key_span = least, most - least
        vertex_bits, weight_bits = max(vertices - 1, 1).bit_length(), int(most - least).bit_length()
        wide = 2 * vertex_bits + weight_bits > 64
        self._width = 1 + wide + keep_rows
        self._layout = _Layout(
            vertex_bits, 0 if wide else weight_bits, int(wide), keep_rows * (1 + wide), weight_first
        )
        self._sorter = Sorter(run, self._width, memory, new_file=new_file)
        self.describe, self.restore = self._sorter.describe, self._sorter.restore
        self.shrink = self._sorter.shrink

    @property
    def arcs(self) -> int:
        return self._sorter.rows

    def pack(self, arcs: Arcs, both_ways: bool = False) -> Array:
        """Records for `add`. Any thread may call this. A self-loop goes one way only."""
        keys = _NO_WORDS if arcs.weights is None else sort_keys(arcs.weights) - self._least_key
        # A key outside the bounds would spill into the bits of the ends, and name another arc.
        if keys.max(initial=0) > self._key_span:
            raise EmgraphError(
                "a weight lies outside the bounds in the store's manifest.json. "
                "Restore the store, or import the edges again."
            )
        rows = _NO_WORDS if arcs.rows is None else arcs.rows.view(np.uint64)
        records = np.empty((len(arcs.tails) * (1 + both_ways), self._width), np.uint64)
        tails, heads = np.ascontiguousarray(arcs.tails), np.ascontiguousarray(arcs.heads)
        return records[: _pack(tails, heads, keys, rows, both_ways, self._layout, records)]

    def add(self, records: Array) -> None:
        self._sorter.add(records)

    def sorted(self, duplicates: str = "min") -> Iterator[Arcs]:
        """The arcs in order, in fresh arrays. Parallel arcs become one, unless the rule is "keep".

        "count" adds the weights, which say how many rows each arc stands for, and keeps the first
        row. "last" needs `keep_rows` to tell which weight came last.
        """
        floats = self._weight_type == np.float64
        merge = _Merge(DUPLICATE_RULES.index(duplicates), floats, self._least_key)
        # The last group of a batch may go on in the next, so it is carried over.
        carried = np.zeros(5, np.uint64)
        for records in self._sorter.sorted():
            yield self._unpack(records, merge, carried)
        yield self._unpack(np.empty((0, self._width), np.uint64), merge, carried)

    def _unpack(self, records: Array, merge: _Merge, carried: Array) -> Arcs:
        room = len(records) + 1
        tails, heads = np.empty(room, np.uint32), np.empty(room, np.uint32)
        values = np.empty(room, np.uint64) if self._weight_type else _NO_WORDS
        rows = np.empty(room, np.uint64) if self._layout.row_word else _NO_WORDS
        count = _unpack(records, self._layout, merge, carried, (tails, heads, values, rows))
        if count < 0:
            raise ParallelArcs(int(tails[0]), int(heads[0]))
        weights = None
        if self._weight_type and merge.rule in (_SUM, _MEAN, _COUNT):
            weights = values[:count].view(np.float64 if merge.rule == _MEAN else self._weight_type)
        elif self._weight_type:
            weights = from_sort_keys(values[:count] + self._least_key, self._weight_type)
        return Arcs(tails[:count], heads[:count], weights, rows[:count] if len(rows) else None)


@step
def _put(records: Array, place: int, ends: int, key: int, layout: _Layout) -> None:
    if layout.weight_word:
        records[place, 0], records[place, 1] = (key, ends) if layout.weight_first else (ends, key)
    elif layout.weight_first and layout.weight_bits:
        records[place, 0] = key << u64(2 * layout.vertex_bits) | ends
    else:
        records[place, 0] = ends << u64(layout.weight_bits) | key


@step
def _get(records: Array, place: int, layout: _Layout) -> tuple[int, int]:
    first = records[place, 0]
    if layout.weight_word:
        return (records[place, 1], first) if layout.weight_first else (first, records[place, 1])
    if layout.weight_first and layout.weight_bits:
        key = first >> u64(2 * layout.vertex_bits)
        return first ^ key << u64(2 * layout.vertex_bits), key
    ends = first >> u64(layout.weight_bits)
    return ends, first ^ ends << u64(layout.weight_bits)


@kernel
def _pack(
    tails: Array, heads: Array, keys: Array, rows: Array, both: bool, layout: _Layout, out: Array
) -> int:
    shift, place = u64(layout.vertex_bits), u64(0)
    for i in range(len(tails)):
        tail, head = u64(tails[i]), u64(heads[i])
        key = keys[i] if len(keys) else u64(0)
        for _ in range(2 if both and tail != head else 1):
            _put(out, place, tail << shift | head, key, layout)
            if layout.row_word:
                out[place, layout.row_word] = rows[i]
            tail, head, place = head, tail, place + u64(1)
    return i64(place)


@step
def _number(key: int, merge: _Merge) -> int:
    """The bits of the weight behind a sort key."""
    bits = i64((key + merge.least_key) ^ u64(1 << 63))
    return bits ^ 0x7FFFFFFFFFFFFFFF if merge.floats and bits < 0 else bits


@step
def _add(total: int, key: int, merge: _Merge) -> tuple[int, bool]:
    """A running sum's bits after one more weight, and whether it overflowed."""
    number = _number(key, merge)
    if merge.floats or merge.rule == _MEAN:
        added = float_from_bits(total) + (float_from_bits(number) if merge.floats else number)
        return bits_of_float(added), not np.isfinite(added)
    wrapped = i64(u64(total) + u64(number))
    return wrapped, (total ^ wrapped) & (number ^ wrapped) < 0


@kernel
def _unpack(records: Array, layout: _Layout, merge: _Merge, carried: Array, out: tuple) -> int:
    """Write the groups that end, and count them; -1 if the arc now in `out` cannot be merged."""
    tails, heads, values, rows = out
    shift = u64(layout.vertex_bits)
    mask = (u64(1) << shift) - u64(1)
    size, group, chosen, row = i64(carried[0]), carried[1], carried[2], carried[3]
    total, count = i64(carried[4]), u64(0)
    merging = merge.rule != _ERROR and merge.rule != _KEEP
    if len(records) and records.shape[1] == 1 and not len(values) and merging:
        # Nothing to merge but the ends themselves: the common case, without branches.
        group = group if size else records[0, 0]
        for ends in records.flat:
            tails[count], heads[count] = group >> shift, group & mask
            group, count = ends, count + u64(ends != group)
        carried[0], carried[1] = 1, group
        return i64(count)
    adding = merge.rule == _SUM or merge.rule == _MEAN or merge.rule == _COUNT
    # An empty batch ends the stream: one turn of the loop closes the last group.
    for i in range(max(len(records), 1)):
        ends, key = _get(records, i, layout) if len(records) else (~group, chosen)
        if size and (ends != group or merge.rule == _KEEP):
            tails[count], heads[count] = group >> shift, group & mask
            if len(values):
                if merge.rule == _MEAN:
                    total = bits_of_float(float_from_bits(total) / size)
                values[count] = u64(total) if adding else chosen
            if len(rows):
                rows[count] = row
            size, total, count = 0, i64(0), count + u64(1)
        if not len(records):
            break
        own_row = records[i, layout.row_word]
        if (
            size == 0
            or (merge.rule == _MAX and key != chosen)
            or (merge.rule == _LAST and own_row > row)
            or (merge.rule == _COUNT and own_row < row)
        ):
            group, chosen, row = ends, key, own_row
        refused = merge.rule == _ERROR and size > 0
        if adding and len(values):
            total, refused = _add(total, key, merge)
        if refused:
            tails[0], heads[0] = group >> shift, group & mask
            return -1
        size += 1
    carried[0], carried[1], carried[2], carried[3], carried[4] = size, group, chosen, row, total
    return i64(count)
