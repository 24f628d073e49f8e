"""Choosing a method, and turning the edges that it finds into rows sorted by (src, dst)."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.forest.boruvka import boruvka, boruvka_memory
from emgraph.algorithms.forest.kruskal import kruskal, kruskal_memory
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.store import Store

_SEMI_EXTERNAL = {"boruvka": (boruvka, boruvka_memory), "kruskal": (kruskal, kruskal_memory)}
METHODS = ("auto", *_SEMI_EXTERNAL)


def spanning_forest(store: Store, method: str, run: Run) -> Answer:
    if method == "auto":
        method = "boruvka" if boruvka_memory(store, run) <= run.budget.available else "kruskal"
    find_edges, memory = _SEMI_EXTERNAL[method]
    run.budget.require(memory(store, run), f"mst by {method} on {store.vertices:,} vertices")
    # Spooled first, so that the method's state is gone before the sort takes the memory.
    found = Spool(run, (_batch(edges) for edges in find_edges(store, run)))

    weights = store.manifest.weights
    sorter = ArcSorter(run, run.budget.available, store.vertices, weights)
    for edges in forest_edges(found, store):
        sorter.add(sorter.pack(edges))
    rows = Spool(run, (_batch(edges) for edges in sorter.sorted()))
    summary = {
        "edges": rows.rows,
        "trees": store.vertices - rows.rows,
        "total_weight": _total(rows, weights is not None and weights.type == "float64"),
    }
    kind = weights.type if weights else "int64"
    schema = pa.schema([("src", VERTEX), ("dst", VERTEX), ("weight", kind)])
    return Answer(method, summary, schema, rows, ("src", "dst"))


def _batch(edges: Arcs) -> pa.RecordBatch:
    weights = np.ones(len(edges.tails), np.int64) if edges.weights is None else edges.weights
    return batch_of(src=edges.tails, dst=edges.heads, weight=weights)


def forest_edges(rows: Iterable[pa.RecordBatch], store: Store) -> Iterator[Arcs]:
    for batch in rows:
        yield Arcs(*map(to_numpy, batch.columns[: 3 if store.manifest.weights else 2]))


def _total(rows: Spool, floats: bool) -> float:
    """Exact, or correctly rounded, so that it does not depend on where batches end."""
    columns = (to_numpy(batch["weight"]) for batch in rows)
    if not floats:
        return sum((int((c >> 32).sum()) << 32) + int((c & 0xFFFFFFFF).sum()) for c in columns)
    try:
        return math.fsum(itertools.chain.from_iterable(c.tolist() for c in columns))
    except OverflowError:
        return math.inf
