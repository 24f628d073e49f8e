"""The busiest links, from the routes of sampled pairs (Devanur, Lipton and Vishnoi).

An edge's congestion is the number of pairs whose route crosses it. The routes' edges go through
the sorter to be counted, so there is no counter for each edge.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.external.columns import batch_of
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.network.bounds import chernoff_interval
from emgraph.network.sampled_routes import route_edges, routing_memory
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.store.store import Store

METHODS = ("auto", "pairs")
SCHEMA = pa.schema(
    [("src", VERTEX), ("dst", VERTEX), *((n, pa.float64()) for n in ("congestion", "low", "high"))]
)
DELTA, EPSILON = 0.01, 0.1


def busiest_links(store: Store, top: int, samples: int, run: Run) -> Answer:
    n, least_sorting = store.vertices, 8 * run.disk.block_size
    run.budget.require(routing_memory(store, run) + least_sorting, f"congestion on {n:,} vertices")
    spare = run.budget.available - routing_memory(store, run)
    crossings = Sorter(run, 1, clamp(spare // 16, least_sorting, 256 * MIB))
    for keys in route_edges(store, range(samples if n > 1 else 0), run.budget.available, run):
        crossings.add(keys.reshape(-1, 1))

    ranking = Sorter(run, 2, run.budget.available)
    for keys, counts in _counted(crossings.sorted()):
        ranking.add(np.column_stack([(samples - counts).astype(np.uint64), keys]))

    pairs = n * (n - 1) / (1 if store.directed else 2)
    rows, widest, largest = Spool(run), 0.0, 0.0
    for records in ranking.sorted():
        misses, keys = records[: top - rows.rows].T
        share = (samples - misses.astype(np.int64)) / samples
        # The risk is spread over every edge, so the bounds survive picking the top rows.
        low, high = chernoff_interval(share, samples, DELTA / store.manifest.edges)
        widest, largest = max(widest, (high - low).max() / 2), max(largest, share[0])
        rows.append(
            batch_of(
                src=(keys >> np.uint64(32)).astype(np.uint32),
                dst=keys.astype(np.uint32),
                congestion=share * pairs,
                low=low * pairs,
                high=high * pairs,
            )
        )
        if rows.rows == top:
            break
    no_edges = store.manifest.edges == store.manifest.self_loops
    summary = {"samples": samples, "converged": no_edges or bool(0 < widest <= EPSILON * largest)}
    return Answer("pairs", summary, SCHEMA, rows, ("src", "dst"))


def _counted(batches: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
    """The distinct keys of a sorted stream, and how often each occurs."""
    last_key, last_count = np.empty(0, np.uint64), np.empty(0, np.int64)
    for batch in batches:
        keys = np.concatenate([last_key, batch[:, 0]])
        starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        counts = np.diff(starts, append=len(keys))
        counts[: len(last_count)] += last_count - 1
        yield keys[starts[:-1]], counts[:-1]
        last_key, last_count = keys[-1:], counts[-1:]
    yield last_key, last_count
