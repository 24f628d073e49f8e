"""Process-wide settings. The command owns its process; the library never touches these."""

import gc
import os
import signal
import sys
from types import FrameType

# Arrow and numba import these when installed, for features that we do not use, at a cost of
# 60 MiB and half a second.
_UNWANTED_IMPORTS = ("pandas", "scipy")


class Terminated(BaseException):
    """SIGTERM, raised so that the run can clean up."""


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated


def prepare_process() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    # Loading and compiling make millions of lasting objects, which the collector would rescan.
    gc.set_threshold(50_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator keeps tens of MiB for each thread.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    for name in _UNWANTED_IMPORTS:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
