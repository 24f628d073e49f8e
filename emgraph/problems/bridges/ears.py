"""Ears and bridges, ignoring direction (Maon, Schieber and Vishkin, 1986).

Each edge outside a spanning forest starts an ear, and ears are numbered by the depth of their ends'
lowest common ancestor. A forest edge joins the first ear whose cycle runs through it: the least at
any vertex below it, if that ancestor lies above it. If there is none, it is a bridge.
A link that is parallel to another lies outside the forest, so neither is a bridge.

Memory: nothing for each vertex. I/O: that of the forest, and O(sort(n + m)).
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.joins import least_of_groups, matches, without
from emgraph.external.ranges import range_minima
from emgraph.external.records import (
    NONE,
    Records,
    every_number,
    halves,
    numbered,
    pairs,
    records_of,
    sort,
)
from emgraph.external.spool import Spool
from emgraph.problems.mst.forest import any_forest
from emgraph.problems.tree.ancestors import common_ancestors
from emgraph.problems.tree.numbering import Rooted
from emgraph.problems.tree.rows import plain_edges
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.arcs import DistinctPairs

_SCHEMA = pa.schema([("src", VERTEX), ("dst", VERTEX), ("ear", pa.int64())])


def decompose(graph: Graph, run: Run) -> Records:
    """((src, dst), ear) for each edge, in any order. A bridge's ear is NONE."""
    if graph.edge_count + graph.parallel_links >= NONE:
        raise EmgraphError(f"bridges takes fewer than {NONE:,} edges. Split the graph.")
    spanning = Records(run, 1, sort(any_forest(graph, run), run))
    forest = Rooted(spanning, graph.vertices, None, run)
    loops, ears = Records(run, 1), Records(run, 2)

    def chords() -> Iterator[Array]:
        outside = without(plain_edges(graph, run), spanning, shift=0)
        for batch in itertools.chain(outside, parallel_links(graph, run)):
            looped = np.equal(*halves(batch))
            loops.append(batch[looped])
            yield records_of(*[batch[~looped, 0]] * 2)

    def offers(cycles: Records) -> Iterator[Array]:
        """For both ends of each chord: (preorder, (depth of the ancestor + 1, ear))."""
        for numbers, batch in numbered(sort((batch[:, ::-1] for batch in cycles), run, 2)):
            ears.append(records_of(batch[:, 1], numbers))
            label, (after_first, last) = pairs(halves(batch)[0], numbers), halves(batch, 2)
            yield from (records_of(pairs(end, 0), label) for end in (after_first - 1, last))

    least = least_of_groups(sort(offers(common_ancestors(chords(), forest, run)), run, 1), 2, run)
    for batch in loops:
        ears.append(records_of(batch[:, 0], ears.rows + np.arange(len(batch))))
    for batch in _forest_ears(forest, least, run):
        ears.append(batch)
    return ears


def parallel_links(graph: Graph, run: Run) -> Iterator[Array]:
    """(smaller end, larger end) of each link that repeats an edge."""
    distinct = DistinctPairs()
    for links in graph.links(run) if graph.parallel_links else ():
        yield records_of(link_keys(links.tails, links.heads)[~distinct.firsts(links)])


def _forest_ears(forest: Rooted, least: Records, run: Run) -> Iterator[Array]:
    by_preorder = matches(every_number(forest.count, run), least, 2)
    labels = Records(run, 1, (found[:, 1:] for _, found, _ in by_preorder))
    subtrees = (
        records_of(pairs(n.preorder, n.preorder + n.size - 1), pairs(n.vertex, 0))[n.parent != NONE]
        for n in forest
    )
    by_vertex = sort((batch[:, 1:] for batch in range_minima(subtrees, labels, run)), run, 1)
    for batch, nodes, _ in matches(by_vertex, forest.table, 3):
        (below_ancestor, ear), ends = halves(batch, 1), halves(nodes)
        covered = below_ancestor <= nodes[:, 2]
        yield records_of(pairs(np.minimum(*ends), np.maximum(*ends)), np.where(covered, ear, NONE))


def ear_rows(ears: Records, run: Run) -> Answer:
    rows, summary = Spool(run), {"bridges": 0, "ears": 0}
    for batch in sort(ears, run):
        (src, dst), ear = halves(batch), batch[:, 1].astype(np.int64)
        rows.append(batch_of(src=src, dst=dst, ear=to_arrow(ear, ear != NONE)))
        summary["bridges"] += int(np.count_nonzero(ear == NONE))
        summary["ears"] = int(ear[ear != NONE].max(initial=summary["ears"] - 1)) + 1
    return Answer("ears", summary, _SCHEMA, rows, ["src", "dst"])


def bridge_rows(ears: Records, run: Run) -> Answer:
    bridges = sort((batch[batch[:, 1] == NONE, :1] for batch in ears), run)
    rows = Spool(run, (batch_of(src=src, dst=dst) for src, dst in map(halves, bridges)))
    return Answer("ears", {"bridges": rows.rows}, _SCHEMA.remove(2), rows, ["src", "dst"])
