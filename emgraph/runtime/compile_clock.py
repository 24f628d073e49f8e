"""How long this process has spent compiling kernels, which estimates of time must leave out."""

import time
from typing import Any

from numba.core import event


class _Clock(event.Listener):
    """numba compiles under one lock, and a kernel's compilation holds those of its callees."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.starts: list[float] = []

    def on_start(self, _: Any) -> None:
        self.starts.append(time.monotonic())

    def on_end(self, _: Any) -> None:
        start = self.starts.pop()
        if not self.starts:
            self.seconds += time.monotonic() - start


_CLOCK = _Clock()
event.register("numba:compile", _CLOCK)


def compile_seconds() -> float:
    return _CLOCK.seconds + sum(time.monotonic() - start for start in _CLOCK.starts[:1])
