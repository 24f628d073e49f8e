"""Least congestion by multiplicative weights (Plotkin, Shmoys and Tardos, 1995; Radzik, 1997).

Each unit of utilization multiplies a link's length by the same factor, and flow moves to the routes
that are then shortest. Any lengths give a bound: all routings put at least the demands' distances
on the links, so some link's utilization is at least that sum over the sum of length times capacity.

Memory and I/O: those of assign's solver.
"""

from typing import NamedTuple

import numpy as np

from emgraph.problems.assign.curves import Curves
from emgraph.problems.assign.solver import Solver
from emgraph.runtime.budget import Array
from emgraph.runtime.progress import Task

_FIRST_EXPONENT = 4.0  # an empty link's weight is e to the minus this, if the fullest has 1
_SHARPENING = 1.5
_SWEEP_GAIN = 0.1


class Bound(NamedTuple):
    value: float
    lengths: Array  # that prove it


def first_weights(capacities: Array, epsilon: float) -> Curves:
    """A capacity of 0 closes a link, and one without a capacity has no length.

    The constant part is too small to spoil the bound, and keeps routes short where there is room.
    """
    inverse = np.divide(1, capacities, out=np.zeros(len(capacities)), where=capacities > 0)
    base = np.where(capacities == 0, np.inf, inverse * epsilon / (10 * len(inverse)))
    return Curves(base, inverse, inverse, np.zeros(len(inverse)))


def congestion_of(solver: Solver) -> float:
    return float((solver.loads.flows * solver.curves.inverse_capacity).max(initial=0))


def sharpen(solver: Solver, exponent: float) -> None:
    top = congestion_of(solver)
    solver.set_curves(solver.curves._replace(sharpness=exponent / top, top=top))


def total_capacity(lengths: Array, capacities: Array) -> float:
    limited = capacities > 0
    return float((lengths[limited] * capacities[limited]).sum())


def spread(
    solver: Solver, capacities: Array, epsilon: float, most: int, task: Task
) -> tuple[Bound, int]:
    """Until the bound is within 1 + epsilon, or for the `most` iterations, which it also counts."""
    solver.price()
    best, exponent, iterations = Bound(0.0, np.zeros(len(capacities))), _FIRST_EXPONENT, 0
    while top := congestion_of(solver):
        sharpen(solver, exponent)
        least, lengths = solver.price(), solver.loads.costs
        assert least is not None, "all that has a route was placed at first"
        total, room = solver.total_cost(), total_capacity(lengths, capacities)
        if least / room > best.value:
            best = Bound(min(least / room, top), lengths.copy())
        task.advance(1, f"{best.value:.4g} to {top:.4g}")
        if top <= (1 + epsilon) * best.value or iterations == most:
            break
        # The bound falls short for two reasons: routes that are not shortest, and blunt weights.
        unsettled, blunt = 1 - least / total, 1 - total / room / top
        solver.project(_SWEEP_GAIN * max(unsettled, epsilon / 4) * total)
        solver.reload()
        exponent *= _SHARPENING if unsettled < blunt and blunt > epsilon / 3 else 1
        iterations += 1
    return best, iterations
