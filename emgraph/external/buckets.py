"""Numbered lists of records that a kernel appends to in any order: a distribution on disk.

Each list has one buffer in memory, so a record costs O(1/B) I/Os while the buffers are blocks.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.external.ports import SLACK, WRITE_AT, Port, put_words
from emgraph.runtime.budget import Array
from emgraph.runtime.files import DataFile
from emgraph.runtime.kernels import step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div, clamp
from emgraph.runtime.workers import spans

_MOST_FILES = 32  # neighbouring buckets share a file, which goes when all have been taken
_LEAST_ROWS = 8
_READ_AHEAD = 4  # buffers
_LEAST_FILL = 1 / 16  # of a block
_CACHE_SHIFT = 16  # the state of this many items stays in the processor's cache

# A bucket's directory says where its flushed buffers lie, in a fixed amount of memory. Its last
# part, from _LINK on, is a page. A full page goes to the file, and the one before links to it.
_FLUSHED, _FIRST_PAGE, _LAST_PAGE, _LINK, _OFFSETS = range(5)


@step
def put_in(buckets: Array, bucket: int, first: int, second: int = 0, third: int = 0) -> None:
    put_words(buckets, bucket, u64(first), u64(second), u64(third))


def bucket_shift(items: int, item_bytes: int, memory: int, buffer_bytes: int) -> int:
    """Log2 of the items in a bucket: few, as long as each bucket gets `buffer_bytes`.

    `memory` is what the buffers get, and also the most that one bucket's items may take.
    """
    shift = min(_CACHE_SHIFT, max(items // 4, 1).bit_length())
    while (items >> shift) * buffer_bytes > memory:
        shift += 1
    return min(shift, max(memory // item_bytes, 2).bit_length() - 1)


def fills_blocks(buffer_bytes: int, run: Run) -> bool:
    """Whether buffers of this size still move records more cheaply than a sort."""
    return buffer_bytes >= _LEAST_FILL * run.disk.block_size


class Contents:
    """What a bucket held when it was taken: a stream that can be read many times."""

    def __init__(
        self, file: DataFile | None, directory: Array, rest: Array, buffer_rows: int, run: Run
    ) -> None:
        self.rows = int(directory[_FLUSHED]) * buffer_rows + len(rest)
        self._file, self._directory, self._rest = file, directory, rest
        self._buffer_rows, self._run = buffer_rows, run

    def _pages(self, file: DataFile) -> Iterator[list[int]]:
        """The offsets of the flushed buffers, in order, a page of the directory at a time."""
        page = np.empty_like(self._directory[_LINK:])
        written, held = divmod(int(self._directory[_FLUSHED]), len(page) - 1)
        page[0] = self._directory[_FIRST_PAGE]
        for _ in range(written):
            file.read_into(page, int(page[0]))
            yield page[1:].tolist()
        yield self._directory[_OFFSETS : _OFFSETS + held].tolist()

    def _flushed(self, file: DataFile, batch_rows: int) -> Iterator[Array]:
        width = self._rest.shape[1]
        expected = min(self._buffer_rows * 8 * width, self._run.budget.batch_bytes)
        for offsets in self._pages(file):
            for number, offset in enumerate(offsets):
                for later in offsets[number + 1 : number + 1 + _READ_AHEAD]:
                    file.expect(later, expected)
                for start, stop in spans(self._buffer_rows, batch_rows):
                    batch = np.empty((stop - start, width), np.uint64)
                    file.read_into(batch, offset + start * 8 * width)
                    yield batch

    def __iter__(self) -> Iterator[Array]:
        batch_rows = self._run.batch_rows(32 * self._rest.shape[1])
        if self._file is not None:
            yield from self._flushed(self._file, batch_rows)
        for start, stop in spans(len(self._rest), batch_rows):
            yield self._rest[start:stop]


class Buckets(Port):
    def __init__(self, run: Run, count: int, width: int, memory: int) -> None:
        super().__init__(width, WRITE_AT + 2 * max(count, 1))
        self._run = run
        # One buffer more than buckets, to swap in when a bucket is taken.
        room, block = memory // (count + 1) - 8 * SLACK, run.disk.block_size
        directory_words = _OFFSETS + clamp(room // 128, 4, 128)
        room = max(room - 8 * directory_words, 0)
        self._rows = max((room // block * block or room) // (8 * width), _LEAST_ROWS)
        size = self._rows * width
        purpose = "distributing records"
        words = run.budget.zeros((count + 1, size + SLACK + directory_words), np.uint64, purpose)
        self._buffers = words[:, :size]
        self._directories = words[:, size + SLACK :].view(np.int64)
        self._buffer_of, self._spare = np.arange(count), count
        self._file_of: list[DataFile | None] = [None] * count
        self._files: dict[int, DataFile] = {}
        self._per_file = ceil_div(max(count, 1), _MOST_FILES)
        for bucket in range(count):
            self._empty(bucket)

    def _empty(self, bucket: int) -> None:
        buffer, entry = self._buffers[self._buffer_of[bucket]], WRITE_AT + 2 * bucket
        self.state[entry] = buffer.ctypes.data
        self.state[entry + 1] = self.state[entry] + buffer.nbytes
        self._directories[bucket, _FLUSHED] = 0
        self._file_of[bucket] = None

    def _file_for(self, bucket: int) -> DataFile:
        group = bucket // self._per_file
        if group not in self._files:
            self._files[group] = self._run.scratch_file()
        return self._files[group]

    def serve(self, request: int) -> None:
        file = self._file_of[request] = self._file_of[request] or self._file_for(request)
        buffer = self._buffers[self._buffer_of[request]]
        _add_offset(self._directories[request], file.append(buffer), file)
        self.state[WRITE_AT + 2 * request] -= buffer.nbytes

    def take(self, bucket: int) -> Contents:
        """Empty a bucket. Its contents are valid until the next is taken."""
        buffer = self._buffers[self._buffer_of[bucket]]
        filled = (self.state[WRITE_AT + 2 * bucket] - buffer.ctypes.data) // 8
        rest = buffer[:filled].reshape(-1, self.width)
        directory = self._directories[bucket].copy()
        contents = Contents(self._file_of[bucket], directory, rest, self._rows, self._run)
        self._buffer_of[bucket], self._spare = self._spare, int(self._buffer_of[bucket])
        self._empty(bucket)
        # Starting a new file at times lets the old one go, even if the buckets keep refilling.
        group, place = divmod(bucket, self._per_file)
        if not place or not any(self._file_of[bucket - place : bucket - place + self._per_file]):
            self._files.pop(group, None)
        return contents


def _add_offset(directory: Array, offset: int, file: DataFile) -> None:
    per_page = len(directory) - _OFFSETS
    pages, place = divmod(int(directory[_FLUSHED]), per_page)
    directory[_OFFSETS + place] = offset
    directory[_FLUSHED] += 1
    if place == per_page - 1:
        page = file.append(directory[_LINK:])
        if pages:
            file.overwrite(np.array([page], np.int64), int(directory[_LAST_PAGE]))
        else:
            directory[_FIRST_PAGE] = page
        directory[_LAST_PAGE] = page
