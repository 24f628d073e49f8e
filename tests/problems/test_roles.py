"""`similar` and `roles`."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.roles import spectral
from emgraph.problems.similar import overlaps
from tests.problems.graphs import BUDGETS, column
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.test_triangles import simple
from tests.support import TINY, cli, real_data, rows, samples, spilled


@given(
    samples(least_vertices=0), st.sampled_from(["jaccard", "cosine"]), st.sampled_from([None, 3])
)
def test_similar_agrees_with_brute_force(sample, measure, max_degree):
    oracle, expected = simple(sample.networkx()), []
    for vertex in sample.vertices:
        scores = {}
        for other in set(oracle) - {vertex}:
            common = nx.common_neighbors(oracle, vertex, other)
            shared = sum(oracle.degree(it) <= (max_degree or 99) for it in common)
            a, b = oracle.degree(vertex), oracle.degree(other)
            if shared:
                scores[other] = (
                    (shared**2 / (a * b)) ** 0.5
                    if measure == "cosine"
                    else shared / (a + b - shared)
                )
        best = sorted(scores, key=lambda other: (-scores[other], other))[:3]
        expected += [(vertex, other, pytest.approx(scores[other])) for other in best]
    with sample.stored() as graph:
        assert rows(eg.similar(graph, top=3, measure=measure, max_degree=max_degree)) == expected


def test_similar_in_windows_and_with_hubs_left_out(tmp_path, monkeypatch):
    graph = eg.generate("kronecker", tmp_path / "g.emg", scale=14, shuffle=True)
    monkeypatch.setattr(overlaps, "_LEAST_WORK", 0)
    ample, tiny = eg.similar(graph, verify=True), eg.similar(graph, **TINY)
    assert ample.summary["hubs"] > 0
    assert tiny.to_arrow() == ample.to_arrow()
    assert tiny.cost["read_bytes"] > 1.5 * eg.similar(graph).cost["read_bytes"]


def classes(vertices, key):
    firsts = {}
    return {vertex: firsts.setdefault(key(vertex), vertex) for vertex in vertices}


@given(samples(least_vertices=0))
def test_partitions_follow_their_definitions(sample):
    arcs, vertices = sample.networkx().to_directed(), sample.vertices
    sides = arcs.succ, arcs.pred
    structural = classes(vertices, lambda v: tuple(frozenset(side[v]) for side in sides))
    equitable = classes(vertices, lambda v: 0)
    for _ in vertices:
        equitable = classes(
            vertices,
            lambda v, it=equitable: (it[v], *(tuple(sorted(map(it.get, s[v]))) for s in sides)),
        )
    with sample.stored() as graph:
        for method, expected in ("structural", structural), ("equitable", equitable):
            result = eg.roles(graph, method=method, verify=True)
            assert dict(rows(result)) == expected
            assert result.summary["roles"] == len(set(expected.values()))


def test_a_path_is_refined_from_its_ends():
    path = [(vertex, vertex + 1) for vertex in range(199)]
    assert column(eg.roles(path, method="equitable"), "role").tolist() == [
        *range(100),
        *range(99, -1, -1),
    ]


@pytest.mark.parametrize("method", ["structural", "equitable"])
def test_partitions_whose_colours_do_not_fit(tmp_path, method):
    graph = eg.generate("kronecker", tmp_path / "g.emg", scale=16, edge_factor=1, directed=True)
    tiny = eg.roles(graph, method=method, verify=True, **TINY)
    assert spilled(tiny)
    assert tiny.to_arrow() == eg.roles(graph, method=method).to_arrow()


@pytest.mark.parametrize("by_arpack", [True, False])
@pytest.mark.parametrize(
    "oracle",
    [
        nx.petersen_graph(),
        nx.grid_2d_graph(12, 12),
        nx.star_graph(150),
        nx.disjoint_union_all([nx.complete_graph(5)] * 30),
        nx.empty_graph(130),
    ],
    ids=["small", "grid", "star", "cliques", "no edges"],
)
def test_repeated_eigenvalues_are_all_found(oracle, by_arpack, monkeypatch):
    monkeypatch.setattr(spectral, "fits", lambda *_: by_arpack)
    oracle = nx.convert_node_labels_to_integers(oracle)
    true = np.linalg.eigvalsh(nx.to_numpy_array(oracle))[::-1]
    oracle.add_edge(0, 0)
    result = eg.roles(oracle, method="spectral", dimensions=5, smallest=2, verify=True)
    assert result.summary["eigenvalues"] == pytest.approx([*true[:3], *true[-2:]], abs=1e-7)


def test_repeated_eigenvalues_give_the_same_vectors_again():
    cliques = nx.disjoint_union_all([nx.complete_graph(5)] * 30)
    first, second = (eg.roles(cliques, method="spectral", dimensions=5, smallest=2) for _ in "12")
    assert rows(first) == rows(second)


def test_the_command_finds_eigenvalues_although_it_hides_scipy(tmp_path):
    eg.import_edges(nx.star_graph(144), tmp_path / "g.emg")
    done = cli("roles", tmp_path / "g.emg", "--method", "spectral", "--smallest", 1, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["summary"]["eigenvalues"] == pytest.approx([12, -12])


@BUDGETS
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formats/wiki-Vote.txt.gz", [138.150225, 86.770578, 69.230614, -60.914459]),
        ("formats/as20graph.txt", [46.317938, 27.262986, 22.190679, -40.299941]),
        ("formats/power.graph", [7.483051, 6.609245, 5.572834, -4.499021]),
        ("formats/marvel-unimodal-edges.csv", [94.755820, 39.651048, 27.467970, -28.648222]),
    ],
)
def test_the_eigenvalues_of_real_graphs(name, expected, budget):
    result = eg.roles(real_data(name), method="spectral", dimensions=4, smallest=1, **budget)
    assert result.summary["eigenvalues"] == pytest.approx(expected, abs=1e-6)
    assert column(result, "x1").min() > -1e-8


def test_the_verifiers_reject_every_wrong_cell():
    edges = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (3, 5)]
    assert_rejects_every_mutant(
        lambda: eg.similar(edges, top=2, verify=True), ["verified_vertices"]
    )
    for method in "structural", "spectral":
        assert_rejects_every_mutant(lambda it=method: eg.roles(edges, method=it, verify=True))
