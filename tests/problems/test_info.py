import collections

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import emgraph as eg
from tests.support import TINY, samples


def degree_range(degree):
    low = 2 ** degree.bit_length() // 2
    return str(degree) if degree < 2 else f"{low}-{2 * low - 1}"


@given(samples(least_vertices=0))
def test_degrees_and_diameter_agree_with_networkx(sample):
    oracle = sample.networkx().to_directed()
    with sample.stored() as graph:
        summary = eg.info(graph, diameter=True, verify=True).summary
    sides = {"out_": oracle.succ, "in_": oracle.pred} if sample.directed else {"": oracle.succ}
    for prefix, lists in sides.items():
        degrees = list(map(len, lists.values()))
        assert summary[f"{prefix}degrees"] == collections.Counter(map(degree_range, degrees))
        assert summary[f"least_{prefix}degree"] == min(degrees, default=0)
        assert summary[f"greatest_{prefix}degree"] == max(degrees, default=0)
    if sample.vertices:
        largest = min(nx.strongly_connected_components(oracle), key=lambda c: (-len(c), min(c)))
        diameter = nx.diameter(oracle.subgraph(largest))
        assert summary["diameter_vertices"] == len(largest)
        assert summary["diameter_low"] <= diameter <= summary["diameter_high"]
        assert summary["diameter_high"] <= 2 * summary["diameter_low"]


def test_the_bounds_are_close_on_a_grid(tmp_path):
    graph = eg.generate("grid", tmp_path / "g.emg", scale=16, shuffle=True)
    summary = eg.info(graph, diameter=True, verify=True, **TINY).summary
    assert summary["diameter_low"] == 510
    assert summary["diameter_high"] <= 520
    assert summary == eg.info(graph, diameter=True).summary | {"verified": True}


@settings(max_examples=20)
@given(samples(least_vertices=0))
def test_the_profile_agrees_with_networkx(sample):
    oracle = sample.networkx(directed=False)
    oracle.remove_edges_from(list(nx.selfloop_edges(oracle)))
    degrees = [degree for _, degree in oracle.degree] or [0]
    hops = [d for _, row in nx.all_pairs_shortest_path_length(oracle) for d in row.values() if d]
    expected = {
        "simple_mean_degree": np.mean(degrees),
        "degree_deviation": np.std(degrees),
        "hub_degree": max(degrees),
        "average_clustering": nx.average_clustering(oracle) if oracle else 0,
        "global_clustering": nx.transitivity(oracle),
        "random_clustering": nx.density(oracle),
        "mean_distance": np.mean(hops) if hops else None,
        "mean_distance_exact": True,
    }
    with sample.stored(duplicates="keep") as graph:
        summary = eg.info(graph, profile=True, verify=True).summary
    assert {name: summary[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("n", "m"), [(40_000, 55_000), (200, 15_000)])
def test_a_random_graph_is_like_its_corresponding_one(tmp_path, n, m):
    graph = eg.import_edges(nx.gnm_random_graph(n, m, seed=1), tmp_path / "g.emg")
    summary = eg.info(graph, profile=True, verify=True, **TINY).summary
    assert summary == eg.info(graph, profile=True, threads=1).summary | {"verified": True}
    assert summary["mean_distance_exact"] == (n == 200)
    for name, error in ("mean_distance", 0.02), ("degree_deviation", 0.1), ("hub_degree", 0.2):
        assert summary[f"random_{name}"] == pytest.approx(summary[name], rel=error)
