"""From what the user names to open tables."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from emgraph.formats.dialect import DELIMITERS, TextHints
from emgraph.formats.parquet import MAGIC, ParquetTable
from emgraph.formats.table import Table
from emgraph.formats.text import TextTable
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import PathLike
from emgraph.store.manifest import is_store

FORMATS = ("auto", "parquet", *DELIMITERS)


def _files_in(path: Path) -> list[Path]:
    if is_store(path):
        raise EmgraphError(f"{path} is a store, not edge files. Use `emgraph export` on it first.")
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise EmgraphError(f"{path} is not a regular file. Save its content to one.")
    # Writers such as Spark leave _SUCCESS and .crc files beside the data.
    children = (child for child in sorted(path.iterdir()) if child.name[0] not in "._")
    return [file for child in children for file in _files_in(child)]


def find_files(patterns: Iterable[PathLike]) -> list[Path]:
    """The files behind paths, folders and globs."""
    files: list[Path] = []
    for pattern in map(os.path.expanduser, patterns):
        paths = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        found = dict.fromkeys(file for path in paths for file in _files_in(Path(path)))
        if not found:
            raise EmgraphError(f"found no file at {pattern}. Check the path.")
        files += found
    return files


def open_table(path: Path, hints: TextHints) -> Table:
    with open(path, "rb") as file:
        parquet = file.read(len(MAGIC)) == MAGIC and b"\0" in file.read(256)
    if hints.format == "parquet" or (parquet and hints.format not in DELIMITERS):
        return ParquetTable(path)
    return TextTable(path, hints)
