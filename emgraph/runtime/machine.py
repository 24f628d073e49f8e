"""What the operating system offers, and the calls that only some systems have."""

import ctypes
import functools
import math
import os
import re
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)
_INHERITED_PEAK = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # or more
_CGROUPS = Path("/sys/fs/cgroup")


def call_libc(name: str, *arguments: object) -> bool:
    """Call a C function that returns 0 on success. False if it failed or does not exist here."""
    function = getattr(_libc, name, None)
    return function is not None and function(*arguments) == 0


def _words(path: Path | str) -> list[str]:
    return _content(path).decode(errors="replace").split()


def _content(path: Path | str) -> bytes:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except OSError:
        return b""


def _field(path: Path | str, name: str) -> int | None:
    """The number after the name that starts a line."""
    found = re.search(rb"(?:^|\n)%b\s+(\d+)" % name.encode(), _content(path))
    return int(found[1]) if found else None


@functools.cache
def _control_groups() -> list[Path]:
    """This process's control groups and their ancestors, any of which may set a limit."""
    groups = []
    for line in _words("/proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        relative = Path(group.lstrip("/"))
        groups += [_CGROUPS / controllers / ancestor for ancestor in (relative, *relative.parents)]
    return groups


@functools.cache
def _core_quota() -> float:
    cores = math.inf
    for group in _control_groups():
        quota = _words(group / "cpu.max") or (
            _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdigit():
            cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return cores


def _group_limits() -> Iterator[tuple[Path, int]]:
    """Above `memory.high` a process is not killed, but it is slowed almost to a stop."""
    for group in _control_groups():
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limit = _words(group / name)
            if limit and limit[0].isdigit():
                yield group, int(limit[0])


def address_space_left() -> float:
    """What `ulimit -v` and `ulimit -d` still allow, which counts untouched pages too."""
    left = math.inf
    for kind, field in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            left = min(left, limit - 1024 * (_field("/proc/self/status", field) or 0))
    return left


def available_memory() -> int:
    """Bytes that this process could use now, within its own limits and its container's."""
    kib = _field("/proc/meminfo", "MemAvailable:")
    available = kib * 1024 if kib else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group, limit in _group_limits():
        stat = group / "memory.stat"
        available = min(available, limit - (_field(stat, "anon") or _field(stat, "total_rss") or 0))
    return int(min(available, address_space_left()))


def memory_ceiling() -> float:
    """The least of the limits that were set on this process. Infinite if there is none."""
    return min([address_space_left(), *(limit for _, limit in _group_limits())])


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return max(int(min(cores, _core_quota())), 1)


def resident_bytes() -> int:
    """0 where the system does not say."""
    pages = _words("/proc/self/statm")
    return int(pages[1]) * resource.getpagesize() if pages else 0


def peak_resident_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":
        return peak
    # getrusage also remembers the size of the parent that forked us, until we outgrow it.
    if peak <= _INHERITED_PEAK:
        peak = _field("/proc/self/status", "VmHWM:") or peak
    return peak * 1024


def _file_system(folder: Path) -> str:
    words = _words("/proc/self/mounts")
    mounts = zip(words[1::6], words[2::6], strict=False)
    kinds = {Path(point.replace("\\040", " ")): kind for point, kind in mounts}
    folder = folder.resolve()
    return next((kinds[path] for path in (folder, *folder.parents) if path in kinds), "")


def is_in_memory(folder: Path) -> bool:
    """Whether files in `folder` would occupy RAM."""
    return _file_system(folder) in ("tmpfs", "ramfs")


def is_shared(folder: Path) -> bool:
    """Whether other hosts may use `folder`, without seeing our locks on folders."""
    return _file_system(folder) in ("nfs", "nfs4", "cifs", "smb3")


def return_freed_memory() -> None:
    """Make the allocators hand back what they keep, before something large takes its place."""
    if "pyarrow" in sys.modules:
        sys.modules["pyarrow"].default_memory_pool().release_unused()
    call_libc("malloc_trim", 0)
