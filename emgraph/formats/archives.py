"""The graph inside a zip or tar archive, read without unpacking it."""

import contextlib
import fnmatch
import io
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from emgraph.formats.lakes import (
    TABLE_LOGS,
    deleted_rows,
    is_hidden,
    logged_table,
    maybe_deleted,
    partition_of,
)
from emgraph.formats.sources import Source
from emgraph.formats.streams import Stream, cut_short, open_bytes, open_seekable, rereadable
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB

_MOST_MEMBERS = 100_000
_PAPERS = re.compile(r"(?i)(readme|licen[cs]e|copying|citation)\b.*|.*\.(md|html?|pdf|png|jpg)")
# How public collections name the graph among its companions, matched against the end of a path.
_GRAPHS = [
    re.compile(rf"(?:^|/){pattern}(?:\.gz)?$")
    for pattern in (
        r"out\.(?!csv|tsv|txt|parquet)[^/]+",  # KONECT
        r"([^/]+)/\1\.mtx",  # SuiteSparse
        r"[^/]+\.(?:e|gr|gml)",
        r"(?:edges|links)\.\w+",
    )
]
Opener = Callable[[], contextlib.AbstractContextManager[Any]]


class Member(Source):
    seekable = False

    def __init__(
        self, archive: Source, inside: str, size: int, opener: Opener, all: dict[str, "Member"]
    ) -> None:
        self.name, self.size, self.version = f"{archive.name}/{inside}", size, archive.version
        self.partition = partition_of(inside.split("/")[:-1])
        self._archive, self.inside, self._opener, self._all = archive, inside, opener, all

    def open(self) -> contextlib.AbstractContextManager[Any]:
        return self._opener()

    def sibling(self, file_name: str) -> Source | None:
        return self._all.get(self.inside.removesuffix(self.file_name) + file_name)

    def fingerprint(self) -> str | None:
        return f"{self._archive.fingerprint()}/{self.inside}"


def is_zip(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]


@contextlib.contextmanager
def open_zip(source: Source, run: Run) -> Iterator[zipfile.ZipFile]:
    with open_seekable(source, run) as file, _zip_errors(source):
        archive = zipfile.ZipFile(file)
        yield archive


@contextlib.contextmanager
def _zip_errors(source: Source) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, UnicodeError, EOFError) as error:
        raise cut_short(source.name, error) from error
    except NotImplementedError as error:
        raise EmgraphError(f"cannot unpack {source.name} ({error}). Unpack it first.") from error


def zip_members(source: Source, run: Run) -> dict[str, Member]:
    def opener(info: zipfile.ZipInfo) -> Opener:
        @contextlib.contextmanager
        def open_member() -> Iterator[Any]:
            if info.flag_bits & 1:
                raise EmgraphError(f"{source.name} is encrypted. Unpack it first.")
            with open_zip(source, run) as archive, archive.open(info) as file:
                yield file

        return open_member

    members: dict[str, Member] = {}
    with open_zip(source, run) as archive:
        for info in archive.infolist():
            if info.filename and not info.is_dir():
                inside = info.filename
                members[inside] = Member(source, inside, info.file_size, opener(info), members)
    return members


class _Section(io.RawIOBase):
    def __init__(self, stream: Stream, start: int, size: int) -> None:
        while start and (skipped := stream.read(min(start, MIB))):
            start -= len(skipped)
        self._stream, self._left = stream, size

    def read(self, size: int = -1) -> bytes:
        data = self._stream.read(min(size, self._left))
        self._left -= len(data)
        return data


class _Recent(io.RawIOBase):
    """Keeps the last bytes that were read, because tarfile reads ahead."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._kept = stream, b""

    def read(self, size: int = -1) -> bytes:
        data = self._stream.read(size)
        self._kept = self._kept[-2 * tarfile.RECORDSIZE :] + data
        return data

    def since(self, position: int) -> bytes:
        count = self._stream.position - position
        return self._kept[-count:] if count > 0 else b""


def _check_end(rest: bytes, stream: Stream) -> None:
    """tarfile takes any header that it cannot read for the end of the archive."""
    rest += stream.read(MIB)
    if len(rest) < tarfile.BLOCKSIZE:
        raise cut_short(stream.name, "its end marker is missing")
    damaged = any(rest[: 2 * tarfile.BLOCKSIZE])
    while rest and not damaged:
        damaged, rest = b"ustar" in rest, stream.read(MIB)
    if damaged:
        raise cut_short(stream.name, "a file's header is damaged, or files follow its end marker")


def tar_members(source: Source, run: Run) -> dict[str, Member]:
    """Listing reads the whole archive, and so shows that it is intact."""
    stored = rereadable(source, run)

    def opener(info: tarfile.TarInfo) -> Opener:
        @contextlib.contextmanager
        def open_member() -> Iterator[Any]:
            with open_bytes(stored, run) as stream:
                yield _Section(stream, info.offset_data, info.size)

        return open_member

    members: dict[str, Member] = {}
    with open_bytes(stored, run) as stream:
        recent = _Recent(stream)
        try:
            with tarfile.open(fileobj=recent, mode="r|") as archive:
                for count, info in enumerate(archive):
                    if count > _MOST_MEMBERS or info.issparse():
                        raise EmgraphError(
                            f"{source.name} holds sparse files, or over {_MOST_MEMBERS:,} files. "
                            "Unpack it first."
                        )
                    if info.isfile():
                        inside = info.name.removeprefix("./")
                        members[inside] = Member(source, inside, info.size, opener(info), members)
                end = archive.offset
        except (tarfile.TarError, ValueError) as error:
            raise cut_short(source.name, error) from error
        _check_end(recent.since(end), stream)
    return members


def chosen_members(source: Source, members: dict[str, Member]) -> list[Member]:
    chosen = _chosen(source, members)
    folders = {"/".join(parts[:-1]) for parts in (name.split("/") for name in members)}
    logs = {folder for folder in folders if folder.endswith(TABLE_LOGS)}
    for member in chosen if logs else ():
        if (table := logged_table(member.inside, logs.__contains__)) is not None:
            if source.member not in members:
                raise deleted_rows(f"{source.name}/{table}".rstrip("/"))
            member.notes += (maybe_deleted(member.name),)
    return chosen


def _chosen(source: Source, members: dict[str, Member]) -> list[Member]:
    names = [name for name in sorted(members) if not any(map(is_hidden, name.split("/")))]
    if (wanted := source.member) is not None:
        patterns = (wanted, f"{wanted}/*")
        found = [n for n in names if any(fnmatch.fnmatchcase(n, p) for p in patterns)]
        found = [wanted] if wanted in members else found
        if not found:
            raise EmgraphError(
                f"{source.name} holds no {wanted}.{near_matches(wanted, names)} {_listing(names)}"
            )
        return [members[name] for name in found]
    names = [name for name in names if not _PAPERS.fullmatch(members[name].file_name)]
    if len(names) == 1 or (names and all(_is_part(members[name]) for name in names)):
        return [members[name] for name in names]
    for pattern in _GRAPHS:
        if len(found := [name for name in names if pattern.search(name)]) == 1:
            return [members[found[0]]]
    example = f" Name the one to read, like {source.name}/{names[0]}." if names else ""
    raise EmgraphError(f"cannot tell what to read in {source.name}. {_listing(names)}{example}")


def _is_part(member: Member) -> bool:
    return bool(member.partition) or member.file_name.startswith("part-")


def _listing(names: list[str]) -> str:
    return f"It holds {', '.join(names[:12]) or 'no data file'}{', ...' * (len(names) > 12)}."
