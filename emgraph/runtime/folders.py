"""Work folders that clean up after a crash, and publishing in one atomic step.

A folder is alive while some process holds a `flock` on it. The kernel drops the locks of a dead
process, so nothing goes stale: a later run sweeps the work folders that it can lock.
"""

import contextlib
import fcntl
import hashlib
import os
import re
import secrets
import shutil
import tempfile
import time
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path

from emgraph.runtime import machine
from emgraph.runtime.errors import EmgraphError, LockedError

_WORK_FOLDER = re.compile(r"\.emgraph-work-[0-9a-f]{16}")
_CHECKPOINT_FOLDER = re.compile(r"\.emgraph-checkpoint-[0-9a-f]{16}")
CHECKPOINT_RECORD = "checkpoint.json"
_CHECKPOINT_SECONDS = 7 * 24 * 3600
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def _try_lock(fd: int) -> bool:
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def still_names(path: Path, fd: int) -> bool:
    """Whether `path` is still the file or folder that was opened as `fd`."""
    try:
        return os.path.samestat(os.stat(path), os.fstat(fd))
    except FileNotFoundError:
        return False


def _remove_unless_in_use(folder: Path) -> None:
    """Remove a work folder, unless its owner lives or a reader holds a store retired into it."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as held:
        for path in (folder, *(child for child in folder.iterdir() if child.is_dir())):
            fd = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
            held.callback(os.close, fd)
            if not _try_lock(fd):
                return
        shutil.rmtree(folder)


def _may_resume(folder: Path) -> bool:
    try:
        return time.time() - (folder / CHECKPOINT_RECORD).stat().st_mtime < _CHECKPOINT_SECONDS
    except OSError:
        return False


def claim_checkpoint_folder(parent: Path, job: str) -> tuple[Path, int] | None:
    """A job's folder and the descriptor that locks it. None if it is not ours alone to use."""
    name = hashlib.sha256(f"{os.geteuid()}/{job}".encode(errors="replace")).hexdigest()[:16]
    folder = parent / f".emgraph-checkpoint-{name}"
    try:
        folder.mkdir(0o700, exist_ok=True)
        fd = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
    except OSError:
        return None
    if os.fstat(fd).st_uid == os.geteuid() and _try_lock(fd) and still_names(folder, fd):
        return folder, fd
    os.close(fd)
    return None


def sweep(parent: Path) -> None:
    """Remove what dead processes left in `parent`, except checkpoints of the last week."""
    with contextlib.suppress(OSError):
        for name in os.listdir(parent):
            abandoned = _CHECKPOINT_FOLDER.fullmatch(name) and not _may_resume(parent / name)
            if abandoned or _WORK_FOLDER.fullmatch(name):
                _remove_unless_in_use(parent / name)


class WorkFolder:
    """A private folder in `parent`, removed by `close`, or by a later sweep after a crash."""

    def __init__(self, parent: Path) -> None:
        sweep(parent)
        while True:
            self.path = parent / f".emgraph-work-{secrets.token_hex(8)}"
            try:
                self.path.mkdir(0o700)
            except OSError as error:
                raise EmgraphError(
                    f"cannot write in {parent}: {error.strerror}. Choose another folder."
                ) from error
            # Another process may sweep the folder in the moment before it is locked.
            with contextlib.suppress(FileNotFoundError):
                fd = os.open(self.path, os.O_RDONLY)
                fcntl.flock(fd, fcntl.LOCK_SH)
                if still_names(self.path, fd):
                    break
                os.close(fd)
        self.close = weakref.finalize(self, _leave, self.path, fd, os.getpid())


def _leave(folder: Path, fd: int, owner: int) -> None:
    if os.getpid() == owner:
        fcntl.flock(fd, fcntl.LOCK_UN)  # a forked child may still have the descriptor
        _remove_unless_in_use(folder)
    os.close(fd)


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


def replace(staged: Path, destination: Path) -> None:
    """One durable step. A folder that is replaced ends up at `staged`."""
    if staged.is_dir() and destination.is_dir():
        _exchange(staged, destination)
    else:
        staged.replace(destination)
    sync_folder(destination.parent)


@contextlib.contextmanager
def publishing(destination: Path) -> Iterator[Path]:
    """Yield a path to build a file or folder at; on success it replaces `destination` whole."""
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
            if not _try_lock(fd):
                raise LockedError(f"another run is writing {destination}. Try again when it ends.")
            if still_names(lock, fd):
                try:
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return
        finally:
            os.close(fd)
