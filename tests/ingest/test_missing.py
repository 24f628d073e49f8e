"""--null, --default-weight and a repeated --keep."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pytest

import emgraph as eg
from tests.importing import imported, load, saved, table
from tests.support import cli

pytestmark = pytest.mark.usefixtures("here")


def test_marks_are_missing_in_every_role():
    text = "src,dst,weight,age\n1,2,NA,-999\n2,NA,4,7\n3,4,5,NA\n4,5,-999,8\n"
    graph = imported(text, null=["NA", "-999"], default_weight=9, keep="age", bad_rows="skip")
    assert table(graph) == [(1, 2, 9, None), (3, 4, 5, None), (4, 5, 9, 8)]
    assert (graph.summary["bad_rows"], graph.summary["id_type"]) == (1, "int64")
    with pytest.raises(eg.EmgraphError, match=r"line 3.*an id is missing"):
        imported(text, null="NA")


@pytest.mark.parametrize(
    "source, default, weights",
    [
        ("src;dst;weight\n1;2;1,5\n2;3;\n", 2.125, [1.5, 2.125]),
        ("src;dst;weight\n1;2;3\n2;3;\n", -2.125, [3, -2.125]),
        ("src,dst,weight\n1,2,1.5\n2,3,\n", 1e-7, [1.5, 1e-7]),
        (f"src,dst,weight\n1,2,{2**60 + 1}\n2,3,\n", 1.0, [2**60 + 1, 1]),
        ("1 2\n2 3\n", 4, [4, 4]),
        ([2**60 + 1, None], 1.0, [2**60 + 1, 1]),
        ([3, None], 0.5, [3, 0.5]),
        ([0.5, float("nan")], 2, [0.5, 2]),
        ([None, None], 0, [0, 0]),
    ],
)
def test_default_weight(source, default, weights):
    if isinstance(source, list):
        source = pa.table({"src": [1, 2], "dst": [2, 3], "weight": source})
    graph = load(saved(source) if isinstance(source, str) else source, default_weight=default)
    assert [row[2] for row in table(graph)] == weights


def test_a_file_without_weights_joins_one_with_them_and_an_append_inherits():
    files = [saved("1 2\n", "a"), saved("2 3 5\n", "b")]
    load(files, default_weight=7, null="?")
    graph = eg.import_edges(saved("3 4 ?\n4 5 1\n", "c"), "graph.emg", append=True)
    assert table(graph) == [(1, 2, 7), (2, 3, 5), (3, 4, 7), (4, 5, 1)]
    with pytest.raises(eg.EmgraphError, match="finite"):
        load(files, default_weight=float("inf"))


def test_options_may_be_repeated():
    saved("src,dst,a,b,c\n1,2,x,NA,-\n")
    flags = "--keep a --keep b,c --null NA --null - --default-weight 3"
    assert cli("import", "edges", "graph.emg", *flags.split()).returncode == 0
    assert table(eg.open("graph.emg")) == [(1, 2, 3, "x", None, None)]


@pytest.mark.parametrize("dest", ["huge.emg", "huge.csv"])
@pytest.mark.parametrize("kind", ["random", "geometric"])
def test_generate_checks_the_disk_for_its_edges(kind, dest):
    with pytest.raises(eg.EmgraphError, match="needs about"):
        eg.generate(kind, dest, scale=24, edge_factor=2**20)


def test_generate_counts_the_digits_of_text_and_needs_no_disk_for_a_pipe(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=5 * 2**14)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(eg.EmgraphError, match="needs about 128 KiB"):
        eg.generate("random", "edges.csv", scale=14, edge_factor=1)
    os.mkfifo("pipe.csv")
    with ThreadPoolExecutor(1) as pool:
        reader = os.open("pipe.csv", os.O_RDWR)  # so that neither end waits for the other
        text = pool.submit(Path("pipe.csv").read_text)
        try:
            eg.generate("random", "pipe.csv", scale=14, edge_factor=1, overwrite=True)
        finally:
            os.close(reader)
    assert text.result().count("\n") == 1 + 2**14
