"""Bounds on the diameter, in hops, of the largest component: a strong one if the graph is directed.

No vertex's eccentricity exceeds the diameter, and no path need be longer than one through a given
vertex. So searches from far-out vertices raise the lower bound, and those from central ones lower
the upper (Magnien, Latapy and Habib, 2009). This alternates the two.

Memory: that of a breadth-first search. I/O: 8 of them, or 16 if the graph is directed.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.levels import find_levels, levels_need
from emgraph.external.vector import Vector
from emgraph.problems.components.connected import Components, connected_components
from emgraph.problems.components.sizes import largest_component_of, members_of
from emgraph.problems.components.strong import strong_components, strong_need
from emgraph.runtime.run import Run

_SEARCHES = 8


class Diameter(NamedTuple):
    low: int
    high: int
    vertices: int  # of the component
    # The proof: a vertex that is `low` from or to some other, and the one that gave `high`.
    outlier: int = 0
    centre: int = 0


def diameter_need(graph: Graph, run: Run) -> Need:
    return strong_need(graph, run) if graph.directed else levels_need(graph, run)


def bound_diameter(graph: Graph, run: Run) -> Diameter:
    """The graph must not be empty."""
    n = graph.vertices
    vertex, size, inside = largest_of(components_of(graph, run), run)
    # The farthest that each member has been from a search's origin; the least marks a centre.
    remoteness = Vector(run, n, np.uint32)
    low, high, outlier, centre = 0, size - 1, vertex, vertex
    for number in range(_SEARCHES):
        reaches = []
        for reverse in directions(graph):
            marks = find_levels(graph, vertex, run, reverse)
            for start, members in inside.pieces():
                marks[start : start + len(members)] *= members
            reaches.append(int(marks.max()) - 1)
            if reaches[-1] >= reaches[0]:
                farthest = int(marks.argmax())
            remoteness.rewrite(
                np.maximum(marks[start : start + len(piece)], piece)
                for start, piece in remoteness.pieces()
            )
            del marks
        if max(reaches) > low:
            low, outlier = max(reaches), vertex
        if reaches[0] + reaches[-1] < high:
            high, centre = reaches[0] + reaches[-1], vertex
        if low == high:
            break
        vertex = _centre(remoteness) if number % 3 == 2 or number == _SEARCHES - 2 else farthest
    return Diameter(low, high, size, outlier, centre)


def directions(graph: Graph) -> tuple[bool, ...]:
    """The values of `reverse` that give different searches."""
    return (False, True) if graph.directed else (False,)


def components_of(graph: Graph, run: Run) -> Components:
    return (strong_components if graph.directed else connected_components)(graph, run)


def largest_of(components: Components, run: Run) -> tuple[int, int, Vector]:
    """The largest component's name, its size, and whether each vertex is in it."""
    _, name, size = largest_component_of(components.rows, run)
    return name, size, members_of(name, components.rows, run)


def _centre(remoteness: Vector) -> int:
    # Taking one turns the zeros of outsiders into the greatest number.
    lowered = ((start, piece - np.uint32(1)) for start, piece in remoteness.pieces())
    return min((int(piece.min()), start + int(piece.argmin())) for start, piece in lowered)[1]
