"""Text that is no plain list of edges, and ids that are neither integers nor text."""

import decimal
import uuid

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from tests.formats.test_formats import workbook
from tests.importing import ids, imported, load, table
from tests.support import TINY

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("7 is_a 8\n8 has 9\n9 is_a 5\n", {}, [(7, 8), (8, 9), (9, 5)]),
        (
            "e,likes,f\ng,likes,h\n",
            {"keep": "predicate"},
            [("e", "f", "likes"), ("g", "h", "likes")],
        ),
        (
            "<u:a> <u:p> <u:b> .\n<u:b> <u:q> <u:c> .\n",
            {},
            [("<u:a>", "<u:b>"), ("<u:b>", "<u:c>")],
        ),
        ("1 9 2\n", {"format": "triples"}, [(1, 2)]),
        ("subject predicate object\n1 p 3\n", {"format": "triples"}, [(1, 3)]),
        (
            "1 jazz 2\n2 folk 2\n3 jazz 1\n",
            {},
            [("1", "jazz", 2), ("2", "folk", 2), ("3", "jazz", 1)],
        ),
        ("1 jazz 3\n3 jazz 2\n", {}, [("1", "jazz", 3), ("3", "jazz", 2)]),
        ("a hub c\nc hub y\n", {"weight": "none"}, [("a", "hub"), ("c", "hub")]),
        ("# edges from to\n1 2 3\n", {}, [(1, 2, 3)]),
        ("# i j start end\n1 2 3 4\n", {}, [(1, 2, 3)]),
        ("a hub x\nb hub y\n", {"weight": "none"}, [("a", "hub"), ("b", "hub")]),
        ("5\t6,7\n6\t5,7,8\n7\t8\n", {}, [(5, 6), (5, 7), (6, 5), (6, 7), (6, 8), (7, 8)]),
        ("# day;to;from\n9;2;1\n8;3;2\n", {}, [(1, 2), (2, 3)]),
        ("#gene1\tgene2\tp\tq\na\tb\t1\t2\n", {"header": True, "weight": "q"}, [("a", "b", 2)]),
        ("x;is;y;\ny;is;z;\n", {}, [("x", "y"), ("y", "z")]),
        ("Parties,,\nkey,payer,payee\nk,x,y\n", {}, [("x", "y")]),
        ("# src dst value\n1 2 5\n", {}, [(1, 2, 5)]),
        ("# my graph\nWer Wen\na b\n", {"header": True}, [("a", "b")]),
        ("from to\n1 8 9\n2 9 7\n3 7 8\n", {}, [(7, 8), (8, 9), (9, 7)]),
        ("1 2 5\n2 3\n3 4 # none\n", {"default_weight": 9}, [(1, 2, 5), (2, 3, 9), (3, 4, 9)]),
        ("src,dst,cost\n1,2\n2,3,0.5\n", {"default_weight": 9}, [(1, 2, 9), (2, 3, 0.5)]),
        ("from,to,weight:double\n1,2,0.5\n", {}, [(1, 2, 0.5)]),
    ],
)
def test_layouts(text, options, edges):
    assert table(imported(text, directed=True, **options)) == edges


@pytest.mark.parametrize("gap", ["\t", " "])
def test_sif(gap):
    hub = "big hub" if gap == "\t" else "hub:"
    leaves = [f"leaf{number:05}" for number in range(3000)]
    lines = [[hub, "binds", *leaves], ["alone"], ["x", "blocks", hub]]
    text = "".join(gap.join(line) + " \n  \n" for line in lines)
    graph = imported(text, "net.sif", keep="interaction", directed=True, **TINY)
    assert table(graph) == [*((hub, leaf, "binds") for leaf in leaves), ("x", hub, "blocks")]
    assert ids(graph)[0] == "alone"
    with pytest.raises(eg.EmgraphError, match=r"line 2 .*no target"):
        imported("a pp b\nc pp\n", format="sif")


@pytest.mark.parametrize("directed", [False, True])
def test_matrices_as_pandas_and_numpy_write_them(directed):
    expected = nx.gnm_random_graph(120, 150, seed=2, directed=directed)
    nx.set_edge_attributes(expected, {(u, v): 0.5 + u for u, v in expected.edges}, "weight")
    edges = sorted(expected.edges(data="weight"))
    frame = nx.to_pandas_adjacency(expected)
    np.savetxt("bare.txt", frame.to_numpy())
    sources = {
        "bare.txt": {"format": "matrix"},
        "numbered.csv": frame.to_csv("numbered.csv") or {},
        "blank.csv": frame.replace(0, np.nan)[::-1].to_csv("blank.csv", sep=";", decimal=",") or {},
    }
    for source, options in sources.items():
        graph = load(source, **options, **TINY)
        assert (table(graph), graph.summary["directed"], len(ids(graph))) == (edges, directed, 120)


def test_labelled_matrices():
    rows = [["", "p", "q r", "s"], ["p", 0, 1, 0], ["q r", 1, 0, 0], ["s", 0, 0, 0]]
    cornerless = '"p" "q r" "s"\n"p" 0 1 0\n"q r" 1 0 0\n"s" 0 0 0\n'
    titled = "sep=;\nLinks;;;;\n;p;q r;s;\np;;1;;\nq r;1;;;\ns;0;0;0;\n"
    for content in (cornerless, titled, workbook(Sheet=rows)):
        graph = imported(content)
        assert (table(graph), ids(graph)) == ([("p", "q r")], ["p", "q r", "s"])
    with pytest.raises(eg.EmgraphError, match="0 rows for the vertex 2"):
        imported("0 1 0\n1 0 1\n", format="matrix")
    with pytest.raises(eg.EmgraphError, match=r"line 3 .*no column matches"):
        imported("0 1\n1 0\n1 1\n", format="matrix")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b",p,q\np,0,2\xb2\nq,1,0\n", "line 2 .*not UTF-8"),
        ('src,dst\n"a \\"b\\" c",d\n', "backslash"),
        ('{"source": {"0": 1}, "target": {"0": 2}}', "JSON without a list"),
        ('{"directed": true, "multigraph": false, "adjacency": [[]]}', "JSON without a list"),
        ("// drawn\n/* by\nhand */ digraph {\na -> b;\n}\n", "DOT"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(eg.EmgraphError, match=message):
        imported(text)


def test_removals_in_a_dynamic_network_are_pointed_out():
    [warning] = imported("% sym dynamic\n1 2 +1 5\n1 2 -1 6\n").summary["warnings"]
    assert "removes an edge" in warning


def test_uuid_and_decimal_ids():
    keys = [uuid.UUID(int=number * 2**100 + 171) for number in range(4)]
    column = pa.array([key.bytes for key in keys], pa.uuid())
    edges = pa.table({"src": column[:3], "dst": column[1:]})
    pq.write_table(edges, "uuid.parquet")
    for source in (edges, "uuid.parquet", pd.DataFrame({"src": keys[:3], "dst": keys[1:]})):
        assert table(load(source)) == [(str(keys[i]), str(keys[i + 1])) for i in range(3)]
    numbers = [decimal.Decimal(number) for number in (0, 300, 10**18)]
    for kind in (pa.decimal128(38, 12), pa.decimal128(20, 0), pa.decimal128(20, -2)):
        column = pa.array(numbers, kind)
        assert ids(load(pa.table({"src": column[:2], "dst": column[1:]}))) == [0, 300, 10**18]
    assert ids(load(pa.table({"src": [5], "dst": [decimal.Decimal("6.000")]}))) == [5, 6]


def test_pages_between_numbers_are_ends(here):
    graph = imported("1 /home 2\n2 /home 1\n3 /about 1\n3 /home 4\n")
    assert table(graph)[0] == ("/about", "3", 1)
