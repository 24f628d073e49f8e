"""Data to and from Python's libraries, exported files, and use from threads and processes."""

import csv
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings

import emgraph as eg
from tests.importing import TRIANGLE, ids, load, table
from tests.support import TINY, rows, samples

COLUMNS = dict(zip(["src", "dst", "weight"], map(list, zip(*TRIANGLE, strict=True)), strict=True))
OBJECTS = {
    "table": lambda: pa.table(COLUMNS),
    "stream": lambda: pa.table(COLUMNS).to_reader(1),
    "pandas": lambda: pd.DataFrame(COLUMNS, index=[9, 7, 8]).astype({"dst": "category"}),
    "unnamed pandas": lambda: pd.DataFrame(TRIANGLE).astype({0: "Int64"}),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "duckdb": lambda: duckdb.sql("FROM (VALUES (1, 2, 5.0), (1, 3, 7), (2, 3, 6)) t(u, v, cost)"),
    "numpy": lambda: np.array(TRIANGLE, float),
    "records": lambda: np.array(TRIANGLE, [("from", ">i4"), ("to", "u1"), ("cost", "f4")]),
    "tuples": lambda: TRIANGLE,
    "dict": lambda: COLUMNS,
    "networkx": lambda: nx.Graph([(u, v, {"weight": w}) for u, v, w in TRIANGLE]),
    "result": lambda: eg.sql(eg.import_edges(TRIANGLE, "other.emg"), "FROM edges"),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_objects_import(here, kind):
    assert table(load(OBJECTS[kind]())) == TRIANGLE


def test_typed_ids_keep_their_type(here):
    for frame in (pd.DataFrame, pl.DataFrame, pa.table):
        assert ids(load(frame({"a": ["10", "NA"], "b": ["9", "007"]}))) == ["007", "10", "9", "NA"]
    assert ids(load([(-1, 2**63), (2**63, 5)])) == [-1, 5, 2**63]
    assert ids(load(pd.DataFrame({"a": [1, "x"], "b": [2, 3]}))) == ["1", "2", "3", "x"]
    listed = pd.DataFrame({"id": [9, 1], "size": [2.5, None]})
    assert table(load([(1, 2)], vertices=listed), "vertices") == [(1, None), (2, None), (9, 2.5)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"a": [1, 2], "b": [2, 3], "weight": [1, np.nan]}), "row 2 .*missing"),
        (np.array([[1.5, 2]]), "row 1 .*whole number"),
        (np.array([[2**25, 2]], np.float32), "row 1 .*whole number"),
        (np.ones((2, 9)), "Transpose"),
        (scipy.sparse.eye_array(2, 3), "square"),
        (nx.Graph([(1, "1")]), "print alike"),
        (pa.table({"a": [[1]], "b": [2]}), "neither integers nor"),
        (42, "cannot import a int"),
    ],
)
def test_unusable_objects(here, data, message):
    with pytest.raises(eg.EmgraphError, match=message):
        load(data)


@settings(max_examples=20)
@given(samples())
def test_round_trips(sample):
    expected = sample.networkx()
    with sample.stored() as graph, tempfile.TemporaryDirectory() as folder:
        converted = graph.to_networkx()
        assert (sorted(converted), converted.is_directed()) == (sample.vertices, sample.directed)
        matrix, names = graph.to_scipy()
        assert names.tolist() == sample.vertices
        for found in (matrix, nx.to_scipy_sparse_array(converted, sample.vertices)):
            assert (found != nx.to_scipy_sparse_array(expected, sample.vertices)).nnz == 0
        again = eg.import_edges(converted, f"{folder}/a")
        assert (table(again), ids(again)) == (table(graph), sample.vertices)
        again = eg.import_edges(matrix, f"{folder}/b")
        assert (again.to_scipy()[0] != matrix).nnz == 0

        eg.export(graph, f"{folder}/g.mtx")
        assert (scipy.io.mmread(f"{folder}/g.mtx") != matrix).nnz == 0
        for name in ["g.mtx", "g.gr"] + ["g.graph"] * (not sample.directed):
            summary = eg.export(graph, f"{folder}/{name}", verify=True).summary
            again = eg.import_edges(f"{folder}/{name}", f"{folder}/c", overwrite=True)
            dense = matrix.toarray()
            if name == "g.graph":
                assert summary["self_loops_omitted"] == np.count_nonzero(dense.diagonal())
                np.fill_diagonal(dense, 0)
            assert (again.to_scipy()[0].toarray() == dense).all()
        if sample.vertices != list(range(1, len(names) + 1)):
            with open(summary["ids_file"], newline="") as file:
                listed = list(csv.reader(file))[1:]
            assert listed == [[str(i + 1), str(v)] for i, v in enumerate(sample.vertices)]


def test_exported_text(here):
    graph = load([(1, 2, 5), (2, 4, 6)], vertices=[3, 5])
    eg.export(graph, "g.graph")
    assert Path("g.graph").read_text() == "5 2 1\n2 5\n1 5 4 6\n\n2 6\n\n"
    eg.export(graph, "g.txt", format="dimacs")
    assert Path("g.txt").read_text() == "p sp 5 4\na 1 2 5\na 2 1 5\na 2 4 6\na 4 2 6\n"
    for edges, options in [([(1, 2, 0.5)], {}), ([(1, 2, 0)], {}), ([(1, 2)], {"directed": True})]:
        with pytest.raises(eg.EmgraphError, match=r"Export to \.mtx"):
            eg.export(load(edges, **options), "g.graph")


def test_a_large_export_comes_back(here):
    edges = np.random.default_rng(0).integers(1, 50_000, (80_000, 3))
    graph = load(edges[edges[:, 0] != edges[:, 1]], vertices=np.arange(1, 90_000))
    expected = table(graph)
    for name in ("g.graph", "g.mtx", "g.gr", "g.tsv"):
        eg.export(graph, name, **TINY)
        assert table(eg.import_edges(name, f"{name}.emg", directed=False, **TINY)) == expected


def test_spreadsheet_safe_csv(here):
    names = ["+1", "-x", "=SUM(A1)", "@a", "plain"]
    graph = load([(name, "plain", -2) for name in names])
    eg.export(graph, "exact.csv")
    assert ids(eg.import_edges("exact.csv", "again.emg")) == names
    eg.export(graph, "safe.csv", spreadsheet_safe=True)
    eg.components(graph).write("result.csv", spreadsheet_safe=True)
    safe = ["'+1", "'-x", "'=SUM(A1)", "'@a", "plain"]
    for name, last in (("safe.csv", "-2"), ("result.csv", "'+1")):
        found = list(csv.reader(Path(name).read_text().splitlines()))[1:]
        assert [(row[0], row[-1]) for row in found] == [(text, last) for text in safe]


def test_notebooks_get_escaped_summaries(here):
    graph = load({"src": ["<script>"], "dst": ["$x$"], "<b>": [1]})
    assert "<th>vertices</th><td>2</td>" in graph._repr_html_()
    assert "&lt;b&gt;" in graph._repr_html_()
    shown = eg.components(graph)._repr_html_()
    assert "&lt;script&gt;" in shown
    assert "<script>" not in shown
    assert "$x$" not in shown


def test_an_unknown_vertex_gets_near_matches(here):
    with pytest.raises(eg.EmgraphError, match="Did you mean 'Zürich'"):
        eg.bfs(load([("Zürich", "Bern")]), "zurich")
    with pytest.raises(eg.EmgraphError, match="nearest ids are 5 and 90"):
        eg.bfs(load([(1, 5), (5, 90)]), 50)


def import_and_search(graph, number):
    own = eg.import_edges([(v, v + 1) for v in range(number + 1)], graph.path.parent / f"{number}")
    return eg.bfs(own, 0).summary["depth"], rows(eg.bfs(graph, number))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
def test_concurrent_calls(tmp_path, kind):
    edges = np.random.default_rng(0).integers(0, 500, (3000, 2))
    graph = eg.import_edges(edges, tmp_path / "g.emg")
    expected = [(number + 1, rows(eg.bfs(graph, number))) for number in range(6)]
    if kind == "threads":
        pool = ThreadPoolExecutor(6)
    else:
        pool = ProcessPoolExecutor(1 + (kind == "fork"), multiprocessing.get_context(kind))
    with pool:
        assert list(pool.map(import_and_search, [graph] * 6, range(6), timeout=300)) == expected
    assert rows(eg.bfs(graph, 0)) == expected[0][1]
