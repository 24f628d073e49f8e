"""Text as people and spreadsheets save it."""

import csv
import io
import itertools
import random
import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.importing import TRIANGLE, ids, imported, load, saved, table
from tests.support import TINY, cli, measured

ROADS = [("Basel", "Zürich", 7.5), ("Bern", "New York", 12.0), ("Bern", "Zürich", 1234.25)]


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("delimiter", [",", "\t", ";", "|", " "])
def test_ways_of_saving_a_table(here, delimiter):
    header = ("Source", "TARGET", "Length (km)")
    layouts = [
        [header, *ROADS],
        ROADS,
        [(*row[::-1], "x") for row in [header, *ROADS]],
        [("Roads", "", ""), ("", "", ""), header, *ROADS, ("", "", "")],
        [(i or "", *row, "") for i, row in enumerate([header, *ROADS])],
    ]
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]
    styles = itertools.product(["\n", "\r\n", "\r"], [csv.QUOTE_MINIMAL, csv.QUOTE_ALL], [0, 1])
    cycled = (
        itertools.cycle(layouts[: 3 if delimiter == " " else 5]),
        itertools.cycle(encodings[1:]),
    )
    for (end, quoting, cut), rows, encoding in zip(styles, *cycled, strict=False):
        text = written(rows, delimiter=delimiter, lineterminator=end, quoting=quoting)
        assert table(imported((text.rstrip(end) if cut else text).encode(encoding))) == ROADS, text


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nsrc;dst;cost\n1;2;5\n2;3;6\n3;1;7\n",
        "Road lengths\nA,B,distance\n1,2,5\n2,3,6\n3,1,7\n",
        "Exported:,today,by me\n\nfrom,to,cost\n1,2,5\n2,3,6\n3,1,7\n",
        "My roads\nsrc dst weight\n1 2 5\n2 3 6\n3 1 7\n",
        'from,to,"weight\n(km)"\n1,2,5\n2,3,6\n3,1,7\n',
        "id,a,b,weight\n9,1,2,5\n8,2,3,6\n7,3,1,7\n",
        "to_stop,from_stop,distance\n2,1,5\n3,2,6\n1,3,7\n",
        '"from" "to" "weight"\n"1" 1 2 5\n"2" 2 3 6\n"3" 3 1 7\n',
        "1.000000000000000000e+00 2.000000000000000000e+00 5e+00\n2 3 6\n3 1e+00 7\n",
        "1 2 {'weight': 5}\n2 3 {'weight': 6}\n3 1 {'weight': 7}\n",
        "\ufeff1\t2 5\n\ufeff2  3\t\t6\n#3 4 9\n3 1 +7\n",
        "1;2;5,0\n2;3;6,0\n3;1;7\n",
        "1 2 5,0\n2 3 6,0\n3 1 7,0\n",
        "# a long preamble\n" * 20_000 + "1 2 5\n2 3 6\n3 1 7\n",
    ],
    ids=range(14),
)
def test_layouts_of_a_triangle(here, text):
    graph = imported(text)
    assert table(graph) == TRIANGLE
    assert graph.summary["rows_read"] == 3


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (["12,5", "1.234,5", "1,500", "1\xa0000,25"], [12.5, 1234.5, 1.5, 1000.25]),
        (["1,234.5", "\N{MINUS SIGN}2", "1.500", "1'000"], [1234.5, -2, 1.5, 1000]),
        (["1.500", "12.000", "7.125"], [1.5, 12, 7.125]),
        (["1.125", "12"], [1.125, 12]),
        (["1"] * 20_000 + ["0,5"], [1] * 20_000 + [0.5]),
        (["9007199254740993", "2.0"], [2**53 + 1, 2]),
    ],
    ids=range(6),
)
def test_numbers_as_they_are_written(here, weights, expected):
    lines = "".join(f"0\t{i}\t{weight}\n" for i, weight in enumerate(weights))
    assert [e[2] for e in table(imported(f"src\tdst\tweight\n{lines}", **TINY))] == expected


FRIENDS = "".join(f"{a},{b}\n" for a, b in itertools.combinations("pqrstuvw", 2))
CLIQUE = "".join(f"{a} {b}\n" for a, b in itertools.combinations(range(1, 6), 2))


@pytest.mark.parametrize(
    ("text", "remedy", "options", "edge"),
    [
        ("1;2;1,500\n", "--decimal comma", {"decimal": "comma"}, (1, 2, 1.5)),
        ('1,2,"1,500"\n', "--decimal point", {"decimal": "point"}, (1, 2, 1500)),
        ("1;2;1.500\n", "--decimal comma", {"decimal": "comma"}, (1, 2, 1500)),
        ("1;2;1.500\n1;3;2,5\n", "--decimal", {"decimal": "comma"}, (1, 2, 1500)),
        ("1.000\t2\n", "--text-ids", {"text_ids": True}, ("1.000", "2")),
        (b"Gen\xe8ve,Sion\n", "--encoding", {"encoding": "cp1252"}, ("Genève", "Sion")),
        ("北京,上海\n".encode("gbk"), "--encoding", {"encoding": "gbk"}, ("上海", "北京")),
        ("#py c\nc go\n", "--no-comments", {"comments": False}, ("#py", "c")),
        ("#old names\nc go\n", "--comments", {"comments": True}, ("c", "go")),
        ("#a #b\n#b #c\n", "--no-comments", {"comments": False}, ("#a", "#b")),
        ("1,2\n#N/A,3\n", "--comments", {"comments": True}, (1, 2)),
        ("Absender,Ziel\n" + FRIENDS, "--header", {"header": True}, ("p", "q")),
        ("5 10\n" + CLIQUE, "--skip-lines 1", {"skip_lines": 1}, (1, 2)),
        ("Date:,today\nsrc,dst\na,b\n", "--skip-lines 1", {"skip_lines": 1}, ("a", "b")),
        ("A fine graph\n1 2\n3 4\n", "--skip-lines", {"skip_lines": 1}, (1, 2)),
        ("3 3\n2 3\n1 3\n1 2\n", "--format metis", {"format": "metis"}, (1, 2)),
        ("time,a,b,c\n1,2,3,4\n", "--src and --dst", {"src": "b", "dst": "c"}, (3, 4)),
        ("0 1 0 1\n1 0 1 0\n" * 2, "matrix.*--no-header", {"header": False}, (0, 1, 0)),
        ("Roads\n1 2\n3 4\n", "--skip-lines", {"skip_lines": 1}, (1, 2)),
        ("(1, 2)\n", "--format csv", {"format": "csv"}, ("(1", "2)")),
        ("src,dst\na,b\nsrc,dst\n", "skip", {"bad_rows": "skip"}, ("a", "b")),
    ],
    ids=range(21),
)
def test_an_ambiguous_file_names_the_option_that_settles_it(here, text, remedy, options, edge):
    with pytest.raises(eg.EmgraphError, match=remedy):
        imported(text)
    assert table(imported(text, **options))[0] == edge


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("person,friend\nAnn,Bo\n", ["Ann", "Bo"]),
        ("#source,target\nAnn,#bo\n#bo,Cy\n", ["#bo", "Ann", "Cy"]),
        ("node1,node2\nnode3,node4\n", ["node1", "node2", "node3", "node4"]),
        ("node1,node2\nAnn,Bo\n", ["Ann", "Bo"]),
        (",0,1\n0,5,6\n1,6,7\n", [5, 6, 7]),
        ("(0,1) (0,2)\n", ["(0,1)", "(0,2)"]),
        ("1e5 2\n", ["1e5", "2"]),
        ("1 2\n2 2.5\n", ["1", "2", "2.5"]),
        ("1.23457E+11 5\n", ["1.23457E+11", "5"]),
        ("192.168.100.200 10.0.0.1\n", ["10.0.0.1", "192.168.100.200"]),
        ("source,target,5\nsource,a,1\n", ["a", "source", "target"]),
        ("src,dst,2024\nb,a,1\n", ["a", "b"]),
        ("1 -> 2\n2 -> 3\n", [1, 2, 3]),
        ("2 1\n1 2\n", [1, 2]),
        ("p q\nc d\n", ["c", "d", "p", "q"]),
    ],
)
def test_what_is_an_id(here, text, expected):
    assert ids(imported(text)) == expected


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("1 2\nNA 3\n", "all ids are text, because of edges, line 2"),
        ("# Nodes: 3 Edges: 2\n1 2\n", "probably cut short"),
        ("Wer,Wen\nAnn,Bo\nBo,Cy\n", "was read as an edge"),
        ("Zu\u0308rich,Bern\n", "accent as a separate character"),
        ("a,b,oops\nc,d,4\n", "was read as a header"),
        ("", "has no edges"),
    ],
)
def test_a_doubtful_reading_is_said(here, text, warning):
    assert [warning in said for said in imported(text).summary["warnings"]] == [True]


def test_skipped_rows_are_counted_and_saved(here):
    faults = ["1,2", "1,2,nan,x", "1,2,,x", ",2,3,x", '1,"2"x,3,y', "=1,2,3,4,5", "1,2\0,3,x"]
    lines = [f"{i},{i + 1},2,ok" for i in range(20_000)]
    for place, fault in enumerate(faults):
        lines[1 + 3000 * place] = fault
    graph = imported("src,dst,cost,note\n" + "\n".join(lines), bad_rows="skip", **TINY)
    summary = graph.summary
    assert (summary["rows_read"], summary["bad_rows"], summary["id_type"]) == (19_993, 7, "int64")
    assert (summary["format"], summary["columns_ignored"]) == ("csv", ["note"])
    assert summary["columns"] == {"src": "src", "dst": "dst", "weight": "cost"}
    with open(summary["bad_rows_file"], newline="") as file:
        found = [(row["file"], int(row["line"]), row["text"]) for row in csv.DictReader(file)]
    safe = [f"'{fault}" if fault[0] == "=" else fault for fault in faults]
    assert found == [("edges", 3 + 3000 * place, text) for place, text in enumerate(safe)]
    with pytest.raises(eg.EmgraphError, match="every row"):
        imported("1 2 x\n2 3 y\n", bad_rows="skip")


NAMES = st.text('ab1 ,;"\n\t#é', min_size=1, max_size=5).map("n{}".format)


@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_whatever_the_csv_module_quotes_comes_back(edges, delimiter):
    text = written([("src", "dst"), *edges], delimiter=delimiter, quoting=csv.QUOTE_ALL)
    with tempfile.TemporaryDirectory() as folder:
        graph = eg.import_edges(saved(text, f"{folder}/e"), f"{folder}/g", directed=True)
        assert table(graph) == sorted(set(edges))


def test_chunks_may_end_anywhere(here):
    choose = random.Random(0).choice
    names = ["7", "a", 'q"uote', "line\r\nbreak", "é" * 9, "x,y", "#tag"]
    edges = [(f"{choose(names)}{i}", choose(names)) for i in range(15_000)]
    text = written([("src", "dst"), *edges]).replace("\r\n7", '\r\n# so, "they say\r\n7')
    for encoding in ("utf-8", "utf-16"):
        assert table(imported(text.encode(encoding), directed=True, **TINY)) == sorted(edges)


def test_odd_paths_and_names_stay_text(here):
    folder = 'it\'s "ünï" [1] *; --x'
    column = 'a"; DROP VIEW edges; --[red]\x1b[2J'
    source = saved(written([("src", "dst", column), ("[b]x", "\x1b[31m", 1)]), f"{folder}/e f.csv")
    done = cli("import", source, f"{folder}/g.emg", "--keep", column)
    assert done.returncode == 0, done.stderr
    shown = cli("sql", f"{folder}/g.emg", "FROM edges").stdout
    assert "[b]x" in shown
    assert "DROP VIEW edges; --[red]\\x1b[2J" in shown
    assert "\x1b" not in shown + done.stdout


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (b"", b"7", "no row ends within 4 MiB"),
        (b"1 2\n" * 50_000, b"7", "line 50001: no row ends"),
        (b"1,2\n" * 50_000 + b'"', b"1,2\n", "line 50001: no row ends"),
        (b"1," * 20_000 + b"1\n", b"\n", "more than 16,384 columns"),
        (
            b"%%MatrixMarket matrix coordinate real general\n" + b"1000000000000 " * 3,
            b"\n",
            "at most",
        ),
        (b"1000000000000 1\n2\n1\n\n5\n4\n", b"\n", "at most 4,294,967,294"),
    ],
    ids=range(6),
)
def test_limits_refuse_without_reading_on(here, start, filler, message):
    with open("edges", "wb") as file:
        file.write(start + filler * (12 * 2**20 // len(filler) if filler != b"\n" else 1))
        if filler != b"\n":
            file.truncate(2**30)
    with pytest.raises(eg.EmgraphError, match=message):
        load("edges", memory="512MiB")


def test_a_long_pipe_stays_inside_the_memory(here):
    ends = np.random.default_rng(0).integers(0, 10**6, (50_000, 2))
    text = "".join(f"{u} {v}\n" for u, v in ends.tolist()) * 60
    output, peak = measured("import", "-", "g.emg", "--memory", "512MiB", input=text)
    assert (output["summary"]["rows_read"], output["summary"]["edges"]) == (3_000_000, 50_000)
    assert peak < 512
