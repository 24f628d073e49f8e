"""Lower bounds on the distance to a target, for A* (Hart, Nilsson and Raphael, 1968).

Coordinates are scaled until no edge is shorter than the straight line between its ends, so any two
numeric columns are safe. Landmarks (Goldberg and Harrelson, 2005) bound a distance by the triangle
inequality. Either way a vertex has one row of a table in the index.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from emgraph.engine.attributes import as_floats, numeric_vertex_column
from emgraph.engine.degrees import busy_vertex
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.search.delta_stepping import find_distances
from emgraph.engine.search.distance_keys import lengths_of, unreached
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import step
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.derived import DerivedTable

LANDMARKS = 8  # a power of two, so that no row straddles two blocks
_LARGEST = 1e300


def guide_table(graph: Graph, coordinates: Sequence[str] | None) -> DerivedTable:
    store, weighted = graph.store, graph.weighted
    if coordinates:
        return DerivedTable(store, "coordinates", (list(coordinates), weighted), 2)
    return DerivedTable(store, "landmarks", weighted, LANDMARKS * (1 + graph.directed))


@step
def lower_bound(here: Array, there: Array) -> float:
    """From two rows. It errs low by more than rounding can, and is infinite if no path exists."""
    if len(here) == 2:
        size = abs(here[0]) + abs(here[1]) + abs(there[0]) + abs(there[1])
        return max(np.hypot(here[0] - there[0], here[1] - there[1]) - TIE_TOLERANCE * size, 0.0)
    bound = 0.0
    for column in range(len(here)):
        gap = there[column] - here[column]
        gap = abs(gap) if len(here) == LANDMARKS else gap
        if gap < np.inf:
            gap -= TIE_TOLERANCE * (abs(there[column]) + abs(here[column]))
        if gap > bound:
            bound = gap
    return bound


def coordinate_rows(graph: Graph, columns: Sequence[str], run: Run) -> Iterator[Array]:
    points = Vector(run, graph.vertices, np.complex128, run.budget.state_room)
    points.rewrite(_read_points(graph, columns, run))
    scale = np.inf

    def tighten(tails: Ends, heads: Ends, weights: Array) -> None:
        nonlocal scale
        lines = np.abs(tails.state - heads.state)
        scale = (weights[lines > 0] / lines[lines > 0]).min(initial=scale)

    with np.errstate(over="ignore"):
        scan_arcs(graph, points, tighten, run, "Scaling the coordinates", weights=True)
        if not 0 < scale < np.inf:
            run.progress.note("The coordinates bound no distance, so they cannot guide the search.")
            scale = 0.0
    for _, piece in points.pieces():
        with np.errstate(over="ignore"):
            scaled = piece.view(np.float64) * scale
        yield scaled.clip(-_LARGEST, _LARGEST)


def _read_points(graph: Graph, columns: Sequence[str], run: Run) -> Iterator[Array]:
    for name in columns:
        numeric_vertex_column(graph, name)
    passed = 0
    for batch in graph.store.vertex_table(list(dict.fromkeys(columns)), run):
        points = np.empty((len(batch), 2))
        for axis, name in enumerate(columns):
            values = as_floats(batch[name])
            for row in np.flatnonzero(~(np.abs(values) < _LARGEST))[:1]:
                raise EmgraphError(
                    f"the vertex {graph.ids([passed + int(row)], run)[0]!r} has no finite "
                    f"{name!r}. Fill it in, or use --method landmarks."
                )
            points[:, axis] = values
        passed += len(batch)
        yield points.view(np.complex128).reshape(-1)


def landmark_rows(graph: Graph, run: Run) -> Iterator[Array]:
    """Distances from each landmark and, if the graph is directed, minus those to it.

    Each landmark is the vertex farthest from those before it.
    """
    if not graph.vertices:
        return
    kind = graph.length_type

    def signed(keys: Array, sign: int) -> Array:
        lengths = np.minimum(lengths_of(keys, kind), _LARGEST)
        return sign * np.where(keys == unreached(keys), np.inf, lengths)

    def measure(origin: int, reverse: bool) -> Vector:
        keys = find_distances(graph, origin, run, reverse)
        column = Vector(run, len(keys), np.float64)
        column.rewrite(signed(keys[slice(*span)], -1 if reverse else 1) for span in column.spans())
        return column

    chosen, columns = [measure(busy_vertex(graph.both_ways(run), run), False)], list[Vector]()
    with run.progress.task("Placing landmarks", LANDMARKS) as task:
        for number in range(LANDMARKS):
            landmark = _farthest(chosen[-number:])
            chosen.append(measure(landmark, False))
            columns += [chosen[-1], measure(landmark, True)] if graph.directed else chosen[-1:]
            task.advance(1)
    for span in spans(graph.vertices, run.batch_rows(16 * len(columns))):
        yield np.column_stack([column.read(*span) for column in columns])


def _farthest(origins: list[Vector]) -> int:
    best = (-1.0, 0)
    for span in origins[0].spans():
        nearest = functools.reduce(np.minimum, (origin.read(*span) for origin in origins))
        place = int(np.where(nearest < np.inf, nearest, -1).argmax())
        if nearest[place] < np.inf:
            best = max(best, (nearest[place], span[0] + place))
    return best[1]
