"""`components` with sizes, thresholds and lasting names."""

import json
from collections import Counter

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import emgraph as eg
from tests.importing import saved
from tests.problems.mutations import assert_rejects_every_mutant
from tests.support import TINY, cli, rows, samples, spilled


def groups_of(sample, threshold=None):
    edges = [edge for edge in sample.edges if threshold is None or edge[2] >= threshold]
    return sorted(
        map(sorted, nx.connected_components(sample._replace(edges=edges).networkx(False)))
    )


def kept_names(groups, earlier):
    """By smallest vertex: the name that it keeps, and its fate."""
    claims, votes = {}, {}
    for group in groups:
        votes[group[0]] = own = Counter(earlier[v] for v in group if v in earlier)
        for count, name in sorted((-count, name) for name, count in own.items())[:1]:
            claims.setdefault(name, []).append((count, group[0]))
    kept = {min(claimers)[1]: name for name, claimers in claims.items()}
    fates = Counter(
        ("merged" if len(own) > 1 else "kept") if first in kept else "split" if own else "new"
        for first, own in votes.items()
    )
    return kept, fates


@given(samples(), st.sampled_from(["auto", "boruvka", "sweep"]))
def test_thresholds_and_sizes(sample, method):
    sample = sample._replace(weighted=True)
    with sample.stored(duplicates="keep") as graph:
        found = eg.components(graph, thresholds="3,1.5,1,9", sizes=True, method=method, verify=True)
        whole = eg.components(graph, sizes=True, verify=True)
    assert rows(found) == sorted(
        (v, at, group[0], len(group))
        for at in (1, 1.5, 3, 9)
        for group in groups_of(sample, at)
        for v in group
    )
    assert rows(whole) == sorted((v, it[0], len(it)) for it in groups_of(sample) for v in it)
    assert found.summary["by_threshold"]["1.5"]["components"] == len(groups_of(sample, 1.5))


@given(samples(), st.data())
def test_names_follow_the_rule(sample, data):
    sample = sample._replace(edges=sample.edges[: len(sample.vertices)])
    gone = "gone" if isinstance(sample.vertices[0], str) else 31
    known = [*sample.vertices, *{gone} - {*sample.vertices}]
    earlier = data.draw(st.dictionaries(st.sampled_from(known), st.sampled_from(known[-5:])))
    if isinstance(gone, int) and max(known) - min(known) > 2**64 - 99:
        return
    with sample.stored() as graph:
        found = eg.components(graph, previous=list(earlier.items()), verify=True)
    names, groups = dict(rows(found)), groups_of(sample)
    kept, fates = kept_names(groups, earlier)
    assert len(set(names.values())) == len(groups)
    for group in groups:
        [name] = {names[v] for v in group}
        if group[0] in kept:
            assert name == kept[group[0]]
        else:
            assert name not in earlier.values()
            assert name == group[0] or group[0] in earlier.values()
    assert +Counter({it: found.summary[it] for it in ("kept", "merged", "split", "new")}) == fates


def test_made_up_names_stay_apart_over_nights(here):
    names = [("a", "a"), ("b", "a"), ("c", "a"), ("x", "a#2")]
    saved("b,c\na,a\nx,x\n", "e.csv")
    found = eg.components("e.csv", previous=names)
    assert rows(found) == [("a", "a#3"), ("b", "a"), ("c", "a"), ("x", "a#2")]
    assert rows(eg.components("e.csv", previous=found)) == rows(found)
    assert rows(eg.components([(1, 1), (2, 3)], previous=[(1, 1), (2, 1), (3, 1), (8, 7)]))[0] == (
        1,
        8,
    )
    own = eg.components([(1, 2), (3, 4)], previous={"vertex": [2], "component": ["C-7"]})
    assert [name for _, name in rows(own)] == ["C-7", "C-7", "3", "3"]


def test_each_threshold_keeps_its_own_names_in_one_file(here):
    asked = "components", "e.csv", "--thresholds", "0.5,0.9", "--out", "c.csv", "--json"
    saved("src,dst,weight\nb,c,0.6\nc,007,0.95\n", "e.csv")
    assert cli(*asked).returncode == 0
    saved("src,dst,weight\nb,c,0.6\nc,007,0.95\n0,b,0.9\n", "e.csv")
    summary = json.loads(cli(*asked, "--previous", "c.csv").stdout)["summary"]
    assert (summary["kept"], summary["new"]) == (3, 0)
    assert '"0",0.5,"007"\n"0",0.9,"b"\n' in (here / "c.csv").read_text()
    with pytest.raises(
        eg.EmgraphError, match=r"c.csv gives the vertex '0' two names.*--thresholds"
    ):
        eg.components("e.csv", previous="c.csv")


def test_a_new_threshold_takes_the_names_of_the_nearest():
    earlier = {"vertex": ["b"] * 2, "threshold": [0.5, 0.9], "component": ["loose", "tight"]}
    found = eg.components([("a", "b", 1)], thresholds=[0.4, 0.8, 0.95], previous=earlier)
    assert [name for *_, name in rows(found)] == ["loose", "tight", "tight"] * 2


def test_names_of_another_graph_are_warned_of(caplog):
    eg.components([(1, 2)], previous=[(1, 5), (9, 5)])
    assert not caplog.text
    eg.components([(1, 2)], previous=[(9, 5)])
    assert "names no vertex of the graph" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": "0.5,high"}, "finite numbers"),
        ({"thresholds": [float("nan")]}, "finite numbers"),
        ({"thresholds": 1, "weight": "none"}, "needs weights"),
        ({"thresholds": 1, "strong": True, "directed": True}, "ignores direction"),
        ({"thresholds": [1, 2], "previous": [(1, 1)]}, "no column `threshold`"),
        ({"previous": [(1, 1), (1, 2)]}, "vertex 1 two names"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        eg.components([(1, 2, 3)], **options)


def test_verify_rejects_every_mutant():
    edges, previous = [("a", "b", 1), ("b", "c", 2), ("d", "e", 2)], [("c", "z"), ("d", "z")]
    for options in {"thresholds": [1, 2]}, {"previous": previous}:
        assert_rejects_every_mutant(
            lambda it=options: eg.components(edges, sizes=True, verify=True, **it)
        )


def test_all_three_beyond_memory_on_text_ids(tmp_path):
    n, rng = 300_000, np.random.default_rng(0)
    ends, weights = rng.integers(n, size=(2, n // 2)), rng.integers(4, size=n // 2)
    ids = pa.array(np.char.zfill(np.arange(n).astype(str), 6))
    edges = pa.table({"src": ids.take(ends[0]), "dst": ids.take(ends[1]), "weight": weights})
    graph = eg.import_edges(
        edges, tmp_path / "g.emg", vertices=pa.table({"id": ids}), text_ids=True, duplicates="max"
    )
    earlier = eg.components(graph, thresholds=[1, 2], where="src < '250000'")
    asked = {"thresholds": [1, 2], "sizes": True, "previous": earlier}
    small, large = eg.components(graph, **asked, **TINY), eg.components(graph, **asked)
    assert spilled(small) and small.method != "semi-external"
    assert small.to_arrow().equals(large.to_arrow())
    count, labels = connected_components(
        coo_array((weights[weights > 1], ends[:, weights > 1]), (n, n))
    )
    assert small.summary["by_threshold"]["2"]["components"] == count
    assert (small.to_arrow()["size"].to_numpy()[1::2] == np.bincount(labels)[labels]).all()
