"""A store appears whole, survives damage to its index, and is safe from mistakes."""

import json
import pickle
import shutil
import zipfile
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.runtime.folders import sole_writer
from emgraph.store import tables
from tests.importing import table
from tests.support import ROOT, TINY, rows


@pytest.fixture
def store(here):
    eg.generate("kronecker", "g.emg", scale=11, weights=9, directed=True)
    return here / "g.emg"


def answers(graph):
    return [rows(eg.bfs(graph, 0, parents=True)), rows(eg.mst(graph))]


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        shutil.rmtree,
        lambda index: (index / "reverse/offsets").unlink(),
        lambda index: (index / "forward/heads").write_bytes(b"short"),
        lambda index: flip(index / "forward/heads", 7),
        lambda index: flip(index / "reverse/weights", 5000),
        lambda index: flip(index / "forward/offsets", 15),
        lambda index: flip(index / "forward/adjacency.json", 55),
    ],
)
def test_the_index_is_rebuilt(store, damage):
    expected, before = answers(store), contents(store)
    damage(store / "index")
    assert answers(eg.open(store, **TINY)) == expected
    assert contents(store) == before


def test_another_graphs_index_is_not_used(store):
    expected = answers(store)
    eg.generate("kronecker", "other.emg", scale=11, weights=9, directed=True, seed=1)
    shutil.copytree("other.emg/index", store / "index", dirs_exist_ok=True)
    assert answers(store) == expected


def test_a_damaged_table_is_named(store):
    flip(store / "edges/part-00000.parquet", 900)
    for read in (lambda: eg.info(store, verify=True), lambda: eg.export(store, "e.csv")):
        with pytest.raises(eg.EmgraphError, match=r"g\.emg/edges/part-00000\.parquet"):
            read()
    assert not Path("e.csv").exists()


def test_check_reads_the_optional_parts_of_the_index(here):
    expected = rows(eg.cluster(eg.generate("grid", "g.emg", scale=6)))
    assert not eg.check("g.emg").summary["index_repaired"]
    flip(here / "g.emg/index/clustered-euler/members", 9)
    assert eg.check("g.emg").summary["index_repaired"]
    assert not eg.check("g.emg").summary["index_repaired"]
    assert rows(eg.cluster("g.emg")) == expected


def test_a_store_of_format_1_opens_whole(here):
    with zipfile.ZipFile(ROOT / "tests" / "stores" / "format-1.zip") as archive:
        archive.extractall()
    shutil.copytree(ROOT / "datasets", "datasets")
    places = {"weight": "km", "vertices": "datasets/islands-places.csv"}
    fresh = eg.import_edges("datasets/islands.csv", "fresh.emg", **places)
    stored = contents(here / "islands.emg")
    for ask in (
        lambda graph: eg.sql(graph, "from edges order by all"),
        lambda graph: eg.sql(graph, "from vertices order by all"),
        lambda graph: eg.sssp(graph, "Alder", parents=True),
        lambda graph: eg.bfs(graph, "Alder", method="mehlhorn-meyer"),
        lambda graph: eg.route(graph, "Alder", "Cedar", method="landmarks"),
    ):
        assert rows(ask("islands.emg")) == rows(ask(fresh))
    eg.check("islands.emg")
    assert contents(here / "islands.emg") == stored  # nothing had to be rebuilt
    again = eg.import_edges("datasets/islands.csv", "islands.emg", append=True)
    assert again.summary["rows_appended"] == 0


def test_a_store_of_format_2_opens_whole(here):
    with zipfile.ZipFile(ROOT / "tests" / "stores" / "format-2.zip") as archive:
        archive.extractall()
    stored = contents(here / "links.emg")
    links = [("a", "b", 3, "short"), ("a", "b", 5, "first"), ("a", "b", 5, "second")]
    links += [("b", "c", 2, "only"), ("c", "c", 1, "short loop"), ("c", "c", 4, "long loop")]
    assert table(eg.open("links.emg")) == links
    assert rows(eg.sssp("links.emg", "a")) == [("a", 0), ("b", 3), ("c", 5)]
    assert eg.check("links.emg").summary["edges"] == 6
    assert contents(here / "links.emg") == stored  # nothing had to be rebuilt
    Path("more.csv").write_text("src,dst,km,circuit\nc,b,2,spare\n")
    grown = eg.import_edges("more.csv", "links.emg", append=True)
    assert table(grown) == [*links[:4], ("b", "c", 2, "spare"), *links[4:]]


def test_a_newer_format_is_refused(store):
    manifest = json.loads((store / "manifest.json").read_text())
    (store / "manifest.json").write_text(json.dumps(manifest | {"format_version": 3}))
    with pytest.raises(eg.EmgraphError, match=r"version 3.*Upgrade"):
        eg.open(store)


def test_only_a_store_is_overwritten_and_only_on_request(store, here):
    Path("mine").mkdir()
    Path("mine/manifest.json").write_text("{}")
    (store / "notes.txt").write_text("keep me")
    before = contents(here)
    for dest, overwrite, message in [
        ("mine", True, "not an emgraph store"),
        ("mine/manifest.json", True, "not an emgraph store"),
        ("g.emg", False, "--overwrite"),
        ("g.emg", True, "would delete notes.txt"),
    ]:
        with pytest.raises(eg.EmgraphError, match=message):
            eg.generate("path", dest, scale=2, overwrite=overwrite)
    assert contents(here) == before


def test_a_failed_import_leaves_the_old_store(store, here):
    Path("bad.txt").write_text("1 2\n2 1\n")
    before = contents(here)
    with pytest.raises(eg.EmgraphError):
        eg.import_edges("bad.txt", store, overwrite=True, duplicates="error")
    assert contents(here) == before


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs Linux")
def test_a_reader_keeps_its_graph_while_the_store_is_replaced(store, here):
    expected, reader = answers(store), eg.open(store)
    eg.generate("path", store, scale=3, overwrite=True)
    assert answers(reader) == expected
    assert rows(eg.sql(reader, "SELECT count(*) FROM vertices")) == [(2**11,)]
    assert eg.info(store).summary["vertices"] == 8
    del reader
    eg.generate("path", store, scale=2, overwrite=True)
    assert [path.name for path in here.iterdir()] == ["g.emg"]


def test_a_second_writer_is_refused(store):
    with sole_writer(store), pytest.raises(eg.EmgraphError, match="another run") as caught:
        eg.generate("path", store, scale=2, overwrite=True)
    assert caught.value.exit_code == 75


def test_partitions_hold_disjoint_source_ranges(here, monkeypatch):
    monkeypatch.setattr(tables, "_PARTITION_ROWS", 20_000)
    graph = eg.generate("kronecker", "g.emg", scale=13, verify=True, **TINY)
    sources = [
        pq.read_table(p)["src_index"].to_pylist() for p in sorted(here.glob("g.emg/edges/*"))
    ]
    assert len(sources) > 2
    assert all(sources[i][-1] < sources[i + 1][0] for i in range(len(sources) - 1))
    assert rows(eg.sql(graph, "SELECT count(*) FROM edges")) == [(sum(map(len, sources)),)]


def test_a_graph_can_be_pickled(store):
    assert answers(pickle.loads(pickle.dumps(eg.open(store)))) == answers(store)
