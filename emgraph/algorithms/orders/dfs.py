"""A depth-first forest: of one source's tree, or with each smallest unvisited vertex as a root."""

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.by_vertex import by_vertex
from emgraph.algorithms.traversal.depth_first import NO_PARENT, every_vertex, walk, walk_memory
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.spool import Spool
from emgraph.runtime.bits import words_for
from emgraph.runtime.run import Run
from emgraph.store.store import Store

SCHEMA = pa.schema([("vertex", VERTEX), ("parent", VERTEX), ("preorder", pa.int64())])


def depth_first_forest(store: Store, source: int | None, run: Run) -> Answer:
    n, out = store.vertices, store.adjacency(run)
    run.budget.require(walk_memory(out, run), f"dfs on {n:,} vertices")
    roots = every_vertex(n, run) if source is None else [np.array([source], np.uint32)]
    preorder, trees = Spool(run), 0
    for steps in walk(out, run.budget.zeros(words_for(n), np.uint64, "the search"), roots, run):
        if len(steps.entered):
            preorder.append(batch_of(vertex=steps.entered, parent=steps.parents))
            trees += int(np.count_nonzero(steps.parents == NO_PARENT))
    rows = Spool(run)
    for vertices, numbers, parents in by_vertex(preorder, "parent", run):
        parent = to_arrow(parents, parents != NO_PARENT)
        rows.append(batch_of(vertex=vertices, parent=parent, preorder=numbers))
    summary = {"reached": rows.rows, "trees": trees}
    return Answer("semi-external", summary, SCHEMA, rows, ["vertex", "parent"])
