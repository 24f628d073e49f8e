"""Locks that say a folder is in use. The kernel drops a dead process's, so none goes stale.

A `flock` on a regular file reaches the other clients of a network file system, and one on a folder
does not. Release 1 knows only the folder's, and some file systems have no other, so both are held.
"""

import contextlib
import errno
import fcntl
import os
from pathlib import Path

LOCK_FILE = ".emgraph-lock"
_PLAINLY = os.O_NOFOLLOW | os.O_NONBLOCK  # through no link, and waiting for no pipe
# NFS gives EBADF for an exclusive lock on a file that is open only for reading.
_UNSUPPORTED = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF)


def try_lock(fd: int, kind: int = fcntl.LOCK_EX | fcntl.LOCK_NB) -> bool:
    try:
        fcntl.flock(fd, kind)
    except BlockingIOError:
        return False
    return True


def still_names(path: Path, fd: int) -> bool:
    """Whether `path` is still the file or folder that was opened as `fd`."""
    try:
        return os.path.samestat(os.stat(path), os.fstat(fd))
    except FileNotFoundError:
        return False


class Locks:
    """Open files and folders that are locked until `close`."""

    def __init__(self) -> None:
        self.fds: list[int] = []
        self._owner = os.getpid()

    def take(self, path: Path, flags: int, kind: int = fcntl.LOCK_EX | fcntl.LOCK_NB) -> bool:
        """False if another holds it, or if it was replaced before the lock came."""
        self.fds.append(fd := os.open(path, flags, 0o600))
        try:
            return try_lock(fd, kind) and still_names(path, fd)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
        return True

    def close(self) -> None:
        while self.fds:
            fd = self.fds.pop()
            if os.getpid() == self._owner:
                with contextlib.suppress(OSError):
                    fcntl.flock(fd, fcntl.LOCK_UN)  # a forked child may still have the descriptor
            os.close(fd)


def claim(folder: Path) -> Locks | None:
    """Sole use of one of this user's private folders. None if it is in use, or gone."""
    locks = Locks()
    try:
        if locks.take(folder, os.O_RDONLY | os.O_DIRECTORY | _PLAINLY) and locks.take(
            folder / LOCK_FILE, os.O_RDWR | os.O_CREAT | _PLAINLY
        ):
            return locks
    except FileNotFoundError:
        pass
    except BaseException:
        locks.close()
        raise
    locks.close()
    return None


def pin(folder: Path, file: str) -> list[int]:
    """Mark a folder as being read, by way of one of its files, which leaves it unchanged.

    Gives the descriptors to close when done, the folder's first.
    """
    while True:
        locks = Locks()
        try:
            if locks.take(folder, os.O_RDONLY | os.O_DIRECTORY, fcntl.LOCK_SH):
                # A missing or linked file is for the reader to explain.
                with contextlib.suppress(OSError):
                    locks.take(folder / file, os.O_RDONLY | _PLAINLY, fcntl.LOCK_SH)
                if still_names(folder, locks.fds[0]):
                    return locks.fds
        except BaseException:
            locks.close()
            raise
        locks.close()


def is_pinned(folder: Path) -> bool:
    with contextlib.closing(Locks()) as locks:
        if not locks.take(folder, os.O_RDONLY | os.O_DIRECTORY | _PLAINLY):
            return True
    for file in folder.iterdir():
        if file.is_file() and not file.is_symlink():
            access = os.O_RDWR if os.access(file, os.W_OK) else os.O_RDONLY
            with contextlib.closing(Locks()) as locks:
                if not locks.take(file, access | _PLAINLY):
                    return True
    return False
