"""Small appends and deletions, which are spliced into the stored order."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from emgraph.ingest import repeats
from emgraph.ingest.merging import Merged
from emgraph.runtime.run import Run
from emgraph.store import tables
from tests.importing import ids, load, saved, table
from tests.ingest.test_append import append, content
from tests.support import ROOT, TINY, cli, spilled

RULES = ["min", "max", "sum", "count", "last", "keep", "mean"]


def csv(rows, name):
    lines = "".join(",".join(map(str, row)) + "\n" for row in rows)
    return saved(f"# {name}\nsrc,dst,km,note\n{lines}", name)


def links(least, most):
    end, weight = st.sampled_from([1, 2, 3, 5, 8, 13]), st.sampled_from([1, 2, 2, 7, 0.5])
    return st.lists(
        st.tuples(end, end, weight, st.sampled_from("ab")), min_size=least, max_size=most
    )


def options_of(rule, directed, keep, weighted):
    weight = "km" if rule in ("sum", "mean") or (weighted and rule != "count") else "none"
    return {"duplicates": rule, "directed": directed, "weight": weight, "keep": keep}


OPTIONS = st.builds(
    options_of,
    st.sampled_from(RULES),
    st.booleans(),
    st.sampled_from([None, "note"]),
    st.booleans(),
)


@contextlib.contextmanager
def in_a_folder(batch_rows):
    """With batches so short that equal rows span several."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pytest.MonkeyPatch.context() as patch,
    ):
        usual = Run.batch_rows
        patch.setattr(
            Run, "batch_rows", lambda run, size: batch_rows if size < 64 else usual(run, size)
        )
        yield


@settings(max_examples=60)
@given(links(8, 20), links(1, 4), OPTIONS, st.sampled_from([1, 2, 3, 999]))
def test_a_merge_equals_one_import(old, new, options, batch_rows):
    with in_a_folder(batch_rows):
        append(csv(old, "day0.csv"), **options)
        grown = append(csv(new, "day1.csv"))
        assert content(grown) == content(load("day*.csv", **options))


@settings(max_examples=40)
@given(links(4, 20), links(1, 4), st.booleans(), OPTIONS, st.sampled_from([1, 3, 999]))
def test_a_deletion_equals_an_import_of_the_rest(old, listed, by_vertex, options, batch_rows):
    gone = {row[0] for row in listed[:2]} if by_vertex else {row[:2] for row in listed}
    pairs = gone if by_vertex or options["directed"] else gone | {pair[::-1] for pair in gone}
    rest = [row for row in old if not (gone & {*row[:2]} or row[:2] in pairs)]
    vertices = sorted({end for row in old for end in row[:2]} - gone)
    with in_a_folder(batch_rows):
        before = append(csv(old, "old.csv"), **options).summary
        after = eg.import_edges("grown.emg", delete=sorted(gone), verify=True)
        expected = load(csv(rest, "rest.csv"), vertices=vertices, **options)
        assert (ids(after), table(after)) == (vertices, table(expected))
        assert after.summary["edges_deleted"] == before["edges"] - expected.summary["edges"]
        assert after.summary["vertices_deleted"] == before["vertices"] - len(vertices)
        assert after.summary["duplicates_merged"] == before["duplicates_merged"]
        grown = append(["old.csv", csv(listed, "new.csv")])
        assert table(grown) == table(load(["rest.csv", "new.csv"], **options))


@pytest.mark.parametrize("label", [int, "v{}".format])
def test_beyond_memory(here, monkeypatch, label):
    def edges(ends):
        columns = {end: [label(v) for v in column] for end, column in zip("ab", ends, strict=True)}
        return pa.table(columns | {"weight": np.arange(len(ends[0])) % 7})

    rng, merges, write = np.random.default_rng(0), [], Merged.write
    monkeypatch.setattr(Merged, "write", lambda *given: merges.append(write(*given)))
    old, new = (
        edges(2 * rng.integers(10**6, size=(2, 90_000))),
        edges(rng.integers(999, size=(2, 900))),
    )
    append(old, directed=True)
    grown, whole = append(new, **TINY), load(pa.concat_tables([old, new]), directed=True)
    assert merges and spilled(grown) and table(grown) == table(whole)
    gone = old["a"][:500].combine_chunks()
    after = eg.import_edges("grown.emg", delete=gone, verify=True, **TINY)
    gone = set(gone.to_pylist())
    assert table(after) == [row for row in table(whole) if not gone & {*row[:2]}]


def test_files_that_stay_the_same_are_linked(here, monkeypatch):
    def files(folder):
        return [path.stat().st_ino for path in sorted(Path("grown.emg", folder).iterdir())]

    monkeypatch.setattr(tables, "_PARTITION_ROWS", 10)
    monkeypatch.setattr(tables, "_GROUP_ROWS", 1)
    monkeypatch.setattr(Run, "batch_rows", lambda run, size: 10)
    chain = [(v, v + 1) for v in range(50)]
    opened, vertices, edges = append(chain), files("vertices"), files("edges")
    assert len(edges) > 3
    append([(25, 40)])
    assert files("vertices") == vertices and len(set(edges) - set(files("edges"))) == 1
    append([(50, 51)])
    assert len(set(edges) - set(files("edges"))) <= 2
    after = eg.import_edges("grown.emg", delete=[(25, 40), (50, 51)], verify=True)
    assert table(after) == chain and edges[0] == files("edges")[0]
    assert opened.summary["edges"] == 50


@pytest.mark.parametrize(
    ("rule", "weight", "message"), [("error", 1, "more than once"), ("sum", 2**63 - 1, "overflows")]
)
def test_a_clash_with_a_stored_edge_changes_nothing(here, rule, weight, message):
    append([("a", "b", 1), ("b", "c", 1)], duplicates=rule)
    with pytest.raises(eg.EmgraphError, match=rf"\('b', 'c'\).* {message}"):
        append([("c", "b", weight)])
    assert table(eg.open("grown.emg")) == [("a", "b", 1), ("b", "c", 1)]


def test_a_damaged_index_is_not_carried_over(here):
    append([(v, v + 2) for v in range(9)])
    heads = Path("grown.emg/index/forward/heads")
    heads.write_bytes(b"\1" + heads.read_bytes()[1:])
    assert append([(0, 1)]).summary["verified"]


def test_deleting_on_the_command_line(here):
    saved("src,dst\na,b\nb,c\nc,d\n", "in/1.csv")
    saved("src,dst\nc,b\nx,y\na,d\n", "gone/edges.csv")
    saved("id\nd\n", "gone/vertices.csv")
    assert cli("import", "in/*.csv", "g.emg", "--append").returncode == 0
    done = cli("import", "g.emg", "--delete", "gone/*.csv", "--json")
    counts = [json.loads(done.stdout)["summary"][f"{it}_deleted"] for it in ("edges", "vertices")]
    assert counts == [2, 1] and "2 of the rows to delete are not in the graph" in done.stderr
    saved("src,dst\na,e\n", "in/2.csv")
    grown = eg.import_edges("in/*.csv", "g.emg", append=True)
    assert (table(grown), ids(grown)) == ([("a", "b"), ("a", "e")], list("abce"))
    assert "edges_deleted" not in grown.summary
    manifest = Path("g.emg/manifest.json").stat().st_ino
    assert eg.import_edges("g.emg", delete="gone/*.csv").summary["edges_deleted"] == 0
    assert Path("g.emg/manifest.json").stat().st_ino == manifest
    for arguments, code in [(["none.emg", "--delete", "gone/edges.csv"], 1), (["g.emg"], 2)]:
        assert cli("import", *arguments).returncode == code
    assert sorted(os.listdir()) == ["g.emg", "gone", "in"]


@pytest.mark.parametrize(
    ("listing", "left"),
    [
        ("id,p,q\n1,3,4\n", [(1, 2), (3, 4)]),
        ("src,dst\n3,4\n", [(1, 2), (4, 3)]),
        ("id,reason\n1,asked\n", [(3, 4), (4, 3)]),
    ],
)
def test_edges_to_delete_may_be_listed_as_they_were_imported(here, listing, left):
    append(saved("id,p,q\n1,3,4\n2,4,3\n3,2,1\n"), src="q", dst="p", directed=True)
    assert table(eg.import_edges("grown.emg", delete=saved(listing, "gone.csv"))) == left


def test_what_to_delete_is_not_guessed(here):
    append([(1, 3), (3, 4)])
    with pytest.raises(eg.EmgraphError, match=r"which columns of gone\.csv.* src and dst"):
        eg.import_edges("grown.emg", delete=saved("k,p,q\n1,3,4\n", "gone.csv"))


def test_names_with_a_space_are_not_taken_for_edges(here):
    append([("Ann Lee", "Bo Kim"), ("Bo Kim", "Cy"), ("Cy", "Di")])
    for listing, left in [("Ann Lee\n", 2), ("Ann Lee\nBo Kim\n", 1)]:
        assert len(table(eg.import_edges("grown.emg", delete=saved(listing)))) == left
    append([("Ed Poe", "Di")])
    assert table(eg.import_edges("grown.emg", delete=saved("Cy Di\n"))) == [("Di", "Ed Poe")]


def test_the_same_vertex_files_do_not_bring_a_vertex_back(here):
    def grown(vertices):
        return table(append("in/*.csv", vertices=vertices), "vertices")

    saved("src,dst\na,b\n", "in/1.csv")
    grown(saved("id,age\na,1\nb,2\n", "people/1.csv"))
    eg.import_edges("grown.emg", delete=["a"])
    assert grown("people/*.csv") == [("b", 2)]
    saved("id,age\nc,3\n", "people/2.csv")
    assert grown("people/*.csv") == [("b", 2), ("c", 3)]
    assert grown(saved("id,age\nc,4\n", "later.csv"))[1] == ("c", 4)
    assert grown("people/2.csv")[1] == ("c", 3)


def test_files_that_have_not_been_touched_are_not_read_again(here, monkeypatch):
    for day in range(3):
        saved(f"{day},9\n", f"in/{day}.csv")
    append("in/*.csv")
    os.utime("in/1.csv", (0, 0))
    summed, checksum = set(), repeats.checksum
    monkeypatch.setattr(repeats, "checksum", lambda *it: summed.add(it[0].name) or checksum(*it))
    for day, expected in [(3, {"in/1.csv", "in/3.csv"}), (4, {"in/4.csv"})]:
        summed.clear()
        saved(f"{day},9\n", f"in/{day}.csv")
        assert (append("in/*.csv").summary["files_skipped"], summed) == (day, expected)


def test_a_changed_file_is_warned_of_and_skipped_ones_take_a_line(here, monkeypatch):
    for day in range(4):
        saved(f"{day},9\n", f"in/{day}.csv")
    append("in/*.csv")
    saved("0,8\n", "in/0.csv")
    monkeypatch.chdir("in")
    summary = eg.import_edges("*.csv", "../grown.emg", append=True).summary
    skipped, changed = summary["warnings"]
    assert (summary["files_skipped"], summary["files_changed"]) == (3, 1)
    assert skipped.startswith("3 files were left out")
    assert changed.startswith("0.csv has changed") and "--overwrite" in changed


def test_a_partition_folder_that_is_named_keeps_its_columns(here):
    for day in 1, 2:
        Path(f"pairs/year=2026/day={day}").mkdir(parents=True)
        pq.write_table(pa.table({"src": [1], "dst": [2]}), f"pairs/year=2026/day={day}/0.parquet")
        grown = append(f"pairs/year=2026/day={day}", keep="year,day", duplicates="keep")
    assert table(grown) == [(1, 2, 2026, 1), (1, 2, 2026, 2)]
    assert append("pairs").summary["rows_appended"] == 0
    assert eg.info("pairs/year=2026/day=1", where="day = 2").summary["edges"] == 0


def test_200_kills_leave_the_old_store_or_the_new(here):
    command, environment = [sys.executable, "-m", "tests.kills", "200"], {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, capture_output=True, env=os.environ | environment, check=False)
    assert done.returncode == 0, done.stderr.decode()
    left = json.loads(done.stdout)
    assert left["old"] + left["new"] == 200 and min(left.values()) > 5
