"""`--verify` of the commands that make, or only read, a store."""

import json
import os
from pathlib import Path

import pytest

import emgraph as eg
from emgraph.engine import making
from emgraph.problems import subgraph

EDGES = [(1, 2), (2, 3), (3, 3), (4, 5)]


@pytest.fixture
def graph(here):
    eg.import_edges(EDGES, "g.emg")
    return here / "g.emg"


def miscount(store):
    """A flaw that only a check of the whole store finds."""
    manifest = json.loads((store / "manifest.json").read_text())
    manifest["self_loops"] ^= 1
    (store / "manifest.json").write_text(json.dumps(manifest))
    return store


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("export", {"file": "out.csv"}),
        ("sql", {"query": "FROM edges", "out": "out.csv"}),
        ("report", {"out": "out.html"}),
    ],
)
def test_a_flaw_in_the_store_that_is_read(graph, command, arguments):
    assert getattr(eg, command)(graph, **arguments, verify=True).summary["verified"]
    next(Path().glob("out.*")).unlink()
    with pytest.raises(eg.EmgraphError, match="self_loops"):
        getattr(eg, command)(miscount(graph), **arguments, verify=True)
    assert os.listdir() == ["g.emg"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: eg.import_edges(EDGES, "new.emg", verify=True),
        lambda: eg.generate("path", "new.emg", scale=3, verify=True),
        lambda: eg.subgraph("g.emg", "new.emg", verify=True),
    ],
    ids=["import", "generate", "subgraph"],
)
def test_a_flaw_in_the_store_that_is_made(graph, monkeypatch, make):
    honest = making.Store
    monkeypatch.setattr(making, "Store", lambda folder: honest(miscount(folder)))
    with pytest.raises(eg.EmgraphError, match="self_loops"):
        make()
    assert os.listdir() == ["g.emg"]


def test_a_subgraph_of_the_wrong_vertices(graph, monkeypatch):
    choice = {"largest_component": True, "around": 1, "radius": 1, "verify": True}
    assert eg.subgraph(graph, "right.emg", **choice).summary["vertices"] == 2
    query = subgraph.searches.Query
    monkeypatch.setattr(subgraph.searches, "Query", lambda start, *_: query(start, False, 2))
    with pytest.raises(eg.EmgraphError, match="beyond"):
        eg.subgraph(graph, "wrong.emg", **choice)
    other = eg.import_edges([(1, 2), (3, 4), (4, 5)], "other.emg")._graph
    components = subgraph.connected_components
    monkeypatch.setattr(subgraph, "connected_components", lambda _, run: components(other, run))
    with pytest.raises(eg.EmgraphError, match="wrong component"):
        eg.subgraph(graph, "wrong.emg", **choice)
