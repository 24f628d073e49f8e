"""Where the jumps of a personalized PageRank lead. Memory: any. I/O: a sort of the listed rows."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from emgraph.engine.given import as_listing
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, Totals, collapsed
from emgraph.engine.vertex_columns import column_of
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import Records, records_of, sort
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run


def read_jumps(graph: Graph, listing: Any, run: Run) -> Vector:
    """Each vertex's chance, in scratch. Weights are added in sorted order, whatever the batches."""
    from emgraph.ingest.listed import read_weighted

    name = os.fspath(listing) if isinstance(listing, str | os.PathLike) else "--personalize"
    listed, greatest = Records(run, 2), 0.0
    for batch in read_weighted(graph.store, as_listing(listing), run):
        vertices, weights = map(to_numpy, batch.columns)
        for vertex in vertices[weights < 0][:1].tolist():
            raise EmgraphError(
                f"{name} gives the vertex {graph.ids([vertex], run)[0]!r} a negative weight. "
                "Fix or remove its row."
            )
        listed.append(records_of(vertices, weights.view(np.uint64)))
        greatest = max(greatest, weights.max(initial=0))
    if not greatest:
        raise EmgraphError(f"{name} has no vertex with a weight above 0. List at least one.")

    def scaled(batches: Iterator[Array]) -> Iterator[Sums]:
        for batch in batches:  # to at most 1, so that no sum overflows
            weights = batch[:, 1].view(np.float64) / greatest
            yield Sums(batch[:, 0], weights, np.zeros(len(batch)))

    totals = Totals(run, collapsed(scaled(sort(listed, run))))
    as_one = (part._replace(keys=np.zeros_like(part.keys)) for part in totals)
    whole = sum(part.sums.sum() for part in collapsed(as_one))
    rows = Spool(run, (batch_of(vertex=part.keys, chance=part.sums / whole) for part in totals))
    jumps = column_of(rows, "chance", np.float64(0), graph.vertices, run)
    jumps.spill()
    return jumps
