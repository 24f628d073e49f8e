"""The folders that Spark, Hive and their like write: what in them is data, and what is not."""

import re
import urllib.parse
from collections.abc import Callable, Iterable

from emgraph.runtime.errors import EmgraphError

Partition = tuple[tuple[str, str], ...]

# Folders of table formats whose Parquet files include rows that were deleted since.
TABLE_LOGS = ("_delta_log", ".hoodie")
_BOOKKEEPING = re.compile(
    r"_(SUCCESS|temporary|tmp\..*|(common_|spark_)?metadata|(started|committed)_.*)"
)


def partition_of(folders: Iterable[str]) -> Partition:
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder[1:])
    return tuple((urllib.parse.unquote(key), urllib.parse.unquote(value)) for key, value in pairs)


def is_hidden(name: str) -> bool:
    """Writers such as Spark leave _SUCCESS and .crc files beside the data."""
    return name.startswith((".", "_")) and "=" not in name


def is_part(name: str) -> bool:
    """One of the files, or of the key=value folders, that together are a table."""
    return name.startswith("part-") or "=" in name[1:]


def is_bookkeeping(name: str) -> bool:
    """A writer's marker, or its folder of unfinished files."""
    return _BOOKKEEPING.fullmatch(name) is not None


def logged_table(path: str, is_folder: Callable[[str], bool]) -> str | None:
    """The folder of the Delta or Hudi table that this file is part of, if there is one."""
    *folders, name = path.split("/")
    if not name.endswith(".parquet") and not set(folders) & set(TABLE_LOGS):
        return None
    for depth in range(len(folders), -1, -1):
        if any(is_folder("/".join([*folders[:depth], log])) for log in TABLE_LOGS):
            return "/".join(folders[:depth])
    return None


def maybe_deleted(file: str) -> str:
    return f"{file} is part of a table whose log may delete its rows"


def deleted_rows(table: str) -> EmgraphError:
    return EmgraphError(
        f"{table} is a Delta or Hudi table, whose files may hold deleted rows. "
        "Export it to plain Parquet, or pass it from Python as an Arrow stream."
    )
