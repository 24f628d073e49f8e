"""Whole units for weights, costs and capacities, so that methods and totals never round.

Integers are their own units. Floats are counted in a power of ten, so 0.1 and 0.2 make 0.3.
"""

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from emgraph.runtime.budget import Array

MOST_UNITS = 1 << 61  # two such numbers still add up within 64 bits
_EXACT_FLOAT = 1 << 52
_MOST_DIGITS = 300
_COARSE = 1e-4  # a relative error
_STRAY_SHARE = 1e-3  # of many numbers, a few lie near 0 by chance


class Units(NamedTuple):
    digits: int | None  # after the decimal point; None for integers
    most: int  # a greater number counts as this many

    @property
    def per_one(self) -> Fraction:
        return Fraction(10) ** (self.digits or 0)

    def of(self, values: Array) -> Array:
        if self.digits is None:
            return np.clip(values, -self.most, self.most).astype(np.int64, copy=False)
        with np.errstate(over="ignore"):
            scaled = np.rint(values * 10.0**self.digits)
        return np.clip(scaled, -self.most, self.most).astype(np.int64)

    def values(self, counts: Array) -> Array:
        return counts if self.digits is None else counts / 10.0**self.digits

    def value(self, count: int) -> int | float:
        return count if self.digits is None else nearest_float(count / self.per_one)

    def warn_if_coarse(self, name: str, columns: Iterable[Array]) -> None:
        """One huge float, such as a price that means "never", costs the others their digits."""
        if self.digits is None:
            return
        coarse = count = 0
        for values in columns:
            errors = np.abs(self.values(self.of(values)) - values)
            coarse += int(np.count_nonzero(errors > _COARSE * np.abs(values)))
            count += int(np.count_nonzero(values))
        if coarse > _STRAY_SHARE * count:
            from emgraph.ingest.doubts import warn  # the readers would lengthen every start-up

            warn(
                f"{name} is rounded to multiples of 1e{-self.digits}, which leaves "
                f"{coarse:,} of its values fewer than 4 digits, so the answer may be wrong. "
                "Lower its greatest values, or leave those links out with --where"
            )


def nearest_float(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def units_for(whole: bool, greatest: float, room: int = MOST_UNITS) -> Units:
    """The finest in which `greatest` takes at most `room`. An integer may exceed it."""
    if whole:
        return Units(None, min(math.ceil(greatest * (1 + 1e-9)), room))
    room = min(room, _EXACT_FLOAT)
    digits = math.floor(math.log10(room) - math.log10(greatest)) if greatest else 0
    digits = min(digits, _MOST_DIGITS)
    return Units(digits, math.ceil(greatest * 10.0**digits))


def exact_dot(first: Array, second: Array) -> int:
    """Of 64-bit integers, without overflow."""
    if np.abs(first.astype(np.float64) * second).sum() < MOST_UNITS:
        return int(first @ second)
    some = np.flatnonzero(first)
    return int(first[some].astype(object) @ second[some].astype(object))


def exact_total(columns: Iterable[Array], floats: bool) -> float:
    """Exact, or correctly rounded, so that it does not depend on where batches end."""
    if not floats:
        return sum((int((c >> 32).sum()) << 32) + int((c & 0xFFFFFFFF).sum()) for c in columns)
    try:
        return math.fsum(itertools.chain.from_iterable(c.tolist() for c in columns))
    except OverflowError:
        return math.inf
