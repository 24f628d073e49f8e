"""Articulation points, from the low points that also tell `failures` what each vertex separates.

Memory: 0.6 bytes a vertex, and 8 to verify. I/O: that of failures/separations.py.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.derived import undirected
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.depth_first import walk_memory
from emgraph.engine.verify.streams import require, require_figures, require_filled, same
from emgraph.engine.vertex_columns import NO_VERTEX, state_of
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import NONE, Records, firsts, records_of, sort, with_changes
from emgraph.external.spool import Spool
from emgraph.problems.dfs import depth_first_forest, verify_dfs
from emgraph.problems.failures.separations import articulation_points
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run

_SCHEMA = pa.schema([("vertex", VERTEX)])


def articulation_rows(graph: Graph, run: Run) -> Answer:
    n = graph.vertices
    job = f"bridges --of vertices on {n:,} vertices"
    require_memory(job, Need(walk_memory(n)), run, verify=Need(8 * n))
    points = articulation_points(graph, run)
    rows = Spool(run, (batch_of(vertex=batch[:, 0].astype(np.uint32)) for batch in points))
    answer = Answer("low-points", {"articulation_points": rows.rows}, _SCHEMA, rows, ["vertex"])
    return answer.checked_by(verify_articulation_points, graph, run)


def verify_articulation_points(answer: Answer, graph: Graph, run: Run) -> None:
    """Without such a vertex, its component falls into two parts or more."""
    parts = Records(run, 1, _parts_left(undirected(graph.unweighted(), run), run))
    repeated = (batch[~first] for first, batch in with_changes(sort(parts, run), 0))
    require_filled(answer.rows)
    listed = (records_of(to_numpy(batch[0])) for batch in answer.rows)
    require(same(listed, firsts(repeated, 0)), "the rows are not the articulation points")
    require_figures(answer, articulation_points=answer.rows.rows)


def _parts_left(graph: Graph, run: Run) -> Iterator[Array]:
    """Each vertex, once for each part that it would leave, by a checked depth-first forest.

    One has its parent. The others are its children's subtrees from which no edge leads higher.
    """
    forest = depth_first_forest(graph, None, run)
    verify_dfs(forest, graph, None, run)
    fields = dict.fromkeys(("preorder", "parent", "above", "reach"), NO_VERTEX)
    state = state_of(forest.rows, graph.vertices, run, **fields)

    def look(tails: Ends, heads: Ends, _: Array) -> None:
        numbers, is_parent = heads.state["preorder"], tails.state["parent"] == heads.vertices
        tails.update(np.minimum, "reach", numbers.copy())
        tails.select(is_parent).update(np.minimum, "above", numbers[is_parent])

    scan_arcs(graph, state, look, run, "Verifying")
    state.spill()
    tree = run.budget.zeros((graph.vertices, 2), np.uint32, "verifying")
    for _, piece in state.pieces():
        tree[piece["preorder"]] = np.column_stack([piece["above"], piece["reach"]])
    _pass_reaches_up(tree)
    for start, piece in state.pieces():
        is_child = piece["parent"] != NO_VERTEX
        hangs = is_child & (tree[piece["preorder"], 1] >= piece["above"])
        yield records_of(np.append(start + np.flatnonzero(is_child), piece["parent"][hangs]))


@kernel
def _pass_reaches_up(tree: Array) -> None:
    for child in range(len(tree) - 1, -1, -1):
        parent = tree[child, 0]
        if parent != NONE:
            tree[parent, 1] = min(tree[parent, 1], tree[child, 1])
