"""Flat arrays on disk, with a checksum for every page.

The file is the little-endian items, zeros up to a whole page, and then a uint64 for each page.
"""

import os
import weakref
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.files import create_file
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import PAGE, ceil_div
from emgraph.runtime.workers import spans

PAGE_WORDS = PAGE // 4
_FACTORS = (np.arange(PAGE_WORDS, dtype=np.uint32) * 2 + 1) * np.uint32(0x9E3779B1)


class DamagedBlock(Exception):
    """A block file is short, unreadable, or differs from its checksums."""


@step
def page_checksum(words: Array, page: int) -> int:
    """A sum with distinct odd factors: it changes with any one word, or the page's place."""
    total = u64(page + 1) * u64(0x9E3779B97F4A7C15)
    for i in range(PAGE_WORDS):
        total += u64(words[i]) * u64(_FACTORS[i])
    return total


@kernel
def _checksum_pages(words: Array, first_page: int, sums: Array) -> None:
    for page in range(len(sums)):
        sums[page] = page_checksum(words[page * PAGE_WORDS :], first_page + page)


class BlockWriter:
    def __init__(self, path: Path, dtype: DTypeLike, run: Run) -> None:
        self.count = 0
        self._dtype = np.dtype(dtype)
        self._file = create_file(path, run.disk)
        self._sums = run.scratch_file()
        self._buffer = np.empty(run.batch_rows(PAGE) * PAGE // self._dtype.itemsize, dtype)
        self._filled = 0

    def append(self, items: Array) -> None:
        self.count += len(items)
        while len(items):
            taken = items[: len(self._buffer) - self._filled]
            self._buffer[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            items = items[len(taken) :]
            if self._filled == len(self._buffer):
                self._flush()

    def _flush(self) -> None:
        pages = ceil_div(self._filled * self._dtype.itemsize, PAGE)
        self._buffer[self._filled :] = 0
        words = self._buffer.view(np.uint32)[: pages * PAGE_WORDS]
        sums = np.empty(pages, np.uint64)
        _checksum_pages(words, self._file.size // PAGE, sums)
        self._file.append(words)
        self._sums.append(sums)
        self._filled = 0

    def close(self) -> None:
        self._flush()
        buffer = self._buffer.view(np.uint8)
        for start, stop in spans(self._sums.size, len(buffer)):
            self._sums.read_into(buffer[: stop - start], start)
            self._file.append(buffer[: stop - start])
        self._file.seal()
        self._sums.close()


class BlockFile:
    """An open block file. It remembers which pages have passed their check."""

    def __init__(self, path: Path, dtype: DTypeLike, count: int) -> None:
        self.dtype = np.dtype(dtype)
        self.count = count
        pages = ceil_div(count * self.dtype.itemsize, PAGE)
        self.nbytes = pages * PAGE
        self.checked = np.zeros(words_for(pages), np.uint64)
        try:
            self.fd = self._open(path, 0)
        except OSError as error:
            raise DamagedBlock from error
        if os.fstat(self.fd).st_size != self.nbytes + 8 * pages:
            raise DamagedBlock
        try:
            self.direct_fd = self._open(path, getattr(os, "O_DIRECT", 0))
        except OSError:  # not every file system can bypass the cache
            self.direct_fd = self.fd

    def read_whole(self) -> Array:
        """The items of a small file, checked."""
        pages = self.nbytes // PAGE
        data = np.frombuffer(bytearray(os.pread(self.fd, self.nbytes + 8 * pages, 0)), np.uint8)
        if len(data) != self.nbytes + 8 * pages:
            raise DamagedBlock
        sums = np.empty(pages, np.uint64)
        _checksum_pages(data[: self.nbytes].view(np.uint32), 0, sums)
        if (sums != data[self.nbytes :].view(np.uint64)).any():
            raise DamagedBlock
        return data[: self.nbytes].view(self.dtype)[: self.count]

    def _open(self, path: Path, flags: int) -> int:
        fd = os.open(path, os.O_RDONLY | flags)
        weakref.finalize(self, os.close, fd)
        return fd
