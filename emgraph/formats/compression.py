"""Decompressors that miss no damage, and whose memory is counted."""

import bz2
import contextlib
import gzip
import lzma
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from emgraph.runtime.budget import Budget
from emgraph.runtime.sizes import KIB, MIB, format_size

START_BYTES = 2 * KIB  # enough for the longest header of an xz block
_XZ, _ZSTD, _SKIPPABLE = b"\xfd7zXZ\x00", b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"
_PADDING = b"\0\r\n"
# A window this small fits in the share of the cap that is set aside for the libraries.
_FREE_WINDOW = 24 * MIB


class Window:
    """The recent output that a decompressor keeps. It takes memory only as it fills."""

    def __init__(self, name: str, budget: Budget | None, held: contextlib.ExitStack) -> None:
        self._name, self._budget, self._held = name, budget, held
        self._size = self._filled = 0
        self._allowed = _FREE_WINDOW

    def restart(self, size: int) -> None:
        self._size, self._filled = size, 0

    def fill(self, count: int) -> None:
        self._filled = min(self._filled + count, self._size)
        if self._budget is None or self._filled <= self._allowed:
            return
        job = f"decompressing {self._name}, with its window of {format_size(self._size)},"
        more = min(self._filled + 4 * MIB, self._size) - self._allowed
        if more > self._budget.available:
            self._budget.require(self._size - self._allowed, job)
        self._held.enter_context(self._budget.reserve(more, job))
        self._allowed += more


def _xz_memory(start: bytes) -> int:
    """The least memory limit under which the stream's first block can be opened."""
    for dictionary in (base << shift for shift in range(22, 32) for base in (2, 3)):
        with contextlib.suppress(lzma.LZMAError):
            lzma.LZMADecompressor(lzma.FORMAT_XZ, dictionary + MIB).decompress(start, 1)
            return dictionary + MIB
    return _FREE_WINDOW  # it is damaged, as decompressing will show


def _zstd_window(start: bytes) -> int:
    if start.startswith(_SKIPPABLE):  # as pzstd starts
        start = start[8 + int.from_bytes(start[4:8], "little") :]
    if len(start) < 6:
        return 0
    flags, exponent, eighths = start[4], start[5] >> 3, start[5] & 7
    if flags & 0x20:  # a single segment, which is its own window
        at = 5 + (0, 1, 2, 4)[flags & 3]
        return int.from_bytes(start[at : at + (1 << (flags >> 6))], "little")
    return (8 + eighths) << (7 + exponent)


class _Streams:
    """One stream after another. Python's own readers stop silently at a damaged or padded one."""

    def __init__(self, file: Any, decompressor: Callable[[bytes], Any]) -> None:
        self._file, self._new = file, decompressor
        self._current: Any = None

    def read(self, size: int) -> bytes:
        while True:
            if self._current is None or self._current.eof:
                if not (data := self._next_start()):
                    return b""
                self._current = self._new(data[:START_BYTES])
            elif not self._current.needs_input:
                data = b""
            elif not (data := self._file.read(64 * KIB)):
                raise EOFError("it ends inside a compressed stream")
            if output := self._current.decompress(data, size):
                return output

    def _next_start(self) -> bytes:
        start = self._current.unused_data.lstrip(_PADDING) if self._current else b""
        self._current = None
        while len(start) < START_BYTES and (more := self._file.read(64 * KIB)):
            start = (start + more).lstrip(_PADDING)
        return start


class _Windowed:
    def __init__(self, file: Any, window: Window) -> None:
        self._file, self._window = file, window

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        self._window.fill(len(data))
        return data


def decompressed(file: Any, start: bytes, window: Window) -> Any:
    """A reader of the content of `file`, which begins with `start`; None if it is plain."""

    def next_xz(start: bytes) -> Any:
        memory = max(_xz_memory(start), _FREE_WINDOW)
        window.restart(memory)
        return lzma.LZMADecompressor(lzma.FORMAT_XZ, memory)

    if start.startswith(b"\x1f\x8b\x08"):
        return gzip.GzipFile(fileobj=file, mode="rb")
    if start.startswith(_XZ):
        return _Windowed(_Streams(file, next_xz), window)
    if start.startswith(b"BZh") and start[3:4].isdigit():
        return _Streams(file, lambda _: bz2.BZ2Decompressor())
    if start.startswith((_ZSTD, _SKIPPABLE)):
        window.restart(_zstd_window(start))
        return _Windowed(pa.CompressedInputStream(file, "zstd"), window)
    if start.startswith(b"\x04\x22\x4d\x18"):
        return pa.CompressedInputStream(file, "lz4")
    return None
