"""Folders that Spark and Delta write, on disk, in archives and on a moto server on loopback."""

import glob
import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.formats.streams import Bytes
from tests.formats.test_formats import output_of, tarred, zipped
from tests.importing import load, saved, table
from tests.store.test_s3 import put
from tests.store.test_s3 import s3 as s3

pytestmark = pytest.mark.usefixtures("here")


def parquet(src, dst):
    edges = pa.table({"src": [src], "dst": [dst], "weight": [1]})
    return output_of(lambda file: pq.write_table(edges, file))


DELTA = {
    "house/calls/_delta_log/0.json": b'{"remove": {"path": "day=1/part-0.parquet"}}',
    "house/calls/day=1/part-0.parquet": parquet(1, 2),
    "house/calls/day=1/part-1.parquet": parquet(2, 3),
}
WAYS_IN = ["house", "house/calls/day=1", "house/*/*/*.parquet", "house/calls/day=1/*0.parquet"]
SPARK = {
    "out/_SUCCESS": b"",
    "out/_temporary/0/task/part-0.parquet": parquet(8, 9),
    "out/part-0.parquet": parquet(1, 2),
}


def everywhere(files, s3):
    """The prefixes under which the files are then found."""
    for name, content in files.items():
        saved(content, name)
        put(s3, name, content)
    return ["", "s3://lake/", saved(zipped(files), "a.zip") + "/", saved(tarred(files)) + "/"]


def test_no_way_into_a_delta_table_reads_deleted_rows(s3):
    paths = [prefix + way for prefix in everywhere(DELTA, s3) for way in WAYS_IN]
    os.symlink("house/calls/day=1", "latest")
    for source in (*paths, "a.zip", "latest", glob.glob("house/calls/day=1/*")):
        with pytest.raises(eg.EmgraphError, match="calls is a Delta or Hudi table"):
            load(source)
    for prefix in ("", "s3://lake/", "a.zip/"):
        graph = load(prefix + "house/calls/day=1/part-1.parquet")
        assert table(graph) == [(2, 3, 1)]
        assert "log may delete" in graph.summary["warnings"][0]


def test_unfinished_files_are_left_out(s3):
    for prefix in everywhere(SPARK, s3):
        for way in ("out", "out/*", "out/**"):
            assert table(load(prefix + way)) == [(1, 2, 1)]
    assert table(load("out/**/*.parquet")) == [(1, 2, 1)]
    for pattern in ("out/*", "out/**/*.parquet"):  # as a shell expands them
        graph = load(sorted(glob.glob(pattern, recursive=True)))
        assert (table(graph), "left out" in graph.summary["warnings"][0]) == ([(1, 2, 1)], True)
    assert len(table(load([saved("1 2\n", "_tmp.txt"), saved("2 3\n", "more.txt")]))) == 2
    assert "unfinished" in load("out/_temporary/*/*/*").summary["warnings"][0]


def test_a_file_is_known_whichever_folder_is_named(here):
    def appended(source, store):
        graph = eg.import_edges(source, here / store, append=True, duplicates="sum")
        return table(graph)[0][2]

    for day in (1, 2):  # the same bytes, but another day's calls
        saved(parquet(1, 2), f"calls/date={day}/part-0.parquet")
    assert [appended(source, "a.emg") for source in ("calls/date=1", "calls", "calls")] == [1, 2, 2]
    assert [appended(source, "b.emg") for source in ("calls", "calls/date=2")] == [2, 2]
    os.chdir("calls/date=2")
    assert [appended(source, "c.emg") for source in (".", here / "calls")] == [1, 2]


@pytest.mark.parametrize("rows", [300_000, 270_000])
def test_an_object_replaced_during_the_import_is_refused(s3, monkeypatch, rows):
    put(s3, "moving.csv", b"1000001,1000002\n" * 300_000)
    waiting, report = [b"1000003,1000004\n" * rows], Bytes.report

    def report_and_replace(*arguments):
        report(*arguments)
        if waiting:
            put(s3, "moving.csv", waiting.pop())

    monkeypatch.setattr(Bytes, "report", report_and_replace)
    with pytest.raises(eg.EmgraphError, match=r"moving\.csv changed while it was read"):
        load("s3://lake/moving.csv")
    assert not os.path.exists("graph.emg")
    assert table(load("s3://lake/moving.csv")) == [(1000003, 1000004)]
