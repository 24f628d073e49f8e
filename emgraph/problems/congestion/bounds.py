"""Confidence bounds on the mean of samples in [0, 1] that hold at all sample counts at once.

A gambler who stakes a fixed part of their wealth on each sample exceeding its true mean is unlikely
ever to grow rich, so a mean that would have made them rich is too low. The sum of the samples and
of their squares bound that wealth from below. docs/congestion-bounds.md derives the formula.
"""

import math

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, step

_ODDS = 2.0 ** np.arange(-26, 6)
_STAKES = _ODDS / (1 + _ODDS)
_LOSSES = np.log1p(_ODDS)  # of log wealth, when a sample is 0


def interval(means: Array, squares: Array, samples: int, risk: float) -> tuple[Array, Array]:
    """Low and high bounds from the samples' means and mean squares. Each pair fails with `risk`."""
    lows, highs = np.empty(len(means)), np.empty(len(means))
    _bound(means, squares, _growth(samples, risk), lows, highs)
    return lows, highs


def greatest_high(means: Array, squares: Array, samples: int, risk: float, known: float) -> float:
    """The greatest of `known` and the high bounds of `interval`, found far more quickly."""
    return _greatest_high(means, squares, _growth(samples, risk), known)


def _growth(samples: int, risk: float) -> float:
    return (math.log(2 * len(_STAKES)) - math.log(risk)) / samples


@kernel
def _greatest_high(means: Array, squares: Array, growth: float, known: float) -> float:
    """Any one stake can show that a bound is no greater, and the last that did mostly does."""
    stake = 0
    for i in range(len(means)):
        rest, square, high = 1 - means[i], 1 - 2 * means[i] + squares[i], 1.0
        for _ in range(len(_STAKES)):
            high = min(high, max(1 - _mean_by_stake(rest, square, growth, stake), means[i]))
            if high <= known:
                break
            stake = (stake + 1) % len(_STAKES)
        known = max(known, high)
    return known


@kernel
def _bound(means: Array, squares: Array, growth: float, lows: Array, highs: Array) -> None:
    for i in range(len(means)):
        mean, square = means[i], squares[i]
        if i and mean == means[i - 1] and square == squares[i - 1]:
            lows[i], highs[i] = lows[i - 1], highs[i - 1]
        else:
            lows[i] = _least_mean(mean, square, growth)
            highs[i] = max(1 - _least_mean(1 - mean, 1 - 2 * mean + square, growth), mean)


@step
def _least_mean(mean: float, square: float, growth: float) -> float:
    """The mean below which some stake gains `growth` in log wealth for each sample."""
    least = 0.0
    for stake in range(len(_STAKES)):
        least = max(least, _mean_by_stake(mean, square, growth, stake))
    return least


@step
def _mean_by_stake(mean: float, square: float, growth: float, stake: int) -> float:
    if mean <= 0:
        return 0.0
    # The worst samples with these two moments are 0 or `value`, and this share are the latter.
    share = mean * mean / max(square, mean * mean)
    value, needed = mean / share, math.expm1((growth + (1 - share) * _LOSSES[stake]) / share)
    return _STAKES[stake] * value / (needed + _STAKES[stake])
