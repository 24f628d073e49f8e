"""Appending, and resuming: both must equal one uninterrupted import of everything."""

import collections
import contextlib
import gzip
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from emgraph.external.checkpoint import Checkpoint
from emgraph.formats import tokenizer
from tests.importing import load, saved, table
from tests.support import TINY, cli, spilled


def content(graph):
    manifest = json.loads((graph.path / "manifest.json").read_text())
    facts = ["id_type", "weights", "edge_attributes", "vertex_attributes"]
    counts = ["rows_read", "duplicates_merged", "self_loops", "bad_rows", "directed"]
    return (
        [manifest[fact] for fact in facts],
        [graph.summary[count] for count in counts],
        table(graph, "vertices"),
        table(graph),
    )


def append(source, **options):
    return eg.import_edges(source, "grown.emg", append=True, verify=True, **options)


@st.composite
def days(draw):
    ids = st.sampled_from(draw(st.sampled_from([[1, 2, 10], [-4, 2, 2**63], [10, 2, "x", "07"]])))
    weights = st.sampled_from(draw(st.sampled_from([[1, 2, 4], [1, 2.5, -0.25]])))
    notes = st.sampled_from(draw(st.sampled_from([[""], [1, 2, ""], ["a", "b"]])))
    return draw(st.lists(st.tuples(ids, ids, weights, notes), max_size=8))


@settings(max_examples=25)
@given(
    st.lists(days(), min_size=2, max_size=3),
    st.sampled_from(["min", "max", "sum", "mean"]),
    st.booleans(),
    st.sampled_from([None, "note"]),
)
def test_an_append_equals_a_fresh_import(days, duplicates, directed, keep):
    options = {"duplicates": duplicates, "directed": directed, "weight": "km", "keep": keep}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number, day in enumerate(days):
            lines = "".join(",".join(map(str, row)) + "\n" for row in day)
            file = saved(f"# day {number}\nsrc,dst,km,note\n{lines}", f"day{number}.csv")
            grown = append(file, **({} if number else options))
            assert grown.summary.get("rows_appended", len(day)) == len(day)
        assert content(grown) == content(load("day*.csv", **options))


@pytest.mark.parametrize(("label", "duplicates"), [(int, "mean"), ("v{}".format, "max")])
def test_a_spilling_append_with_new_vertices(here, label, duplicates):
    random = np.random.default_rng(0)
    for day, step in enumerate([2, 3]):
        ends = (random.integers(0, 30_000, (40_000, 2)) * step).tolist()
        lines = (f"{label(u)},{label(v // 500)},{u % 9},n{v}\n" for u, v in ends)
        saved("src,dst,weight,note\n" + "".join(lines), f"day{day}.csv")
        listed = (f"{label(v)},{day}\n" for v in range(day, 20_000, 2))
        saved("id,day\n" + "".join(listed), f"v{day}.csv")
        options = {"keep": "note", "duplicates": duplicates, **TINY}
        grown = append(f"day{day}.csv", vertices=f"v{day}.csv", **options)
    assert spilled(grown)
    assert content(grown) == content(load("day*.csv", vertices="v*.csv", **options))


def test_listed_attributes_replace_older_ones(here):
    append(saved("a b\n"))
    append(saved("b c\n"), vertices=saved("id,size\na,1\nb,2\n", "v"))
    grown = append(saved("c d\n"), vertices=saved("id,size\nb,2.5\ne,3\n", "v"))
    expected = [("a", 1), ("b", 2.5), ("c", None), ("d", None), ("e", 3)]
    assert table(grown, "vertices") == expected


def test_the_same_file_is_appended_once(here):
    append(saved("1 2 5\n", "monday"), duplicates="sum")
    shutil.copy("monday", "copy")
    again = append("copy")
    assert again.summary["rows_appended"] == 0
    assert again.summary["warnings"] == ["copy was left out: it was imported before, as monday"]
    assert table(append(["monday", saved("1 2 1\n", "tuesday")])) == [(1, 2, 6)]
    piped = cli("import", "-", "grown.emg", "--append", input="1 2 5\n")
    assert "standard input was left out" in piped.stdout
    assert table(eg.open("grown.emg")) == [(1, 2, 6)]


def test_a_file_that_differs_only_in_the_middle_is_new(here):
    padding = "# padding\n" * 120_000
    for weight in (1, 2, 1):
        grown = append(saved(f"1 2 1\n{padding}2 3 {weight}\n{padding}"), duplicates="sum")
    assert table(grown) == [(1, 2, 2), (2, 3, 3)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("src,dst,weight,x\n3,4,1,2\n", {"directed": True}, "it is undirected"),
        ("src,dst,weight,x\n3,4,1,2\n", {"duplicates": "max"}, "--duplicates min"),
        ("src,dst,x\n3,4,1\n", {}, "has weights"),
        ("src,dst,weight,y\n3,4,1,2\n", {"keep": "y"}, "attributes are x"),
        ("src,dst,weight,x\n3,four,1,2\n", {}, "spellings such as 1.0"),
        ("src,dst,weight,x\n3,4,1,two\n", {}, "'x' holds numbers"),
        ("src,dst,weight,x\n3,4,nan,2\n", {}, "line 2"),
    ],
)
def test_an_append_that_would_differ_is_refused(here, text, options, message):
    before = table(append(saved("src,dst,weight,x\n1.0,2,5,1.50\n"), keep="x"))
    with pytest.raises(eg.EmgraphError, match=message):
        append(saved(text), **options)
    assert table(eg.open("grown.emg")) == before


class Crash(BaseException):
    pass


@pytest.fixture
def long_import(here, monkeypatch):
    """Runs an import that saves after every batch, and may crash just after one of the saves."""
    for part, (start, stop) in enumerate([(0, 1200), (1200, 2400)]):
        lines = (f'{i % 997};v{i % 89};{i % 7},5;"a\r\n{i}"\r\n' for i in range(start, stop))
        text = "src;dst;weight;note\r\n1;2\r\n" + "".join(lines) + "1;2;1,500;x\r\n"
        saved(gzip.compress(text.encode()) if part else text, f"part{part}.csv")
    counts = collections.Counter()
    real_save, real_tokenize = Checkpoint.save, tokenizer.tokenize

    def save(checkpoint, state):
        real_save(checkpoint, state)
        counts["saves"] += 1
        if counts["saves"] == counts["crash_at"]:
            raise Crash

    def tokenize(chunk, rules):
        counts["lines"] += chunk.lines
        return real_tokenize(chunk, rules)

    monkeypatch.setattr(Checkpoint, "save", save)
    monkeypatch.setattr(tokenizer, "tokenize", tokenize)
    monkeypatch.setenv("EMGRAPH_CHECKPOINT_SECONDS", "0")

    def attempt(crash_at=0, **options):
        counts.clear()
        counts["crash_at"] = crash_at
        options |= {"keep": "note", "bad_rows": "skip", "scratch": "scratch", "threads": 1}
        with pytest.raises(Crash) if crash_at else contextlib.nullcontext():
            return load("part*.csv", **options, **TINY), counts.copy()

    return attempt


def test_an_import_resumes_with_the_same_rows(long_import):
    graph, whole = long_import()
    expected = content(graph), Path("graph.emg/bad-rows.csv").read_text()
    assert whole["saves"] > 10
    for crash_at in (
        1,
        whole["saves"] // 2,
        whole["saves"] - 3,
        whole["saves"] - 1,
        whole["saves"],
    ):
        long_import(crash_at)
        graph, rest = long_import()
        assert graph.summary["resumed"]
        assert rest["lines"] < whole["lines"] * (1.05 - (crash_at - 1) / whole["saves"])
        assert (content(graph), Path("graph.emg/bad-rows.csv").read_text()) == expected
        assert not any(Path("scratch").iterdir())


def test_a_checkpoint_of_other_inputs_or_options_is_not_used(long_import):
    long_import(3)
    assert "resumed" not in long_import(directed=True)[0].summary
    long_import(3)
    saved("src;dst;weight;note\n1;2;3;x\n", "part0.csv")
    graph, _ = long_import()
    assert ("resumed" in graph.summary, graph.summary["rows_read"]) == (False, 1202)


def test_the_disk_is_checked_before_the_rows_are_read(here, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    for text in ("1 2\n" * 100_000 + "bad\n", "p tw 4000000000 1\n1 2\n"):
        with pytest.raises(eg.EmgraphError, match=r"needs about .* which has 97.* KiB free"):
            load(saved(text))
    assert table(load(saved("1 2\n"))) == [(1, 2)]
