"""From the paths, folders, globs and URLs that the user names to sources."""

import fnmatch
import glob
import itertools
import os
import re
import urllib.parse
from collections.abc import Iterable, Sequence
from pathlib import Path

from emgraph.formats.sources import STANDARD_INPUT, LocalFile, Pipe, RemoteFile, Source
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.options import PathLike
from emgraph.store import remote
from emgraph.store.manifest import is_store

_WILDCARD = re.compile(r"[*?[]")
# Folders of table formats whose Parquet files include rows that were deleted since.
_TABLE_LOGS = ("_delta_log", ".hoodie")


def find_files(patterns: Iterable[PathLike]) -> list[Source]:
    sources: list[Source] = []
    for pattern in (os.fspath(given) for given in patterns):
        if pattern == STANDARD_INPUT:
            found: Sequence[Source] = [Pipe(None)]
        else:
            found = _remote(pattern) if remote.is_url(pattern) else _local(pattern)
        if not found:
            raise EmgraphError(f"found no file at {pattern}.{_nearby(pattern)} Check the path.")
        sources += found
    return sources


def partition_of(folders: Iterable[str]) -> tuple[tuple[str, str], ...]:
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder[1:])
    return tuple((urllib.parse.unquote(key), urllib.parse.unquote(value)) for key, value in pairs)


def is_hidden(name: str) -> bool:
    """Writers such as Spark leave _SUCCESS and .crc files beside the data."""
    return name.startswith((".", "_")) and "=" not in name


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
    if any((path / log).is_dir() for log in _TABLE_LOGS):
        raise EmgraphError(
            f"{path} is a Delta or Hudi table, whose files may hold deleted rows. "
            "Export it to plain Parquet, or pass it from Python as an Arrow stream."
        )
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
        paths = [path for path in paths if path.name != "_SUCCESS"]
        fixed = _fixed_parts(named.parts)
    sources: list[Source] = []
    for file in dict.fromkeys(file for path in paths for file in _files_in(path)):
        sources.append(LocalFile(file) if file.is_file() else Pipe(file))
        # Folders that the user spelled out are a place, not data.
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
        if below[0] in _TABLE_LOGS:
            raise EmgraphError(f"{url} is a Delta or Hudi table. Export it to plain Parquet.")
        if info.is_file and not any(map(is_hidden, below)) and _matches(below, parts[fixed:]):
            sources.append(RemoteFile(files, info))
            sources[-1].partition = partition_of(below[:-1])
    return sources
