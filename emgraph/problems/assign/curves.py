"""What a link costs at a flow, and how steeply that rises.

With u the flow over the capacity, a curve is `base + scale * u ** power`. That is the BPR formula,
and also its marginal cost. With a `sharpness`, it is `scale * exp(sharpness * (u - top))`: the
multiplicative weight by which `balance` routes.
"""

import math
from typing import NamedTuple

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, step, u64

_GREATEST_EXPONENT = 200.0  # far beyond any flow that a shift would leave, and far from overflow


class Curves(NamedTuple):
    """By link. An infinite base closes it."""

    base: Array
    scale: Array
    inverse_capacity: Array  # 0 if it is unlimited
    power: Array
    sharpness: float = 0.0
    top: float = 0.0

    def marginal(self) -> "Curves":
        """What one more unit adds to the total cost."""
        return self._replace(scale=self.scale * (self.power + 1))

    def integral(self, flows: Array) -> float:
        """Beckmann's objective."""
        rise = self.scale * (flows * self.inverse_capacity) ** self.power / (self.power + 1)
        return float((flows * (np.where(flows > 0, self.base, 0) + rise)).sum())


class Loads(NamedTuple):
    """By link."""

    flows: Array
    costs: Array
    slopes: Array


@step
def cost_at(curves: Curves, link: int, flow: float) -> tuple[float, float]:
    """The cost, and its derivative."""
    at = u64(link)
    base, scale, inverse = curves.base[at], curves.scale[at], curves.inverse_capacity[at]
    share = max(flow, 0.0) * inverse
    if scale == 0:
        return base, 0.0
    if curves.sharpness:
        cost = scale * math.exp(min(curves.sharpness * (share - curves.top), _GREATEST_EXPONENT))
        return base + cost, cost * curves.sharpness * inverse
    power = curves.power[at]
    if power == 4:
        cube = scale * share * share * share
        return base + cube * share, 4 * cube * inverse
    if power == 1 or power == 0:
        return base + scale * (share if power else 1.0), power * scale * inverse
    rise = scale * share**power
    return base + rise, power * rise * inverse / share if share else 0.0


@step
def set_flow(curves: Curves, loads: Loads, link: int, flow: float) -> None:
    loads.flows[u64(link)] = flow
    loads.costs[u64(link)], loads.slopes[u64(link)] = cost_at(curves, link, flow)


@kernel
def price_links(curves: Curves, loads: Loads) -> None:
    for link in range(len(loads.flows)):
        set_flow(curves, loads, link, loads.flows[link])


def costs_at(curves: Curves, flows: Array) -> Array:
    loads = Loads(flows, np.empty_like(flows), np.empty_like(flows))
    price_links(curves, loads)
    return loads.costs
