"""Spanning forests, against a plain sequential union-find."""

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.connectivity import joining
from emgraph.engine.verify.streams import (
    require,
    require_figures,
    require_filled,
    same,
)
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import Records, pairs, records_of, sort
from emgraph.problems.mst.kruskal import edges_by_weight
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs


def verify_forest(answer: Answer, graph: Graph, run: Run) -> None:
    """An edge is in the forest exactly when no lighter edges connect its ends."""
    require_filled(answer.rows)
    width = 1 + bool(graph.weights)

    def as_batch(edges: Arcs) -> pa.RecordBatch:
        return batch_of(**dict(zip(("src", "dst", "weight"), edges[: width + 1], strict=False)))

    def as_records(batch: pa.RecordBatch) -> Array:
        src, dst, *weights = map(to_numpy, batch.columns[: width + 1])
        return records_of(pairs(src, dst), *(column.view(np.uint64) for column in weights))

    edges = map(as_batch, edges_by_weight(graph, run))
    needed = Records(run, width, map(as_records, joining(edges, graph.vertices, run)))
    require(answer.rows.rows <= needed.rows, "the forest has a cycle, or an edge the graph lacks")
    present = same(sort(needed, run, 1, run.budget.available), map(as_records, answer.rows))
    require(present, "the forest lacks the lightest edge across some cut")
    weights = (to_numpy(batch["weight"]) for batch in answer.rows)
    if not graph.weighted:
        require(all((column == 1).all() for column in weights), "an edge does not weigh 1")
    require_figures(answer, edges=needed.rows, trees=graph.vertices - needed.rows)
    require(_adds_up(answer), "the summary's total_weight is not that of the rows")


def _adds_up(answer: Answer) -> bool:
    """Whole weights exactly; others to within the rounding of a plain sum."""
    total, size, claimed = 0, 0.0, answer.summary["total_weight"]
    with np.errstate(over="ignore", invalid="ignore"):
        for column in (to_numpy(batch["weight"]) for batch in answer.rows):
            if column.dtype.kind == "f":
                total, size = total + column.sum(), size + np.abs(column).sum()
            else:
                high, low = np.divmod(column.astype(np.int64), 1 << 32)
                total += (int(high.sum()) << 32) + int(low.sum())
    return size == np.inf or abs(total - claimed) <= 1e-12 * size
