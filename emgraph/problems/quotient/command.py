"""The quotient graph (Baur, Brandes, Lerner and Wagner, 2009): a vertex for each group.

Each link's ends are replaced by their groups, and the links between two groups are then sorted
together and added up, lightest first.

Memory: any; 4 bytes a vertex spare two sorts. I/O: O(sort(n + m)).
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import pyarrow as pa

from emgraph.engine import handle
from emgraph.engine.answer import VERTEX
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.making import make_store, store_path
from emgraph.engine.options import Listing, Overwrite
from emgraph.external.columns import batch_of, side_by_side
from emgraph.external.joins import relabel
from emgraph.external.records import NONE, halves, pairs, records_of
from emgraph.external.spool import Spool
from emgraph.problems.quotient.groups import Groups, groups_of
from emgraph.problems.quotient.verify import verify_quotient
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.manifest import Weights
from emgraph.store.store import Store
from emgraph.store.writer import StoreWriter, check_replaceable

_ONES = Weights("int64", 1, 1)


def _check(dest: PathLike) -> None:
    store_path(dest)


@command(
    "stores",
    example={
        "graph": "datasets/islands.csv",
        "dest": "strips.emg",
        "by": "x",
        "vertices": "datasets/islands-places.csv",
    },
    check=_check,
    writes=["dest"],
)
def quotient(
    graph: Graph,
    run: Run,
    dest: Annotated[PathLike, Option("The store to write.", "DEST", positional=True)],
    *,
    by: Annotated[Listing, Option("A vertex column, or rows of vertex and group.", "COLUMN|FILE")],
    overwrite: Overwrite = False,
) -> handle.Graph:
    """Write the graph of groups as a store.

    Each group is a vertex with its `size`. An edge has the `count` of the links between two groups
    and their summed `weight`; those inside a group make a self-loop. Vertices without a group are
    left out with their links, and counted as `ungrouped`.
    """
    path = store_path(dest)
    check_replaceable(path, overwrite)
    groups = groups_of(graph, by, run)

    def write(folder: Path) -> None:
        writer = StoreWriter(folder, groups.table.rows, graph.directed, run)
        writer.write_vertices(groups.schema, groups.table)
        with writer.naming_clashes("sum"):
            edges = Spool(run, _edges_between(graph, groups, run))
        ends = [("src_index", VERTEX), ("dst_index", VERTEX)]
        schema = pa.schema([*ends, ("weight", (graph.weights or _ONES).type), ("count", "int64")])
        writer.write_sorted_edges(schema, edges.drained(), edges.rows, may_repeat=False)
        writer.finish({"rows_read": edges.rows, "ungrouped": graph.vertices - groups.members.rows})
        store = Store(folder, indexed=False)
        try:
            if run.verify:
                verify_quotient(store, graph, groups, run)
            store.both_ways(run)
        finally:
            store.close()  # the folder of an open store is not removed

    return make_store(path, overwrite, write, run)


def _edges_between(graph: Graph, groups: Groups, run: Run) -> Iterator[pa.RecordBatch]:
    """The rows of the edge table. Without weights, a link weighs 1."""
    kinds = [_ONES, graph.weights] if graph.weights else [_ONES]
    memory = run.budget.available // 2 // len(kinds)
    sorters = [ArcSorter(run, memory, groups.table.rows, kind) for kind in kinds]
    for links in _grouped_links(graph, groups, run):
        counted = links._replace(weights=np.ones(len(links.tails), np.int64))
        for sorter, arcs in zip(sorters, (counted, links), strict=False):
            sorter.add(sorter.pack(arcs))
    for sums in side_by_side(*(map(Arcs.batch, sorter.sorted("sum")) for sorter in sorters)):
        tails, heads, counts = sums[0].columns
        yield batch_of(src_index=tails, dst_index=heads, weight=sums[-1][2], count=counts)


def _grouped_links(graph: Graph, groups: Groups, run: Run) -> Iterator[Arcs]:
    links = (
        records_of(pairs(tails, heads), *([] if weights is None else [weights.view(np.uint64)]))
        for tails, heads, weights, _ in graph.links(run, weights=True)
    )
    with run.progress.task("Grouping", graph.edge_count + graph.parallel_links) as task:
        for batch in relabel(links, groups.members, graph.vertices, run, in_order=True):
            weights = batch[:, 1].view(graph.length_type) if graph.weighted else None
            arcs = Arcs(*halves(batch), weights)
            arcs = arcs.select(np.maximum(arcs.tails, arcs.heads) != NONE)
            yield arcs if graph.directed else arcs.upward()
            task.advance(len(batch))
