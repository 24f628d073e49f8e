"""Which part of the plane a map shows, and how coordinates become its units."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from emgraph.reporting.findings import SIDE
from emgraph.runtime.budget import Array

_SAMPLE = 20_000
_STRAYS = 0.002  # the share on each side that may lie far from all the rest
_WIDEST_METRES = 2.1e7  # of any projection of the Earth


class Frame:
    """It holds all the points but a few strays, such as a missing place that was written as 0, 0.

    `points` gives rows of x and y, anew for each call; there are `count` in all, and at least one.
    """

    def __init__(self, points: Callable[[], Iterable[Array]], count: int, degrees: bool) -> None:
        sample = _sample(points(), count // _SAMPLE + 1)
        low = np.quantile(sample, _STRAYS, axis=0, method="lower")
        high = np.quantile(sample, 1 - _STRAYS, axis=0, method="higher")
        self._stretch, self._turn = 1.0, 0.0
        if unit := _degree(np.maximum(abs(low), abs(high)), degrees):
            self._stretch = max(math.cos(math.radians((low[1] + high[1]) / 2 / unit)), 0.1)
            if np.ptp(sample[:, 0] % (360 * unit)) < np.ptp(sample[:, 0]) - unit:
                self._turn = 360 * unit  # the points lie around the date line
        reach = 2 * float((high - low).max()) or math.inf
        middle = np.median(self._flat(sample), axis=0)
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)
        for flat in map(self._flat, points()):
            near = flat[(abs(flat - middle) <= reach).all(1)]
            self._low = np.minimum(self._low, near.min(0, initial=np.inf))
            self._high = np.maximum(self._high, near.max(0, initial=-np.inf))
        self._span = float((self._high - self._low).max())
        width, height = self._units(self._high).tolist()
        self.size = width, height

    def _flat(self, points: Array) -> Array:
        x, y = points.T
        return np.column_stack([(x % self._turn if self._turn else x) * self._stretch, -y])

    def _units(self, flat: Array) -> Array:
        return np.rint((flat - self._low) / (self._span or 1) * SIDE).astype(np.int64)

    def place(self, points: Array) -> tuple[Array, Array]:
        """The points in the map's units, and which of them are on it. NaN is not."""
        flat = self._flat(points)
        inside = np.logical_and(*((self._low <= flat) & (flat <= self._high)).T)
        return self._units(np.where(inside[:, None], flat, self._low)), inside


def _sample(batches: Iterable[Array], stride: int) -> Array:
    taken, passed = [], 0
    for batch in batches:
        taken.append(batch[-passed % stride :: stride].copy())
        passed += len(batch)
    return np.concatenate(taken)


def _degree(extent: Array, degrees: bool) -> float | None:
    """A degree in the coordinates' unit, if they are angles. DIMACS has millionths as x and y."""
    for unit, likely in (1.0, degrees), (1e6, degrees or extent.max() > _WIDEST_METRES):
        if likely and extent[0] <= 360 * unit and extent[1] <= 90 * unit:
            return unit
    return None
