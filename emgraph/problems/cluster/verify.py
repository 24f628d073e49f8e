"""Clusters, against a plain sequential union-find."""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.connectivity import smallest_connected
from emgraph.engine.verify.streams import (
    edge_batches,
    looked_up,
    require,
    require_each_vertex,
    require_figures,
)
from emgraph.external.columns import RowReader, batch_of, to_numpy
from emgraph.external.records import halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def verify_clusters(answer: Answer, graph: Graph, size_asked: int, run: Run) -> None:
    """A random cluster is connected. A piece of a tour is small, and lies in one component."""
    require_each_vertex(answer.rows, graph.vertices)
    require_figures(answer, size=size_asked)
    grown = answer.method == "random"
    edges = edge_batches(graph, run)
    if grown:
        inner = Spool(run)
        for edge, src, dst in looked_up(edges, ["src", "dst"], answer.rows, run):
            inside = src["cluster"] == dst["cluster"]
            inner.append(batch_of(src=edge["src"][inside], dst=edge["dst"][inside]))
        edges = iter(inner)
    smallest = smallest_connected(edges, graph.vertices, run)
    rows = RowReader(answer.rows)

    def with_components() -> Iterator[Array]:
        for names in smallest:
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
