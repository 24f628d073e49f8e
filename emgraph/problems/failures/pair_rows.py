"""The rows of failures without demands, and their check by counting components."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.connectivity import smallest_connected
from emgraph.engine.verify.streams import columns, require, require_figures, require_filled, same
from emgraph.external.columns import batch_of
from emgraph.external.joins import matches
from emgraph.external.records import Records, halves, pairs, records_of, sort, with_changes
from emgraph.external.spool import Spool
from emgraph.problems.failures.outcomes import schema_of
from emgraph.problems.failures.separations import separated_pairs
from emgraph.problems.failures.verify import sampled_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


def _every_failure(graph: Graph, of_vertices: bool, run: Run) -> Iterator[Array]:
    if of_vertices:
        return (records_of(np.arange(*it)) for it in spans(graph.vertices, run.batch_rows(64)))
    return (records_of(pairs(links.tails, links.heads)) for links in graph.links(run))


def pair_rows(graph: Graph, of_vertices: bool, top: int | None, run: Run) -> Answer:
    table = separated_pairs(graph, of_vertices, run)

    def failures(harmful: bool) -> Iterator[Array]:
        """(~pairs, the failure)"""
        for batch, found, matched in matches(_every_failure(graph, of_vertices, run), table, 2, 0):
            counts = found[:, 1] * matched
            yield records_of(~counts, batch[:, 0])[(counts > 0) == harmful]

    worst, rows = Records(run, 2, sort(failures(True), run)), Spool(run)
    for batch in (batch for part in (worst, failures(False)) for batch in part):
        batch = batch if top is None else batch[: top - rows.rows]
        src, dst = halves(batch, 1)
        names = {"vertex": dst} if of_vertices else {"src": src, "dst": dst}
        counts, unknown = (~batch[:, 0]).view(np.int64), pa.nulls(len(batch), pa.float64())
        if len(batch):
            rows.append(batch_of(**names, unroutable=counts, cost_change=unknown))
        if rows.rows == top:
            break
    schema = schema_of(of_vertices, unroutable=pa.int64(), cost_change=pa.float64())
    answer = Answer("depth-first", {"cost": None}, schema, rows, schema.names[:-2])
    return answer.checked_by(_verify, graph, of_vertices, top, run)


def _records(rows: Spool) -> Iterator[Array]:
    for row in map(columns, rows):
        failures = row["vertex"] if "vertex" in row else pairs(row["src"], row["dst"])
        yield records_of(~row["unroutable"], failures)


def _connected_pairs(graph: Graph, of_vertices: bool, failure: int | None, run: Run) -> int:
    """Without a vertex, or without one link in each direction between two."""

    def others() -> Iterator[pa.RecordBatch]:
        seen = set()
        for tails, heads, *_ in graph.links(run):
            down = np.zeros(len(tails), np.bool_)
            if failure is not None and of_vertices:
                down = (tails == failure) | (heads == failure)
            elif failure is not None:
                key = link_keys(*halves(records_of(np.array([failure], np.uint64))))
                for link in np.flatnonzero(link_keys(tails, heads) == key):
                    down[link] = tails[link] not in seen
                    seen.add(tails[link])
            yield batch_of(src=tails[~down], dst=heads[~down])

    names = sort(map(records_of, smallest_connected(others(), graph.vertices, run)), run)
    total = passed = first = 0
    for changes, batch in with_changes(names, 0):
        places = np.arange(passed, passed := passed + len(batch))
        firsts = np.maximum.accumulate(np.where(changes, places, first))
        total, first = total + int((places - firsts).sum()), firsts[-1]
    return total


def _verify(answer: Answer, graph: Graph, of_vertices: bool, top: int | None, run: Run) -> None:
    require_filled(answer.rows, "cost_change")
    require(
        all(it["cost_change"].null_count == len(it) for it in answer.rows), "pairs have no cost"
    )
    require_figures(answer, cost=None)
    rows = Records(run, 2, _records(answer.rows))
    count = graph.vertices if of_vertices else graph.edge_count + graph.parallel_links
    require(rows.rows == min(top or count, count), "some rows are missing")
    require(same(rows, sort(rows, run)), "the rows are not worst first")
    listed = Records(run, 1, sort((batch[:, 1:] for batch in rows), run))
    for _, _, matched in matches(listed, _every_failure(graph, of_vertices, run), 0, 0):
        require(matched, "a row is of nothing in the graph")
    every = rows.rows < count or same(listed, _every_failure(graph, of_vertices, run))
    require(every, "a row is repeated")
    before = _connected_pairs(graph, of_vertices, None, run)
    for row in sampled_rows(rows.rows, 16 * (graph.edge_count + graph.vertices)):
        [[[count, failure]]] = rows.between(row, row + 1)
        lost = before - _connected_pairs(graph, of_vertices, int(failure), run)
        require(int(~count) == lost, f"row {row + 1} should have {lost} pairs")
