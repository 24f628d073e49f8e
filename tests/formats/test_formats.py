"""Each format against its own writers, and damaged copies of each."""

import gzip
import io
import json
import os
import random
import tarfile
import threading
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse

import emgraph as eg
from emgraph.formats import documents
from tests.importing import TRIANGLE, ids, imported, load, saved, table
from tests.support import TINY, cli

EDGES = pa.table(list(map(list, zip(*TRIANGLE, strict=True))), ["src", "dst", "weight"])
TEXT = b"1 2 5\n2 3 6\n3 1 7\n"


def output_of(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)

    return output_of(write)


def tarred(members, compression=""):
    def write(file):
        with tarfile.open(fileobj=file, mode=f"w:{compression}") as archive:
            for name, content in members.items():
                info = tarfile.TarInfo(name)
                info.size = len(content)
                archive.addfile(info, io.BytesIO(content))

    return output_of(write)


def arrow(opener):
    def write(file):
        with opener(file, EDGES.schema) as writer:
            writer.write_table(EDGES, max_chunksize=2)

    return output_of(write)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return output_of(book.save)


def triangle():
    graph = nx.Graph()
    graph.add_weighted_edges_from(TRIANGLE)
    return graph


FILES = {
    "snap": b"# Nodes: 3 Edges: 3\n# FromNodeId\tToNodeId\n" + TEXT,
    "konect": b"% sym positive\n% 3 3 3\n1 2 5 99\n2 3 6 99\n3 1 7 99\n",
    "dimacs": b"c x\np edge 3 3\ne 1 2 5\nc y\ne 2 3 6\ne 3 1 7\n",
    "metis": b"% x\n3 3 001\n2 5 3 7\n% y\n1 5 3 6\n1 7 2 6\n",
    "matrix-market": b"%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 5\n3 2 6\n3 1 7",
    "csv": b'Source,Target,Weight\r\n1,2,5\r\n"2",3,6\r\n3,1,7.0\r\n',
    "jsonl": "".join(json.dumps(row) + "\n" for row in EDGES.to_pylist()).encode(),
    "parquet": output_of(lambda file: pq.write_table(EDGES, file)),
    "arrow": arrow(pa.ipc.new_file),
    "graphml": output_of(lambda file: nx.write_graphml(triangle(), file)),
    "gml": output_of(lambda file: nx.write_gml(triangle(), file)),
    "gexf": output_of(lambda file: nx.write_gexf(triangle(), file)),
    "json": json.dumps(nx.node_link_data(triangle(), edges="links")).encode(),
    "matrix": b",1,2,3\n1,0,5,7\n2,5,0,6\n3,7,6,0\n",
    "pajek": output_of(lambda file: nx.write_pajek(triangle(), file)),
    "xlsx": workbook(
        Roads=[["Title"], [], [None, "From", "To", "Cost"], *((None, *e) for e in TRIANGLE)]
    ),
}


@pytest.mark.parametrize("format", FILES)
def test_recognised_by_content(here, format):
    content = FILES[format]
    for packed in (content, gzip.compress(content), zipped({"a": content}), tarred({"a": content})):
        graph = imported(packed, "graph.dat")
        assert (graph.summary["format"], table(graph)) == (format, TRIANGLE)
    assert table(imported(content, format=format)) == TRIANGLE


@pytest.mark.parametrize(
    "content", [*FILES.values(), tarred({"a": TEXT}, "xz")], ids=[*FILES, "tar"]
)
def test_read_from_a_pipe(here, content):
    os.mkfifo("pipe")
    writer = threading.Thread(target=Path("pipe").write_bytes, args=[content])
    writer.start()
    assert table(load("pipe")) == TRIANGLE
    writer.join()


def test_commands_read_standard_input(here):
    done = cli("export", "-", "-", input=TEXT.decode())
    assert done.stdout == "src,dst,weight\n1,2,5\n1,3,7\n2,3,6\n"


def metis_text(graph, code, constraints):
    sizes, weights, weighted = map(int, code)
    lines = [f"{len(graph)} {graph.size()} {code}" + f" {constraints}" * (constraints > 1)]
    for v in sorted(graph):
        words = [9] * sizes + [v + i for i in range(constraints * weights)]
        words += [x for w in graph[v] for x in [w, v + w][: 1 + weighted]]
        lines.append(" ".join(map(str, words)))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("code", ["000", "001", "010", "011", "100", "101", "110", "111"])
def test_metis_weight_codes_and_long_lines(here, code):
    graph = nx.empty_graph(range(1, 4004))
    graph.add_edges_from([*((700, v) for v in range(701, 4000)), (1, 2), (2, 4), (4, 700)])
    constraints = 1 + (code[:2] == "11")
    found = imported(metis_text(graph, code, constraints), **TINY)
    weighted = code[2] == "1"
    assert table(found) == sorted((u, v, u + v)[: 2 + weighted] for u, v in graph.edges)
    attributes = [9] * int(code[0]) + [3, 4][: constraints * int(code[1])]
    assert (len(ids(found)), table(found, "vertices")[2]) == (4003, (3, *attributes))


@pytest.mark.parametrize("field", ["pattern", "integer", "real"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market_as_scipy_writes_it(here, field, symmetry):
    values = np.random.default_rng(0).integers(0, 9, (30, 30)) * (np.arange(30) % 3 == 0)
    values[-1] = 0
    matrix = scipy.sparse.coo_array(values + values.T * (symmetry == "symmetric"))
    scipy.io.mmwrite(
        "m.mtx", matrix / 4 if field == "real" else matrix, field=field, symmetry=symmetry
    )
    for directed in (None, True):
        graph = load("m.mtx", directed=directed)
        assert graph.summary["directed"] == (directed or symmetry == "general")
        assert (graph.to_scipy()[0] != scipy.io.mmread("m.mtx")).nnz == 0


@pytest.mark.parametrize("label", [int, "v{}".format])
def test_adjacency_lists(here, label):
    graph = nx.gnm_random_graph(60, 100, seed=1, directed=True)
    graph.add_edges_from((60, v) for v in range(100, 5000))
    graph = nx.relabel_nodes(graph, lambda v: label(v))
    nx.write_adjlist(graph, "lists.adjlist")
    found = load("lists.adjlist", directed=True, **TINY)
    assert (table(found), ids(found)) == (sorted(graph.edges), sorted(graph))
    found = imported("1: 2 3\n2 : 3\n4:\n")
    assert (table(found), ids(found)) == ([(1, 2), (1, 3), (2, 3)], [1, 2, 3, 4])


def test_companion_files(here):
    saved(gzip.compress(b"c x\np aux sp co 3\nv 1 -7 4\nv 2 -8 5\nv 3 -9 6\n"), "roads/NY.co.gz")
    saved("p sp 3 1\na 2 1 5\n", "roads/NY.gr")
    for source in ("roads/NY.gr", "roads"):
        assert table(load(source), "vertices") == [(1, -7, 4), (2, -8, 5), (3, -9, 6)]
    properties = b"graph.g.directed = true\ngraph.g.meta.edges = 1\n"
    members = {"g.e": b"2 1\n", "g.v": b"1\n2\n9\n", "g.properties": properties, "g-BFS": b"1 0\n"}
    graph = imported(tarred(members, "gz"))
    assert (graph.summary["format"], table(graph), ids(graph)) == (
        "graphalytics",
        [(2, 1)],
        [1, 2, 9],
    )


def test_archives_with_several_files(here):
    konect = {
        "x/README.x": b"hi",
        "x/meta.x": b"name: x",
        "x/out.x": b"% bip unweighted\n1 1\n1 2\n",
    }
    assert table(imported(tarred(konect, "bz2"))) == [(-2, 1), (-1, 1)]
    saved(zipped({"a.txt": TEXT, "v.txt": b"9\n", "__MACOSX/._a.txt": b"\0"}), "both.zip")
    with pytest.raises(eg.EmgraphError, match=r"holds a.txt, v.txt\. .*like both.zip/a.txt"):
        load("both.zip")
    assert ids(load("both.zip/a.txt", vertices="both.zip/v.txt")) == [1, 2, 3, 9]
    saved(workbook(One=TRIANGLE, Two=[("007", "7")]), "book.xlsx")
    with pytest.raises(eg.EmgraphError, match=r"like book\.xlsx/One"):
        load("book.xlsx")
    assert table(load("book.xlsx/Two")) == [("007", "7")]


def test_binary_pairs_and_arrow_from_other_writers(here):
    for format, kind, most in [("binary32", "<u4", 2**32 - 1), ("binary64", "<i8", 2**40)]:
        pairs = np.array([[1, 2], [0, most]], kind).tobytes()
        assert table(imported(pairs, format=format)) == [(0, most), (1, 2)]
    assert table(imported(arrow(pa.ipc.new_stream))) == TRIANGLE
    frame = pl.DataFrame({"from": ["a", "b"], "to": pl.Series(["b", "c"], dtype=pl.Categorical)})
    for write in (frame.write_ipc, frame.write_ipc_stream):
        content = output_of(lambda file, write=write: write(file, compression="zstd"))
        assert table(imported(content)) == [("a", "b"), ("b", "c")]


def test_json_lines_keep_ids_and_change_type_late(here):
    lines = [f'{{"from": {i}, "to": {i + 1}, "cost": 1, "x": [1]}}' for i in range(3000)]
    assert (
        len(ids(imported("\n".join([*lines, f'{{"from": {2**63}, "to": 0, "cost": 1}}'])))) == 3002
    )
    lines += [
        '{"to": "2020-01-01", "from": "007", "cost": 0.5}',
        "",
        "null",
        '{"from": 1, "to": 2}',
    ]
    with pytest.raises(eg.EmgraphError, match=r"line 3003 .*expected one JSON object"):
        imported("\n".join(lines), **TINY)
    graph = imported("\n".join(lines), bad_rows="skip", **TINY)
    assert table(graph)[:2] == [("0", "1", 1.0), ("007", "2020-01-01", 0.5)]
    assert graph.summary["bad_rows"] == 2


def test_hive_partitions_are_columns(here):
    edges = EDGES.append_column("day", pa.array(["mon day", None, "a/b"]))
    pq.write_to_dataset(edges, "weight=9/lake", partition_cols=["src", "day"])
    for source in ("weight=9/lake", "weight=9/lake/*/*/*.parquet"):
        assert table(load(source, keep="day")) == [tuple(r.values()) for r in edges.to_pylist()]


def test_documents_keep_isolated_vertices_and_parallel_edges(here):
    pajek = '% x\n*Vertices 4\n1 "a b"\n2 "c"\n*Arcs\n1 2 3\n1 2\n*Edgeslist\n2 3\n'
    graph = imported(pajek)
    assert (table(graph), len(ids(graph))) == ([("3", "c", 1), ("a b", "c", 1), ("c", "3", 1)], 4)
    gml = (
        "graph [ node [ id 4 ] node [ id 5 ] node [ id 6 ]"
        + " edge [ source 4 target 5 ]" * 2
        + " ]"
    )
    graph = imported(gml)
    assert (graph.summary["rows_read"], ids(graph)) == (2, [4, 5, 6])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FILES["konect"][:-9], "2 rows, but its header says 3.*cut short"),
        (FILES["matrix-market"][:-6], "2 rows, but its header says 3.*cut short"),
        (b"6 5\n2\n1 3\n2 4\n3 5\n", "cut short"),
        (b"6 5\n2\n1 3\n2 4\n3 5\n4 6\n", "cut short"),
        (FILES["metis"].replace(b"2 6\n", b"2 8\n"), "from both ends"),
        (arrow(pa.ipc.new_stream)[:-8], "cut short"),
        (FILES["parquet"][:-1], "cut short"),
        (zipped({"a": TEXT})[:-9], "cut short"),
        (tarred({"a": TEXT * 99})[:1024], "cut short"),
        (tarred({"a": TEXT, "b": TEXT})[:1024], "cut short"),
        (tarred({"a": TEXT}, "gz")[:-4], "cut short"),
        (FILES["graphml"][:-30], "cut short"),
        (
            FILES["graphml"].replace(b"<graphml", b'<!DOCTYPE a [<!ENTITY a "b">]><graphml'),
            "entities",
        ),
        (FILES["matrix-market"].replace(b"3 3 3", b"3 4 3"), "not square"),
        (FILES["matrix-market"].replace(b"symm", b"skew-symm"), "general or symmetric"),
        (b"p asn 2 1\nn 1\na 1 2 3\n", "shortest-path"),
        (b"<!DOCTYPE html>\n<p>Not found</p>\n", "web page"),
        (json.dumps({"a": [1], "b": [2]}, indent=1).encode(), "one object on each line"),
        (FILES["json"][:-3], "cut short"),
    ],
    ids=range(19),
)
def test_refusals(here, content, message):
    with pytest.raises(eg.EmgraphError, match=message):
        imported(content)


def test_documents_have_a_size_limit(here, monkeypatch):
    with pytest.raises(eg.EmgraphError, match="whole needs --work-memory"):
        imported(FILES["gml"] + b" " * 100_000, **TINY)
    monkeypatch.setattr(documents, "LARGEST", 100)
    for format in ("gml", "xlsx"):
        with pytest.raises(eg.EmgraphError, match=f"the limit for {format}"):
            imported(FILES[format])


SEEDS = {
    **FILES,
    "adjacency": b"1 2 3 4\n2 1\n3\n4 1 2\n5 1 2 3 4\n",
    "names": 'from;to;cost\n"a;b";é;1,5\n#c;d;2\n'.encode("utf-16"),
    "zip": zipped({"a": TEXT}),
    "tar": tarred({"a": TEXT})[:1536],
}
PIECES = [*(bytes([b]) for b in b'\0\xff\n\r\t ,;"#%-.:{0'), b"9" * 25, b"1e+400", b"\xef\xbb\xbf"]


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(content) + 1)
        piece = random.choice(
            [b"", random.choice(PIECES), random.randbytes(1), content[at // 2 : at]]
        )
        content[at : at + random.choice([0, 1, 1, 1, 4, len(content)])] = piece
    return bytes(content)


@pytest.mark.parametrize("name", SEEDS)
def test_damage_gives_a_graph_or_a_clean_error(here, name):
    rolls, refused = random.Random(name), 0
    for _ in range(int(os.environ.get("EMGRAPH_FUZZ_ROUNDS", 25))):
        content = damaged(SEEDS[name], rolls)
        options = {"bad_rows": rolls.choice(["error", "skip"]), "threads": 1}
        options |= {"format": name} if name in FILES and rolls.random() < 0.3 else {}
        try:
            summary = imported(content, **options).summary
        except eg.EmgraphError:
            refused += 1
        else:
            assert summary["edges"] <= summary["rows_read"], content
    assert refused


@pytest.mark.parametrize(("encoding", "given"), [("utf-16", None), ("cp1252", "cp1252")])
def test_graphml_saved_in_another_encoding_than_it_declares(here, encoding, given):
    nx.write_graphml(nx.Graph([("é", "b")]), "g.graphml")
    Path("saved.graphml").write_bytes(Path("g.graphml").read_text("utf-8").encode(encoding))
    for name in ("g", "saved"):
        graph = eg.import_edges(f"{name}.graphml", f"{name}.emg", encoding=given)
        assert list(graph.to_networkx().edges) == [("b", "é")]
    if given:
        with pytest.raises(eg.EmgraphError, match=r"not UTF-8\. Name its encoding"):
            eg.import_edges("saved.graphml", "other.emg")


def test_cells_that_differ_only_by_blanks_give_a_warning(here):
    book = openpyxl.Workbook()
    for row in ("src", "dst"), ("Bern", "Basel"), ("Chur ", "Bern "):
        book.active.append(row)
    book.save("g.xlsx")
    [warning] = eg.import_edges("g.xlsx", "g.emg").summary["warnings"]
    assert "both 'Bern' and 'Bern '" in warning


def test_a_remark_above_json_lines_is_a_bad_row(here):
    Path("g.txt").write_text('// exported\n{"src": 1, "dst": 2}\n')
    with pytest.raises(eg.EmgraphError, match=r"line 1 .* expected one JSON object"):
        eg.import_edges("g.txt", "g.emg")
    assert eg.import_edges("g.txt", "g.emg", bad_rows="skip").summary["edges"] == 1
