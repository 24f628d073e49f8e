"""Work folders that clean up after a crash, and publishing in one atomic step.

A folder is alive while some process holds its locks. A later run sweeps those that it can lock.
"""

import contextlib
import errno
import hashlib
import os
import re
import secrets
import shutil
import stat
import tempfile
import time
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path

from emgraph.runtime import machine
from emgraph.runtime.errors import EmgraphError, LockedError
from emgraph.runtime.locks import LOCK_FILE, Locks, claim, is_pinned, still_names, try_lock

# Release 1 sweeps only names without the "2-", so from another host it cannot take ours.
_WORK_FOLDER = re.compile(r"\.emgraph-work-(2-)?[0-9a-f]{16}")
_CHECKPOINT_FOLDER = re.compile(r"\.emgraph-checkpoint-[0-9a-f]{16}")
CHECKPOINT_RECORD = "checkpoint.json"
_KEPT_SECONDS = 7 * 24 * 3600
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def remove_claimed(folder: Path, locks: Locks) -> None:
    """Remove a folder and give up its locks, unless a reader holds a store retired into it."""
    with contextlib.suppress(OSError):
        with contextlib.closing(locks):
            entries = [entry for entry in folder.iterdir() if entry.name != LOCK_FILE]
            folders = [entry for entry in entries if entry.is_dir() and not entry.is_symlink()]
            if any(map(is_pinned, folders)):
                return
            for entry in entries:
                if entry in folders:
                    shutil.rmtree(entry)
                else:
                    entry.unlink()
            (folder / LOCK_FILE).unlink()
        folder.rmdir()  # only now: NFS keeps a removed file, under another name, while it is open


def _is_recent(path: Path) -> bool:
    try:
        return time.time() - path.stat().st_mtime < _KEPT_SECONDS
    except OSError:
        return False


def _may_be_in_use_elsewhere(folder: Path) -> bool:
    """Release 1 makes no lock file, so on another host only its folder's age speaks for it."""
    return not (folder / LOCK_FILE).exists() and _is_recent(folder) and machine.is_shared(folder)


def claim_checkpoint_folder(parent: Path, job: str) -> tuple[Path, Locks] | None:
    """A job's folder and its locks. None if it is not ours alone to use."""
    name = hashlib.sha256(f"{os.geteuid()}/{job}".encode(errors="replace")).hexdigest()[:16]
    folder = parent / f".emgraph-checkpoint-{name}"
    with contextlib.suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        if folder.lstat().st_uid == os.geteuid() and (locks := claim(folder)):
            return folder, locks
    return None


def sweep(parent: Path) -> None:
    """Remove what dead processes left in `parent`, except checkpoints of the last week."""
    names = []
    with contextlib.suppress(OSError):
        names = os.listdir(parent)
    for name in names:
        if _CHECKPOINT_FOLDER.fullmatch(name):
            if _is_recent(parent / name / CHECKPOINT_RECORD):
                continue
        elif not _WORK_FOLDER.fullmatch(name):
            continue
        with contextlib.suppress(OSError):
            if not _may_be_in_use_elsewhere(parent / name) and (locks := claim(parent / name)):
                remove_claimed(parent / name, locks)


class WorkFolder:
    """A private folder in `parent`, removed by `close`, or by a later sweep after a crash."""

    def __init__(self, parent: Path) -> None:
        sweep(parent)
        locks = None
        while locks is None:  # another process may sweep a folder in the moment before its lock
            self.path = parent / f".emgraph-work-2-{secrets.token_hex(8)}"
            try:
                self.path.mkdir(0o700)
                locks = claim(self.path)
            except OSError as error:
                raise EmgraphError(
                    f"cannot write in {parent}: {error.strerror}. Choose another folder."
                ) from error
        self.close = weakref.finalize(self, _leave, self.path, locks, os.getpid())


def _leave(folder: Path, locks: Locks, owner: int) -> None:
    if os.getpid() == owner:
        remove_claimed(folder, locks)
    else:
        locks.close()


def default_scratch() -> Path:
    """The first usual place for temporary files that is writable and on a disk."""
    for name in (tempfile.gettempdir(), "/var/tmp", os.path.expanduser("~/.cache"), "."):
        if os.access(name, os.W_OK | os.X_OK) and not machine.is_in_memory(Path(name)):
            return Path(name).absolute()
    raise EmgraphError("found no writable folder on a disk for scratch files. Give --scratch DIR.")


def sync_folder(folder: Path) -> None:
    fd = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def _exchange(new: Path, old: Path) -> None:
    first, second = os.fsencode(new), os.fsencode(old)
    if machine.call_libc(
        "renameat2", _AT_FDCWD, first, _AT_FDCWD, second, _RENAME_EXCHANGE
    ) or machine.call_libc("renamex_np", first, second, _RENAME_EXCHANGE):
        return
    # This file system cannot swap. The old folder waits where no sweep would take it.
    aside = old.with_name(f"{old.name}.replaced-{secrets.token_hex(4)}")
    old.rename(aside)
    try:
        new.rename(old)
    except OSError:
        aside.rename(old)
        raise
    aside.rename(new)


def is_stream(path: Path) -> bool:
    """Whether this is a pipe, a device or an open descriptor: written into, and never replaced."""
    if re.fullmatch(r"/dev/std(out|err)|/(dev|proc/self)/fd/\d+", str(path)):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _copy_into(staged: Path, destination: Path) -> None:
    with staged.open("rb") as source, destination.open("wb") as target:
        shutil.copyfileobj(source, target)
        target.flush()
        if destination.is_file():
            os.fsync(target.fileno())


def _inherit_permissions(staged: Path, destination: Path) -> None:
    with contextlib.suppress(OSError):  # there may be nothing to replace, or no modes here
        old = destination.stat()
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(staged, owner, group)
        staged.chmod(stat.S_IMODE(old.st_mode) & ~stat.S_ISUID)


def _holds_something(folder: Path) -> bool:
    return folder.is_dir() and any(folder.iterdir())


def replace(staged: Path, destination: Path) -> None:
    """One durable step. A folder with contents that is replaced ends up at `staged`.

    A pipe, a device and a file that is a mount point cannot be replaced, and are written into.
    """
    if staged.is_file() and is_stream(destination):
        _copy_into(staged, destination)
        return
    _inherit_permissions(staged, destination)
    if staged.is_dir() and _holds_something(destination):
        _exchange(staged, destination)
    else:
        try:
            staged.replace(destination)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST) and staged.is_dir():
                _exchange(staged, destination)  # another process has just published its own
            elif error.errno == errno.EBUSY and destination.is_file():
                _copy_into(staged, destination)
            else:
                raise
    sync_folder(destination.parent)


def check_movable(folder: Path) -> None:
    """Refuse a folder that could not be replaced, before any work is spent on its successor."""
    if not folder.is_dir():
        return
    # No rename replaces a folder with contents, but any other objection is raised first.
    with contextlib.closing(WorkFolder(folder.parent)) as work:
        (occupied := work.path / "occupied" / "contents").mkdir(parents=True)
        try:
            folder.rename(occupied.parent)
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise EmgraphError(
                    f"{folder} is a mount point, so it cannot be replaced. "
                    "Mount the folder above it, or name a new folder inside it."
                ) from error
            if error.errno == errno.EXDEV and _holds_something(folder):
                raise EmgraphError(
                    f"{folder} lies in a lower layer of an overlay, such as a container's image, "
                    "so it cannot be replaced. Work on a copy of it."
                ) from error
            if error.errno in (errno.EACCES, errno.EPERM) and _holds_something(folder):
                raise EmgraphError(
                    f"cannot replace {folder}: {error.strerror}. Choose another folder."
                ) from error
        else:  # an object store that poses as a file system may allow it
            occupied.parent.rename(folder)


@contextlib.contextmanager
def publishing(destination: Path) -> Iterator[Path]:
    """Yield a path to build a file or folder at; on success it replaces `destination` whole."""
    check_movable(destination)
    work = WorkFolder(destination.parent)
    try:
        staged = work.path / destination.name
        yield staged
        for folder, _, _ in os.walk(staged):
            sync_folder(Path(folder))
        replace(staged, destination)
    finally:
        work.close()


@contextlib.contextmanager
def sole_writer(destination: Path) -> Iterator[None]:
    """Exclude other writers of `destination`, which need not exist yet."""
    lock = destination.with_name(f".emgraph-lock-{zlib.crc32(os.fsencode(destination.name)):08x}")
    while True:
        try:
            fd = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise EmgraphError(
                f"cannot write in {destination.parent}: {error.strerror}. Choose another folder."
            ) from error
        try:
            if not try_lock(fd):
                raise LockedError(f"another run is writing {destination}. Try again when it ends.")
            if still_names(lock, fd):
                try:
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return
        finally:
            os.close(fd)
