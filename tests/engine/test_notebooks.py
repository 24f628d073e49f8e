"""Data in place of files, and errors in Python's own terms."""

import pickle

import networkx as nx
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import emgraph as eg
from emgraph.results.sources import table_names
from tests.support import rows

EDGES = {"src": ["a", "b", "x"], "dst": ["b", "c", "y"], "km": [1, 5, 2]}


def network():
    return nx.from_pandas_edgelist(pd.DataFrame(EDGES), "src", "dst", "km")


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, None])
def test_a_command_takes_data_as_it_takes_a_file(kind):
    data = kind(EDGES) if kind else network()
    assert rows(eg.sssp(data, "a", weight="km")) == [("a", 0), ("b", 1), ("c", 6)]
    assert eg.components(data, where="km < 3").summary["components"] == 3


def test_a_result_is_a_graph_and_a_frame():
    forest = eg.mst(pd.DataFrame(EDGES), weight="km")
    assert forest.columns == forest.to_polars().columns == ["src", "dst", "weight"]
    assert forest.to_polars().rows() == rows(forest)
    assert eg.route(forest, "a", "c").summary["distance"] == 6


def test_a_lazy_frame_imports_or_says_why_not(tmp_path):
    lazy = pl.LazyFrame(EDGES)
    graph = eg.import_edges(lazy.filter(pl.col("km") > 1), tmp_path / "g.emg")
    assert (graph.summary["edges"], graph.summary["format"]) == (2, "polars")
    assert eg.info(lazy.filter(pl.col("km") > 9)).summary["edges"] == 0
    for broken in lazy.select("nothing"), lazy.with_columns(pl.col("src").cast(int)):
        with pytest.raises(eg.EmgraphError, match="the LazyFrame failed"):
            eg.info(broken)


def test_sql_sees_what_the_caller_names():
    graph, parts = pa.table(EDGES), eg.components(pa.table(EDGES))
    people = pd.DataFrame({"age": [30, 40]}, index=pd.Index(["a", "x"], name="id"))
    edges = src = pa.table({"never": [1]}).to_reader()
    text = "SELECT component, age FROM parts, edges JOIN people ON id = src WHERE vertex = dst"
    assert sorted(rows(eg.sql(graph, text))) == [("a", 30), ("x", 40)]
    assert len(edges.read_all()) == 1 and src is edges
    named = {"parts": parts, "people": pl.from_pandas(people[:1], include_index=True).lazy()}
    assert rows(eg.sql(graph, text, tables=named)) == [("a", 30)]
    for tables, message in [({"Edges": parts}, "another table"), ({"t": 3}, "not a table")]:
        with pytest.raises(eg.EmgraphError, match=message):
            eg.sql(graph, "SELECT 1", tables=tables)


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("WITH a AS (SELECT 1), b(x) AS MATERIALIZED (FROM a) FROM b, c", "c"),
        ("WITH a AS (FROM a) FROM a", "a"),
        ("WITH RECURSIVE a AS (SELECT 1 UNION FROM a) FROM a", ""),
        ("FROM (WITH a AS (SELECT 1) FROM a), a", "a"),
        ("CREATE TEMP TABLE a AS FROM b; FROM a", "b"),
        ("SELECT extract(year FROM a), x IS DISTINCT FROM b, y FROM c", "c"),
        ("FROM (a JOIN b USING (x, y)), (SELECT x, y FROM c)", "abc"),
    ],
)
def test_only_tables_that_a_query_lacks_are_looked_for(query, names):
    assert table_names(query) == set(names)


def test_a_variable_does_not_disturb_a_table_of_the_query():
    day = pd.Series([1])
    assert rows(eg.sql(pa.table(EDGES), "WITH day AS (SELECT 7) FROM day")) == [(7 * len(day),)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: eg.reroute(g, "a", "c"), r"via_edge=\(P, Q\), via=V, avoid_edge"),
        (lambda g: eg.bfs(g, "a", work_memory="1KiB"), "^work_memory must be at least"),
        (lambda g: eg.bfs(g, "a", memory="1MiB"), '^memory="1 MiB" is too little'),
        (lambda g: eg.sssp(g, "a", weight="-km"), r"with hops=True\.$"),
        (lambda g: eg.reroute(g, "a", "c", via="b", directed=True), r"with directed=False\.$"),
        (lambda g: eg.bfs(g, "my --source id"), "no vertex 'my --source id'"),
        (lambda g: eg.open("absent", threads=0), "^threads must be"),
    ],
)
def test_errors_name_keywords(keywords_in_errors, call, message):
    with pytest.raises(eg.EmgraphError, match=message):
        call(pa.table(EDGES))


def test_no_route_and_no_such_vertex_can_be_told_apart():
    graph = pa.table(EDGES)
    for call, kind in [
        (lambda: eg.route(graph, "a", "y"), eg.NoRouteError),
        (lambda: eg.reroute(graph, "a", "y", via="b"), eg.NoRouteError),
        (lambda: eg.route(graph, "a", "z"), eg.NoSuchVertexError),
        (lambda: eg.distances(graph, sources=["a", "z"]), eg.NoSuchVertexError),
    ]:
        with pytest.raises(eg.EmgraphError) as failure:
            call()
        assert type(pickle.loads(pickle.dumps(failure.value))) is kind
