"""What a reroute is asked for, and what it finds."""

import math
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

STOP_BYTES = 128  # for each vertex of a route: its arrays, and later its id in the summary
CHANGE_BYTES = 96  # for each changed link, while it is sorted


class Request(NamedTuple):
    """A route from `source` to `target` over the link (p, q), or through the vertex p if q is p."""

    source: int
    target: int
    p: int
    q: int
    cut: bool
    avoid: bool = False  # keep off that link or vertex instead

    @property
    def is_met_by_its_ends(self) -> bool:
        return {self.p, self.q} in ({self.source}, {self.target})

    def worded(self, graph: Graph, reason: str, run: Run, *vertices: int) -> str:
        """`reason` may name the {source}, the {target}, the {via}, and `vertices` by number."""
        source, target, p, q, *others = map(repr, graph.ids([*self[:4], *vertices], run))
        via = f"the vertex {p}" if p == q else f"the link ({p}, {q})"
        return reason.format(*others, source=source, target=target, via=via)


class Routes(NamedTuple):
    old: Array
    new: Array
    sources: Array  # from which disturbed routes are counted


class Changes(NamedTuple):
    """Changed links, in order of their `link_keys`."""

    keys: Array
    weights: Array
    new_weights: Array  # empty if the links are cut


def no_changes(graph: Graph) -> Changes:
    return Changes(np.empty(0, np.uint64), *np.empty((2, 0), graph.length_type))


def margin_of(length: float) -> Any:
    """By how much a rival must lose: 1, or for floats about a millionth of the route."""
    if isinstance(length, int):
        return 1
    return max(10.0 ** (math.floor(math.log10(length)) - 6), math.ulp(length))


def rival_radius(length: float) -> Any:
    """A longer path is no rival. It is wider than a tie, so that rounding cannot make it one."""
    return length if isinstance(length, int) else length * (1 + 4 * TIE_TOLERANCE)
