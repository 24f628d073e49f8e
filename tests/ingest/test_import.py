import bz2
import collections
import gzip
import lzma
import statistics
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.importing import TRIANGLE, imported, table
from tests.support import TINY, rows, samples, spilled


@pytest.mark.parametrize(
    "text",
    [
        "1 2 5\n2 3 6\n3 1 7\n",
        "  1 \t 2   5 \r\n\r\n2 3 6\r\n3 1 7",
        "1\t2\t5\r2\t3\t6\r3\t1\t7\r",
        "# a comment, with commas\n% another\n1,2,5\n# it's \"here\n2, 3, 6\n,,\n3,1,7,\n",
        '\ufeff"Weight","Target","Source"\n"5","2","1"\n6,3,2\n7.0,1.0,3\n',
        "from;to;cost\n1;2;5\n2;3;6\n3;1;7\n",
        "a b c\n1 2 5 # why\n2 3 6\n3 1 7\n".replace("c\n", "length\n"),
        "c roads\np tw 3 3\n1 2 5\nc more\n2 3 6\n3 1 7\n",
        "1 2 5\n2 3 6\n3 1 7\n".encode("utf-16"),
    ],
)
def test_text_layouts(here, text):
    assert table(imported(text)) == TRIANGLE


@pytest.mark.parametrize(
    "compress",
    [gzip.compress, lzma.compress, bz2.compress, lambda b: pa.compress(b, "zstd", asbytes=True)],
)
def test_compression_is_recognised_by_content_and_must_be_whole(here, compress):
    assert table(imported(compress(b"1 2 5\n2 3 6\n3 1 7\n"))) == TRIANGLE
    long = compress("".join(f"{i} {i * i}\n" for i in range(50_000)).encode())
    with pytest.raises(eg.EmgraphError, match="cut short"):
        imported(long[:-20])


def test_dimacs_declares_direction_and_vertices(here):
    graph = imported("c x\np sp 4 2\na 2 1 5\na 1 2 6\n")
    assert table(graph) == [(1, 2, 6), (2, 1, 5)]
    assert table(graph, "vertices") == [(1,), (2,), (3,), (4,)]
    assert table(imported("p sp 4 2\na 2 1 5\na 1 2 6\n", directed=False)) == [(1, 2, 5)]


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("-5 9000000000\n-9223372036854775808 0\n", [-(2**63), -5, 0, 9_000_000_000]),
        ("18446744073709551615 3\n", [3, 2**64 - 1]),
        ("-1 9223372036854775808\n10 9\n", [-1, 9, 10, 2**63]),
        ("007 7\n10 9\n", ["007", "10", "7", "9"]),
        ('NA,null\nC#,é\n#tag,"a,""b""\nc"\n', ["#tag", "C#", "NA", 'a,"b"\nc', "null", "é"]),
        ("New York\tSan Jose\n", ["New York", "San Jose"]),
    ],
)
def test_ids_survive(here, text, ids):
    graph = imported(text)
    assert [vertex for vertex, _ in rows(eg.components(graph))] == ids
    for vertex in ids:
        assert (vertex, 0) in rows(eg.bfs(graph, str(vertex)))


def test_a_late_row_changes_the_type_of_the_whole_column(here):
    text = "1.0 2 1\n" + "".join(f"{i} {i + 1} 2\n" for i in range(2, 30_000)) + "x 5 0.5\n"
    edges = table(imported(text, **TINY))
    assert len(edges) == 30_000
    assert {("1.0", "2", 1.0), ("5", "x", 0.5), ("10", "9", 2.0)} <= set(edges)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1 2\n# c\n3\n", {}, r"edges, line 3 \('3'\): expected 2 fields"),
        ("1 2\n" * 40_000 + "1 2 3\n", TINY, "line 40001 "),
        ("1 2 1\r\n" * 40_000 + "1 2 x\r\n", TINY, "line 40001 .*not a number"),
        ("1 2 1\n1 3 nan\n", {}, "line 2 .*not a finite number"),
        ("1,2\n,3\n", {}, "line 2 .*id is missing"),
        ('a,b\nc,"d\n', {}, "line 2 .*quoted"),
        (b"a,b\nc,\xe9\n", {}, "line 2 .*not UTF-8"),
        ("p tw 3 2\n1 2\n", {}, "cut short"),
        ("p tw 3 1\n1 4\n", {}, "line 2 .*vertices 1 to 3"),
        ("p tw 1000000000000 1\n1 4\n", {}, "at most 4,294,967,294"),
        ("src,dst,km\n1,2,3\n", {"weight": "kms"}, "no column 'kms'.*Did you mean 'km'"),
        ("a b\nb a\n", {"duplicates": "error"}, r"\('a', 'b'\) appears more than once"),
        (f"1 2 {2**62}\n2 1 {2**62}\n", {"duplicates": "sum"}, "overflows"),
        (b"\x01\x00\x00\x00\x02\x00\x00\x00", {}, "neither text nor.*--format binary32"),
    ],
    ids=range(14),
)
def test_bad_input_is_named_and_leaves_nothing(here, text, options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        imported(text, **options)
    assert [path.name for path in here.iterdir()] == ["edges"]


RULES = {"min": min, "max": max, "sum": sum, "mean": statistics.fmean}
WEIGHTS = [st.integers(-9, 9), st.integers(0, 2**55), st.integers(-99, 99).map(lambda w: w + 0.5)]


@given(samples(weights=WEIGHTS, most_vertices=5), st.sampled_from(list(RULES)))
def test_parallel_edges_merge(sample, rule):
    groups = collections.defaultdict(list)
    for src, dst, weight in sample.edges:
        groups[(src, dst) if sample.directed else (min(src, dst), max(src, dst))].append(weight)
    with sample._replace(weighted=True).stored(duplicates=rule, verify=True) as graph:
        found = {edge[:2]: edge[2] for edge in table(graph)}
    expected = {ends: RULES[rule](weights) for ends, weights in groups.items()}
    assert found == (pytest.approx(expected) if rule == "mean" else expected)
    assert graph.summary["duplicates_merged"] == len(sample.edges) - len(groups)
    assert graph.summary["self_loops"] == sum(src == dst for src, dst in groups)


def test_attributes_follow_the_edge_that_wins_and_the_vertex_that_is_listed(here):
    Path("cities.csv").write_text("id,zip,people\nb,007,\nz,12,2.5\na,34,1\n")
    text = "src,dst,km,line,lanes\nb,a,9,slow,1\na,b,4,fast,2\nb,c,1,,3\n"
    graph = imported(text, weight="km", keep="line,lanes", vertices="cities.csv")
    assert table(graph) == [("a", "b", 4, "fast", 2), ("b", "c", 1, None, 3)]
    vertices = [("a", "34", 1.0), ("b", "007", None), ("c", None, None), ("z", "12", 2.5)]
    assert table(graph, "vertices") == vertices
    Path("cities.csv").write_text("id,zip\nb,1\nb,2\n")
    with pytest.raises(eg.EmgraphError, match="repeats"):
        imported(text, vertices="cities.csv")


@pytest.mark.parametrize("label", [lambda v: v, lambda v: v * 2**40 - 2**55, "v{}".format])
@pytest.mark.parametrize("directed", [False, True])
def test_a_spilling_import_of_a_parquet_folder(here, label, directed):
    ends = np.random.default_rng(0).integers(0, 40_000, (100_000, 2)).tolist()
    given_rows = [(label(u), label(v), i % 7, f"row {i}") for i, (u, v) in enumerate(ends)]
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    for i, part in enumerate([given_rows[:70_000], given_rows[70_000:]]):
        columns = [list(column) for column in zip(*part, strict=True)]
        pq.write_table(pa.table(columns, ["src", "dst", "weight", "note"]), f"parts/{i}.parquet")
    listed = sorted({row[0] for row in given_rows}, reverse=True)
    pq.write_table(pa.table({"id": listed, "text": [f"<{v}>" for v in listed]}), "v.parquet")
    expected = {}
    for src, dst, weight, note in sorted(given_rows, key=lambda row: row[2]):
        expected.setdefault((src, dst) if directed or src < dst else (dst, src), (weight, note))

    options = {"keep": ["note"], "vertices": "v.parquet", "directed": directed, "verify": True}
    graph = eg.import_edges("parts" if directed else "parts/*.parquet", "g.emg", **options, **TINY)
    assert spilled(graph)
    eg.export(graph, "out.parquet")
    exported = [tuple(row.values()) for row in pq.read_table("out.parquet").to_pylist()]
    assert exported == sorted((*ends, *rest) for ends, rest in expected.items())
    texts = {vertex: text for vertex, text in table(graph, "vertices") if text}
    assert texts == {vertex: f"<{vertex}>" for vertex in listed}


def test_an_empty_file_is_an_empty_graph(here):
    assert imported("# nothing\n").summary["vertices"] == 0


@pytest.mark.parametrize(("weight", "warned"), [(2**63 - 1, False), (2**63, True)])
def test_whole_weights_that_cannot_stay_exact_are_reported(here, weight, warned):
    (here / "edges.csv").write_text(f"src,dst,weight\n1,2,{weight}\n2,3,1\n")
    warnings = eg.import_edges("edges.csv", "g.emg").summary["warnings"]
    assert ["beyond int64" in warning for warning in warnings] == [True] * warned
