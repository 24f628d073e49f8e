"""A store from someone else: nothing outside it is touched, and its manifest is not believed."""

import copy
import datetime
import decimal
import json
import os
import shutil
import sys
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.runtime.run import Run
from emgraph.store import store as stores
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.manifest import Weights
from tests.importing import saved
from tests.support import rows

LINKS = "src,dst,weight,gbps\n1,2,5,10\n1,2,7,40\n2,3,300,10\n3,3,2,1\n3,3,4,1\n1,4,9,10\n4,x\n"
MORE = "src,dst,weight,gbps\n2,4,1,1\n"
LEVELS = [(1, 0), (2, 1), (3, 2), (4, 1)]
EDGES = "edges/part-00000.parquet"


def imported(duplicates="keep", text=LINKS, **options):
    places = saved("id,x\n1,0.5\n", "places.csv")
    options |= {"keep": "gbps", "vertices": places, "bad_rows": "skip", "duplicates": duplicates}
    return eg.import_edges(saved(text, "links.csv"), "g.emg", **options).path


def append():
    return eg.import_edges(saved(MORE, "more.csv"), "g.emg", append=True)


def edit(place, value, manifest=None):
    """Set a field of the manifest, which is named like "weights.most"."""
    path = Path("g.emg/manifest.json")
    holder = fields = copy.deepcopy(manifest) or json.loads(path.read_text())
    *parents, last = (int(key) if key.isdecimal() else key for key in place.split("."))
    for key in parents:
        holder = holder[key]
    holder[last] = value
    path.write_text(json.dumps(fields))


def snapshot(folder):
    paths = [folder, *folder.rglob("*")]
    return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in paths}


def moved_outside(name):
    """Leave a link in place of a part of the store. Returns the folder that now holds the part."""
    outside = Path("outside").absolute()
    outside.mkdir()
    shutil.move(f"g.emg/{name}", outside / "part")
    Path("g.emg", name).symlink_to(outside / "part")
    return outside


@pytest.mark.parametrize("table", ["edge_partitions.0", "origin.ledger.unmerged"])
@pytest.mark.parametrize("way", ["../{}", "edges/../../{}", "{here}/{}"])
def test_a_path_cannot_leave_the_store(here, table, way):
    store = imported("mean")
    shutil.copy(store / (EDGES if "edge" in table.split("_") else "unmerged.parquet"), "copy")
    edit(f"{table}.path", way.format("copy", here=here))
    with pytest.raises(eg.EmgraphError, match=r"g\.emg/manifest\.json is damaged"):
        eg.open(store)


@pytest.mark.parametrize(
    "name", ["manifest.json", "edges", "vertices", EDGES, "bad-rows.csv", "unmerged.parquet"]
)
def test_a_linked_file_is_refused(here, name):
    imported("mean")
    before = snapshot(outside := moved_outside(name))
    with pytest.raises(eg.EmgraphError, match=f"g.emg/{name} is a symbolic link"):
        append() if name in ("bad-rows.csv", "unmerged.parquet") else eg.bfs("g.emg", 1)
    assert snapshot(outside) == before


@pytest.mark.parametrize("name", ["manifest.json", EDGES])
def test_a_pipe_is_not_waited_for(here, name):
    (imported() / name).unlink()
    os.mkfifo(f"g.emg/{name}")
    with pytest.raises(eg.EmgraphError, match=name):
        eg.open("g.emg")


def use_every_part():
    graph = eg.open("g.emg")
    assert rows(eg.bfs(graph, 1)) == rows(eg.bfs(graph, 1, method="mehlhorn-meyer")) == LEVELS
    assert eg.route(graph, 1, 3, method="landmarks").summary["distance"] == 305
    assert eg.route(graph, 1, 3).method == "landmarks"


@pytest.mark.parametrize(
    "name",
    [
        "index",
        "index/forward",
        "index/forward/heads",
        "index/forward/adjacency.json",
        "index/clustered-euler",
        "index/clustered-euler/clusters.json",
        "index/landmarks-*",
    ],
)
@pytest.mark.parametrize("use", [use_every_part, lambda: eg.check("g.emg"), append])
def test_a_linked_index_is_neither_used_nor_changed(here, monkeypatch, name, use):
    store = imported()
    use_every_part()
    outside = moved_outside(next(store.glob(name)).relative_to(store))
    if (outside / "part").is_dir():
        saved("not emgraph's", outside / "part" / f".emgraph-work-{'0' * 16}" / "notes")
    before, opened = snapshot(outside), []

    def watching(real):
        return lambda path, *rest, **more: opened.append(path) or real(path, *rest, **more)

    def reaches_outside(path):
        return isinstance(path, Path) and path.resolve().is_relative_to(outside.resolve())

    with monkeypatch.context() as patch:
        for owner, function in (os, "open"), (Path, "open"):
            patch.setattr(owner, function, watching(getattr(owner, function)))
        use()
    assert opened and not any(map(reaches_outside, opened))
    assert snapshot(outside) == before
    assert not list(store.glob("index/.emgraph-work-*")) or name == "index"


@pytest.mark.parametrize("name", ["index", "index/forward"])
@pytest.mark.parametrize("make", [Path.touch, os.mkfifo, lambda path: path.symlink_to("../../new")])
def test_something_else_in_place_of_the_index(here, name, make):
    shutil.rmtree(imported() / name)
    make(Path("g.emg", name))
    assert rows(eg.bfs("g.emg", 1)) == LEVELS
    assert not Path("new").exists()


def test_the_store_itself_may_be_a_link(here):
    imported().rename("real.emg")
    Path("g.emg").symlink_to("real.emg")
    shutil.rmtree("real.emg/index")
    assert rows(eg.bfs("g.emg", 1)) == LEVELS
    assert Path("real.emg/index/forward").is_dir()
    assert append().summary["edges"] == eg.check("real.emg").summary["edges"] == 7


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("weights.most", 9),
        ("weights.most", 301),
        ("weights.least", 3),
        ("weights.least", float("nan")),
        ("weights.type", "float64"),
        ("weights", None),
        ("first_id", 2),
        ("first_id", None),
        ("directed", True),
        ("id_type", "string"),
        ("vertices", 5),
        ("edges", 5),
        ("self_loops", -1),
        ("self_loops", 7),
        ("parallel_edges", 6),
        ("parallel_self_loops", 3),
        ("edge_attributes", {}),
        ("edge_attributes.gbps", "string"),
        ("vertex_attributes.y", "double"),
        ("edge_partitions", []),
        ("edge_partitions.0.last", 1),
        ("vertex_partitions.0.first", 1),
        ("format_version", 1),
        ("origin", {}),
    ],
)
def test_an_edit_is_noticed_on_opening(here, place, value):
    imported()
    edit(place, value)
    with pytest.raises(eg.EmgraphError, match=f"damaged: `{place.split('.')[0]}`"):
        eg.open("g.emg")


@pytest.mark.parametrize(
    ("field", "value"), [("self_loops", 1), ("parallel_edges", 1), ("parallel_self_loops", 0)]
)
def test_an_edited_count_is_noticed_by_check(here, field, value):
    imported()
    edit(field, value)
    with pytest.raises(eg.EmgraphError, match=f"damaged: `{field}`"):
        eg.check("g.emg")


def test_arcs_are_not_taken_for_undirected_edges(here):
    shutil.rmtree(imported(text=MORE + "3,1,1,1\n", directed=True) / "index")
    edit("directed", False)
    with pytest.raises(eg.EmgraphError, match="damaged: `directed`"):
        eg.bfs("g.emg", 1)


@pytest.mark.parametrize(("place", "value"), [("weights.most", 9), ("unmerged.rows", 2)])
def test_an_edited_ledger_stops_an_append(here, place, value):
    imported("mean")
    edit(f"origin.ledger.{place}", value)
    for use in append, lambda: eg.check("g.emg"):
        with pytest.raises(eg.EmgraphError, match="damaged: `origin`"):
            use()


def test_a_newer_ledger_stops_only_an_append(here):
    imported()
    edit("origin.ledger", {"version": 2, "unmerged": ["../elsewhere"]})
    assert eg.check("g.emg").summary["intact"]
    with pytest.raises(eg.EmgraphError, match="a newer emgraph"):
        append()


def places_in(value, place=""):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in keys:
        yield f"{place}{key}"
        if key not in ("inputs", "by_path"):  # their keys are file names
            yield from places_in(value[key], f"{place}{key}.")


def test_no_value_of_any_field_gives_a_crash(here):
    manifest = json.loads((imported("mean") / "manifest.json").read_text())
    opened = set()
    for place in places_in(manifest):
        for value in None, True, -1, 10**400, 0.25, "x", [[]], {"x": 1}:
            edit(place, value, manifest)
            try:
                eg.open("g.emg")
                opened.add(place.split(".")[0] if place.startswith("origin.") else place)
            except eg.EmgraphError:
                pass
    sums = {f"{table}_partitions.0.crc32" for table in ("vertex", "edge")}
    assert opened == {"written_by", "origin", *sums}


@pytest.mark.parametrize("method", ["kruskal", "prim", "sweep"])
def test_wrong_bounds_make_no_edge_even_if_the_footers_agree(here, monkeypatch, method):
    shutil.rmtree(imported("min") / "index")
    edit("weights.most", 9)
    monkeypatch.setattr(stores, "contradicted_fields", lambda *_: ())
    with pytest.raises(eg.EmgraphError, match="damaged: `weights`"):
        eg.mst("g.emg", method=method)


@pytest.mark.parametrize("weight", [1, 10])
def test_the_sorter_refuses_a_weight_outside_its_bounds(weight):
    ends = np.zeros(1, np.uint32)
    with Run({}) as run, pytest.raises(eg.EmgraphError, match="outside the bounds"):
        ArcSorter(run, 2**20, 4, Weights("int64", 2, 9)).pack(Arcs(ends, ends, np.array([weight])))


@pytest.mark.parametrize(
    ("table", "column", "values"),
    [
        ("edge", "weight", [7, 5, 9, 300, 2, 4]),
        ("edge", "dst_index", [1, 3, 1, 2, 2, 2]),
        ("vertex", "id", [1, 3, 2, 4]),
        ("vertex", "index", [0, 2, 1, 3]),
    ],
)
def test_check_notices_rows_out_of_order(here, table, column, values):
    path = imported() / {"edge": EDGES, "vertex": "vertices/part-00000.parquet"}[table]
    old = pq.read_table(path)
    pq.write_table(pa.table(old.to_pydict() | {column: values}, old.schema), path)
    edit(f"{table}_partitions.0.bytes", path.stat().st_size)
    edit(f"{table}_partitions.0.crc32", zlib.crc32(path.read_bytes()))
    with pytest.raises(eg.EmgraphError, match=f"{table} table .* is out of order"):
        eg.check("g.emg")


def test_a_store_opens_whatever_parquet_does_to_its_types(here):
    day = datetime.datetime(2020, 1, 2)
    attributes = [
        pa.array([day], pa.timestamp("s", "UTC")),
        pa.array([day.date()], pa.date64()),
        pa.array([day.time()], pa.time32("s")),
        *(pa.array([5], kind) for kind in (pa.duration("s"), pa.int8(), pa.uint32(), pa.float32())),
        *(pa.array(["a"], kind) for kind in (pa.large_string(), pa.binary())),
        pa.array(["a"]).dictionary_encode(),
        pa.array([5]).dictionary_encode(),
        *map(pa.array, ([[1]], [{"a": [1]}], [None], [True], [decimal.Decimal("1.5")])),
    ]
    kept = {f"a{number}": column for number, column in enumerate(attributes)}
    edges = pa.table({"src": [1], "dst": [2], "weight": [-sys.float_info.max], **kept})
    vertices = pa.table({"id": [1], **kept})
    eg.import_edges(edges, "g.emg", keep=list(kept), vertices=vertices)
    assert eg.check("g.emg").summary["intact"]
