"""`traffic --top` and `--through`, routing on a part of the graph, and links of weight 0."""

import contextlib
import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.traffic import corridors, routing
from emgraph.runtime.errors import UsageError
from tests.support import FEW_WEIGHTS, TINY, Sample, rows, samples, spilled

FRACTIONS = st.sampled_from([0.1, 0.2, 0.3])


def demands_in(sample, data):
    ends = st.sampled_from(sample.vertices)
    return data.draw(st.lists(st.tuples(ends, ends, FRACTIONS), min_size=1, max_size=6))


@given(samples(least_vertices=2), st.data(), st.sampled_from(["even", "paths"]), st.booleans())
def test_through_gives_what_each_demand_alone_puts_on_the_link(sample, data, split, everyone):
    assume(sample.edges)
    u, v, _ = data.draw(st.sampled_from(sample.edges))
    demands = demands_in(sample, data)
    asked = {"all_pairs": True} if everyone else {"demands": demands}
    with sample.stored() as graph:
        found = eg.traffic(graph, through=(u, v), split=split, verify=True, **asked)
        crossing = {row[:2]: row[2] for row in rows(found)}
        assert list(crossing) == sorted(crossing)
        for pair in {demand[:2] for demand in demands}:
            amount = 1 if everyone else sum(it[2] for it in demands if it[:2] == pair)
            alone = {
                it[:2]: it[2] for it in rows(eg.traffic(graph, *pair, amount=amount, split=split))
            }
            expected = sum(
                alone.get(arc, 0) for arc in {(u, v), (u, v) if sample.directed else (v, u)}
            )
            assert crossing.get(pair, 0) == pytest.approx(expected)


@pytest.mark.parametrize("capacity", [None, "gbps"])
@pytest.mark.parametrize("top", [1, 7, 10**6])
def test_top_keeps_the_busiest_rows(here, capacity, top):
    ends = np.array(nx.petersen_graph().edges).T
    speeds = pa.array([None, 0, *range(1, 14)])
    graph = eg.import_edges(
        pa.table({"src": ends[0], "dst": ends[1], "gbps": speeds}), "g", keep=["gbps"]
    )
    every = eg.traffic(graph, all_pairs=True, capacity=capacity)
    found = eg.traffic(graph, all_pairs=True, capacity=capacity, top=top, verify=True)
    assert rows(found) == sorted(rows(every), key=lambda row: -(row[-1] or -1))[:top]
    assert found.summary == every.summary | {"verified": True}


def test_the_amounts_come_from_the_column_that_is_named(here):
    graph = eg.import_edges([(1, 2), (2, 3)], "g.emg")
    demands = pa.table({"source": [1], "target": [3], "amount": [5], "Peak": [9]})
    assert eg.traffic(graph, demands=demands, amount_column="Peak").summary["routed"] == 9
    with pytest.raises(eg.EmgraphError, match=r"no column 'Peek'\. Did you mean 'Peak'"):
        eg.traffic(graph, demands=demands, amount_column="Peek")


@pytest.mark.parametrize(
    "wrong",
    [
        {"through": (1, 2), "top": 1},
        {"through": (1, 2), "split": lambda *_: None},
        {"through": "12"},
        {"amount_column": "peak"},
    ],
)
def test_contradictions_are_refused(wrong):
    with pytest.raises(UsageError):
        eg.traffic("absent.emg", all_pairs=True, **wrong)


def last_hop(vertex, amount, next_hops):
    return {next_hops[-1]: amount}


@given(samples(weights=(FEW_WEIGHTS, FRACTIONS), most_vertices=25), st.data(), st.booleans())
def test_a_part_of_the_graph_gives_the_very_same_rows(sample, data, near):
    rules = ["even", "paths", last_hop] + ["weight"] * (sample.weighted and bool(sample.edges))
    asked = {"demands": demands_in(sample, data), "split": data.draw(st.sampled_from(rules))}
    with sample.stored(duplicates="keep") as graph, pytest.MonkeyPatch.context() as patch:
        whole = eg.traffic(graph, **asked)
        patch.setattr(
            routing, "fits", lambda need, _: need == corridors.corridors_need(graph._graph, _)
        )
        patch.setattr(corridors, "_NEAR_SLOTS", 64 if near else 2)
        part = eg.traffic(graph, **asked, verify=True)
        assert (rows(part), part.summary) == (rows(whole), whole.summary | {"verified": True})


@pytest.mark.parametrize(
    ("kind", "weights", "scale"), [("grid", 9, 17), ("grid", None, 16), ("kronecker", None, 16)]
)
def test_a_few_demands_run_where_a_dense_search_does_not_fit(here, kind, weights, scale):
    graph = eg.generate(kind, "g.emg", scale=scale, weights=weights, shuffle=True, edge_factor=4)
    demands = [
        (s, t, 0.1) for s, t in np.random.default_rng(0).integers(0, 2**scale, (3, 2)).tolist()
    ]
    demands = (
        demands
        if weights or kind != "grid"
        else [(0, rows(eg.bfs(graph, 0, max_depth=9))[0][0], 1)]
    )
    with pytest.raises(eg.EmgraphError, match="needs --work-memory"):
        eg.traffic(graph, all_pairs=True, **TINY)
    expected = rows(eg.traffic(graph, demands=demands))
    found = eg.traffic(graph, demands=demands, **TINY)
    assert rows(found) == expected and spilled(found)
    if expected:
        link = {"demands": demands, "through": expected[0][:2]}
        assert rows(eg.traffic(graph, **link, **TINY)) == rows(eg.traffic(graph, **link))


def simple_shortest_paths(network, source, target):
    paths = list(nx.all_simple_paths(network, source, target))
    lengths = [nx.path_weight(network, path, "weight") for path in paths]
    return [path for path, length in zip(paths, lengths, strict=True) if length == min(lengths)]


@given(samples(weights=(st.integers(0, 3), st.sampled_from([0.0, 0.5, 1.0, 1.5])), most_vertices=7))
def test_links_of_weight_0_carry_traffic_unless_shortest_paths_form_a_cycle(sample):
    network = sample.networkx()
    zeros = network.edge_subgraph(
        e[:2] for e in network.edges(data="weight") if e[0] != e[1] and not e[2]
    )
    cyclic, split, least = next(nx.simple_cycles(zeros), None) is not None, Counter(), Counter()
    for target in network:
        used = nx.DiGraph()
        for source in set(network) - {target}:
            paths = simple_shortest_paths(network, source, target)
            for path in paths:
                nx.add_path(used, path)
                split.update(dict.fromkeys(itertools.pairwise(path), 1 / len(paths)))
            if paths and (sample.directed or source < target):
                steps = itertools.pairwise(min(paths))
                least.update(steps if sample.directed else map(tuple, map(sorted, steps)))
        cyclic |= not nx.is_directed_acyclic_graph(used)
    with sample.stored() as graph:
        if cyclic:
            for ask in lambda: eg.traffic(graph, all_pairs=True), lambda: eg.congestion(graph):
                with pytest.raises(eg.EmgraphError, match=r"form a cycle.* -> .* -> "):
                    ask()
            return
        loads = eg.traffic(graph, all_pairs=True, split="paths", verify=True)
        assert {row[:2]: row[2] for row in rows(loads)} == pytest.approx(split)
        for demand in [(s, t) for s in sample.vertices[:2] for t in sample.vertices[-2:] if s != t]:
            arcs = {
                a for p in simple_shortest_paths(network, *demand) for a in itertools.pairwise(p)
            }
            assert {row[:2] for row in rows(eg.traffic(graph, *demand, verify=True))} == arcs
        counted = eg.congestion(graph, all=True, method="exact", verify=True)
        assert {row[:2]: row[2] for row in rows(counted) if row[2]} == least
        for method in ("pairs", "trees") if len(network) > 1 else ():
            sampled = eg.congestion(graph, all=True, method=method, samples=400, verify=True)
            assert all(low <= least[u, v] <= high for u, v, _, low, high in rows(sampled))


@pytest.mark.parametrize("method", ["pairs", "trees", "exact"])
def test_a_tie_across_a_link_of_weight_0_is_named(here, method):
    graph = Sample([1, 2, 3, 4], [(4, 2, 1), (4, 3, 1), (2, 3, 0), (3, 1, 5)]).store(here)
    with pytest.raises(eg.EmgraphError, match="2 -> 3 -> 2"):
        eg.congestion(graph, method=method)
    with pytest.raises(eg.EmgraphError, match="2 -> 3 -> 2"):
        eg.traffic(graph, 2, 4, split=last_hop)


@pytest.mark.parametrize("split", ["even", last_hop])
@pytest.mark.parametrize("on_a_part", [False, True])
def test_only_a_tie_on_a_demand_s_routes_is_an_error(here, monkeypatch, split, on_a_part):
    """Toward 4, the ways on from 3 and 6 tie. Traffic from 1 comes to them, and from 5 does not."""
    edges = [(4, 2, 1), (2, 3, 0), (3, 6, 0), (4, 6, 1), (1, 2, 1), (5, 4, 9)]
    graph = Sample([1, 2, 3, 4, 5, 6], edges).store(here)
    if on_a_part:
        monkeypatch.setattr(
            routing, "fits", lambda need, run: need == corridors.corridors_need(graph._graph, run)
        )
    found = eg.traffic(graph, demands=[(5, 4, 2), (1, 6, 3)], split=split, verify=True)
    assert rows(found) == [(1, 2, 3), (2, 3, 3), (3, 6, 3), (5, 4, 2)]
    with pytest.raises(eg.EmgraphError, match="3 -> 6 -> 3"):
        eg.traffic(graph, 1, 4, split=split)


def test_a_tie_within_rounding_across_a_link_of_weight_0_is_named(here):
    edges = [(1, 2, 0.3), (1, 4, 0.1), (4, 3, 0.2), (2, 3, 0.0)]
    with pytest.raises(eg.EmgraphError, match="2 -> 3 -> 2"):
        eg.traffic(Sample([1, 2, 3, 4], edges).store(here), 2, 1)


def test_a_lone_pair_meets_a_tie_at_its_own_source(here):
    graph, routes = Sample([1, 2, 4], [(1, 4, 1), (2, 4, 1), (1, 2, 0)]).store(here), set()
    for seed in range(12):
        with contextlib.suppress(eg.EmgraphError):
            routes.add(
                rows(eg.congestion(graph, top=1, method="pairs", samples=1, seed=seed))[0][:2]
            )
    assert routes == {(1, 2)}  # the two other pairs end at 4
