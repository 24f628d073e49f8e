import tempfile
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.support import ROOT, TINY, rows, samples, spilled


def assert_same(graph, expected):
    found = graph.to_networkx()
    assert (set(found), found.is_directed()) == (set(expected), expected.is_directed())
    assert nx.utils.edges_equal(found.edges, expected.edges)
    assert (graph.summary["vertices"], graph.summary["edges"]) == (len(expected), expected.size())
    assert not eg.check(graph.path).summary["index_repaired"]


@given(samples(), st.data())
def test_agrees_with_networkx(sample, data):
    oracle = sample.networkx()
    centre, radius = data.draw(st.sampled_from(sample.vertices)), data.draw(st.integers(0, 2))
    parts = sorted(nx.connected_components(oracle.to_undirected()), key=min)
    with sample.stored() as graph, tempfile.TemporaryDirectory() as folder:
        largest = eg.subgraph(graph, Path(folder, "largest.emg"), largest_component=True)
        assert_same(largest, oracle.subgraph(max(parts, key=len)))
        near = eg.subgraph(graph, Path(folder, "near.emg"), around=centre, radius=radius)
        assert_same(near, nx.ego_graph(oracle, centre, radius))


def test_when_the_vertices_do_not_fit(tmp_path):
    graph = eg.generate("random", tmp_path / "g.emg", scale=18, edge_factor=1)
    small = eg.subgraph(graph, tmp_path / "small.emg", largest_component=True, **TINY)
    ample = eg.subgraph(graph, tmp_path / "ample.emg", largest_component=True)
    assert spilled(small)
    assert (
        eg.sql(small, "FROM edges ORDER BY ALL").to_arrow()
        == eg.sql(ample, "FROM edges ORDER BY ALL").to_arrow()
    )
    assert small.summary["vertices"] == eg.components(graph).summary["largest"]


def test_it_keeps_attributes_takes_an_append_and_replaces_nothing_unasked(here):
    islands = eg.import_edges(ROOT / "datasets/islands.csv", "g.emg", weight="km", keep="capacity")
    eg.subgraph(islands, "part.emg", where="weight > 20")
    Path("more.csv").write_text("from,to,km,capacity\nFir,Pine,1,5\n")
    part = eg.import_edges("more.csv", "part.emg", append=True, weight="km", keep="capacity")
    edges = [("Cedar", "Fir", 21, 10), ("Fir", "Pine", 1, 5)]
    assert rows(eg.sql(part, "FROM edges ORDER BY src")) == edges
    for options, message in [
        ({}, "--overwrite"),
        ({"around": "Oak"}, "go together"),
        (
            {"around": "Oak", "radius": 1, "largest_component": True, "overwrite": True},
            "not in the",
        ),
    ]:
        with pytest.raises(eg.EmgraphError, match=message):
            eg.subgraph(islands, "part.emg", **options)
    assert (
        eg.subgraph("g.emg", "g.emg", around="Oak", radius=1, overwrite=True).summary["edges"] == 1
    )
