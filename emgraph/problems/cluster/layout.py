"""The preprocessing of Mehlhorn and Meyer (2002): clusters of small diameter, for a size mu.

- euler: chop the Euler tours of a spanning forest into pieces of mu steps. A vertex belongs to the
  piece that first visits it. I/O: that of the forest, and O(sort(n + m)).
- random: each vertex is a master with probability 1/mu, and all masters grow their clusters at
  once, a level at a time. I/O: O(sort(n + m) + mu log n * scan(n + m)) with high probability.

For undirected graphs. Memory: nothing for each vertex.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.external.joins import least_of_groups, without
from emgraph.external.records import (
    NONE,
    Records,
    Stream,
    every_number,
    halves,
    low,
    numbered,
    pairs,
    records_of,
    sort,
    swapped,
    with_changes,
)
from emgraph.problems.bfs.munagala_ranade import munagala_ranade
from emgraph.problems.mst.forest import any_forest
from emgraph.problems.tree.tour import euler_tours
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.randomness import random_below, stream_key
from emgraph.runtime.run import Run
from emgraph.store.clustered import ClusteredIndex, Recipe, stored_layout, write_layout

_SIZE_FACTOR = 4  # a pool in memory costs no scans, so clusters can be larger than in theory


def default_size(graph: Graph, method: str, run: Run) -> int:
    """The mu that balances loading clusters against scanning the pool."""
    n = max(graph.vertices, 2)
    square = run.disk.block_size / 4 * n / (n + 2 * graph.edge_count)
    return max(
        2, round(_SIZE_FACTOR * math.sqrt(square / (math.log(n) if method == "random" else 1)))
    )


def clustered(
    graph: Graph, run: Run, method: str = "euler", size: int | None = None
) -> ClusteredIndex:
    """The stored layout, built first if there is none, or if it is not of a given `size`."""
    if graph.directed:
        raise UsageError(
            "clustering is for undirected graphs, and this one is directed. "
            "Import it with --undirected."
        )
    seed = int(run.seed) if method == "random" else 0
    recipe = Recipe(method, size or default_size(graph, method, run), seed)
    index = stored_layout(graph.store, method)
    if index is None or (size and index.recipe != recipe):
        groups = (_along_tours if method == "euler" else _around_masters)(graph, recipe.size, run)
        index = write_layout(graph.store, recipe, Records(run, 1, _members(groups)), run)
    return index


def places_of(index: ClusteredIndex, vertices: Iterable[Array], run: Run) -> Iterator[Array]:
    """The places of some vertices, in no set order, at the cost of a scan for each batch."""
    for wanted in vertices:
        for places, members in numbered(index.vertices_by_place(run)):
            yield places[np.isin(members, wanted)]


def _members(groups: Stream) -> Iterator[Array]:
    """(cluster, vertex) pairs, from (group, vertex) records that come group by group."""
    clusters = 0
    for starts, batch in with_changes(groups, shift=0):
        yield records_of(pairs(clusters - 1 + np.cumsum(starts), batch[:, 1]))
        clusters += int(starts.sum())


def _along_tours(graph: Graph, size: int, run: Run) -> Iterator[Array]:
    first_visits = least_of_groups(euler_tours(any_forest(graph, run), run), 2, run)
    by_visit = (records_of(batch[:, 1], halves(batch)[0]) for batch in first_visits)
    for batch in sort(by_visit, run, 1):
        tours, positions = halves(batch)
        yield records_of(pairs(tours, positions // size), batch[:, 1])
    for alone, _ in map(halves, without(every_number(graph.vertices, run), first_visits)):
        yield records_of(pairs(NONE, alone), alone)


@kernel
def _draw(vertices: Array, key: int, size: int, drawn: Array) -> None:
    for i in range(len(vertices)):
        drawn[i] = random_below(key, low(vertices[i, 0]), size) == 0


def _masters(candidates: Stream, size: int, run: Run) -> Iterator[Array]:
    for batch in candidates:
        drawn = np.empty(len(batch), np.bool_)
        _draw(batch, stream_key(run.seed, f"masters/{size}"), size, drawn)
        yield batch[drawn]


def _around_masters(graph: Graph, size: int, run: Run) -> Iterator[Array]:
    index, captured = graph.adjacency(run), Records(run, 1)
    # Components without a master draw again, with better odds.
    while captured.rows < graph.vertices:
        free = without(every_number(graph.vertices, run), sort(captured, run))
        masters = Records(run, 1, _masters(free, size, run))
        del free
        munagala_ranade(
            index, masters, lambda found: captured.append(found[:, :1]), run, inherit=True
        )
        size = max(size // 4, 1)
    for masters_and_vertices in map(halves, sort(swapped(captured), run)):
        yield records_of(*masters_and_vertices)
