"""From a search's parents to a path, and from the path to rows."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import (
    Dijkstra,
    slot_of,
)
from emgraph.engine.search.lengths import plus
from emgraph.external.columns import batch_of
from emgraph.external.pool import Access
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

NO_PATH = np.empty(0, np.uint32)


def path_through(sides: list[Dijkstra], meeting: int, run: Run) -> Array:
    """From the first search's source to `meeting` and, if there is a second, on to its source."""
    return _join([(side.parent, side.vertex, _find_slot(side, meeting)) for side in sides], run)


def distance_to(search: Dijkstra, vertex: int) -> float:
    """Of a vertex that the search has reached."""
    return search.distance[_find_slot(search, vertex)].item()


def timed_rows(search: Dijkstra, path: Array, run: Run) -> Iterator[pa.RecordBatch]:
    """With the distances that the search has found."""
    for start, stop in spans(len(path), run.batch_rows(32)):
        distances = np.empty(stop - start)
        _copy_distances(search, path[start:stop], distances)
        yield batch_of(step=np.arange(start, stop), vertex=path[start:stop], distance=distances)


@kernel
def _copy_distances(search: Dijkstra, vertices: Array, distances: Array) -> None:
    for row in range(len(vertices)):
        distances[row] = search.distance[slot_of(search, i64(vertices[row]))]


def path_to(target: int, parents: Array, run: Run) -> Array:
    """From the vertex that is its own parent."""
    return _join([(parents, NO_PATH, target)], run)


def _join(trees: list[tuple[Array, Array, int]], run: Run) -> Array:
    hops = [_climb(*tree, NO_PATH, 0, 0) - 1 for tree in trees]
    path = run.budget.zeros(sum(hops) + 1, np.uint32, "the route")
    for tree, direction in zip(trees, (-1, 1), strict=False):
        _climb(*tree, path, hops[0], direction)
    return path


def path_rows(graph: Graph, path: Array, run: Run) -> Iterator[pa.RecordBatch]:
    out, weights = graph.adjacency(run), graph.weighted
    distances = np.zeros(1, graph.length_type)
    with out.open(run, out.least_memory(run, weights), Access.SCATTERED, weights, 1) as views:
        for start, stop in spans(len(path), run.batch_rows(32)):
            stretch = path[max(start - 1, 0) : stop]
            distances = np.full(len(stretch), distances[-1])
            _measure(views[0], stretch, distances)
            steps = np.arange(start, stop)
            yield batch_of(step=steps, vertex=path[start:stop], distance=distances[start - stop :])


@kernel
def _find_slot(search: Dijkstra, vertex: int) -> int:
    return slot_of(search, vertex)


@kernel
def _climb(parent: Array, vertex: Array, slot: int, path: Array, place: int, step: int) -> int:
    """Count the slots from `slot` up to the root, writing their vertices if `path` is not empty."""
    count = 0
    while True:
        if len(path):
            path[place + step * count] = vertex[slot] if len(vertex) else slot
        count += 1
        if parent[slot] == slot:
            return count
        slot = i64(parent[slot])


@kernel
def _measure(graph: Adjacency, path: Array, distances: Array) -> None:
    """Fill in the distances along a path, given the first."""
    for place in range(1, len(path)):
        for head, weight in weighted_neighbours(graph, path[place - 1]):
            if head == path[place]:
                distances[place] = plus(distances[place - 1], weight)
                break
