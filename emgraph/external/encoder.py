"""The first stage of a dictionary: values become codes as they come.

A hash table gives the codes until it is full, and its distinct values are then sorted and put
aside. That is a chapter, and the next starts with an empty table.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa

from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.external.value_order import sorted_batches
from emgraph.external.value_table import ValueTable
from emgraph.external.widths import spans_within, value_widths
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import GIB, KIB, MIB, clamp

LEAST_MEMORY = 512 * KIB  # a few batches, which need no reservation
_MOST_MEMORY = 2 * GIB - MIB  # Arrow's text has 32-bit offsets
_RECORD_BYTES = 12  # at most, in the table, beyond a value's width
_BESIDE_RECORD = 40  # bytes a value: the table's slots while they grow, and later the sort


class Chapter(NamedTuple):
    """Numbers of batches in an encoder's spools."""

    codes: range
    distinct: range  # in `values` and `value_codes`


class _Job(NamedTuple):
    rows: int
    footprint: int
    codes: Callable[[], Array]


def _footprint(values: pa.Array) -> int:
    """At most: if all are new."""
    return values.nbytes + (_RECORD_BYTES + _BESIDE_RECORD) * len(values)


class Encoder:
    """`add` values of one type while it is `open`, which it may be several times."""

    def __init__(self, run: Run) -> None:
        self.codes = Spool(run)  # one for each value that was added
        self.values = Spool(run)  # each chapter's distinct ones, in order
        self.value_codes = Spool(run)
        self.chapters: list[Chapter] = []
        self._run, self._memory = run, 0
        self._table: ValueTable | None = None
        self._jobs: deque[_Job] = deque()

    @contextlib.contextmanager
    def open(self, memory: int) -> Iterator[None]:
        self._memory = clamp(memory, LEAST_MEMORY, _MOST_MEMORY)
        with self._run.budget.reserve(memory, "the id dictionary"):
            try:
                yield
                self._end_chapter()
            finally:
                self._table = None

    def add(self, values: pa.Array) -> None:
        """None may be null. They must stay unchanged: they are encoded in the background."""
        pieces: Iterable[pa.Array] = filter(len, [values])
        if _footprint(values) > self._memory // 8:
            footprints = value_widths(values) + (_RECORD_BYTES + _BESIDE_RECORD)
            pieces = (values[a:b] for a, b in spans_within(footprints, self._memory // 8))
        for piece in pieces:
            count, footprint = len(piece), _footprint(piece)
            table = self._table_with_room(piece.type, count, footprint)
            self._jobs.append(_Job(count, footprint, self._run.workers.start(table.codes, piece)))
            self._collect(leave=self._run.threads)

    def mark(self) -> int:
        """The number of the batch of `codes` at which the next values will start."""
        return len(self.codes) + len(self._jobs)

    def _collect(self, leave: int = 0) -> None:
        while len(self._jobs) > leave:
            self.codes.append(batch_of(code=self._jobs.popleft().codes()))

    def _table_with_room(self, kind: pa.DataType, count: int, footprint: int) -> ValueTable:
        """Room even if all these values are new, and all those that threads are at."""
        if not self._fits(footprint):
            self._collect()
        if not self._fits(footprint):
            self._end_chapter()
        table = self._table = self._table or ValueTable(kind, max(self._memory, footprint))
        needed = table.count + count + sum(job.rows for job in self._jobs)
        if needed > table.capacity:
            self._collect()
            most = self._memory // (_BESIDE_RECORD + 8)
            table.grow(max(min(2 * needed, most), table.count + count))
        return table

    def _fits(self, footprint: int) -> bool:
        table = self._table
        held = table.record_bytes + _BESIDE_RECORD * table.count if table else 0
        return held + footprint + sum(job.footprint for job in self._jobs) <= self._memory

    def _end_chapter(self) -> None:
        self._collect()
        if self._table is None:
            return
        distinct, self._table = self._table.values(), None
        first_codes = self.chapters[-1].codes.stop if self.chapters else 0
        first_values = len(self.values)
        for codes, values in sorted_batches(distinct, self._run):
            self.value_codes.append(batch_of(code=codes))
            self.values.append(batch_of(id=values))
        self.chapters.append(
            Chapter(range(first_codes, len(self.codes)), range(first_values, len(self.values)))
        )
