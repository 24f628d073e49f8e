"""The command `cluster`."""

from typing import Annotated, Literal

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.external.blocks import scan
from emgraph.external.columns import batch_of
from emgraph.external.records import halves, sort, swapped
from emgraph.external.spool import Spool
from emgraph.problems.cluster.layout import clustered, default_size
from emgraph.problems.cluster.verify import verify_clusters
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run

_SCHEMA = pa.schema([("vertex", VERTEX), ("cluster", pa.int64())])


@command("structure", example={"graph": "datasets/islands.csv", "size": 4})
def cluster(
    graph: Graph,
    run: Run,
    *,
    size: Annotated[
        int | None,
        Option("Vertices in a cluster. Default: from the block size.", "MU", 1, 2**32 - 1),
    ] = None,
    method: Annotated[Literal["euler", "random"], Option("How to form them.", "NAME")] = "euler",
) -> Answer:
    """Group nearby vertices, and keep that layout for searches.

    The graph must be undirected. `euler` gives each `cluster` at most `size` vertices, less than
    `size` hops apart; `random` gives connected clusters of about `size`. The store keeps the layout
    for the Mehlhorn-Meyer searches.
    """
    size = size or default_size(graph, method, run)
    index, rows = clustered(graph, run, method, size), Spool(run)
    for vertices, clusters in map(halves, sort(swapped(scan(index.members, run)), run)):
        rows.append(batch_of(vertex=vertices, cluster=clusters.astype(np.int64)))
    answer = Answer(method, {"clusters": index.clusters, "size": size}, _SCHEMA, rows, ["vertex"])
    return answer.checked_by(verify_clusters, graph, size, run)
