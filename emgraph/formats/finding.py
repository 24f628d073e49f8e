"""From the paths, folders, globs and URLs that the user names to sources."""

import contextlib
import fnmatch
import functools
import glob
import itertools
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from emgraph.formats.lakes import (
    TABLE_LOGS,
    deleted_rows,
    is_bookkeeping,
    is_hidden,
    is_part,
    logged_table,
    maybe_deleted,
    partition_of,
)
from emgraph.formats.sources import STANDARD_INPUT, LocalFile, Pipe, RemoteFile, Source
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.options import PathLike
from emgraph.store import remote
from emgraph.store.manifest import is_store

_WILDCARD = re.compile(r"[*?[]")


class Files(list[str]):
    """Several paths, for an option that would take a plain list for ids."""


def listed_files(listing: object) -> list[Source] | None:
    """None if a table of ids is given as data."""
    if isinstance(listing, str | os.PathLike):
        return find_files([listing])
    return find_files(listing) if isinstance(listing, Files) else None


def find_files(patterns: Iterable[PathLike]) -> list[Source]:
    sources: list[Source] = []
    named = [os.fspath(given) for given in patterns]
    wanted, notes = _without_bookkeeping(named)
    for pattern in wanted:
        if pattern == STANDARD_INPUT:
            found: Sequence[Source] = [Pipe(None)]
        else:
            found = _remote(pattern) if remote.is_url(pattern) else _local(pattern)
        if not found:
            raise EmgraphError(f"found no file at {pattern}.{_nearby(pattern)} Check the path.")
        sources += found
    _check_lakes(sources, named)
    for source in sources[:1]:
        source.notes += notes
    return sources


def with_folder_columns(files: Sequence[Source], columns: Iterable[str]) -> Sequence[Source]:
    """The files. Where some of these columns are `key=value` folders that were spelled out, the
    files' partitions now start at the first of those."""
    wanted = {column.casefold() for column in columns}
    for file in (file for file in files if file.size is not None):
        whole = os.path.abspath(file.path) if file.path else file.name
        folders = partition_of(whole.split("/")[:-1])
        spelled = folders[: len(folders) - len(file.partition)]
        asked = [at for at, (key, _) in enumerate(spelled) if key.casefold() in wanted]
        file.partition = folders[asked[0] :] if asked else file.partition
    return files


def _without_bookkeeping(named: list[str]) -> tuple[list[str], tuple[str, ...]]:
    """A shell turns `out/*` into Spark's data, its markers and its unfinished files alike."""
    split = {path: Path(path).parts for path in named}

    def folders(parts: tuple[str, ...], holding: Callable[[str], bool]) -> set[tuple[str, ...]]:
        return {parts[:at] for at, part in enumerate(parts) if holding(part)}

    finished = (parts for parts in split.values() if not any(map(is_bookkeeping, parts)))
    outputs = {folder for parts in finished for folder in folders(parts, is_part)}
    left_out = {path: None for path in named if folders(split[path], is_bookkeeping) & outputs}
    said = (path for path in left_out if Path(path).name != "_SUCCESS")
    notes = (f"{path} was left out, as a writer's marker or unfinished file" for path in said)
    return [path for path in named if path not in left_out], tuple(itertools.islice(notes, 3))


def _check_lakes(sources: Sequence[Source], named: Sequence[str]) -> None:
    """One file of a logged table may be wanted as it is. Several stand for the table."""
    file_system = functools.cache(lambda bucket: remote.file_system(remote.url_of(bucket)))

    @functools.cache
    def is_folder(path: str) -> bool:
        if not remote.is_url(path):
            return path.startswith("/") and os.path.isdir(path)
        bucket, _, inside = remote.key_of(path).partition("/")
        with contextlib.suppress(OSError):  # the right to read a key is none to list its parents
            if inside:
                found = file_system(bucket).get_file_info(remote.key_of(path))
                return found.type.name == "Directory"
        return False

    for source in sources:
        path = source.path
        places = [os.path.abspath(path), os.path.realpath(path)] if path else [source.name]
        if table := next(filter(None, (logged_table(at, is_folder) for at in places)), None):
            first = os.path.abspath(os.path.expanduser(named[0]))
            if len(sources) > 1 or first != os.path.abspath(source.name):
                raise deleted_rows(table)
            source.notes += (maybe_deleted(source.name),)
        if "_temporary" in source.name.split("/")[:-1]:
            source.notes += (f"{source.name} is in _temporary, so it may be unfinished",)


def _fixed_parts(parts: Sequence[str]) -> int:
    return len(list(itertools.takewhile(lambda part: not _WILDCARD.search(part), parts)))


def _nearby(pattern: str) -> str:
    path = Path(pattern)
    if remote.is_url(pattern) or not os.access(path.parent, os.R_OK) or not path.parent.is_dir():
        return ""
    return near_matches(path.name, os.listdir(path.parent)[:10_000])


def _files_in(path: Path) -> list[Path]:
    if is_store(path):
        raise EmgraphError(f"{path} is a store, not edge files. Use `emgraph export` on it first.")
    if not path.is_dir():
        return [path]
    if any((path / log).is_dir() for log in TABLE_LOGS):
        raise deleted_rows(str(path))
    children = (child for child in sorted(path.iterdir()) if not is_hidden(child.name))
    return [file for child in children for file in _files_in(child)]


def _local(pattern: str) -> list[Source]:
    pattern = os.path.expanduser(pattern)
    named = Path(pattern)
    if os.path.exists(pattern):
        paths, fixed = [named], len(named.parts)
    elif container := next((parent for parent in named.parents if os.path.isfile(parent)), None):
        archive = LocalFile(container)
        archive.member = named.relative_to(container).as_posix()
        return [archive]
    else:
        paths = [Path(path) for path in sorted(glob.glob(pattern, recursive=True))]
        # What the pattern spells out is wanted, whatever it is.
        paths = [p for p in paths if not any(map(is_bookkeeping, {*p.parts} - {*named.parts}))]
        fixed = _fixed_parts(named.parts)
    sources: list[Source] = []
    for file in dict.fromkeys(file for path in paths for file in _files_in(path)):
        sources.append(LocalFile(file) if file.is_file() else Pipe(file))
        # Folders that the user spelled out are a place, and data only on request.
        sources[-1].partition = partition_of(file.parts[fixed:-1])
    return sources


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether the pattern names this key, or a folder above it."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatch.fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def _remote(url: str) -> list[Source]:
    from pyarrow import fs

    files, parts = remote.file_system(url), remote.key_of(url).split("/")
    with remote.reaching(url):
        info = files.get_file_info("/".join(parts))
        if info.is_file:
            return [RemoteFile(files, info)]
        fixed = len(parts) if info.type == fs.FileType.Directory else max(_fixed_parts(parts), 1)
        selector = fs.FileSelector("/".join(parts[:fixed]), allow_not_found=True, recursive=True)
        listed = sorted(files.get_file_info(selector), key=lambda info: info.path.split("/"))
    sources: list[Source] = []
    for info in listed:
        below = info.path.split("/")[fixed:]
        if below[0] in TABLE_LOGS:
            raise deleted_rows(url)
        if info.is_file and not any(map(is_hidden, below)) and _matches(below, parts[fixed:]):
            sources.append(RemoteFile(files, info))
            sources[-1].partition = partition_of(below[:-1])
    return sources
