"""Sums by edge or by vertex, as sorted streams, so that no counter need stay in memory.

Floats are always added in the order of the samples, which makes every total the same to the last
bit whatever the memory or the threads.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of, rebatch, to_numpy
from emgraph.external.joins import matches
from emgraph.external.records import halves, pairs, records_of
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run

# No vertex has the greatest index, so these keys are free. A task's output is its sums, then any
# notes, then one last row; the two numbers of such rows mean what the task says they do.
_NOTE, _LAST = np.uint64(2**64 - 2), np.uint64(2**64 - 1)


class Sums(NamedTuple):
    """Rows in the order of their keys: vertices, or `pair`s of them."""

    keys: Array
    sums: Array
    squares: Array  # of each sample's part, where its variance is wanted

    def rows(self, which: Array | slice) -> "Sums":
        return Sums(self.keys[which], self.sums[which], self.squares[which])

    def batch(self) -> pa.RecordBatch:
        return batch_of(key=self.keys, sum=self.sums, square=self.squares)

    def ends(self) -> tuple[Array, Array]:
        """The tails and the heads, if the keys are arcs."""
        return halves(records_of(self.keys))

    def records(self) -> Array:
        """For sorting and joining: the key, the bits of the square, and the bits of the sum."""
        return records_of(self.keys, self.squares.view(np.uint64), self.sums.view(np.uint64))


def _sums_of(records: Array) -> Sums:
    keys, squares, sums = records.T.copy()
    return Sums(keys, sums.view(np.float64), squares.view(np.float64))


def notes(firsts: Array, seconds: Array) -> pa.RecordBatch:
    return Sums(np.full(len(firsts), _NOTE), firsts.astype(float), seconds.astype(float)).batch()


def last_row(first: float, second: float = 0) -> pa.RecordBatch:
    return Sums(np.array([_LAST]), np.array([first], float), np.array([second], float)).batch()


class Totals:
    """A stream of sums, kept so that it can be read again."""

    def __init__(self, run: Run, parts: Iterable[Sums] = ()) -> None:
        self._run = run
        self._spool = Spool(run, rebatch((part.batch() for part in parts), run.batch_rows(2)))

    def __iter__(self) -> Iterator[Sums]:
        return (Sums(*map(to_numpy, batch.columns)) for batch in self._spool)

    def __len__(self) -> int:
        return self._spool.rows

    def plus(self, parts: Iterable[Sums]) -> "Totals":
        return Totals(self._run, _added(self, parts))


def add_tasks(
    totals: Totals, output: Iterable[pa.RecordBatch]
) -> Iterator[tuple[Totals, list[list[float]]]]:
    """After each task's output: the new totals, and the numbers in its notes and last row."""
    for parts, remarks in _by_task(output):
        totals = totals.plus(parts)
        yield totals, remarks


def _by_task(
    output: Iterable[pa.RecordBatch],
) -> Iterator[tuple[Iterator[Sums], list[list[float]]]]:
    """A task's remarks are there once its sums have been read."""
    pieces = _cut_after_last_rows(output)

    def one_task(first: Sums, remarks: list[list[float]]) -> Iterator[Sums]:
        for piece in itertools.chain([first], pieces):
            first_note = int(np.searchsorted(piece.keys, _NOTE))
            remarks += np.column_stack(piece.rows(slice(first_note, None))[1:]).tolist()
            yield piece.rows(slice(first_note))
            if piece.keys[-1] == _LAST:
                return

    for first in pieces:
        remarks: list[list[float]] = []
        yield one_task(first, remarks), remarks


def merge_tasks(
    totals: Totals,
    output: Iterable[pa.RecordBatch],
    note: Callable[[list[list[float]]], None],
    run: Run,
) -> Totals:
    """Like `add_tasks`, for whole numbers, whose sums do not depend on their order.

    Only totals of like size are merged, so many tasks cost a few passes, and not one each.
    """
    stack = [totals]
    for parts, remarks in _by_task(output):
        own = Totals(run, parts)
        note(remarks)
        while stack and len(stack[-1]) <= 2 * len(own):
            own = stack.pop().plus(own)
        stack.append(own)
    return functools.reduce(Totals.plus, reversed(stack))


def among(output: Iterable[pa.RecordBatch], keys: Array) -> Iterator[pa.RecordBatch]:
    """Tasks' output with only the sums of some keys."""
    for batch in output:
        part = Sums(*map(to_numpy, batch.columns))
        yield part.rows(np.isin(part.keys, keys) | (part.keys >= _NOTE)).batch()


def _cut_after_last_rows(output: Iterable[pa.RecordBatch]) -> Iterator[Sums]:
    for batch in output:
        part = Sums(*map(to_numpy, batch.columns))
        cuts = sorted({0, *np.flatnonzero(part.keys == _LAST) + 1, len(batch)})
        yield from (part.rows(slice(*span)) for span in itertools.pairwise(cuts))


def _added(firsts: Iterable[Sums], seconds: Iterable[Sums]) -> Iterator[Sums]:
    lefts, rights = ((part for part in side if len(part.keys)) for side in (firsts, seconds))
    left, right = next(lefts, None), next(rights, None)
    while left is not None and right is not None:
        size = len(left.keys) + len(right.keys)
        both = Sums(np.empty(size, np.uint64), np.empty(size), np.empty(size))
        i, j, count = _merge(left, right, both)
        yield both.rows(slice(count))
        left = left.rows(slice(i, None)) if i < len(left.keys) else next(lefts, None)
        right = right.rows(slice(j, None)) if j < len(right.keys) else next(rights, None)
    for part, rest in ((left, lefts), (right, rights)):
        if part is not None:
            yield part
            yield from rest


@kernel
def _merge(left: Sums, right: Sums, both: Sums) -> tuple[int, int, int]:
    """Merge until one side ends. Returns how many rows of each were used."""
    i = j = count = 0
    while i < len(left.keys) and j < len(right.keys):
        key, total, square = min(left.keys[i], right.keys[j]), 0.0, 0.0
        if left.keys[i] == key:
            total, square, i = left.sums[i], left.squares[i], i + 1
        if right.keys[j] == key:
            total, square, j = total + right.sums[j], square + right.squares[j], j + 1
        both.keys[count], both.sums[count], both.squares[count] = key, total, square
        count += 1
    return i, j, count


def collapsed(parts: Iterable[Sums]) -> Iterator[Sums]:
    """A sorted stream with the rows of each key added up, first to last."""
    held = Sums(np.empty(0, np.uint64), np.empty(0), np.empty(0))
    for part in parts:
        rows = Sums(*(np.concatenate(pair) for pair in zip(held, part, strict=True)))
        done = max(_collapse(rows) - 1, 0)
        yield rows.rows(slice(done))
        held = rows.rows(slice(done, done + 1))
    yield held


@kernel
def _collapse(rows: Sums) -> int:
    keys, sums, squares = rows
    count = 0
    for i in range(len(keys)):
        if count and keys[i] == keys[count - 1]:
            sums[count - 1] += sums[i]
            squares[count - 1] += squares[i]
        else:
            keys[count], sums[count], squares[count] = keys[i], sums[i], squares[i]
            count += 1
    return count


def turned(
    arcs: Totals, run: Run, only_falling: bool = False, by_squares: bool = False
) -> Iterator[Sums]:
    """The sums with the two ends of each key exchanged; all, or those whose first is greater.

    With `by_squares`, rows with the same key come in the order of their squares.
    """
    memory = min(run.budget.available, 48 * len(arcs) + 8 * run.disk.block_size)
    sorter = Sorter(run, 3, memory, 1 + by_squares)
    for part in arcs:
        tails, heads = part.ends()
        records = part._replace(keys=pairs(heads, tails)).records()
        sorter.add(records.compress(tails > heads, axis=0) if only_falling else records)
    yield from map(_sums_of, sorter.sorted())


def joined(parts: Iterable[Sums], table: Iterable[Sums]) -> Iterator[tuple[Sums, Sums]]:
    """Each part, with the table's first row for each of its keys; NaN where there is none."""
    for batch, found, _ in matches(map(Sums.records, parts), map(Sums.records, table), 3, 0):
        yield _sums_of(batch), _sums_of(found)


def by_edge(arcs: Totals, run: Run) -> Totals:
    """Each arc's sums joined to those of the opposite arc, under the key with the smaller tail."""
    rising = (part.rows(np.less(*part.ends())) for part in arcs)
    return Totals(run, _added(rising, turned(arcs, run, only_falling=True)))
