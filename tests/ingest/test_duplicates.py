"""`--duplicates keep`, `count` and `last`, against the same rules in plain Python."""

import contextlib
import json
import random
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from emgraph.external.checkpoint import Checkpoint
from tests.importing import load, saved, table
from tests.support import TINY, rows, spilled

RULES = ["keep", "count", "last"]


def expected(edges, rule, directed, weighted, noted):
    """The edge table for the rows (src, dst, weight)."""
    groups = {}
    for number, (src, dst, weight) in enumerate(edges):
        ends = (src, dst) if directed else (min(src, dst), max(src, dst))
        groups.setdefault(ends, []).append((weight if weighted else 0, number))
    found = []
    for ends, group in sorted(groups.items()):
        chosen = {"keep": sorted(group), "last": group[-1:], "count": [(len(group), group[0][1])]}
        for weight, number in chosen[rule]:
            found.append((*ends, *[weight] * (weighted or rule == "count"), *[number] * noted))
    return found


def written(edges, name="edges.csv", first=0):
    lines = (f"{u},{v},{w},{number}\n" for number, (u, v, w) in enumerate(edges, first))
    return saved(f"# {name}\nsrc,dst,km,note\n" + "".join(lines), name)


def choices(rule, directed, weighted, noted):
    columns = {"weight": "km" if weighted else "none", "keep": "note" if noted else None}
    return {"duplicates": rule, "directed": directed, **columns}


def assert_holds(graph, edges):
    """The table, its counts, its version, and an index that a rebuild would give again."""
    assert table(graph) == edges
    manifest = json.loads((graph.path / "manifest.json").read_text())
    pairs = {edge[:2] for edge in edges}
    loops = sum(edge[0] == edge[1] for edge in edges)
    assert (manifest["edges"], manifest["self_loops"]) == (len(edges), loops)
    if len(pairs) < len(edges):
        assert manifest["format_version"] == 2
        assert manifest["parallel_edges"] == len(edges) - len(pairs)
        assert manifest["parallel_self_loops"] == loops - sum(u == v for u, v in pairs)
    else:
        assert manifest["format_version"] == 1
        assert not {"parallel_edges", "parallel_self_loops"} & manifest.keys()
    assert not eg.check(graph.path, **TINY).summary["index_repaired"]
    shutil.rmtree(graph.path / "index")
    assert eg.check(graph.path, **TINY).summary["index_repaired"]


@st.composite
def edge_lists(draw):
    ids = st.sampled_from(draw(st.sampled_from([[1, 2, 3], [-4, 2, 2**62], ["a", "b", "c"]])))
    kinds = [[1, 2, 4], [1, 2.5, -0.25], [-(2**63), 0, 2**63 - 1]]
    weights = st.sampled_from(draw(st.sampled_from(kinds)))
    return draw(st.lists(st.tuples(ids, ids, weights), min_size=1, max_size=14))


MODES = st.tuples(st.booleans(), st.booleans(), st.booleans())


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=20)
@given(edge_lists(), MODES, st.integers(0, 14))
def test_an_import_and_an_append_follow_the_rule(rule, edges, mode, cut):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        days = written(edges[:cut], "day1.csv"), written(edges[cut:], "day2.csv", cut)
        whole = load(days, **choices(rule, *mode))
        assert_holds(whole, expected(edges, rule, *mode))
        assert whole.summary["duplicates_merged"] == len(edges) - whole.summary["edges"]
        eg.import_edges(days[0], "grown.emg", **choices(rule, *mode))
        grown = eg.import_edges(days[1], "grown.emg", append=True, verify=True)
        assert table(grown) == table(whole)
        for fact in "weighted", "self_loops", "duplicates_merged":
            assert grown.summary[fact] == whole.summary[fact]


def many_edges(count):
    """One pair has more rows than fit in a batch, and the second half brings new vertices."""
    draw = random.Random(0).randrange
    edges = [(draw(300) * (2 - 2 * i // count), draw(100), draw(1, 9)) for i in range(count)]
    return [(8, 4, weight) if draw(4) == 0 else (u, v, weight) for u, v, weight in edges]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("mode", [(False, True, True), (True, True, False), (False, False, False)])
def test_out_of_core(here, rule, mode):
    edges = many_edges(60_000)
    options = choices(rule, *mode) | TINY
    days = written(edges[:30_000], "day1.csv"), written(edges[30_000:], "day2.csv", 30_000)
    eg.import_edges(days[0], "grown.emg", **options)
    for graph in load(days, **options), eg.import_edges(days[1], "grown.emg", append=True, **TINY):
        assert spilled(graph)
        assert_holds(graph, expected(edges, rule, *mode))


class Crash(BaseException):
    pass


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("noted", [False, True])
@pytest.mark.parametrize("phase", ["cursor", "sorted"])
def test_resuming(here, monkeypatch, rule, noted, phase):
    edges, mode, real_save = many_edges(3000), (False, True, noted), Checkpoint.save

    def save_and_crash(checkpoint, state):
        real_save(checkpoint, state)
        if phase in state:
            raise Crash

    file, options = written(edges), choices(rule, *mode) | TINY | {"scratch": "scratch"}
    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setenv("EMGRAPH_CHECKPOINT_SECONDS", "0")
        patch.setattr(Checkpoint, "save", save_and_crash)
        load(file, **options)
    graph = load(file, **options)
    assert graph.summary["resumed"]
    assert_holds(graph, expected(edges, rule, *mode))


@pytest.mark.parametrize("directed", [False, True])
def test_the_index_of_kept_edges_is_that_of_the_lightest(here, directed):
    file = written(many_edges(20_000))
    graphs = [
        eg.import_edges(file, rule, **choices(rule, directed, True, True), **TINY)
        for rule in ("keep", "min")
    ]
    kept, merged = (
        {p.relative_to(g.path): p.read_bytes() for p in g.path.glob("index/*/*") if not p.suffix}
        for g in graphs
    )
    assert kept == merged and Path("index/forward/weights") in kept
    assert rows(eg.sssp(graphs[0], 8)) == rows(eg.sssp(graphs[1], 8))


def test_count_appends_files_with_and_without_weights(here):
    eg.import_edges(saved("1 2 0.5\n2 1 7\n"), "g.emg", duplicates="count")
    assert table(eg.import_edges(saved("1 2\n2 3\n"), "g.emg", append=True)) == [
        (1, 2, 3),
        (2, 3, 1),
    ]


def test_count_does_not_take_a_third_column_for_weights(here):
    graph = eg.import_edges(saved("1 2 mon\n2 1 tue\n2 3 wed\n"), "g.emg", duplicates="count")
    assert list(graph.to_networkx().edges(data="weight")) == [(1, 2, 2), (2, 3, 1)]
