"""A store as an object of SciPy or NetworkX. These live in memory, outside the budget."""

import importlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_numpy
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.ids import id_type
from emgraph.store.store import Store


def library(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise EmgraphError(
            f"{purpose} needs {module}. Install emgraph's `{extra}` extra."
        ) from error


def _ids(store: Store, run: Run) -> np.ndarray:
    kind, batches = id_type(store), store.vertex_table(["id"], run)
    if pa.types.is_integer(kind):
        return np.concatenate([np.empty(0, str(kind)), *(to_numpy(batch[0]) for batch in batches)])
    plain = str if kind == pa.string() else int
    return np.array([plain(id) for batch in batches for id in batch[0].to_pylist()], object)


def to_scipy(store: Store, run: Run) -> tuple[Any, np.ndarray]:
    """An undirected edge fills both its cells; an edge without a weight holds 1.

    Of parallel edges, a cell holds the lightest.
    """
    sparse = library("scipy.sparse", "scipy", "to_scipy")
    manifest = store.manifest
    count = manifest.distinct_edges
    if not store.directed:
        count += manifest.distinct_edges - manifest.distinct_self_loops
    rows, columns = np.empty((2, count), np.int32 if store.vertices < 2**31 else np.int64)
    values = np.ones(count, manifest.weights.type if manifest.weights else np.int64)
    filled = 0
    for edges in store.distinct_edges(run, weights=True):
        back = [] if store.directed else [edges.select(edges.tails != edges.heads).reversed()]
        for arcs in (edges, *back):
            part = slice(filled, filled + len(arcs.tails))
            rows[part], columns[part], filled = arcs.tails, arcs.heads, part.stop
            values[part] = 1 if arcs.weights is None else arcs.weights
    matrix = sparse.csr_array((values, (rows, columns)), shape=(store.vertices,) * 2)
    return matrix, _ids(store, run)


def _records(batches: Iterable[pa.RecordBatch]) -> Iterator[dict[str, Any]]:
    for batch in batches:
        for row in batch.to_pylist():
            yield {name: value for name, value in row.items() if value is not None}


def to_networkx(store: Store, run: Run) -> Any:
    nx = library("networkx", "networkx", "to_networkx")
    kinds = (
        (nx.MultiGraph, nx.MultiDiGraph)
        if store.manifest.parallel_edges
        else (nx.Graph, nx.DiGraph)
    )
    graph, ids = kinds[store.directed](), _ids(store, run).tolist()
    vertices = _records(store.vertex_table(["index", *store.manifest.vertex_attributes], run))
    graph.add_nodes_from((ids[row.pop("index")], row) for row in vertices)
    edges = _records(store.edge_table(store.edge_schema().names, run))
    graph.add_edges_from((ids[e.pop("src_index")], ids[e.pop("dst_index")], e) for e in edges)
    return graph
