"""Records that a kernel reads and changes at random, whether or not they fit in memory.

The block pool only reads. Here a changed page is written back when the oldest frame is reused.

Memory: `table_bytes`, and frames in whatever else is given.
"""

from typing import NamedTuple

import numpy as np

from emgraph.external.ports import OWNER, Port, call_owner
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div, clamp

_SHIFT = 8
_RECORDS = 1 << _SHIFT  # in a page
_ABSENT = -1


class Pages(NamedTuple):
    cells: Array
    width: int  # the cells of a record
    frame_of: Array  # by page; empty if `cells` holds everything
    changed: Array  # by frame
    port: Array


def table_bytes(records: int) -> int:
    return 4 * ceil_div(records, _RECORDS)


@step
def to_read(pages: Pages, record: int) -> int:
    """Where a record starts in `cells`, until another is asked for."""
    if len(pages.frame_of):
        page = u64(record >> _SHIFT)
        if pages.frame_of[page] == _ABSENT:
            call_owner(pages.port[OWNER], i64(page))
        record = i64(pages.frame_of[page]) << _SHIFT | record & (_RECORDS - 1)
    return u64(record * pages.width)


@step
def to_change(pages: Pages, record: int) -> int:
    place = to_read(pages, record)
    if len(pages.frame_of):
        pages.changed[u64(pages.frame_of[u64(record >> _SHIFT)])] = True
    return place


class Pager(Port):
    """Gives kernels a vector's `pages`. The vector itself is out of date once they change one."""

    def __init__(self, vector: Vector, width: int, memory: int, run: Run) -> None:
        super().__init__(width)
        self._vector, self._size, self._oldest = vector, width * _RECORDS, 0
        count = 0 if vector.held is not None else ceil_div(vector.count, self._size)
        frame_of = run.budget.zeros(count, np.int32, "pages")
        frame_of.fill(_ABSENT)
        frame_bytes = self._size * vector.dtype.itemsize + 5
        frames = clamp((memory - frame_of.nbytes) // frame_bytes, min(count, 1), count)
        cells = run.budget.zeros(frames * self._size, vector.dtype, "pages")
        self._page_in = np.full(frames, _ABSENT, np.int32)
        cells = cells if vector.held is None else vector.held
        self.pages = Pages(cells, width, frame_of, np.zeros(frames, np.bool_), self.state)

    def serve(self, request: int) -> None:
        frame, pages = self._oldest, self.pages
        self._oldest = (frame + 1) % len(self._page_in)
        if (leaving := int(self._page_in[frame])) != _ABSENT:
            if pages.changed[frame]:
                self._vector.write(leaving * self._size, self._cells(frame, leaving))
            pages.frame_of[leaving], pages.changed[frame] = _ABSENT, False
        self._vector.load(self._cells(frame, request), request * self._size)
        self._page_in[frame], pages.frame_of[request] = request, frame

    def _cells(self, frame: int, page: int) -> Array:
        start = frame * self._size
        return self.pages.cells[
            start : start + min(self._size, self._vector.count - page * self._size)
        ]
