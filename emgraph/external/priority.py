"""The external priority queue, for records of one to three words, compared word by word.

New records go to a heap. A full heap is sorted, and its larger half becomes a run in scratch. The
runs' smallest blocks are loaded together into a sorted front, and the least record is at the top
of the heap or of the front. Too many runs are merged, the shortest first, as in the array heap of
Brengel, Crauser, Ferragina and Meyer (2000).

I/O: amortised O(1/B log_{M/B} N/B) for each operation.
"""

import bisect
import heapq

import numpy as np

from emgraph.external.ports import (
    ENDED,
    OWNER,
    READ_AT,
    READ_END,
    REFILL,
    STRIDE,
    Port,
    advance,
    call_owner,
    more,
)
from emgraph.external.radix import sort_records
from emgraph.external.records import checked, share
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError, check_whole
from emgraph.runtime.intrinsics import array_at
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp

Record = tuple[int, int, int]  # uint64 words; those beyond the width are 0

_HEAP, _HEAP_ROWS, _CAPACITY, _ROWS = range(5, 9)
_SPILL = 0
_CHILDREN = 4
_MOST_RUNS = 64  # each is an open file


@step
def _load(address: int, stride: int) -> Record:
    cells = array_at(address, 3, u64(0))
    return cells[0], cells[1] if stride > 8 else u64(0), cells[2] if stride > 16 else u64(0)


@step
def _store(address: int, stride: int, record: Record) -> None:
    cells = array_at(address, 3, u64(0))
    cells[0] = record[0]
    if stride > 8:
        cells[1] = record[1]
    if stride > 16:
        cells[2] = record[2]


@step
def _precedes(a: Record, b: Record) -> bool:
    return a[0] < b[0] if a[0] != b[0] else a[1] < b[1] if a[1] != b[1] else a[2] < b[2]


@step
def size(queue: Array) -> int:
    return queue[_ROWS]


@step
def push(queue: Array, first: int, second: int = 0, third: int = 0) -> None:
    _push(queue, (u64(first), u64(second), u64(third)))


@kernel
def _push(queue: Array, record: Record) -> None:
    if queue[_HEAP_ROWS] == queue[_CAPACITY]:
        call_owner(queue[OWNER], _SPILL)
    heap, stride, place = queue[_HEAP], queue[STRIDE], queue[_HEAP_ROWS]
    queue[_HEAP_ROWS] += 1
    queue[_ROWS] += 1
    while place:
        above = (place - 1) // _CHILDREN
        parent = _load(heap + above * stride, stride)
        if not _precedes(record, parent):
            break
        _store(heap + place * stride, stride, parent)
        place = above
    _store(heap + place * stride, stride, record)


@step
def _least_is_in_front(queue: Array) -> bool:
    stride = queue[STRIDE]
    return more(queue) and (
        queue[_HEAP_ROWS] == 0
        or _precedes(_load(queue[READ_AT], stride), _load(queue[_HEAP], stride))
    )


@kernel
def top(queue: Array) -> Record:
    """The least record of a queue that is not empty."""
    return _load(queue[READ_AT] if _least_is_in_front(queue) else queue[_HEAP], queue[STRIDE])


@kernel
def pop(queue: Array) -> Record:
    """Remove and return the least record of a queue that is not empty."""
    heap, stride = queue[_HEAP], queue[STRIDE]
    queue[_ROWS] -= 1
    if _least_is_in_front(queue):
        advance(queue)
        return _load(queue[READ_AT] - stride, stride)
    queue[_HEAP_ROWS] -= 1
    rows, place = queue[_HEAP_ROWS], 0
    least, last = _load(heap, stride), _load(heap + rows * stride, stride)
    while _CHILDREN * place + 1 < rows:
        best, chosen = last, place
        for child in range(_CHILDREN * place + 1, min(_CHILDREN * (place + 1) + 1, rows)):
            record = _load(heap + child * stride, stride)
            if _precedes(record, best):
                best, chosen = record, child
        if chosen == place:
            break
        _store(heap + place * stride, stride, best)
        place = chosen
    _store(heap + place * stride, stride, last)
    return least


@kernel
def _push_all(queue: Array, batch: Array) -> None:
    for row in range(len(batch)):
        _push(queue, _load(np.int64(batch.ctypes.data) + row * queue[STRIDE], queue[STRIDE]))


@kernel
def _pop_into(queue: Array, batch: Array) -> None:
    for row in range(len(batch)):
        _store(np.int64(batch.ctypes.data) + row * queue[STRIDE], queue[STRIDE], pop(queue))


class _SortedRun:
    """Sorted records in a file of their own, taken a block at a time."""

    def __init__(self, run: Run, width: int, block_rows: int) -> None:
        self.left = 0
        self._file = run.scratch_file()
        self._block_rows = block_rows
        self._taken = 0
        self._first_keys = np.empty((0, width), np.uint64)

    def extend(self, batch: Array) -> None:
        self._file.append(batch)
        keys = batch[-self.left % self._block_rows :: self._block_rows]
        self._first_keys = np.vstack([self._first_keys, keys])
        self.left += len(batch)

    def least(self) -> list[int]:
        return self._first_keys[self._taken // self._block_rows].tolist()

    def __lt__(self, other: "_SortedRun") -> bool:
        return self.least() < other.least()

    def take_block(self, target: Array) -> int:
        rows = min(self._block_rows, self.left)
        self._file.read_into(target[:rows], self._taken * target.strides[0])
        self._taken += rows
        self.left -= rows
        return rows


class PriorityQueue(Port):
    """A queue of records of `width` words (1 to 3) that holds `memory` bytes until it is dropped.

    Kernels pass its `state` to this module's `push`, `pop`, `top` and `size`.
    """

    def __init__(self, run: Run, width: int, memory: int | None = None) -> None:
        check_whole("width", width, 1, 3)
        super().__init__(width, _ROWS + 1)
        self._run = run
        capacity = max((share(run) if memory is None else memory) // (24 * width), 16)
        self._heap, self._front, self._spare = run.budget.zeros(
            (3, capacity, width), np.uint64, "a priority queue"
        )
        block_rows = max(run.disk.block_size // (8 * width), capacity // (4 * _MOST_RUNS))
        self._block_rows = clamp(block_rows, 1, capacity // 16)
        # A block of each run may be held back, and that must leave room to load more.
        self._most_runs = capacity // (4 * self._block_rows)
        self._runs: list[_SortedRun] = []
        self._held = 0
        self.state[_HEAP], self.state[_CAPACITY] = self._heap.ctypes.data, capacity
        self._show_front()

    def __len__(self) -> int:
        return int(self.state[_ROWS])

    def push(self, batch: Array) -> None:
        """Add a batch of records."""
        _push_all(self.state, checked(batch, self.width))

    def pop(self, count: int = 1) -> Array:
        """Remove the `count` least records, or all if there are fewer, and return them in order."""
        check_whole("count", count, 0)
        batch = np.empty((min(count, len(self)), self.width), np.uint64)
        _pop_into(self.state, batch)
        return batch

    def peek(self) -> Array:
        """The least record."""
        if not len(self):
            raise UsageError("the queue is empty. Check its length first.")
        return np.array(top(self.state)[: self.width], np.uint64)

    def serve(self, request: int) -> None:
        self._drop_front((self.state[READ_AT] - self._front.ctypes.data) // self.state[STRIDE])
        if request != REFILL:
            kept = self.state[_HEAP_ROWS] = len(self._heap) // 2
            self._sort(self._heap)  # a sorted array is a heap
            self._add_run(self._heap[kept:])
        if len(self._runs) > self._most_runs:
            self._merge_shortest()
        if request == REFILL:
            if self._held > len(self._front) // 2:
                self._evict_front()
            self._load_front(self._runs)
        self._show_front()

    def _sort(self, records: Array) -> None:
        sort_records(records, self._spare, self.width, self._run.workers)

    def _add_run(self, records: Array) -> None:
        added = _SortedRun(self._run, self.width, self._block_rows)
        added.extend(records)
        heapq.heappush(self._runs, added)

    def _drop_front(self, rows: int) -> None:
        self._held -= rows
        self._spare[: self._held] = self._front[rows : rows + self._held]
        self._front[: self._held] = self._spare[: self._held]

    def _evict_front(self) -> None:
        if self._held:
            self._add_run(self._front[: self._held])
        self._held = 0

    def _load_front(self, runs: list[_SortedRun]) -> None:
        while runs and self._held + self._block_rows <= len(self._front):
            source = heapq.heappop(runs)
            self._held += source.take_block(self._front[self._held :])
            if source.left:
                heapq.heappush(runs, source)
        self._sort(self._front[: self._held])

    def _ready(self, runs: list[_SortedRun]) -> int:
        """How many of the front's records nothing in `runs` precedes."""
        if not runs:
            return self._held
        return bisect.bisect(self._front, runs[0].least(), 0, self._held, key=np.ndarray.tolist)

    def _show_front(self) -> None:
        self.state[READ_AT] = self._front.ctypes.data
        self.state[READ_END] = self.state[READ_AT] + self._ready(self._runs) * self.state[STRIDE]
        self.state[ENDED] = not self._runs

    def _merge_shortest(self) -> None:
        self._evict_front()
        by_length = sorted(self._runs, key=lambda run: run.left)
        # Merging only runs of like length keeps each record to a logarithmic number of merges.
        count = self._most_runs
        while count > 3 and by_length[count - 1].left > sum(r.left for r in by_length[: count - 1]):
            count -= 1
        chosen, merged = (
            sorted(by_length[:count]),
            _SortedRun(self._run, self.width, self._block_rows),
        )
        while chosen:
            self._load_front(chosen)
            ready = self._ready(chosen)
            merged.extend(self._front[:ready])
            self._drop_front(ready)
        self._runs = sorted([*by_length[count:], merged])
