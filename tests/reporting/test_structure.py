import networkx as nx

import emgraph as eg
from emgraph.reporting import survey
from tests.reporting.pages import report

PROFILE = "Beside a random graph"


def test_communities_and_the_profile(here):
    ring = nx.relabel_nodes(nx.ring_of_cliques(6, 5), lambda node: f"<b>{node:02}")
    nx.set_edge_attributes(ring, 1, "weight")
    ring.edges["<b>01", "<b>05"]["weight"] = 1000  # a long link, and no strong tie
    page = report(ring, top=2, verify=True)
    assert "6 communities, with a modularity of 0.742" in page.words("Communities")
    assert page.rows("Communities") == [["<b>00", "5", "17%"], ["<b>05", "5", "17%"]]
    assert "<b>0" not in page.html
    figures = {label: numbers for label, *numbers in page.rows(PROFILE)}
    assert figures["average clustering"] == ["0.84", f"{nx.density(ring):.4g}"]
    assert figures["mean distance in hops"][0] == f"{nx.average_shortest_path_length(ring):.4g}"
    assert "small world" in page.words(PROFILE) and "hubs" not in page.words(PROFILE)
    words = report(nx.star_graph(40)).words(PROFILE)
    assert "hubs" in words and "small world" not in words


def test_they_are_left_out_of_a_large_graph(here, monkeypatch):
    monkeypatch.setattr(survey, "_MOST_FOR_STRUCTURE", 10)
    page = report(eg.generate("path", "g.emg", scale=3))
    assert "too large for a quick look." in page.words("Communities")
    assert "info --profile" in page.words(PROFILE)
