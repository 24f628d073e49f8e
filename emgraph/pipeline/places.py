"""The files and stores that steps read and write: noticing changes, staging and publishing."""

import hashlib
import os
import shutil
from pathlib import Path

from emgraph.formats.inputs import find_files
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.folders import WorkFolder, publishing, replace, sole_writer
from emgraph.runtime.sizes import MIB
from emgraph.store.manifest import FILE_NAME, is_store
from emgraph.store.output import SUFFIXES
from emgraph.store.writer import _check_replaceable

_HASHED_UP_TO = 16 * MIB


def resolve(path: str, folder: Path) -> str:
    if path == "-":
        raise UsageError("a pipeline cannot use standard input or output. Name a file.")
    return os.path.normpath(folder / os.path.expanduser(path))


def find(pattern: str) -> list[str]:
    return [pattern] if is_store(Path(pattern)) else list(map(str, find_files([pattern])))


def stamp(path: str) -> str | None:
    """Changes when a file or store does: by content if that is cheap, else by size and time."""
    file = Path(path) / FILE_NAME if os.path.isdir(path) else Path(path)
    try:
        status = file.stat()
        if status.st_size > _HASHED_UP_TO:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError:
        return None


def check_destination(path: str, command: str, option: str) -> None:
    suffix = Path(path).suffix.lower()
    if option == "graph" or (option == "dest" and suffix not in SUFFIXES):
        _check_replaceable(Path(path), overwrite=True)
    elif os.path.isdir(path):
        raise EmgraphError(f"{path} is a folder. Name a file.")
    elif option == "out" and suffix not in (
        allowed := (".html",) if command == "report" else SUFFIXES
    ):
        raise UsageError(f"cannot tell how to write {path}. End it with {', '.join(allowed)}.")
    existing = next(folder for folder in Path(path).parents if folder.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise EmgraphError(f"cannot write in {existing}. Choose another folder.")


def staging_place(path: str) -> str:
    """Beside its destination, so that publishing is a rename."""
    destination = Path(path).resolve()
    return str(destination.with_name(f".emgraph-staged-{destination.name}"))


def stage_copy(store: str, staged: str) -> None:
    """A store's files never change, so links to them are a copy."""

    def link(source: str, target: str) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)

    with publishing(Path(staged)) as copy:
        shutil.copytree(
            store, copy, copy_function=link, ignore=shutil.ignore_patterns(".emgraph-*")
        )


def discard(staged: str) -> None:
    """Remove in one step, sparing a replaced store for as long as a reader holds it."""
    if os.path.lexists(staged):
        bin_ = WorkFolder(Path(staged).parent)
        os.rename(staged, bin_.path / "discarded")
        bin_.close()


def publish(staged: str, path: str) -> None:
    destination = Path(path).resolve()
    if os.path.isdir(staged):
        with sole_writer(destination):
            _check_replaceable(destination, overwrite=True)
            replace(Path(staged), destination)
    else:
        replace(Path(staged), destination)
    discard(staged)
