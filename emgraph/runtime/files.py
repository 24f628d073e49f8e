"""Counted file I/O that can stay out of the page cache."""

import os
import sys
import threading
import weakref
import zlib
from collections.abc import Callable
from ctypes import c_int64
from typing import Any

from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.machine import call_libc
from emgraph.runtime.sizes import MIB, PAGE, ceil_div

_FLUSH_EVERY = 16 * MIB
_TEND_EVERY = 8 * MIB
_START_WRITEBACK, _FINISH_WRITEBACK = 2, 7  # flags of sync_file_range
_PUNCH_HOLE = 3  # mode of fallocate
_F_NOCACHE = 48


class Disk:
    """How a run uses the disk, and how much. A transfer counts as its size in whole blocks."""

    def __init__(
        self, block_size: int, cached: bool, tend: Callable[[], None] = lambda: None
    ) -> None:
        """`tend` is called after every few MiB. All long streams of batches pass through here."""
        self._tend, self._untended = tend, 0
        self.block_size = block_size
        self.cached = cached
        self.read_bytes = self.written_bytes = self.block_reads = self.block_writes = 0
        self.scratch_bytes = self.peak_scratch_bytes = 0
        self._lock = threading.RLock()

    def count_read(self, size: int, transfers: int = 1) -> None:
        if transfers:
            with self._lock:
                self.read_bytes += size
                self.block_reads += max(transfers, ceil_div(size, self.block_size))
            self._moved(size)

    def count_write(self, size: int) -> None:
        with self._lock:
            self.written_bytes += size
            self.block_writes += ceil_div(size, self.block_size)
        self._moved(size)

    def _moved(self, size: int) -> None:
        self._untended += size
        if self._untended >= _TEND_EVERY:
            self._untended = 0
            self._tend()

    def count_scratch(self, change: int) -> None:
        with self._lock:
            self.scratch_bytes += change
            self.peak_scratch_bytes = max(self.peak_scratch_bytes, self.scratch_bytes)

    def forget(self, fd: int, offset: int = 0, size: int = 0) -> None:
        """Under --no-page-cache, drop a range (by default the whole file) from the cache."""
        if self.cached:
            return
        if sys.platform == "linux":
            start = offset - offset % PAGE
            size = size and ceil_div(offset + size - start, PAGE) * PAGE
            os.posix_fadvise(fd, start, size, os.POSIX_FADV_DONTNEED)
        elif sys.platform == "darwin":
            import fcntl

            fcntl.fcntl(fd, _F_NOCACHE, 1)


class DataFile:
    """An open file that grows at its end, and is read anywhere from any thread."""

    def __init__(self, fd: int, name: str, disk: Disk, scratch: bool = False) -> None:
        self.fd = fd
        self.name = name
        self.size = 0
        self.crc32: int | None = None  # kept up to date once it is set
        self._disk = disk
        self._scratch = scratch
        self._held = [0]
        self._started = self._flushed = self._settled = 0
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, _close, fd, disk, self._held)
        if not disk.cached and sys.platform == "linux":
            # Read-ahead would leave pages behind that nobody drops.
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)

    def append(self, data: Any) -> int:
        """Write a contiguous buffer and return its offset."""
        view = _bytes_of(data)
        with self._lock:
            offset = self.size
            while (done := self.size - offset) < len(view):
                self.size += self._write(view[done : done + _FLUSH_EVERY], self.size)
                self._write_behind()
            if self.crc32 is not None:
                self.crc32 = zlib.crc32(view, self.crc32)
            self._disk.count_write(len(view))
            self._hold(len(view))
        return offset

    def overwrite(self, data: Any, offset: int) -> None:
        """Replace bytes that were appended. The running CRC-32 does not follow."""
        view, done = _bytes_of(data), 0
        while done < len(view):
            done += self._write(view[done:], offset + done)
        self._disk.count_write(done)
        self._settled = 0

    def _write(self, view: memoryview, offset: int) -> int:
        try:
            return os.pwrite(self.fd, view, offset)
        except OSError as error:
            remedy = "or choose another --scratch" if self._scratch else "and run again"
            raise EmgraphError(
                f"cannot write {self.name}: {error.strerror}. Free some disk space, {remedy}."
            ) from error

    def adopt(self, size: int) -> None:
        """Go on from the first `size` bytes of what an earlier process wrote."""
        os.ftruncate(self.fd, size)
        self.size = self._started = self._flushed = size
        self._hold(size)

    def _hold(self, change: int) -> None:
        if self._scratch:
            self._held[0] += change
            self._disk.count_scratch(change)

    def _write_behind(self) -> None:
        """Start the disk on what is written, so that a later sync or drop need not wait."""
        if self.size - self._started < _FLUSH_EVERY or (self._scratch and self._disk.cached):
            return
        self._sync_range(self._started, self.size, _START_WRITEBACK)
        settled = self._started - _FLUSH_EVERY
        if not self._disk.cached and settled > self._flushed:
            self._sync_range(self._flushed, settled, _FINISH_WRITEBACK)
            # A cached folio is dropped only whole, so go back over the last boundary.
            start = max(self._flushed - 2 * MIB, 0)
            self._disk.forget(self.fd, start, settled - start)
            self._flushed = settled
        self._started = self.size

    def _sync_range(self, start: int, stop: int, flags: int) -> None:
        call_libc("sync_file_range", self.fd, c_int64(start), c_int64(stop - start), flags)

    def seal(self) -> None:
        """Make a lasting file durable, and close it."""
        os.fsync(self.fd)
        self._settle()
        self.close()

    def _settle(self) -> None:
        """Under --no-page-cache, move all that is written so far out of the cache."""
        if not self._disk.cached and self._settled < self.size:
            self._settled = self.size
            self._sync_range(0, 0, _FINISH_WRITEBACK)
            self._disk.forget(self.fd)

    def read_into(self, buffer: Any, offset: int) -> None:
        self._settle()
        view = _bytes_of(buffer)
        done = 0
        while done < len(view):
            got = os.preadv(self.fd, [view[done:]], offset + done)
            if not got:
                raise EmgraphError(f"{self.name} ends early. Check the disk, and run again.")
            done += got
        if done:
            self._disk.count_read(done)
            self._disk.forget(self.fd, offset, done)

    def expect(self, offset: int, size: int) -> None:
        """Under --no-page-cache, which stops read-ahead, fetch a range in the background."""
        if not self._disk.cached and sys.platform == "linux" and size > 0:
            self._settle()
            os.posix_fadvise(self.fd, offset, size, os.POSIX_FADV_WILLNEED)

    def discard(self, offset: int, size: int) -> None:
        """Give a range that will not be read again back to the file system."""
        if call_libc("fallocate", self.fd, _PUNCH_HOLE, c_int64(offset), c_int64(size)):
            with self._lock:
                self._hold(-size)


class FileSink:
    """A new lasting file, as the stream that Arrow's writers want. Keeps a running CRC-32."""

    def __init__(self, path: os.PathLike[str], disk: Disk, name: str | None = None) -> None:
        self.file = create_file(path, disk)
        self.file.name = name or self.file.name
        self.file.crc32 = 0
        self.closed = False

    @property
    def crc32(self) -> int:
        return self.file.crc32 or 0

    def write(self, data: Any) -> int:
        self.file.append(data)
        return len(data)

    def tell(self) -> int:
        return self.file.size

    def flush(self) -> None:
        """Nothing is buffered."""

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self.file.seal()


def create_file(path: os.PathLike[str], disk: Disk) -> DataFile:
    return DataFile(os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), str(path), disk)


def file_crc32(path: os.PathLike[str], disk: Disk, size: int | None = None) -> int:
    """The CRC-32 of a file, or of its first `size` bytes."""
    crc32 = 0
    with open(path, "rb", buffering=0) as file:
        left = os.fstat(file.fileno()).st_size if size is None else size
        while data := file.read(min(left, MIB)):
            crc32, left = zlib.crc32(data, crc32), left - len(data)
            disk.count_read(len(data))
            disk.forget(file.fileno(), 0, file.tell())
    return crc32


def _bytes_of(data: Any) -> memoryview:
    view = memoryview(data)
    return view.cast("B") if view.nbytes else memoryview(b"")


def _close(fd: int, disk: Disk, held: list[int]) -> None:
    os.close(fd)
    disk.count_scratch(-held[0])
