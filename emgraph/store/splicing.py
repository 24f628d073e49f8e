"""Changing a few rows in a long sorted stream of edges, by copying the stretches between them.

A batch has the tails, the heads, the weights if there are any, and then attributes. Rows ascend by
their ends, and parallel ones by weight. I/O: one scan of each side.
"""

import bisect
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import RowReader, to_arrow, to_numpy
from emgraph.external.gather import gather
from emgraph.external.lookup import look_up
from emgraph.external.records import NONE
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.arcs import ParallelArcs

Batches = Iterable[pa.RecordBatch]


class _Edits(NamedTuple):
    """Each replaces the old rows from its start up to its stop."""

    starts: Array
    stops: Array


def renumbered(batches: Batches, moved: Vector, run: Run) -> Iterator[pa.RecordBatch]:
    """With new indices, which keep the old ones' order. An edge goes if an end becomes NONE."""

    def renamed(batch: pa.RecordBatch, tails: Array, heads: Array) -> pa.RecordBatch:
        columns = [to_arrow(tails), to_arrow(heads), *batch.columns[2:]]
        if max(tails.max(), heads.max()) == NONE:
            gone = np.flatnonzero((tails == NONE) | (heads == NONE))
            columns = _spliced(columns, _Edits(gone, gone + 1), None)
        return pa.RecordBatch.from_arrays(columns, schema=batch.schema)

    if (held := moved.held) is not None:

        def looked_up(batch: pa.RecordBatch) -> pa.RecordBatch:
            return renamed(batch, *(look_up(held, to_numpy(end)) for end in batch.columns[:2]))

        yield from run.workers.map(looked_up, filter(len, batches))
    elif (rows := Spool(run, filter(len, batches))).rows:
        table = Spool(run, (pa.record_batch([to_arrow(it)], ["index"]) for _, it in moved.pieces()))
        wanted = (end for batch in rows for end in batch.columns[:2])
        found = RowReader(gather(table, wanted, run, run.budget.available // 2))
        for batch in rows:
            yield renamed(batch, *(to_numpy(found.take(len(batch))[0]) for _ in range(2)))


def without_pairs(old: Batches, pairs: Batches, run: Run) -> Iterator[pa.RecordBatch]:
    """Less all the rows that have the ends of one of some distinct, ascending `pairs`."""

    def remove(both: tuple[pa.RecordBatch, pa.RecordBatch]) -> pa.RecordBatch:
        batch, gone = both
        if not len(gone) or not len(batch):
            return batch
        columns = _spliced(batch.columns, _find(batch, gone), None)
        return pa.RecordBatch.from_arrays(columns, schema=batch.schema)

    return run.workers.map(remove, _aligned(old, pairs, 2, lingering=True))


def with_rows(
    old: Batches, new: Batches, weighted: bool, rule: str, run: Run
) -> Iterator[pa.RecordBatch]:
    """As if the `new` rows had come later in one import with this rule for duplicates.

    They are sorted, and already merged among themselves.
    """

    def merge(both: tuple[pa.RecordBatch, pa.RecordBatch]) -> pa.RecordBatch:
        batch, added = both
        if not len(added) or not len(batch):
            return added if len(added) else batch
        return _merged(batch, added, weighted, rule)

    keys = 2 + (weighted and rule == "keep")
    return run.workers.map(merge, _aligned(old, new, keys, after_equals=rule == "keep"))


def _key_of(batch: pa.RecordBatch, columns: int) -> Callable[[int], tuple]:
    keys = [to_numpy(column, writable=False) for column in batch.columns[:columns]]
    return lambda row: tuple(column.item(row) for column in keys)


def _aligned(
    old: Batches, changes: Batches, keys: int, after_equals: bool = False, lingering: bool = False
) -> Iterator[tuple[pa.RecordBatch, pa.RecordBatch]]:
    """Pieces of the old stream, each with the changes that fall into it.

    Rows with equal keys may go on in the next batch. A change then comes only `after_equals`, or
    is `lingering` and falls into both.
    """
    waiting = filter(len, changes)
    some = next(waiting, None)
    for batch in filter(len, old):
        while some is not None:
            key, change = _key_of(batch, keys), _key_of(some, keys)
            last, rows = key(len(batch) - 1), range(len(some))
            if change(len(some) - 1) >= last:
                below = bisect.bisect_left(rows, last, key=change)
                count = below if after_equals else bisect.bisect_right(rows, last, key=change)
                yield batch, some[:count]
                some = some[below if lingering else count :] or next(waiting, None)
                break
            count = bisect.bisect_right(range(len(batch)), change(len(some) - 1), key=key)
            yield batch[:count], some
            batch, some = batch[count:], next(waiting, None)
        else:
            yield batch, batch[:0]
    while some is not None:
        yield some[:0], some
        some = next(waiting, None)


def _find(batch: pa.RecordBatch, rows: pa.RecordBatch) -> _Edits:
    """For each of the rows, the batch's that have the same ends."""
    edits = _Edits(*np.empty((2, len(rows)), np.int64))
    _find_pairs(to_numpy(batch[0]), to_numpy(batch[1]), to_numpy(rows[0]), to_numpy(rows[1]), edits)
    return edits


@kernel
def _find_pairs(
    tails: Array, heads: Array, own_tails: Array, own_heads: Array, out: _Edits
) -> None:
    for row in range(len(own_tails)):
        wanted = own_tails[row], own_heads[row]
        for after in range(2):
            low, high = 0, len(tails)
            while low < high:
                middle = (low + high) >> 1
                here = tails[middle], heads[middle]
                before = here < wanted or (after == 1 and here == wanted)
                low, high = (middle + 1, high) if before else (low, middle)
            out[after][row] = low


@kernel
def _after_lighter(weights: Array, own: Array, edits: _Edits) -> None:
    """Make each edit an insertion among parallel rows, after those that weigh no more."""
    for row in range(len(own)):
        low, high = edits.starts[row], edits.stops[row]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if weights[middle] <= own[row] else (low, middle)
        edits.starts[row] = edits.stops[row] = low


def _merged(old: pa.RecordBatch, new: pa.RecordBatch, weighted: bool, rule: str) -> pa.RecordBatch:
    edits, columns = _find(old, new), new.columns
    if rule == "keep" and weighted:
        _after_lighter(to_numpy(old[2]), to_numpy(new[2]), edits)
    elif rule == "keep":
        edits.starts[:] = edits.stops
    met = np.flatnonzero(edits.starts < edits.stops)
    wins, refused = np.full(len(met), rule == "last"), np.full(len(met), rule == "error")
    if weighted:
        weights = to_numpy(new[2]).copy()
        earlier, later = to_numpy(old[2])[edits.starts[met]], weights[met]
        if rule in ("sum", "count"):
            weights[met], refused = _added(earlier, later)
        else:
            wins = wins if rule == "last" else later < earlier if rule == "min" else later > earlier
            weights[met] = np.where(wins, later, earlier)
        columns[2] = to_arrow(weights)
    for row in met[refused][:1].tolist():
        raise ParallelArcs(new[0][row].as_py(), new[1][row].as_py())
    if new.num_columns > 2 + weighted and not wins.all():
        rows = np.arange(len(new))
        rows[met[~wins]] = len(new) + np.arange(np.count_nonzero(~wins))
        for at in range(2 + weighted, new.num_columns):
            kept = old[at].take(to_arrow(edits.starts[met[~wins]]))
            columns[at] = pa.concat_arrays([columns[at], kept]).take(to_arrow(rows))
    return pa.RecordBatch.from_arrays(_spliced(old.columns, edits, columns), schema=old.schema)


def _added(first: Array, second: Array) -> tuple[Array, Array]:
    """The sums, and which of them overflow."""
    with np.errstate(over="ignore"):
        sums = first + second
    return sums, np.isinf(sums) if sums.dtype.kind == "f" else (first ^ sums) & (second ^ sums) < 0


def _spliced(old: list[pa.Array], edits: _Edits, new: list[pa.Array] | None) -> list[pa.Array]:
    """With a row of `new`, if there is any, for each edit."""
    count, added = len(old[0]), len(new[0]) if new else 0
    size = count + added - int((edits.stops - edits.starts).sum())

    def splice(values: Array, inserted: Array) -> Array:
        out, bits = np.empty(size, values.dtype), f"u{values.itemsize}"
        _splice(values.view(bits), edits, inserted.view(bits), out.view(bits))
        return out

    columns, rows = [], None
    for column, own in zip(old, new or [column[:0] for column in old], strict=True):
        if column.type in (pa.uint32(), pa.int64(), pa.float64()) and not (
            column.null_count or own.null_count
        ):
            columns.append(to_arrow(splice(to_numpy(column), to_numpy(own))))
            continue
        if rows is None:
            rows = to_arrow(splice(np.arange(count), np.arange(count, count + added)))
        columns.append(pa.concat_arrays([column, own]).take(rows))
    return columns


@kernel
def _splice(values: Array, edits: _Edits, inserted: Array, out: Array) -> None:
    passed = filled = 0
    for edit in range(len(edits.starts) + 1):
        stop = edits.starts[edit] if edit < len(edits.starts) else len(values)
        for row in range(stop - passed):
            out[u64(filled + row)] = values[u64(passed + row)]
        filled += stop - passed
        if edit < len(inserted):
            out[filled] = inserted[edit]
            filled += 1
        if edit < len(edits.starts):
            passed = edits.stops[edit]
