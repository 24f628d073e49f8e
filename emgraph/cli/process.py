"""Process-wide settings. The command owns its process; the library never touches these."""

import gc
import io
import os
import signal
import sys
import threading
import time
from importlib.machinery import ModuleSpec, PathFinder
from types import FrameType
from typing import Any

from emgraph.runtime.lazy import hidden_packages
from emgraph.runtime.machine import call_libc
from emgraph.runtime.sizes import MIB

# Arrow and numba import these when installed, for features that we do not use, at a cost of
# 60 MiB and half a second.
_UNWANTED_IMPORTS = ("pandas", "scipy")
_CLEANUP_SECONDS = 1.5
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_SHOW_CURSOR = b"\x1b[?25h\n"

_received: list[int] = []


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM, raised so that the run can clean up."""


class _Finder(PathFinder):
    """Makes the unwanted packages look uninstalled.

    None in `sys.modules` would not do: Arrow's compiled `import` takes it for the module.
    """

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname in hidden_packages else super().find_spec(fullname, path, target)


def stop_code() -> int | None:
    """The exit code, if a signal has come. Libraries may turn it into errors of their own."""
    return 128 + _received[0] if _received else None


def _stop(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    raise Stopped


def _exit_soon_after_a_signal(signals: int) -> None:
    """A sync or a compilation cannot be interrupted. Leaving without cleanup is always safe."""
    while (number := os.read(signals, 1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_CLEANUP_SECONDS)
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR)
    os._exit(128 + number)


def _handle_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    threading.Thread(target=_exit_soon_after_a_signal, args=(signals,), daemon=True).start()


def _reuse_freed_batches() -> None:
    """glibc would hand a freed batch back to the system, and fault its pages in again for the next.

    With one heap for all threads, what it keeps instead is bounded.
    """
    call_libc("mallopt", _M_ARENA_MAX, 1)
    call_libc("mallopt", _M_MMAP_THRESHOLD, 16 * MIB)
    call_libc("mallopt", _M_TRIM_THRESHOLD, 32 * MIB)


def _accept_any_text() -> None:
    """An ASCII locale says nothing of other bytes in names and arguments: take them as UTF-8.

    Python fixes that encoding as it starts, so it has to start again.
    """
    if sys.getfilesystemencoding() == "ascii" and sys.executable:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def prepare_process() -> None:
    _accept_any_text()
    _reuse_freed_batches()
    _handle_signals()
    # Loading and compiling make millions of lasting objects, which the collector would rescan.
    gc.set_threshold(50_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator keeps tens of MiB for each thread.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    hidden_packages.update(_UNWANTED_IMPORTS)
    sys.meta_path[:] = [_Finder if each is PathFinder else each for each in sys.meta_path]
