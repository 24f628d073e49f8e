"""Choosing a method, and turning the edges that it finds into rows sorted by (src, dst)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import NOTHING, Method, Need, fits, solve
from emgraph.engine.units import exact_total
from emgraph.external.buckets import fills_blocks
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import Records, records_of
from emgraph.external.spool import Spool
from emgraph.problems.mst.boruvka import boruvka, boruvka_need
from emgraph.problems.mst.contraction import contract
from emgraph.problems.mst.keys import Keys
from emgraph.problems.mst.kruskal import joining_edges, kruskal
from emgraph.problems.mst.prim import prim
from emgraph.problems.mst.sweep import buffer_bytes, sweep
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs, ArcSorter

_CONTRACTIONS = {"boruvka": contract, "sweep": sweep}
_FEW_WINDOWS = 4  # up to this many, Kruskal's scans cost less than a contraction
_SPARSE = 3  # edges for each vertex; below this, one sort beats the many scans of Boruvka


def choose_contraction(graph: Graph, run: Run) -> tuple[str, str]:
    if fills_blocks(buffer_bytes(graph.vertices, run), run):
        return "sweep", ""
    return "boruvka", "the sweep's buffers do not fit either"


def _in_few_windows(graph: Graph) -> Need:
    return Need(4 * graph.vertices // _FEW_WINDOWS)


def _contracted(graph: Graph, method: str, weighted: bool, run: Run) -> Iterator[Arcs]:
    keys = Keys(graph, weighted)
    run.require_disk("contracting the graph", 8 * (1 + keys.words) * graph.edge_count)
    return map(keys.decode, _CONTRACTIONS[method](graph, keys, run))


def any_forest(graph: Graph, run: Run, method: str = "auto") -> Records:
    """The (src, dst) pairs of some spanning forest, ignoring weights and direction."""
    if method == "auto" and fits(_in_few_windows(graph), run):
        found = joining_edges(graph.edges(run), graph, run)
    else:
        method = choose_contraction(graph, run)[0] if method == "auto" else method
        found = _contracted(graph, method, False, run)
    return Records(run, 1, (records_of(link_keys(e.tails, e.heads)) for e in found))


def _methods(graph: Graph, asked: str, run: Run) -> Iterator[Method[Spool]]:
    def method(name: str, find: Callable[..., Iterator[Arcs]], *how: Any) -> Method[Spool]:
        # Spooled, so that the method's state is gone before the rows' sort takes the memory.
        return Method(name, lambda: Spool(run, map(_batch, find(graph, run))), *how)

    def contraction(name: str) -> Callable[[Graph, Run], Iterator[Arcs]]:
        return lambda graph, run: _contracted(graph, name, True, run)

    union_find = Need(4 * graph.vertices)
    if asked == "prim":
        yield method("prim", prim)
    if graph.edge_count <= _SPARSE * graph.vertices:
        yield method("kruskal", kruskal, union_find, "the edges are few enough to sort")
    reason = "each vertex's lightest edge fits in memory"
    yield method("boruvka", boruvka, boruvka_need(graph), reason)
    yield method("kruskal", kruskal, union_find, "a word for each vertex fits in memory")
    reason = "the vertices are joined a part at a time"
    yield method("kruskal", kruskal, _in_few_windows(graph), reason)
    name, reason = (asked, "") if asked in _CONTRACTIONS else choose_contraction(graph, run)
    yield method(name, contraction(name), NOTHING, reason)
    # Kruskal's method is the base case of either contraction.
    yield method("kruskal", contraction(name), NOTHING, f"{name} reduced them first")


def spanning_forest(graph: Graph, asked: str, run: Run) -> Answer:
    method, found, reason = solve("mst", graph, _methods(graph, asked, run), asked, run)
    weights = graph.weights
    sorter = ArcSorter(run, run.budget.available, graph.vertices, weights)
    for edges in found.drained():
        sorter.add(sorter.pack(Arcs(*map(to_numpy, edges.columns[: 3 if weights else 2]))))
    rows = Spool(run, (_batch(edges) for edges in sorter.sorted()))
    columns = (to_numpy(batch["weight"]) for batch in rows)
    summary = {
        "edges": rows.rows,
        "trees": graph.vertices - rows.rows,
        "total_weight": exact_total(columns, weights.type == "float64") if weights else rows.rows,
    }
    kind = weights.type if weights else "int64"
    schema = pa.schema([("src", VERTEX), ("dst", VERTEX), ("weight", kind)])
    return Answer(method, summary | reason, schema, rows, ("src", "dst"))


def _batch(edges: Arcs) -> pa.RecordBatch:
    weights = np.ones(len(edges.tails), np.uint8) if edges.weights is None else edges.weights
    return batch_of(src=edges.tails, dst=edges.heads, weight=weights)
