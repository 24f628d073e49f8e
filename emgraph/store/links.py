"""Keeping within a store's folder. A store may come from anyone, so no link in it is followed."""

import os
import stat
from pathlib import Path, PurePosixPath

from emgraph.runtime.errors import EmgraphError


def linked_file(name: object) -> EmgraphError:
    return EmgraphError(
        f"{name} is a symbolic link, and links in a store are not followed. "
        "If you trust it, put a copy of its target in its place."
    )


def _mode(path: Path) -> int:
    try:
        return os.lstat(path).st_mode
    except OSError:
        return 0


def is_plain_folder(path: Path) -> bool:
    return stat.S_ISDIR(_mode(path))


def is_plain_file(folder: Path, name: str) -> bool:
    """Whether the relative `name` is a regular file that is reached through no link."""
    parents = PurePosixPath(name).parents[:-1]
    reachable = all(is_plain_folder(folder / parent) for parent in reversed(parents))
    return reachable and stat.S_ISREG(_mode(folder / name))


def is_plain_part(path: Path, depth: int = 2) -> bool:
    """Whether this is a regular file, or folders of nothing else, at most `depth` deep."""
    if not depth or not is_plain_folder(path):
        return stat.S_ISREG(_mode(path))
    try:
        return all(is_plain_part(path / name, depth - 1) for name in os.listdir(path))
    except OSError:
        return False
