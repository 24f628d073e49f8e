"""The table of hubs changes no row, and spares most reads of dense graphs."""

import shutil
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from scipy.sparse import csgraph, csr_array

import emgraph as eg
from emgraph.engine import hubs, reading
from emgraph.store.store import Store
from tests.problems.graphs import column
from tests.support import ROOT, rows, samples

SMALL = {"work_memory": "6MiB"}  # less than the lists of `skewed`


def tables(graph):
    return list(graph.path.glob("index/hubs-*"))


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(hubs, "LEAST_LIST_BYTES", 0)


@given(samples(most_vertices=30))
def test_rows_stay_the_same(sample):
    def answers(graph):
        found = [eg.bfs(graph, source, parents=True) for source in sample.vertices[::7]]
        return [rows(result) for result in (*found, eg.components(graph))]

    with sample.stored() as graph, pytest.MonkeyPatch.context() as patch:
        expected = answers(graph)
        patch.setattr(hubs, "LEAST_LIST_BYTES", 0)
        patch.setattr(reading, "_DENSE", -1)
        assert answers(graph) == expected and tables(graph)


@pytest.fixture(scope="module", params=[False, True], ids=["undirected", "directed"])
def skewed(request, tmp_path_factory):
    """Hubs, loners, pairs apart, and a tail of more levels than a byte can count."""
    rng, n = np.random.default_rng(1), 60_000
    ends = (rng.random((2, 3_000_000)) ** 4 * (n - 1000)).astype(int)
    tail, apart = np.arange(n - 1001, n - 600), np.arange(n - 500, n - 300, 2)
    ends = rng.permutation(n)[np.hstack([ends, [tail[:-1], tail[1:]], [apart, apart + 1]])]
    path = tmp_path_factory.mktemp("skewed") / "g.emg"
    edges, ids = pa.table({"src": ends[0], "dst": ends[1]}), pa.table({"id": np.arange(n)})
    eg.import_edges(edges, path, vertices=ids, directed=request.param)
    return path, csr_array((np.ones(ends.shape[1]), tuple(ends)), (n, n)), request.param


@pytest.mark.parametrize("budget", [{}, SMALL, SMALL | {"no_page_cache": True, "threads": 1}])
def test_searches_and_components_agree_with_scipy(skewed, budget, here, at_any_size):
    path, matrix, directed = skewed
    graph = eg.open(shutil.copytree(path, "g.emg"))
    by_degree = np.argsort(np.diff(matrix.indptr), kind="stable")
    for source in by_degree[[-1, -30, -3000, 30_000, 1500]].tolist():
        expected = csgraph.dijkstra(matrix, directed, source, unweighted=True)
        for depth in None, 300:
            found = eg.bfs(graph, source, max_depth=depth, **budget)
            reached = np.flatnonzero(expected <= (depth or len(expected)))
            assert (column(found, "vertex") == reached).all()
            assert (column(found, "level") == expected[reached]).all()
    _, labels = csgraph.connected_components(matrix, directed=False)
    _, smallest = np.unique(labels, return_index=True)
    assert (column(eg.components(graph, **budget), "component") == smallest[labels]).all()
    assert len(tables(graph)) == 1


def test_an_import_builds_it_and_the_main_job_reads_less_than_the_lists(here):
    graph = eg.generate("kronecker", "g.emg", scale=19, shuffle=True)
    assert tables(graph)
    lists, budget = (graph.path / "index/forward/heads").stat().st_size, {"work_memory": "32MiB"}
    source = int(np.bincount(column(eg.sql(graph, "FROM edges LIMIT 9999"), "dst")).argmax())
    for result in eg.bfs(graph, source, **budget), eg.components(graph, **budget):
        assert result.cost["read_bytes"] < lists


@pytest.mark.parametrize("reason", ["read-only", "shallow", "full", "view"])
def test_it_is_not_built_where_it_would_not_pay(here, monkeypatch, reason):
    graph = eg.generate("random", "g.emg", scale=8)
    arguments = {"shallow": {"max_depth": 9}, "view": {"where": "src <> 7"}}.get(reason, {})
    expected = rows(eg.bfs(graph, 0, **arguments))
    monkeypatch.setattr(hubs, "LEAST_LIST_BYTES", 0)

    def fail(*_):
        assert reason == "full"
        raise OSError("over quota")

    monkeypatch.setattr(hubs, "_choose", fail)
    if reason == "read-only":
        monkeypatch.setattr(Store, "keeps_extras", lambda _: False)
    assert rows(eg.bfs(graph, 0, **arguments)) == expected
    assert [part.name for part in (graph.path / "index").iterdir()] == ["forward"]


def test_a_damaged_table_is_never_believed(here, at_any_size):
    graph = eg.generate("random", "g.emg", scale=8)
    expected, [table] = rows(eg.components(graph)), tables(graph)
    whole = table.read_bytes()
    table.write_bytes(b"\xff" * 4 + whole[4:])
    lists = (graph.path / "index/forward/heads").stat().st_ino
    assert rows(eg.components("g.emg")) == expected and table.read_bytes() == whole
    assert (graph.path / "index/forward/heads").stat().st_ino == lists


def test_a_stored_table_of_version_1_is_used(here, at_any_size, monkeypatch):
    with zipfile.ZipFile(ROOT / "tests" / "stores" / "hubs-1.zip") as archive:
        archive.extractall()
    monkeypatch.setattr(hubs, "_rows", None)
    assert eg.bfs("dense.emg", 0, verify=True).summary["reached"] == 64
    assert eg.components("dense.emg", verify=True).summary["components"] == 1
