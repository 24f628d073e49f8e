"""Confidence intervals for sampled shares. docs/algorithms.md derives them."""

import numpy as np

from emgraph.runtime.budget import Array

_BISECTIONS = 60


def _divergence(seen: Array, true: Array) -> Array:
    """The Kullback-Leibler divergence between coins with these biases."""
    with np.errstate(divide="ignore", invalid="ignore"):
        heads = np.where(seen > 0, seen * np.log(seen / true), 0)
        return heads + np.where(seen < 1, (1 - seen) * (np.log1p(-seen) - np.log1p(-true)), 0)


def chernoff_interval(seen: Array, samples: int, risk: float) -> tuple[Array, Array]:
    """Bounds on the means behind the shares `seen`. Each pair fails with probability `risk`."""
    allowed = np.log(2 / risk) / samples

    def furthest(outside: Array) -> Array:
        inside = seen
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            plausible = _divergence(seen, middle) <= allowed
            inside, outside = (
                np.where(plausible, middle, inside),
                np.where(plausible, outside, middle),
            )
        return outside

    return furthest(np.zeros_like(seen)), furthest(np.ones_like(seen))
