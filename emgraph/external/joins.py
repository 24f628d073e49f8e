"""Merge joins of sorted streams: one scan of each side."""

from collections.abc import Iterator

import numpy as np

from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.records import NONE, Records, Stream, halves, pairs, records_of, share, sort
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run


@kernel
def _match(batch: Array, shift: int, table: Array, found: Array, matched: Array) -> None:
    for row in range(len(batch)):
        key = batch[row, 0] >> u64(shift)
        while more(table) and word(table, 0) >> u64(shift) < key:
            advance(table)
        matched[row] = more(table) and word(table, 0) >> u64(shift) == key
        for column in range(found.shape[1]):
            found[row, column] = word(table, column) if matched[row] else ~u64(0)


def matches(
    stream: Stream, table: Stream, width: int, shift: int = 32
) -> Iterator[tuple[Array, Array, Array]]:
    """For each batch: itself, `width` words of each record's match, and whether there is one.

    The key is the first word less its last `shift` bits, and both sides ascend by it. A record's
    match is the table's first with its key; where there is none, all bits are set.
    """
    reader = Reader(table)
    for batch in stream:
        found, matched = np.empty((len(batch), width), np.uint64), np.empty(len(batch), np.bool_)
        _match(batch, shift, reader.state, found, matched)
        yield batch, found, matched


def without(stream: Stream, table: Stream, shift: int = 32) -> Iterator[Array]:
    """The records that have no match."""
    for batch, _, matched in matches(stream, table, 0, shift):
        yield batch.compress(~matched, axis=0)


def _turned(stream: Stream, labels: Stream) -> Iterator[Array]:
    """(a, b) becomes (b, label of a)."""
    for batch, found, _ in matches(stream, labels, 1):
        yield records_of(pairs(halves(batch)[1], halves(found)[1]), *batch.T[1:])


def relabel(
    stream: Stream, labels: Records, count: int, run: Run, in_order: bool = False
) -> Iterator[Array]:
    """Replace both halves of each first word by their labels, or NONE. Any order may result.

    `labels` holds ascending (number, label) pairs, for numbers below `count`. Say `in_order` if
    the stream already ascends by its high halves. I/O: two sorts, or none if the labels fit.
    """
    if 4 * count > share(run):
        by_first = stream if in_order else sort(stream, run, 1)
        yield from _turned(sort(_turned(by_first, labels), run, 1), labels)
        return
    label = run.budget.zeros(count, np.uint32, "labels")
    label.fill(NONE)
    for numbers, values in map(halves, labels):
        label[numbers] = values
    for batch in stream:
        yield records_of(pairs(*(label.take(half) for half in halves(batch))), *batch.T[1:])


@kernel
def _least(records: Array, shift: int, width: int, out: Array) -> None:
    while more(records):
        first, second, third = word(records, 0), word(records, 1), word(records, width - 1)
        advance(records)
        while more(records) and word(records, 0) >> u64(shift) == first >> u64(shift):
            if (word(records, 1), word(records, width - 1)) < (second, third):
                first, second, third = word(records, 0), word(records, 1), word(records, width - 1)
            advance(records)
        put(out, first, second, third)


def least_of_groups(stream: Stream, width: int, run: Run, shift: int = 32) -> Records:
    """For each key of a sorted stream, the record whose other one or two words are least."""
    out = Recorder(width, run)
    drive(_least, Reader(stream), shift, width, out)
    return out.records
