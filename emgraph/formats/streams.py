"""A text file as UTF-8 bytes, whatever its compression and byte-order mark."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from emgraph.runtime.errors import EmgraphError

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda raw: gzip.GzipFile(fileobj=raw),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    b"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(raw, "zstd"),
    **{b"BZh%d" % level: bz2.BZ2File for level in range(1, 10)},
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class TextStream:
    def __init__(self, path: Path, raw: io.BufferedReader) -> None:
        self._path = path
        self.raw = raw
        start = raw.peek(8)
        opener = next((o for magic, o in _DECOMPRESSORS.items() if start.startswith(magic)), None)
        self._bytes = opener(raw) if opener else raw
        self._start = self._read(4)
        encoding = next((e for mark, e in _MARKS.items() if self._start.startswith(mark)), None)
        self._decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        self._start = self._start.removeprefix(codecs.BOM_UTF8)

    def _read(self, size: int) -> bytes:
        try:
            return self._bytes.read(size)
        except (EOFError, OSError, lzma.LZMAError, zlib.error, pa.ArrowInvalid) as error:
            raise EmgraphError(
                f"cannot read {self._path} to its end ({error}). "
                "It may be damaged or cut short: fetch it again."
            ) from error

    def read(self, size: int) -> bytes:
        """About `size` bytes; none only at the end."""
        data, self._start = self._start + self._read(size), b""
        if self._decoder is None:
            return data
        try:
            return self._decoder.decode(data, final=len(data) < size).encode()
        except UnicodeError as error:
            raise EmgraphError(
                f"{self._path} breaks the encoding that it starts in ({error}). Save it as UTF-8."
            ) from error


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[TextStream]:
    with open(path, "rb") as raw:
        yield TextStream(path, raw)
