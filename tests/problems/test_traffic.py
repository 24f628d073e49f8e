import collections
import importlib.resources
import itertools
import json
import math

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.traffic import routing as traffic
from tests.problems.mutations import assert_rejects, assert_rejects_every_mutant
from tests.problems.test_congestion import TENTHS, in_tenths
from tests.support import FEW_WEIGHTS, TINY, Sample, cli, rows, samples, spilled

# Three shortest paths from s to t: one through a, and two through b.
LINKS = """src,dst,gbps,share
s,a,10,3
s,b,40,1
a,c,10,1
b,c,20,0
b,d,,0
c,t,10,1
d,t,0,1
x,y,1,1
"""


@pytest.fixture
def backbone(tmp_path):
    (tmp_path / "links.csv").write_text(LINKS)
    return eg.import_edges(tmp_path / "links.csv", tmp_path / "links.emg", keep=["gbps", "share"])


def loads(result):
    return {(row[0], row[1]): row[2] for row in rows(result)}


def brute_force(graph, demands, split):
    """Each shortest path's part of its demand, added along it."""
    carried, unroutable = collections.Counter(), 0
    for source, target, amount in demands:
        if not nx.has_path(graph, source, target):
            unroutable += amount
            continue
        paths = {tuple(path) for path in nx.all_shortest_paths(graph, source, target, "weight")}
        arcs = {arc for path in paths for arc in itertools.pairwise(path)}
        choices = collections.Counter(tail for tail, _ in arcs)
        for path in paths if amount else ():
            ways = len(paths) if split == "paths" else math.prod(choices[v] for v in path[:-1])
            for arc in itertools.pairwise(path):
                carried[arc] += amount / ways
    return dict(carried), unroutable


@given(samples(weights=(FEW_WEIGHTS, TENTHS)), st.sampled_from(["even", "paths"]), st.data())
def test_equals_brute_force(sample, split, data):
    ends = st.sampled_from(sample.vertices)
    listed = data.draw(st.lists(st.tuples(ends, ends, st.integers(0, 9)), min_size=1, max_size=30))
    every = [(*pair, 1) for pair in itertools.permutations(sample.vertices, 2)]
    source, target, amount = listed[0]
    table = pa.table(list(zip(*listed, strict=True)), names=["source", "target", "amount"])
    with sample.stored() as graph:
        for demands, options in (
            (listed, {"demands": table}),
            (listed[:1], {"source": source, "target": target, "amount": amount}),
            (every, {"all_pairs": True}),
        ):
            result = eg.traffic(graph, split=split, verify=True, **options)
            expected, unroutable = brute_force(in_tenths(sample), demands, split)
            assert loads(result) == pytest.approx(expected)
            assert list(loads(result)) == sorted(expected)
            assert result.summary["unroutable"] == unroutable
            assert result.summary["routed"] == sum(demand[2] for demand in demands) - unroutable


@pytest.mark.parametrize(
    ("split", "by_a", "by_d"),
    [
        ("even", 6, 3),
        ("paths", 4, 4),
        ("share", 9, 1.5),  # b's shares are all zero, so it splits evenly
        (lambda vertex, amount, hops: {hops[-1]: amount}, 0, 12),
        (lambda vertex, amount, hops: [2, amount - 2], 2, 8),
    ],
)
def test_rules(backbone, split, by_a, by_d):
    found = collections.Counter(
        loads(eg.traffic(backbone, "s", "t", amount=12, split=split, verify=True))
    )
    assert (found["s", "a"], found["s", "b"], found["d", "t"]) == (by_a, 12 - by_a, by_d)
    assert found["c", "t"] == 12 - by_d


@given(samples(weights=(FEW_WEIGHTS, TENTHS)))
def test_a_function_can_split_as_a_named_rule_does(sample):
    def evenly(vertex, amount, hops):
        return [amount / len(hops)] * len(hops)

    with sample.stored() as graph:
        found = eg.traffic(graph, all_pairs=True, split=evenly, verify=True)
        assert loads(found) == pytest.approx(loads(eg.traffic(graph, all_pairs=True)))


@pytest.mark.parametrize("answer", [[1, 2], [13, -1], [12], None, {"t": 12}, [math.nan, 12], "ab"])
def test_a_rule_must_conserve_traffic(backbone, answer):
    with pytest.raises(eg.EmgraphError, match="conservation at vertex 's'"):
        eg.traffic(backbone, "s", "t", amount=12, split=lambda *_: answer)


def test_utilization_and_unroutable_demand(backbone, tmp_path):
    (tmp_path / "demands.csv").write_text("source,target,amount\ns,t,8\nc,a,2\ns,y,5\ns,t,4\n")
    result = eg.traffic(backbone, demands=tmp_path / "demands.csv", capacity="gbps", verify=True)
    assert rows(result) == [
        ("a", "c", 6, 0.6),
        ("b", "c", 3, 0.15),
        ("b", "d", 3, None),
        ("c", "a", 2, 0.2),
        ("c", "t", 9, 0.9),
        ("d", "t", 3, math.inf),
        ("s", "a", 6, 0.6),
        ("s", "b", 6, 0.15),
    ]
    assert result.summary == {
        "routed": 14,
        "unroutable": 5,
        "unroutable_examples": [{"source": "s", "target": "y"}],
        "busiest": ["d", "t"],
        "max_utilization": math.inf,
        "verified": True,
    }


def test_sndlib_loads_match_topohub(tmp_path):
    topohub = pytest.importorskip("topohub")
    files = list((importlib.resources.files(topohub) / "data" / "sndlib").iterdir())
    assert len(files) >= 26
    for file in files:
        network = json.loads(file.read_text())
        links = [(link["source"], link["target"], link["dist"]) for link in network["edges"]]
        listed = [
            demand
            for source, row in network["graph"]["demands"].items()
            for target, amount in row.items()
            for demand in ((int(source), int(target), amount), (int(target), int(source), amount))
        ]
        with Sample([node["id"] for node in network["nodes"]], links).stored() as graph:
            for model, options in (("uni", {"all_pairs": True}), ("org", {"demands": listed})):
                found = collections.Counter(loads(eg.traffic(graph, hops=True, **options)))
                percent = 100 / max(found.values())
                for link in network["edges"]:
                    arc = link["source"], link["target"]
                    published = link["ecmp_fwd"][model], link["ecmp_bwd"][model]
                    ours = found[arc] * percent, found[arc[::-1]] * percent
                    assert ours == pytest.approx(published, abs=0.01), (file.name, model, arc)


def test_a_column_follows_direction(tmp_path):
    (tmp_path / "links.csv").write_text("src,dst,share\n4,2,1\n4,3,3\n2,1,7\n3,1,9\n2,4,5\n")
    graph = eg.import_edges(
        tmp_path / "links.csv", tmp_path / "g.emg", keep=["share"], directed=True
    )
    found = rows(eg.traffic(graph, 4, 1, amount=8, split="share", capacity="share"))
    assert found == [(2, 1, 2, 2 / 7), (3, 1, 6, 6 / 9), (4, 2, 2, 2), (4, 3, 6, 2)]


@pytest.mark.parametrize("split", ["even", "paths", "lanes"])
def test_rows_do_not_depend_on_memory_or_threads(tmp_path, split):
    random, n = np.random.default_rng(1), 4000
    columns = random.integers([n, n, 4], size=(100_000, 3)).T
    pq.write_table(pa.table(list(columns), ["src", "dst", "lanes"]), tmp_path / "links.parquet")
    graph = eg.import_edges(tmp_path / "links.parquet", tmp_path / "links.emg", keep=["lanes"])
    ends = random.integers([n, 140], size=(3000, 2)).T
    demands = pa.table([*ends, random.random(3000)], ["source", "target", "amount"])
    options = {"demands": demands, "split": split, "capacity": "lanes"}
    small = eg.traffic(graph, threads=3, verify=True, **TINY, **options)
    assert spilled(small)
    assert small.to_arrow() == eg.traffic(graph, threads=2, **options).to_arrow()


def test_tasks_hold_whole_destinations(tmp_path, monkeypatch):
    graph = eg.generate("grid", tmp_path / "grid.emg", scale=6)
    demands = [(source, target, 1) for source in range(64) for target in range(source)]
    whole = loads(eg.traffic(graph, demands=demands))
    monkeypatch.setattr(traffic, "_TASK_DEMANDS", 40)
    assert loads(eg.traffic(graph, demands=demands, verify=True)) == pytest.approx(whole)


def test_path_counts_do_not_overflow_on_a_large_grid(tmp_path):
    side = 1024
    graph = eg.generate("grid", tmp_path / "grid.emg", scale=20)
    table = eg.traffic(graph, 0, side * side - 1, split="paths").to_arrow()
    src, dst, carried = (column.to_numpy() for column in table.columns)
    # Every path crosses each diagonal once.
    assert np.bincount(src // side + src % side, carried) == pytest.approx(1)
    paths = math.comb(2 * side - 2, side - 1)
    [along_the_rim] = carried[(src == 99) & (dst == 100)]
    assert along_the_rim == pytest.approx(math.comb(2 * side - 102, side - 1) / paths, 1e-9, 0)


@pytest.mark.parametrize("capacity", [None, "gbps"])
def test_verify_rejects_every_mutant(backbone, capacity):
    demands = [("s", "c", 8), ("c", "a", 2), ("s", "y", 5), ("b", "d", 1)]

    def call():
        eg.traffic(backbone, demands=demands, capacity=capacity, verify=True)

    assert_rejects_every_mutant(call)


def test_verify_notices_a_link_that_does_not_exist():
    with Sample([0, 1, 2, 3], [(0, 1, 1), (1, 2, 1), (0, 3, 1)]).stored() as graph:

        def call():
            eg.traffic(graph, 0, 2, verify=True)

        assert_rejects(call, "src", {1: 3}, "not in the graph")


def test_verify_notices_a_detour(monkeypatch):
    def by_hops(search, tasks, graph, run):
        for task in tasks:
            yield from search(graph.unweighted(), run, task)

    monkeypatch.setattr(traffic, "search_batches", by_hops)
    triangle = Sample([1, 2, 3], [(1, 2, 1), (2, 3, 1), (1, 3, 5)])
    with triangle.stored() as graph, pytest.raises(eg.EmgraphError, match="not follow shortest"):
        eg.traffic(graph, 1, 3, verify=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give one of"),
        ({"source": "s"}, "go together"),
        ({"all_pairs": True, "amount": 2}, "--amount is for one"),
        ({"source": "s", "target": "t", "amount": -1}, "at least 0"),
        ({"all_pairs": True, "split": "shares"}, "Did you mean 'share'"),
        ({"all_pairs": True, "split": "gbps"}, r"edge \('b', 'd'\) has no value"),
        ({"all_pairs": True, "capacity": "speed"}, "no numeric edge column"),
        ({"demands": [("s", "t", 1), ("s", "t", -2)]}, "demand 2 has the amount -2"),
        ({"demands": [("s", "nowhere", 1)]}, "no vertex 'nowhere'"),
    ],
)
def test_refusals(backbone, options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        eg.traffic(backbone, **options)


def test_weights_must_be_positive(tmp_path):
    graph = Sample([1, 2, 3], [(1, 2, 4), (2, 3, -1)]).store(tmp_path)
    with pytest.raises(eg.EmgraphError, match=r"edge \(2, 3\) weighs -1.*--hops"):
        eg.traffic(graph, all_pairs=True)
    assert loads(eg.traffic(graph, 3, 1, hops=True)) == {(2, 1): 1, (3, 2): 1}


def test_command(backbone):
    done = cli("traffic", backbone.path, "--source", "s", "--target", "y", "--amount", 3, "--json")
    assert json.loads(done.stdout)["summary"]["unroutable"] == 3
    assert "has no route" in done.stderr
