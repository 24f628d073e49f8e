"""Where an input's bytes are: a local file, a pipe or an S3 object."""

import abc
import contextlib
import functools
import hashlib
import io
import os
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.sizes import KIB, MIB
from emgraph.store import remote

STANDARD_INPUT = "-"
_REPLAYED = 16 * MIB
_FINGERPRINTED = MIB  # from each end


def _fingerprint(size: int, start: bytes, end: bytes) -> str:
    return f"{size}-{hashlib.sha256(start + end).hexdigest()[:32]}"


class Source(abc.ABC):
    name: str  # for messages
    size: int | None = None
    path: Path | None = None
    seekable = True
    member: str | None = None  # the part of an archive or a workbook that the user asked for
    partition: tuple[tuple[str, str], ...] = ()  # from Hive's key=value folders
    format: str | None = None  # if the files around it tell
    version: int | None = None  # changes when the content does; None if there is no telling
    crc32: int | None = None  # set when it has been read to its end
    notes: tuple[str, ...] = ()  # doubts about reading it at all

    @property
    def file_name(self) -> str:
        return self.name.rpartition("/")[2]

    @abc.abstractmethod
    def open(self) -> contextlib.AbstractContextManager[Any]:
        """The bytes as they are stored, from the start."""

    def sibling(self, file_name: str) -> "Source | None":
        return None

    def _has_changed(self) -> bool:
        return False

    @contextlib.contextmanager
    def unchanged(self) -> Iterator[None]:
        """Fail if the file is replaced before the block ends: it may be half old, half new."""
        failure = None
        try:
            yield
        except (EmgraphError, OSError) as error:  # which the change may have caused
            failure = error
        if self._has_changed():
            raise EmgraphError(
                f"{self.name} changed while it was read. Run again when it is written."
            ) from failure
        if failure:
            raise failure

    def fingerprint(self) -> str | None:
        """Its size and a hash of both ends: quick, and the same under any name."""
        return self._hashed

    @functools.cached_property
    def _hashed(self) -> str:
        assert self.size is not None
        with self.open() as file:
            start = file.read(_FINGERPRINTED)
            file.seek(max(self.size - _FINGERPRINTED, 0))
            return _fingerprint(self.size, start, file.read(_FINGERPRINTED))


class LocalFile(Source):
    path: Path

    def __init__(self, path: Path, name: str | None = None) -> None:
        self.path = path
        self.name = name or str(path)
        status = path.stat()
        self.size, self.version = status.st_size, status.st_mtime_ns
        self._found = status
        self._start_crc32: int | None = None

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        with self.unchanged(), open(self.path, "rb") as file:
            if self._start_crc32 is None:
                self._start_crc32 = self._start_sum()
            yield file

    def _start_sum(self) -> int:
        with open(self.path, "rb") as file:
            return zlib.crc32(file.read(min(self._found.st_size, 64 * KIB)))

    def _has_changed(self) -> bool:
        """A log that only grows has not."""
        found, now = self._found, self.path.stat()
        if (now.st_size, now.st_mtime_ns) == (found.st_size, found.st_mtime_ns):
            return False
        grown = now.st_ino == found.st_ino and now.st_size > found.st_size
        return not grown or self._start_crc32 not in (None, self._start_sum())

    def sibling(self, file_name: str) -> Source | None:
        path = self.path.with_name(file_name)
        return LocalFile(path) if os.path.isfile(path) else None


class RemoteFile(Source):
    def __init__(self, files: Any, info: Any) -> None:
        self._files, self._key = files, info.path
        self.name = remote.url_of(info.path)
        self.size, self.version = info.size, info.mtime_ns
        self._etag: bytes | None = None  # when it was first opened

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        with remote.reaching(self.name):
            file = self._files.open_input_file(self._key)
            self._etag = self._etag or file.metadata().get("ETag")
        # Each read is a request, so small ones are gathered.
        with self.unchanged(), io.BufferedReader(file, 4 * MIB) as buffered:
            yield buffered

    def _has_changed(self) -> bool:
        with remote.reaching(self.name), self._files.open_input_file(self._key) as file:
            return (file.size(), file.metadata().get("ETag")) != (self.size, self._etag)

    def sibling(self, file_name: str) -> Source | None:
        with remote.reaching(self.name):
            info = self._files.get_file_info(f"{self._key.rpartition('/')[0]}/{file_name}")
        return RemoteFile(self._files, info) if info.is_file else None


class Pipe(Source):
    """It can be read only once, so its start is kept, to be read again after the sniffing."""

    seekable = False

    def __init__(self, path: Path | None) -> None:
        self.name = "standard input" if path is None else str(path)
        self._path = path
        self._file: Any = None
        self._kept = bytearray()
        self._end = b""
        self._passed = 0
        self._ended = False

    def _stream(self) -> Any:
        if self._path is not None:
            return open(self._path, "rb")
        if not hasattr(sys.stdin, "buffer") or sys.stdin.isatty():
            raise EmgraphError("nothing is piped to standard input. Pipe edges in, or name a file.")
        return sys.stdin.buffer

    def open(self) -> contextlib.AbstractContextManager[Any]:
        if self._passed > len(self._kept):
            raise EmgraphError(f"{self.name} cannot be read twice. Save it to a file.")
        self._file = self._file or self._stream()
        return _Replay(self)

    def read_at(self, position: int, size: int) -> bytes:
        if position < self._passed:
            return bytes(self._kept[position : position + size])
        data = b"" if self._ended else self._file.read(size)
        self._passed += len(data)
        self._end = (self._end + data)[-_FINGERPRINTED:]
        if len(self._kept) < _REPLAYED:
            self._kept += data
        if not data and not self._ended:
            self._ended = True
            if self._path is not None:
                self._file.close()
        return data

    def fingerprint(self) -> str | None:
        """None until it has been read."""
        start = bytes(self._kept[:_FINGERPRINTED])
        return _fingerprint(self._passed, start, self._end) if self._ended else None


class _Replay(io.RawIOBase):
    def __init__(self, pipe: Pipe) -> None:
        self._pipe, self._position = pipe, 0

    def read(self, size: int = -1) -> bytes:
        data = self._pipe.read_at(self._position, size) if size else b""
        self._position += len(data)
        return data
