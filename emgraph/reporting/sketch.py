"""Any number of links as a bounded number of lines.

When there are too many, their ends move to the middles of a grid's squares, and equal lines merge.
Links that met still meet, which a sample of them would not. The grids are nested, so the one that
is reached does not depend on the order or the batches in which the links come.
"""

import numpy as np

from emgraph.reporting.findings import SIDE
from emgraph.runtime.budget import Array

MOST_LINES = 400_000
MOST_INK = 4000 * SIDE  # the lines' total length: more would be slow to draw, and a solid blot


class Sketch:
    def __init__(self) -> None:
        self.cell = 1
        self._keys = [np.zeros(0, np.uint64)]  # a line's four numbers in one word
        self._unmerged = 0

    def add(self, lines: Array) -> None:
        """Rows of x0, y0, x1, y1."""
        self._keys.append(self._snapped(lines.astype(np.uint16, order="C")))
        self._unmerged += len(self._keys[-1])
        if self._unmerged > MOST_LINES // 2:
            self._merge()

    def _snapped(self, lines: Array) -> Array:
        return _keys(lines & np.uint16(SIDE + 1 - self.cell))

    def _merge(self) -> Array:
        keys = _distinct(np.concatenate(self._keys))
        while len(keys) > MOST_LINES:
            self.cell *= 2
            keys = _distinct(self._snapped(keys.view(np.uint16).reshape(-1, 4)))
        self._keys, self._unmerged = [keys], 0
        return keys

    def lines(self) -> tuple[Array, int]:
        """The lines, and how many of the longest were left out."""
        lines = self._merge().view(np.uint16).reshape(-1, 4) + np.uint16(self.cell // 2)
        lengths = lengths_of(lines)
        order = lengths.argsort(kind="stable")
        kept = np.sort(order[lengths[order].cumsum(dtype=np.float64) <= MOST_INK])
        return lines[kept], len(lines) - len(kept)


def _keys(lines: Array) -> Array:
    """The same for both directions. A line without a length has none."""
    ends = np.sort(lines.view(np.uint32), axis=1)
    return ends[ends[:, 0] != ends[:, 1]].view(np.uint64).ravel()


def without(lines: Array, others: list[Array]) -> Array:
    """A sketch's lines, less some that are drawn anyway."""
    keys, kept = lines.view(np.uint64).ravel(), np.ones(len(lines), bool)
    for unwanted in map(_keys, others if len(lines) else ()):
        places = np.minimum(keys.searchsorted(unwanted), len(keys) - 1)
        kept[places[keys[places] == unwanted]] = False
    return lines[kept]


def _distinct(keys: Array) -> Array:
    """`np.unique` may build a hash table, of several times the size."""
    keys.sort()
    return np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])


def lengths_of(lines: Array) -> Array:
    return np.hypot(*np.subtract(lines[:, :2], lines[:, 2:], dtype=np.float32).T)
