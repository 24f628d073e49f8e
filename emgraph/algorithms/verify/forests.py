"""Components, spanning forests and clusters, against a plain sequential union-find."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.forest.kruskal import edges_by_weight, sort_by_weight
from emgraph.algorithms.forest.mst import forest_edges
from emgraph.algorithms.verify.connectivity import Connectivity
from emgraph.algorithms.verify.streams import (
    edge_batches,
    looked_up,
    require,
    require_each_vertex,
    same,
)
from emgraph.external.columns import RowReader, batch_of, to_numpy
from emgraph.external.records import halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs
from emgraph.store.store import Store


def verify_components(store: Store, answer: Answer, run: Run) -> None:
    """Each vertex's component is the smallest vertex that edges connect it to."""
    require_each_vertex(answer.rows, store.vertices)
    connected = Connectivity(store.vertices, run)
    connected.rank(edge_batches(store, run))
    named = (to_numpy(batch["component"]) for batch in answer.rows)
    require(same(named, connected.smallest()), "a vertex is in the wrong component")


def verify_forest(store: Store, answer: Answer, run: Run) -> None:
    """An edge is in the forest exactly when no lighter edges connect its ends."""

    def as_batch(edges: Arcs) -> pa.RecordBatch:
        return batch_of(
            **{name: data for name, data in edges._asdict().items() if data is not None}
        )

    ordered = sort_by_weight(forest_edges(answer.rows, store), store, run.budget.available, run)
    forest = RowReader(Spool(run, map(as_batch, ordered)))
    connected, left = Connectivity(store.vertices, run), answer.rows.rows
    edges = map(as_batch, edges_by_weight(store, run.budget.available, run))
    for needed in filter(len, connected.joining(edges)):
        left -= len(needed)
        present = left >= 0 and forest.take(len(needed)).equals(needed)
        require(present, "the forest lacks the lightest edge across some cut")
    require(not left, "the forest has a cycle, or an edge that the graph lacks")


def verify_clusters(store: Store, answer: Answer, run: Run) -> None:
    """A random cluster is connected. A piece of a tour is small, and lies in one component."""
    require_each_vertex(answer.rows, store.vertices)
    grown = answer.method == "random"
    edges = edge_batches(store, run)
    if grown:
        inner = Spool(run)
        for edge, src, dst in looked_up(edges, ["src", "dst"], answer.rows, run):
            inside = src["cluster"] == dst["cluster"]
            inner.append(batch_of(src=edge["src"][inside], dst=edge["dst"][inside]))
        edges = iter(inner)
    connected = Connectivity(store.vertices, run)
    connected.rank(edges)
    rows = RowReader(answer.rows)

    def with_components() -> Iterator[Array]:
        for names in connected.smallest():
            yield records_of(pairs(to_numpy(rows.take(len(names))["cluster"]), names))

    last, size = np.array([[-1], [0]]), 0
    for batch in sort(with_components(), run):
        clusters, names = both = np.hstack([last, halves(batch)])
        steps = np.diff(clusters)
        require(steps <= 1, "the clusters are not numbered from 0 without gaps")
        require((steps == 1) | (np.diff(names) == 0), "a cluster is not connected")
        sizes = np.bincount(clusters[1:] - clusters[0])
        sizes[0] += size
        require(grown or sizes.max() <= answer.summary["size"], "a cluster is too large")
        last, size = both[:, -1:], sizes[-1]
    require(last[0, 0] + 1 == answer.summary["clusters"], "the clusters are miscounted")
