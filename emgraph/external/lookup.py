"""`table[positions]` in memory, with the cache misses overlapped, and without the GIL."""

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel

_AHEAD = 128


def look_up(table: Array, positions: Array) -> Array:
    """The positions are uint32, and are not checked."""
    found = np.empty(len(positions), table.dtype)
    _look_up(table, positions, found)
    return found


@kernel
def _look_up(table: Array, positions: Array, found: Array) -> None:
    for row in range(len(positions)):
        prefetch(table, positions[min(row + _AHEAD, len(positions) - 1)])
        found[row] = table[positions[row]]
