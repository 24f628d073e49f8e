"""A list that a kernel fills, rewinds, reads and clears, as often as it likes.

A short list never leaves its buffer and costs no Python; a long one becomes a stream or a sort.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.external.ports import (
    ENDED,
    OWNER,
    READ_AT,
    READ_END,
    REFILL,
    SLACK,
    WRITE_AT,
    WRITE_END,
    Port,
    call_owner,
)
from emgraph.external.radix import sort_records
from emgraph.external.records import Records, Stream
from emgraph.external.sorter import Sorter
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import array_at
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.run import Run

_START, _SORTS, _SPILLED = range(WRITE_END + 1, WRITE_END + 4)
_REWIND, _CLEAR = REFILL - 1, REFILL - 2
_KERNEL_SORT_BYTES = 8 * 1024  # beyond this, a radix sort repays the call to Python
_GAPS = (301, 132, 57, 23, 10, 4, 1)


@kernel
def _shell_sort(address: int, count: int) -> None:
    words = array_at(address, count, u64(0))
    for gap in _GAPS:
        for row in range(gap, count):
            moved, place = words[u64(row)], row
            while place >= gap and words[u64(place - gap)] > moved:
                words[u64(place)] = words[u64(place - gap)]
                place -= gap
            words[u64(place)] = moved


@step
def rewind(tape: Array) -> None:
    """Go to the first record. A sorting tape can be rewound only once for each filling."""
    size = tape[WRITE_AT] - tape[_START]
    if tape[_SPILLED] or (tape[_SORTS] and size > _KERNEL_SORT_BYTES):
        call_owner(tape[OWNER], _REWIND)
    else:
        if tape[_SORTS] and size > 8:
            _shell_sort(tape[_START], size >> 3)
        tape[READ_AT], tape[READ_END], tape[ENDED] = tape[_START], tape[WRITE_AT], 1


@step
def clear(tape: Array) -> None:
    if tape[_SPILLED]:
        call_owner(tape[OWNER], _CLEAR)
    tape[WRITE_AT] = tape[_START]


class Tape(Port):
    """One-word records in `memory` bytes. With `sort_memory`, they are read back in order."""

    def __init__(self, run: Run, memory: int, sort_memory: int = 0) -> None:
        super().__init__(1, _SPILLED + 1)
        self._run = run
        self._sort_memory = sort_memory
        words = run.budget.zeros((2 if sort_memory else 1, memory // 8), np.uint64, "a level")
        self._buffer, self._spare = words[0, :-SLACK, None], words[-1].reshape(-1, 1)
        self._spill: Records | Sorter | None = None
        self._batches: Iterator[Array] = iter(())
        self.state[_START] = self.state[WRITE_AT] = self._buffer.ctypes.data
        self.state[WRITE_END] = self.state[_START] + self._buffer.nbytes
        self.state[_SORTS] = bool(sort_memory)

    def extend(self, stream: Stream) -> None:
        for batch in stream:
            self._overflow(batch)

    def _overflow(self, batch: Array) -> None:
        if self._spill is None:
            self.state[_SPILLED] = 1
            sorts = self._sort_memory
            self._spill = Sorter(self._run, 1, sorts) if sorts else Records(self._run, 1)
        (self._spill.add if isinstance(self._spill, Sorter) else self._spill.append)(batch)

    def serve(self, request: int) -> None:
        filled = self._buffer[: (self.state[WRITE_AT] - self.state[_START]) // 8].reshape(-1, 1)
        if request == REFILL:
            self.show(next(self._batches, None))
        elif request == _CLEAR:
            self._spill, self._batches, self.state[_SPILLED] = None, iter(()), 0
            self.show(None)
        elif request == _REWIND and self._spill is None:
            sort_records(filled, self._spare, 1, self._run.workers)
            self.show(filled)
            self.state[ENDED] = 1
        else:
            self._overflow(filled)
            self.state[WRITE_AT] = self.state[_START]
            if request == _REWIND:
                spill = self._spill
                assert spill is not None
                self._batches = spill.sorted() if isinstance(spill, Sorter) else iter(spill)
                self.show(next(self._batches, None))
