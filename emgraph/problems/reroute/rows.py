"""A reroute as users see it: routes by their ids, and a row for each link to change."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.external.columns import batch_of
from emgraph.external.records import halves, pairs, records_of
from emgraph.problems.reroute.proofs import find_keys
from emgraph.problems.reroute.request import Changes
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.ids import VertexId, with_ids


def route_ids(graph: Graph, route: Array, run: Run) -> list[VertexId]:
    parts = (batch_of(vertex=route[slice(*span)]) for span in spans(len(route), run.batch_rows(8)))
    batches = with_ids(graph.store, parts, ["vertex"], run)
    return [v if isinstance(v, str) else int(v) for batch in batches for v in batch[0].to_pylist()]


def change_rows(graph: Graph, changes: Changes, run: Run) -> Iterator[pa.RecordBatch]:
    lengths = pa.from_numpy_dtype(graph.length_type)
    parts = _with_parallel_links(graph, changes, run) if graph.parallel_links else [changes]
    for part in parts:
        for start, stop in spans(len(part.keys), run.batch_rows(24)):
            keys, weights, new_weights = (column[start:stop] for column in part)
            src, dst = halves(records_of(keys))
            new_column = new_weights if len(new_weights) else pa.nulls(len(keys), lengths)
            yield batch_of(src=src, dst=dst, weight=weights, new_weight=new_column)


def _with_parallel_links(graph: Graph, changes: Changes, run: Run) -> Iterator[Changes]:
    """A cut takes all of a pair's links, and a new weight goes to all that are lighter."""
    for tails, heads, weights, _ in graph.links(run, weights=True):
        keys = pairs(tails, heads)
        links, change = find_keys(keys, changes.keys)
        old = np.ones(len(links), graph.length_type) if weights is None else weights[links]
        if len(changes.new_weights):
            new = changes.new_weights[change]
            yield Changes(*(column[old < new] for column in (keys[links], old, new)))
        else:
            yield Changes(keys[links], old, changes.new_weights)
