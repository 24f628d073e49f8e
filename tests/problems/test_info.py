import collections

import networkx as nx
from hypothesis import given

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
