"""The files and stores that steps read and write: noticing changes, staging and publishing."""

import glob
import hashlib
import os
import shutil
from pathlib import Path

from emgraph.formats.finding import find_files
from emgraph.formats.inputs import companions
from emgraph.results.output import SUFFIXES
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.folders import WorkFolder, publishing, replace, sole_writer, sweep
from emgraph.runtime.sizes import MIB
from emgraph.store import remote
from emgraph.store.manifest import FILE_NAME, is_store
from emgraph.store.writer import check_replaceable

_HASHED_UP_TO = 16 * MIB


def resolve(path: object, folder: Path) -> str:
    if not isinstance(path, str):
        raise UsageError(f"{path!r} stands where a file's name should. Name a file.")
    if path == "-":
        raise UsageError("a pipeline cannot use standard input or output. Name a file.")
    return path if remote.is_url(path) else os.path.normpath(folder / os.path.expanduser(path))


def resolve_queried(pattern: str, folder: Path) -> str:
    """For a path or glob in SQL. One that is only in the working folder is read from there."""
    if "://" in pattern or os.path.isabs(pattern := os.path.expanduser(pattern)):
        return pattern
    beside = os.path.normpath(os.path.join(glob.escape(str(folder)), pattern))
    return os.path.abspath(pattern) if not matching(beside) and matching(pattern) else beside


def matching(pattern: str) -> list[str]:
    """The files that SQL reads for a local path or glob."""
    return [pattern] if os.path.isfile(pattern) else sorted(glob.glob(pattern, recursive=True))


def find(pattern: str) -> dict[str, str | None]:
    """The stamp of each file or store that an input names."""
    if is_store(Path(pattern)):
        return {pattern: stamp(pattern)}
    return {
        source.name: " ".join(str(stamp(file.name)) for file in (source, *companions(source)))
        for source in find_files([pattern])
    }


def stamp(path: str) -> str | None:
    """Changes when a file or store does: by content if that is cheap, else by size and time."""
    if remote.is_url(path):
        with remote.reaching(path):
            found = remote.file_system(path).get_file_info(remote.key_of(path))
        return f"{found.size} bytes at {found.mtime_ns}" if found.is_file else None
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
        if remote.is_url(path):
            raise UsageError(f"a store is a local folder, not {path}. Name it like graph.emg.")
        check_replaceable(Path(path), overwrite=True)
    elif os.path.isdir(path):
        raise EmgraphError(f"{path} is a folder. Name a file.")
    elif option == "out" and suffix not in (
        allowed := (".html",) if command == "report" else SUFFIXES
    ):
        raise UsageError(f"cannot tell how to write {path}. End it with {', '.join(allowed)}.")
    if remote.is_url(path):
        remote.check_writable(path)
        return
    existing = next(folder for folder in Path(path).parents if folder.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise EmgraphError(f"cannot write in {existing}. Choose another folder.")


def staging_place(path: str, state: Path) -> str:
    """In a folder of its own beside its destination, so that publishing is a rename."""
    destination = state / Path(path).name if remote.is_url(path) else Path(path).resolve()
    name = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    return str(destination.parent / f".emgraph-staged-{name}" / destination.name)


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
    folder = Path(staged).parent
    if folder.is_dir():
        sweep(folder)
        trash = WorkFolder(folder.parent)
        for entry in folder.iterdir():
            entry.rename(trash.path / entry.name)
        folder.rmdir()
        trash.close()


def publish(staged: str, path: str) -> None:
    if remote.is_url(path):
        remote.upload(Path(staged), path)
        return
    destination = Path(path).resolve()
    if os.path.isdir(staged):
        with sole_writer(destination):
            check_replaceable(destination, overwrite=True)
            replace(Path(staged), destination)
    else:
        # An export may come with a second file, of ids. The file that was asked for goes last.
        for file in sorted(Path(staged).parent.iterdir(), key=lambda file: file == Path(staged)):
            if file.is_file():
                replace(file, destination.with_name(file.name))
