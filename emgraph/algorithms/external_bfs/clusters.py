"""The preprocessing of Mehlhorn and Meyer (2002): clusters of small diameter, for a size mu.

- euler: chop the Euler tours of a spanning forest into pieces of mu steps. A vertex belongs to the
  piece that first visits it. I/O: that of the forest, and O(sort(n + m)).
- random: each vertex is a master with probability 1/mu, and all masters grow their clusters at
  once, a level at a time. I/O: O(sort(n + m) + mu log n * scan(n + m)) with high probability.

For undirected graphs. Memory: nothing for each vertex.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.external_bfs.munagala_ranade import munagala_ranade
from emgraph.algorithms.forest.mst import any_forest
from emgraph.algorithms.trees.tour import euler_tours
from emgraph.external.blocks import scan
from emgraph.external.columns import batch_of
from emgraph.external.joins import least_of_groups, without
from emgraph.external.records import (
    NONE,
    Records,
    Stream,
    every_number,
    halves,
    low,
    pairs,
    records_of,
    sort,
    swapped,
    with_changes,
)
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.randomness import random_below, stream_key
from emgraph.runtime.run import Run
from emgraph.store.clustered import ClusteredIndex, Recipe, stored_layout, write_layout
from emgraph.store.store import Store

METHODS = ("euler", "random")
SCHEMA = pa.schema([("vertex", VERTEX), ("cluster", pa.int64())])
_SIZE_FACTOR = 4  # a pool in memory costs no scans, so clusters can be larger than in theory


def _default_size(store: Store, method: str, run: Run) -> int:
    """The mu that balances loading clusters against scanning the pool."""
    n = max(store.vertices, 2)
    square = run.disk.block_size / 4 * n / (n + 2 * store.manifest.edges)
    return max(
        2, round(_SIZE_FACTOR * math.sqrt(square / (math.log(n) if method == "random" else 1)))
    )


def clustered(
    store: Store, run: Run, method: str = "euler", size: int | None = None
) -> ClusteredIndex:
    """The stored layout, built first if there is none, or if it is not of a given `size`."""
    if store.directed:
        raise UsageError(
            "clustering is for undirected graphs, and this one is directed. "
            "Import it with --undirected."
        )
    seed = int(run.seed) if method == "random" else 0
    recipe = Recipe(method, size or _default_size(store, method, run), seed)
    index = stored_layout(store, method)
    if index is None or (size and index.recipe != recipe):
        groups = (_along_tours if method == "euler" else _around_masters)(store, recipe.size, run)
        index = write_layout(store, recipe, Records(run, 1, _members(groups)), run)
    return index


def cluster_vertices(store: Store, method: str, size: int | None, run: Run) -> Answer:
    index = clustered(store, run, method, size or _default_size(store, method, run))
    rows = Spool(run)
    for vertices, clusters in map(halves, sort(swapped(scan(index.members, run)), run)):
        rows.append(batch_of(vertex=vertices, cluster=clusters.astype(np.int64)))
    summary = {"clusters": index.clusters, "size": index.recipe.size}
    return Answer(method, summary, SCHEMA, rows, ["vertex"])


def _members(groups: Stream) -> Iterator[Array]:
    """(cluster, vertex) pairs, from (group, vertex) records that come group by group."""
    clusters = 0
    for starts, batch in with_changes(groups, shift=0):
        yield records_of(pairs(clusters - 1 + np.cumsum(starts), batch[:, 1]))
        clusters += int(starts.sum())


def _along_tours(store: Store, size: int, run: Run) -> Iterator[Array]:
    first_visits = least_of_groups(euler_tours(any_forest(store, run), run), 2, run)
    by_visit = (records_of(batch[:, 1], halves(batch)[0]) for batch in first_visits)
    for batch in sort(by_visit, run, 1):
        tours, positions = halves(batch)
        yield records_of(pairs(tours, positions // size), batch[:, 1])
    for alone, _ in map(halves, without(every_number(store.vertices, run), first_visits)):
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


def _around_masters(store: Store, size: int, run: Run) -> Iterator[Array]:
    index, captured = store.adjacency(run), Records(run, 1)
    # Components without a master draw again, with better odds.
    while captured.rows < store.vertices:
        free = without(every_number(store.vertices, run), sort(captured, run))
        masters = Records(run, 1, _masters(free, size, run))
        del free
        munagala_ranade(index, masters, lambda found: captured.append(found[:, :1]), run, True)
        size = max(size // 4, 1)
    for masters_and_vertices in map(halves, sort(swapped(captured), run)):
        yield records_of(*masters_and_vertices)
