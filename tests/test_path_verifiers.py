"""Each verifier must reject an answer with one wrong value."""

import pyarrow as pa
import pytest

import emgraph as eg
from emgraph.commands import orders, pagerank, paths, structure
from emgraph.external.spool import Spool
from emgraph.runtime.errors import VerificationError
from tests.support import Sample

# 3 and 4 form a cycle of no length, and so do 5 and 6, which nothing leads to.
EDGES = [(0, 1, 2), (0, 2, 2), (1, 3, 1), (2, 3, 1), (3, 4, 0), (4, 3, 0), (5, 6, 0), (6, 5, 0)]
COMMANDS = {
    "sssp": (paths.trees, "shortest_paths", lambda g: eg.sssp(g, 0, parents=True, verify=True)),
    "route": (paths.routes, "shortest_route", lambda g: eg.route(g, 0, 4, verify=True)),
    "dfs": (orders, "depth_first_forest", lambda g: eg.dfs(g, verify=True)),
    "toposort": (orders, "topological_order", lambda g: eg.toposort(g, verify=True)),
    "pagerank": (pagerank, "page_ranks", lambda g: eg.pagerank(g, verify=True)),
    "strong": (
        structure,
        "strong_components",
        lambda g: eg.components(g, strong=True, verify=True),
    ),
}


@pytest.mark.parametrize(
    ("command", "column", "changes", "problem"),
    [
        ("sssp", "distance", {4: 4}, "shorter path"),
        ("sssp", "distance", {3: 2, 4: 2}, "no path is as short"),
        ("sssp", "parent", {3: 2}, "not the smallest"),
        ("sssp", "parent", {4: 1}, "no path is as short"),
        ("route", "vertex", {1: 5}, "not an edge"),
        ("route", "distance", {3: 4}, "shorter route"),
        ("dfs", "parent", {4: 1}, "no edge"),
        ("dfs", "parent", {4: None}, "not depth first"),
        ("dfs", "preorder", {4: 0}, "same preorder"),
        ("toposort", "position", {0: 3, 1: 0}, "points backward"),
        ("pagerank", "pagerank", dict.fromkeys(range(7), 1 / 7), "not PageRank"),
        ("strong", "component", {4: 4}, "reach each other"),
        ("strong", "component", {2: 1}, "not connected"),
        ("strong", "component", {3: 4, 4: 4}, "smallest"),
    ],
)
def test_a_wrong_answer_is_rejected(tmp_path, monkeypatch, command, column, changes, problem):
    edges = EDGES[:5] if command == "toposort" else EDGES
    graph = Sample(list(range(7)), edges, directed=True).store(tmp_path)
    module, name, call = COMMANDS[command]
    honest = getattr(module, name)

    def dishonest(*arguments):
        answer = honest(*arguments)
        columns = pa.Table.from_batches(answer.rows).to_pydict()
        columns[column] = [changes.get(row, value) for row, value in enumerate(columns[column])]
        batch = pa.RecordBatch.from_pydict(columns, answer.schema)
        return answer._replace(rows=Spool(arguments[-1], [batch]))

    monkeypatch.setattr(module, name, dishonest)
    with pytest.raises(VerificationError, match=problem):
        call(graph)


def test_a_wrong_table_is_rejected(tmp_path, monkeypatch):
    honest = paths.distance_table

    def by_hops(store, sources, targets, _, out, run):
        return honest(store, sources, targets, True, out, run)

    monkeypatch.setattr(paths, "distance_table", by_hops)
    with pytest.raises(VerificationError, match="not that of a shortest path"):
        eg.distances(Sample(list(range(7)), EDGES).store(tmp_path), verify=True)
