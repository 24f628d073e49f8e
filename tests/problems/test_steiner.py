import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.steiner import surroundings
from tests.problems.graphs import LENGTHS, random_graph
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.roads import network
from tests.support import ROOT, TINY, real_data, rows, samples, spilled


def optimum(graph, terminals):
    others = sorted({*graph} - {*terminals})
    extras = (it for size in range(len(others) + 1) for it in itertools.combinations(others, size))
    parts = (graph.subgraph([*terminals, *extra]) for extra in extras)
    trees = (nx.minimum_spanning_tree(part) for part in parts if nx.is_connected(part))
    return min((sum(it for *_, it in tree.edges(data="weight")) for tree in trees), default=None)


@settings(max_examples=30)
@given(samples(weights=LENGTHS, least_vertices=2, most_vertices=9), st.data())
def test_small_graphs_against_brute_force(sample, data):
    terminals = data.draw(st.lists(st.sampled_from(sample.vertices), min_size=1, unique=True))
    theirs = sample.networkx(directed=False)
    best = optimum(theirs, terminals)
    with sample.stored() as graph:
        if best is None:
            with pytest.raises(eg.NoRouteError, match="different components") as error:
                eg.steiner(graph, terminals)
            named = [it for it in terminals if f" {it!r} " in str(error.value)]
            assert not nx.has_path(theirs, *named)
            return
        rough, improved = (
            eg.steiner(graph, terminals, method=it, verify=True) for it in ("mehlhorn", "auto")
        )
    assert rough.summary["lower_bound"] <= best <= rough.summary["total_weight"] <= 2 * best
    assert (
        improved.summary["lower_bound"] <= best == pytest.approx(improved.summary["total_weight"])
    )
    tree = nx.Graph(row[:2] for row in rows(improved))
    assert len(terminals) == 1 or (nx.is_tree(tree) and {*terminals} <= {*tree})


@pytest.mark.parametrize(("k1", "k2", "best"), [(1, 0, 8), (2, 1, 15)])
def test_the_chapter_s_family(tmp_path, k1, k2, best):
    spokes = range(k1 + 2)
    edges = [("v", f"s{i}", 1) for i in spokes] + [("v", f"y{i}", 1) for i in range(k2)]
    edges += [(f"s{i}", f"z{j}", k1 + 1) for i in spokes for j in spokes if i != j]
    links = dict(zip(("src", "dst", "weight"), zip(*edges, strict=True), strict=True))
    terminals = sorted({it for it in links["dst"] if it[0] in "yz"})
    assert eg.steiner(network(tmp_path, links, False), terminals).summary["total_weight"] == best


@pytest.mark.parametrize(
    ("name", "best"),
    [("1-011", 23), ("1-081", 1_300_798), ("1-171", 42), ("3-039", 21_517), ("3-105", 507)],
)
def test_published_instances(name, best):
    summary = eg.steiner(real_data(f"steiner/track{name}.gr"), verify=True).summary
    assert 0.8 * best <= summary["lower_bound"] <= best <= summary["total_weight"] <= 1.03 * best


def test_a_large_graph_is_improved_near_the_tree(tmp_path, monkeypatch):
    monkeypatch.setattr(surroundings, "_SMALL_EDGES", 0)
    monkeypatch.setattr(surroundings, "_NEAR_EDGES", 1000)
    monkeypatch.setattr(surroundings, "_NEAR_VERTICES", 500)
    graph, matrix = random_graph(tmp_path, 40_000, 200_000, lambda rng, m: rng.integers(0, 50, m))
    terminals = np.flatnonzero(matrix.sum(axis=1) > 100)[:25].tolist()
    tight = eg.steiner(graph, terminals, verify=True, **TINY)
    assert spilled(tight) and rows(tight) == rows(eg.steiner(graph, terminals))
    rough = eg.steiner(graph, terminals, method="mehlhorn", verify=True, **TINY)
    assert tight.summary["total_weight"] < rough.summary["total_weight"]
    assert tight.summary["lower_bound"] == rough.summary["lower_bound"]


def test_the_verifier_rejects_every_wrong_cell():
    wells = ROOT / "datasets/wells.stp"
    assert rows(eg.steiner(wells)) == [(1, 4, 5), (2, 4, 5), (3, 4, 5)]
    assert_rejects_every_mutant(lambda: eg.steiner(wells, verify=True), ["lower_bound"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("E 4 5 2", "E 4 6 2", r"line 16 .*a vertex from 1"),
        ("E 4 5 2", "E 4 5", "two vertices and a weight"),
        ("T 3\n", "", "another number of terminals"),
        ("T 3", "TP 3 5", "other variants"),
        ("Edges 7", "Edges 8", "its header says 8"),
    ],
)
def test_a_bad_file_is_named(tmp_path, old, new, message):
    (path := tmp_path / "p.stp").write_text(
        (ROOT / "datasets/wells.stp").read_text().replace(old, new)
    )
    with pytest.raises(eg.EmgraphError, match=message):
        eg.steiner(path)


def test_terminals_with_coordinates_stay_terminals(tmp_path):
    text = (ROOT / "datasets/wells.stp").read_text()
    places = "SECTION Coordinates\nDD 1 7 8\nDD 4 3 4\nEND\n"
    (path := tmp_path / "p.stp").write_text(text.replace("EOF", places))
    graph = eg.import_edges(path, tmp_path / "p.emg")
    assert rows(eg.steiner(graph)) == [(1, 4, 5), (2, 4, 5), (3, 4, 5)]
    assert rows(eg.sql(graph, "SELECT x, y FROM vertices WHERE id = 1")) == [(7, 8)]
    path.write_text(text.replace("SECTION Terminals", places + "SECTION Terminals"))
    with pytest.raises(eg.EmgraphError, match="terminals before the coordinates"):
        eg.steiner(path)
