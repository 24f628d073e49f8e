"""Records that a kernel reads and changes at random, whether or not they fit in memory.

The block pool only reads. Here a changed page is written back when the oldest frame is reused.
Kernels move pages themselves, but leave some to Python: that counts them, reports a failure, lets
Ctrl-C through and, under --no-page-cache, keeps them out of the cache.

Memory: `table_bytes`, and frames in whatever else is given.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from emgraph.external.ports import OWNER, Port, call_owner
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import pread, rarely_called
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div, clamp

_SHIFT = 8
_RECORDS = 1 << _SHIFT  # in a page
_ABSENT = -1
_UNATTENDED = 256  # pages that a kernel reads in a row by itself
# The port's fields after OWNER.
_FD, _ADDRESS, _PAGE_BYTES, _OLDEST, _ALLOWED, _READS, _WRITES = range(1, 8)

_pwrite = types.ExternalFunction("pwrite", pread.sig)


class Pages(NamedTuple):
    cells: Array
    width: int  # the cells of a record
    frame_of: Array  # by page; empty if `cells` holds everything
    page_in: Array  # by frame
    changed: Array
    port: Array


def table_bytes(records: int) -> int:
    return 4 * ceil_div(records, _RECORDS)


@step
def to_read(pages: Pages, record: int) -> int:
    """Where a record starts in `cells`, until another is asked for."""
    if len(pages.frame_of):
        page = record >> _SHIFT
        if pages.frame_of[u64(page)] == _ABSENT:
            _fetch(pages.port, pages.frame_of, pages.page_in, pages.changed, i64(page))
        record = i64(pages.frame_of[u64(page)]) << _SHIFT | record & (_RECORDS - 1)
    return u64(record * pages.width)


@step
def to_change(pages: Pages, record: int) -> int:
    place = to_read(pages, record)
    if len(pages.frame_of):
        pages.changed[u64(pages.frame_of[u64(record >> _SHIFT)])] = True
    return place


@kernel
def _fetch(port: Array, frame_of: Array, page_in: Array, changed: Array, page: int) -> None:
    rarely_called()
    frame, size, fd = port[_OLDEST], port[_PAGE_BYTES], np.intc(port[_FD])
    leaving, address = i64(page_in[frame]), port[_ADDRESS] + frame * size
    alone = port[_READS] < port[_ALLOWED] and max(page, leaving) < len(frame_of) - 1
    if alone and changed[frame]:
        changed[frame] = _pwrite(fd, address, size, leaving * size) != size
        port[_WRITES] += 1
    if alone and not changed[frame] and pread(fd, address, size, page * size) == size:
        port[_READS] += 1
    else:
        call_owner(port[OWNER], page)
    if leaving != _ABSENT:
        frame_of[leaving] = _ABSENT
    frame_of[page], page_in[frame], changed[frame] = frame, page, False
    port[_OLDEST] = (frame + 1) % len(page_in)


class Pager(Port):
    """Gives kernels a vector's `pages`. The vector itself is out of date once they change one."""

    def __init__(self, vector: Vector, width: int, memory: int, run: Run) -> None:
        super().__init__(width, _WRITES + 1)
        self._vector, self._size, self._disk = vector, width * _RECORDS, run.disk
        count = 0 if vector.held is not None else ceil_div(vector.count, self._size)
        frame_of = run.budget.zeros(count, np.int32, "pages")
        frame_of.fill(_ABSENT)
        page_bytes = self._size * vector.dtype.itemsize
        frames = clamp((memory - frame_of.nbytes) // (page_bytes + 5), min(count, 1), count)
        cells = run.budget.zeros(frames * self._size, vector.dtype, "pages")
        cells = cells if vector.held is None else vector.held
        page_in, changed = np.full(frames, _ABSENT, np.int32), np.zeros(frames, np.bool_)
        self.pages = Pages(cells, width, frame_of, page_in, changed, self.state)
        self.state[_FD:_OLDEST] = vector.fd, cells.ctypes.data, page_bytes
        self.state[_ALLOWED] = _UNATTENDED * run.disk.cached

    def serve(self, request: int) -> None:
        frame, page_bytes = int(self.state[_OLDEST]), int(self.state[_PAGE_BYTES])
        reads, writes = self.state[_READS:].tolist()
        self._disk.count_read(reads * page_bytes, reads)
        self._disk.count_write(writes * page_bytes)
        self.state[_READS:] = 0
        if self.pages.changed[frame]:
            leaving = int(self.pages.page_in[frame])
            self._vector.write(leaving * self._size, self._cells(frame, leaving))
        self._vector.load(self._cells(frame, request), request * self._size)

    def _cells(self, frame: int, page: int) -> Array:
        """The last page may be short."""
        start, size = frame * self._size, min(self._size, self._vector.count - page * self._size)
        return self.pages.cells[start : start + size]
