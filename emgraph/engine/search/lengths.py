"""Path lengths: their type, their sums, when two of them tie, and which weights are allowed.

Lengths are exact int64 if the weights are integers, and otherwise float64. A sum that is too large
stops at `too_far`, so it is an error only if it turns out to be a shortest distance.
"""

from typing import Any

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import i64, step
from emgraph.runtime.run import Run

# Float lengths tie if they differ by at most this fraction of the smaller one.
TIE_TOLERANCE = 1e-12
LONGEST = 2**63 - 1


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


def with_lengths(
    graph: Graph, hops: bool, command: str, run: Run, allow_zero: bool = True
) -> Graph:
    """The graph on which a command measures paths. A negative weight is an error that names it.

    So is a weight of 0 unless `allow_zero`, except on a self-loop, which no route uses.
    """
    bounds = graph.weights
    if hops:
        return graph.unweighted()
    if bounds is None or bounds.least > 0 or (allow_zero and bounds.least == 0):
        return graph
    for tails, heads, weights, _ in graph.edges(run, weights=True):
        assert weights is not None
        wrong = weights < 0 if allow_zero else (weights < 0) | ((weights == 0) & (tails != heads))
        for edge in np.flatnonzero(wrong)[:1]:
            tail, head = graph.ids([int(tails[edge]), int(heads[edge])], run)
            raise EmgraphError(
                f"the edge ({tail!r}, {head!r}) weighs {weights[edge]}, and {command} needs "
                f"weights {'of at least' if allow_zero else 'above'} 0. Correct the weight, "
                "or ignore weights with --hops."
            )
    return graph
