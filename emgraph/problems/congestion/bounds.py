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
    _bound(means, squares, (math.log(2 * len(_STAKES)) - math.log(risk)) / samples, lows, highs)
    return lows, highs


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
    if mean <= 0:
        return 0.0
    # The worst samples with these two moments are 0 or `value`, and this share are the latter.
    share = mean * mean / max(square, mean * mean)
    value, least = mean / share, 0.0
    for i in range(len(_STAKES)):
        needed = math.expm1((growth + (1 - share) * _LOSSES[i]) / share)
        least = max(least, _STAKES[i] * value / (needed + _STAKES[i]))
    return least
