"""With too little memory for a heap over all vertices, the network commands give the same rows."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings

import emgraph as eg
from emgraph.problems.congestion import sampled_routes
from emgraph.problems.traffic import flows, verify
from emgraph.problems.upgrade import far_pairs, pairs
from tests.support import TINY, rows, samples


def counting(patch, owner, name):
    calls, real = [], getattr(owner, name)
    patch.setattr(owner, name, lambda *given: (calls.append(1), real(*given))[1])
    return calls


@settings(max_examples=25)
@given(samples(least_vertices=2))
def test_lean_trees_add_up_as_the_others_do(sample):
    questions = [
        {"method": method, "ties": ties, "of": of, "all": True, **more}
        for method, more in [("exact", {}), ("trees", {"samples": 3})]
        for ties in ("lexicographic", "split")
        for of in ("edges", "vertices")
    ]
    with sample.stored() as graph, pytest.MonkeyPatch.context() as patch:
        expected = [rows(eg.congestion(graph, **question)) for question in questions]
        patch.setattr(flows, "_is_for_lean_trees", flows._may_be_lean)
        patch.setattr(verify, "_LARGE", 0)
        found = [rows(eg.congestion(graph, **it, verify=True)) for it in questions]
    assert found == expected


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "grid.emg"
    return eg.generate("grid", path, scale=16, weights=9, shuffle=True)


@pytest.mark.parametrize("hops", [False, True])
@pytest.mark.parametrize("ties", ["lexicographic", "split"])
def test_trees_in_32_bytes_a_vertex(grid, monkeypatch, ties, hops):
    question = {"method": "trees", "samples": 2, "top": 500, "ties": ties, "hops": hops}
    ample, calls = (
        eg.congestion(grid, **question),
        counting(monkeypatch, flows, "flow_by_lean_trees"),
    )
    eg.layout(grid)
    small = eg.congestion(grid, **question, work_memory="2MiB", verify=True)
    assert calls and small.cost["peak_scratch_bytes"]
    assert rows(small) == rows(ample)


def test_a_weight_lost_in_rounding_needs_the_memory_that_is_named(grid):
    def call(**memory):
        weight = "CASE WHEN src = 0 THEN 1e-15 ELSE weight + 0.5 END"
        return eg.congestion(grid, method="trees", samples=1, weight=weight, **memory)

    with pytest.raises(eg.EmgraphError, match=r"lost in rounding needs --work-memory \d+MiB"):
        call(work_memory="2MiB")


@pytest.mark.parametrize("of", ["edges", "vertices"])
@pytest.mark.parametrize("directed", [False, True])
def test_far_pairs_take_the_same_routes(tmp_path, monkeypatch, of, directed):
    shape = {"scale": 12, "edge_factor": 4, "weights": 3, "directed": directed}
    graph = eg.generate("watts-strogatz", tmp_path / "graph.emg", rewire=0.01, **shape)
    question = {"method": "pairs", "samples": 80, "all": True, "of": of}
    expected = rows(eg.congestion(graph, **question))
    monkeypatch.setattr(sampled_routes, "_LARGE", 0)
    calls = counting(monkeypatch, sampled_routes, "_far_crossings")
    assert rows(eg.congestion(graph, **question, verify=True)) == expected
    assert len(calls) > 1
    drawn = [eg.congestion(graph, **question, ties="split", **it) for it in ({}, TINY)]
    assert rows(drawn[0]) == rows(drawn[1])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("delays", [None, [0, 1, 5], [0, 300, 2**19], [0.5, 0.3]])
def test_upgrade_chooses_alike_in_any_room(tmp_path, monkeypatch, delays, directed):
    rng, n = np.random.default_rng(0), 300
    edges = pa.table({end: rng.integers(n, size=3 * n) for end in ("src", "dst")})
    vertices = pa.table({"id": np.arange(n), "delay": rng.choice(delays or [1], n)})
    graph = eg.import_edges(edges, tmp_path / "graph.emg", vertices=vertices, directed=directed)
    question = {"budget": 3, "samples": 12, "evaluation_samples": 12, "delay": delays and "delay"}
    expected = eg.upgrade(graph, **question)
    whole = delays != [0.5, 0.3]
    rooms = [(2, 16), (1, 64)] if whole else [(2, 16), (2, 128), (1, n)]
    monkeypatch.setattr(pairs, "_rooms", lambda *_: rooms)
    calls = counting(monkeypatch, far_pairs, "FarPairs")
    found = eg.upgrade(graph, **question)
    assert (rows(found), found.summary) == (rows(expected), expected.summary)
    assert bool(calls) == whole


def test_upgrade_in_16_bytes_a_vertex(grid):
    question = {"budget": 2, "samples": 3, "evaluation_samples": 3}
    small = eg.upgrade(grid, **question, verify=True, **TINY)
    assert small.cost["peak_scratch_bytes"]
    assert rows(small) == rows(eg.upgrade(grid, **question))
