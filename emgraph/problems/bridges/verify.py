"""Bridges, with the ears as the proof that there are no others.

Call a vertex new in the first ear that has it. If it has two edges there, every ear falls into
paths between old vertices and cycles of new ones. If there is one cycle for each component, no path
joins two parts that were apart, so no edge of an ear is a bridge.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.engine.verify import connectivity
from emgraph.engine.verify.streams import (
    columns,
    looked_up,
    require,
    require_figures,
    same,
)
from emgraph.external.columns import batch_of
from emgraph.external.joins import matches
from emgraph.external.records import (
    NONE,
    Records,
    every_number,
    firsts,
    halves,
    pairs,
    records_of,
    sort,
)
from emgraph.external.spool import Spool
from emgraph.problems.bridges.ears import ear_rows, parallel_links
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def _ends(batches: Iterable[pa.RecordBatch]) -> Iterator[Array]:
    return (records_of(pairs(row["src"], row["dst"])) for row in map(columns, batches))


def verify_ears(ears: Answer, graph: Graph, run: Run) -> None:
    def rank(edges: Iterable[pa.RecordBatch]) -> int:
        return connectivity.rank(edges, graph.vertices, run)

    turned = (records_of(link_keys(edges.tails, edges.heads)) for edges in graph.edges(run))
    links = firsts(sort(turned, run), 0)
    if graph.parallel_links:
        links = sort(itertools.chain(links, parallel_links(graph, run)), run)
    require(same(_ends(ears.rows), links), "the rows are not the graph's edges")
    rest = Spool(run, (batch.filter(batch["ear"].is_valid()) for batch in ears.rows))
    rest_rank, bridges = rank(rest), ears.rows.rows - rest.rows
    require(rank(ears.rows) - rest_rank == bridges, "an edge without an ear lies on a cycle")

    touches = (
        records_of(pairs(r[end], r["ear"])) for r in map(columns, rest) for end in ("src", "dst")
    )
    first = Records(run, 1, firsts(sort(touches, run)))
    by_vertex = matches(every_number(graph.vertices, run), first, 1)
    table = Spool(run, (batch_of(ear=halves(found)[1]) for _, found, _ in by_vertex))
    inner, new_ends, shortcuts = Spool(run), Records(run, 1), 0
    for row, src, dst in looked_up(rest, ["src", "dst"], table, run):
        new = src["ear"] == row["ear"], dst["ear"] == row["ear"]
        inner.append(batch_of(src=row["src"][new[0] & new[1]], dst=row["dst"][new[0] & new[1]]))
        new_ends.append(records_of(np.concatenate([row["src"][new[0]], row["dst"][new[1]]])))
        shortcuts += int(np.count_nonzero(~new[0] & ~new[1]))
    twice = (records_of(halves(batch)[0].repeat(2)) for batch in first)
    require(same(twice, sort(new_ends, run)), "an ear branches, or ends outside the earlier ears")
    inner_rank = rank(inner)
    require(inner.rows - inner_rank == first.rows - rest_rank, "an ear holds a bridge")
    numbers = firsts(sort((records_of(row["ear"]) for row in map(columns, rest)), run), 0)
    count = first.rows - inner_rank + shortcuts
    pieces = every_number(count, run)
    require(same(numbers, (batch & NONE for batch in pieces)), "an ear is not one path or cycle")
    require_figures(ears, bridges=bridges, ears=count)


def verify_bridges(answer: Answer, graph: Graph, found: Records, run: Run) -> None:
    verify_ears(ears := ear_rows(found, run), graph, run)
    require_figures(answer, bridges=ears.summary["bridges"])
    expected = (batch.filter(batch["ear"].is_null()) for batch in ears.rows)
    require(same(_ends(answer.rows), _ends(expected)), "the rows are not the edges without an ear")
