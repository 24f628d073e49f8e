"""The written store, against each link's groups looked up one by one and added up again."""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, collapsed
from emgraph.engine.verify.streams import require, rows_at
from emgraph.engine.vertex_columns import NO_VERTEX, column_of, values_at
from emgraph.external.columns import batch_of, from_sort_keys, side_by_side, sort_keys, to_numpy
from emgraph.external.records import Records, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.quotient.groups import Groups
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.store import Store


def verify_quotient(store: Store, graph: Graph, groups: Groups, run: Run) -> None:
    rows = Spool(run, (batch_of(vertex=v, group=g) for v, g in map(halves, groups.members)))
    group_of = column_of(rows, "group", NO_VERTEX, graph.vertices, run)
    group_of.spill()
    _verify_vertices(store, groups.given, group_of, run)
    kind = graph.length_type
    links = sort(Records(run, 2, _keyed_links(graph, group_of, run)), run)
    added = collapsed(
        Sums(it[:, 0], from_sort_keys(it[:, 1].copy(), kind).astype(float), np.ones(len(it)))
        for it in links
    )
    expected = Spool(run, map(Sums.batch, added))
    require(expected.rows == store.manifest.edges, "the groups have the wrong edges")
    # Floats were added in this same order. Integers were added exactly, and here are rounded.
    bounds = graph.weights
    widest = float(max(-bounds.least, bounds.most)) if bounds and kind == np.int64 else 0
    stored = store.edge_table(["src_index", "dst_index", "weight", "count"], run)
    for own, written in side_by_side(expected, stored):
        keys, sums, counts = map(to_numpy, own.columns)
        src, dst, weight, count = map(to_numpy, written.columns)
        require(keys == pairs(src, dst), "the groups have the wrong edges")
        require(counts == count, "a count is wrong")
        slack = np.where(counts * widest < 2**53, 0, counts**2 * widest * 2.0**-52)
        require(np.abs(sums - weight) <= slack, "a weight is wrong")


def _verify_vertices(store: Store, given: Spool, group_of: Vector, run: Run) -> None:
    found = values_at(given, ["vertex"], group_of, run)
    placed = Spool(run, (batch_of(id=batch["group"], place=place) for batch, [place] in found))
    ids = Spool(run, store.vertex_table(["id"], run))
    for batch, [named] in rows_at(placed, ["place"], ids, run):
        require(batch["id"].equals(named["id"]), "a vertex is in the wrong group")
    sizes = Vector(run, store.vertices, np.int64)
    sizes.rewrite(to_numpy(batch[0]) for batch in store.vertex_table(["size"], run))
    for first, window in sizes.windows(run.budget.available):
        for _, piece in group_of.pieces():
            np.subtract.at(
                window, piece[(first <= piece) & (piece < first + len(window))] - first, 1
            )
        require(window == 0, "a size is wrong")


def _keyed_links(graph: Graph, group_of: Vector, run: Run) -> Iterator[Array]:
    links = (arcs.batch() for arcs in graph.links(run, weights=True))
    for batch, ends in values_at(links, ["tails", "heads"], group_of, run):
        weights = to_numpy(batch["weights"]) if graph.weighted else np.ones(len(batch), np.int64)
        keys = (pairs if graph.directed else link_keys)(*ends)
        yield records_of(keys, sort_keys(weights))[np.maximum(*ends) != NO_VERTEX]
