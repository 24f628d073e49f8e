"""A source's bytes whatever its compression, and its text as UTF-8 whatever its encoding."""

import codecs
import contextlib
import io
import lzma
import re
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from emgraph.formats.compression import START_BYTES, Window, decompressed
from emgraph.formats.sources import LocalFile, Pipe, Source
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.files import create_file
from emgraph.runtime.folders import WorkFolder
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB, format_size

LONGEST_ROW = 4 * MIB
LINE = re.compile(rb"[^\r\n]*+(?:\r\n|\r|\n)")

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, pa.ArrowInvalid)
# A pipe's copy serves every later reader.
_COPIES: weakref.WeakKeyDictionary[Source, WorkFolder] = weakref.WeakKeyDictionary()


def cut_short(name: str, cause: object) -> EmgraphError:
    return EmgraphError(
        f"cannot read {name} to its end ({cause}). It may be damaged or cut short: fetch it again."
    )


def too_long(place: str) -> EmgraphError:
    return EmgraphError(
        f"{place}: no row ends within {format_size(LONGEST_ROW)}. "
        "Check for an unclosed quote, and that this is an edge list."
    )


class Stream(io.RawIOBase):
    """Reads that are short only at the end, with a look ahead."""

    def __init__(self, name: str, file: Any) -> None:
        self.name = name
        self.position = 0  # in `file`
        self._file = file
        self._ahead = b""

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        try:
            while len(self._ahead) < size and (more := self._file.read(size - len(self._ahead))):
                self._ahead += more
                self.position += len(more)
        except _DAMAGE as error:
            raise cut_short(self.name, error) from error
        return self._ahead[:size]

    def read(self, size: int = -1) -> bytes:
        data = self.peek(size)
        self._ahead = self._ahead[size:]
        return data


class _Summed:
    """A source's file, read from its start."""

    def __init__(self, source: Source, file: Any) -> None:
        self._source, self._file, self._crc32 = source, file, 0

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        self._crc32 = zlib.crc32(data, self._crc32)
        if not data:
            self._source.crc32 = self._crc32
        return data


class Bytes(Stream):
    """A source, decompressed."""

    def __init__(self, source: Source, file: Any, window: Window) -> None:
        self.stored = Stream(source.name, _Summed(source, file))
        self._descriptor = file.fileno() if source.path else None
        self._counted = 0
        content = decompressed(self.stored, self.stored.peek(START_BYTES), window)
        self.compressed = content is not None
        super().__init__(source.name, content if self.compressed else self.stored)

    def report(self, task: Task, run: Run) -> None:
        """Account for what has been read since the last report."""
        position = self.stored.position
        run.disk.count_read(position - self._counted)
        if self._descriptor is not None:
            run.disk.forget(self._descriptor, 0, position)
        task.advance(position - self._counted)
        self._counted = position


@contextlib.contextmanager
def open_bytes(source: Source, run: Run | None = None) -> Iterator[Bytes]:
    """To read more than the start, give the `run` that pays for the decompressor's window."""
    with source.open() as file, contextlib.ExitStack() as held:
        yield Bytes(source, file, Window(source.name, run.budget if run else None, held))


def checksum(source: Source, run: Run) -> int:
    if source.crc32 is None:
        with (
            open_bytes(source) as stream,
            run.progress.task("Comparing files", source.size) as task,
        ):
            while stream.stored.read(MIB):
                stream.report(task, run)
    assert source.crc32 is not None
    return source.crc32


def _is_compressed(source: Source) -> bool:
    with open_bytes(source) as stream:
        return stream.compressed


@contextlib.contextmanager
def local_file(source: Source, run: Run) -> Iterator[Path]:
    """For formats that are read out of order: the file itself, or a plain copy in scratch."""
    if source.path and not _is_compressed(source):
        with source.unchanged():
            yield source.path
        return
    folder = _COPIES.get(source)
    if folder is None:
        folder = run.scratch_folder()
        copy = create_file(folder.path / "input", run.disk)
        with open_bytes(source, run) as stream:
            while data := stream.read(MIB):
                copy.append(data)
        copy.close()
    if isinstance(source, Pipe):
        _COPIES[source] = folder
    try:
        yield folder.path / "input"
    finally:
        if source not in _COPIES:
            folder.close()


def rereadable(source: Source, run: Run) -> Source:
    """For formats that take several passes: the source, or a pipe's copy that lasts as it does."""
    if not isinstance(source, Pipe):
        return source
    with local_file(source, run) as path:
        return LocalFile(path, source.name)


@contextlib.contextmanager
def open_seekable(source: Source, run: Run) -> Iterator[Any]:
    if source.seekable and not _is_compressed(source):
        with source.open() as file:
            yield file
    else:
        with local_file(source, run) as path, open(path, "rb") as file:
            yield file


def _encoding(start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        return codecs.lookup(given).name
    # Without a mark, UTF-16 shows as mostly ASCII, with a zero beside each letter.
    for encoding in ("utf-16-le", "utf-16-be"):
        text = start.decode(encoding, errors="replace")
        plain = sum(" " <= letter <= "~" for letter in text)
        if 2 * plain >= len(text) > 2 and re.sub("[\t\r\n]", "", text).isprintable():
            return encoding
    return "utf-8"


class Text:
    """UTF-8, without byte-order marks."""

    def __init__(self, stream: Bytes, encoding: str | None) -> None:
        self.bytes = stream
        self.lines_skipped = 0
        self._encoding = _encoding(stream.peek(32), encoding)
        native = self._encoding == "utf-8"
        self._decoder = None if native else codecs.getincrementaldecoder(self._encoding)()
        self._lines_decoded = 0
        self._held = b""
        self._held = self.read(64 * KIB).removeprefix(codecs.BOM_UTF8)

    def read(self, size: int) -> bytes:
        """About `size` bytes; none only at the end."""
        if self._held:
            data, self._held = self._held[:size], self._held[size:]
            return data
        data = self.bytes.read(size)
        if self._decoder is None:
            return data
        try:
            text = self._decoder.decode(data, final=len(data) < size)
            self._lines_decoded += text.count("\n")
            return text.encode()
        except UnicodeError as error:
            before = data[: getattr(error, "start", 0)].count(b"\n")
            raise EmgraphError(
                f"{self.bytes.name}, line {self._lines_decoded + before + 1}: this is not "
                f"{self._encoding}, or is cut short. Name its encoding with --encoding."
            ) from error

    def skip_lines(self, count: int) -> None:
        held, at, ended = b"", 0, False
        while self.lines_skipped < count:
            if not at and not ended:  # a resumed import passes over billions of lines
                whole = held[: held.rfind(b"\n") + 1]
                lines = whole.count(b"\n") + whole.count(b"\r") - whole.count(b"\r\n")
                if self.lines_skipped + lines < count:
                    held, self.lines_skipped = held[len(whole) :], self.lines_skipped + lines
            line = LINE.match(held, at)
            # A last CR waits, in case its LF comes with the next read.
            if line and (ended or line.end() < len(held)):
                at = line.end()
                self.lines_skipped += 1
            elif ended:
                at = len(held)
                break
            elif len(held) - at > LONGEST_ROW:
                raise too_long(f"{self.bytes.name}, line {self.lines_skipped + 1}")
            else:
                more = self.read(64 * KIB)
                held, at, ended = held[at:] + more, 0, not more
        self._held = held[at:] + self._held


@contextlib.contextmanager
def open_text(
    source: Source, encoding: str | None, skip_lines: int = 0, run: Run | None = None
) -> Iterator[Text]:
    with open_bytes(source, run) as stream:
        text = Text(stream, encoding)
        text.skip_lines(skip_lines)
        yield text
