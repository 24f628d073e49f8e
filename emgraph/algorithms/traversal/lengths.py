"""Path lengths: their type, their sums, when two of them tie, and which weights are allowed.

Lengths are exact int64 if the weights are integers, and otherwise float64. A sum that is too large
stops at `too_far`, so it is an error only if it turns out to be a shortest distance.
"""

from typing import Any

import numpy as np

from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import i64, step
from emgraph.runtime.run import Run
from emgraph.store.ids import ids_of
from emgraph.store.store import Store

# Float lengths tie if they differ by at most this fraction of the smaller one.
TIE_TOLERANCE = 1e-12
LONGEST = 2**63 - 1


def uses_weights(store: Store, hops: bool = False) -> bool:
    return store.manifest.weights is not None and not hops


def length_type(store: Store, hops: bool = False) -> np.dtype:
    weights = store.manifest.weights
    return np.dtype(weights.type if weights and not hops else np.int64)


@step
def plus(length: Any, weight: Any) -> Any:
    """The sum of two non-negative numbers, in the type of the first."""
    if isinstance(length, float):
        return length + weight
    return length + min(i64(weight), LONGEST - length)


@step
def too_far(length: Any) -> bool:
    if isinstance(length, float):
        return length == np.inf
    return length == LONGEST


@step
def ties(first: Any, second: Any) -> bool:
    if isinstance(first, float):
        return first == second or abs(first - second) <= TIE_TOLERANCE * min(first, second)
    return first == second


def overflow_error() -> EmgraphError:
    return EmgraphError(
        "a shortest distance overflows 64 bits. Scale the weights down, or count hops with --hops."
    )


def check_weights(store: Store, run: Run, command: str, allow_zero: bool = True) -> None:
    """Refuse a negative weight, naming its edge. The import has already refused NaN."""
    bounds = store.manifest.weights
    if bounds is None or bounds.least > 0 or (allow_zero and bounds.least == 0):
        return
    for tails, heads, weights, _ in store.edges(run, weights=True):
        assert weights is not None
        for edge in np.flatnonzero(weights < 0 if allow_zero else weights <= 0)[:1]:
            tail, head = ids_of(store, [int(tails[edge]), int(heads[edge])], run)
            raise EmgraphError(
                f"the edge ({tail!r}, {head!r}) weighs {weights[edge]}, and {command} needs "
                f"weights {'of at least' if allow_zero else 'above'} 0. Correct the weight, "
                "or ignore weights with --hops."
            )
