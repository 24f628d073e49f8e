"""The defaults that a run takes from the machine.

Reading them takes milliseconds, which is far more than a call on a small graph does. So the calls
on one open graph share them for a second.
"""

import contextlib
import functools
import time
from pathlib import Path

from emgraph.runtime import machine
from emgraph.runtime.budget import default_memory
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.folders import default_scratch, sweep
from emgraph.runtime.options import PathLike

_FRESH_SECONDS = 1.0


class Surroundings:
    def __init__(self) -> None:
        self._made = time.monotonic()
        self._swept: set[PathLike] = set()

    def refreshed(self) -> "Surroundings":
        return self if time.monotonic() - self._made < _FRESH_SECONDS else Surroundings()

    @functools.cached_property
    def memory(self) -> int:
        return default_memory()

    @functools.cached_property
    def cores(self) -> int:
        return machine.usable_cores()

    @functools.cached_property
    def scratch(self) -> Path | None:
        with contextlib.suppress(EmgraphError):
            return default_scratch()
        return None

    def sweep(self, scratch: PathLike) -> None:
        if scratch not in self._swept:
            self._swept.add(scratch)
            sweep(Path(scratch))
