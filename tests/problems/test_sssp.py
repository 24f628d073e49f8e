import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

import emgraph as eg
from tests.problems.graphs import BUDGETS, LENGTHS, column, random_graph, store_of
from tests.support import TINY, Sample, cli, real_data, rows, samples, spilled


def assert_distances(result, expected):
    reached = np.flatnonzero(np.isfinite(expected))
    assert np.array_equal(column(result, "vertex"), reached)
    assert np.array_equal(column(result, "distance"), expected[reached])


def smallest_parents(oracle, distance, source):
    into = oracle.pred if oracle.is_directed() else oracle.adj
    tight = {
        v: [u for u, arc in into[v].items() if distance.get(u, math.inf) + arc["weight"] == d]
        for v, d in distance.items()
    }
    parent = {v: min(u) for v in tight if (u := [u for u in tight[v] if distance[u] < distance[v]])}
    parent[source] = None
    while len(parent) < len(distance):
        left = distance.keys() - parent.keys()
        parent |= {v: min(u) for v in left if (u := parent.keys() & set(tight[v]))}
    return parent


@given(samples(weights=LENGTHS), st.data())
def test_sssp_agrees_with_networkx(sample, data):
    source, oracle = data.draw(st.sampled_from(sample.vertices)), sample.networkx()
    distance = nx.single_source_dijkstra_path_length(oracle, source)
    parent = smallest_parents(oracle, distance, source)
    with sample.stored() as graph:
        result = eg.sssp(graph, source, parents=True, verify=True)
        for method in ["bellman-ford", "meyer-osipov"][: 2 - sample.directed]:
            assert rows(eg.sssp(graph, source, parents=True, method=method)) == rows(result)
        by_hops = eg.sssp(graph, source, hops=True, verify=True)
    assert rows(result) == [(v, distance[v], parent[v]) for v in sorted(distance)]
    assert result.summary["farthest"] == max(distance.values())
    assert dict(rows(by_hops)) == nx.single_source_shortest_path_length(oracle, source)


@pytest.mark.parametrize(
    "weights",
    [
        lambda rng, m: rng.integers(1, 256, m),
        lambda rng, m: rng.integers(1, 4, m) * 1000 ** rng.integers(0, 5, m),
        lambda rng, m: rng.exponential(1, m) ** 4,
    ],
    ids=["uniform", "skewed", "floats"],
)
def test_sssp_by_passes_out_of_core(tmp_path, weights):
    graph, matrix = random_graph(tmp_path, 60_000, 300_000, weights, directed=True)
    small = eg.sssp(graph, 5, parents=True, verify=True, **TINY)
    assert_distances(small, dijkstra(matrix, indices=5))
    assert spilled(small)
    assert small.to_arrow() == eg.sssp(graph, 5, parents=True, no_page_cache=True).to_arrow()


@pytest.mark.parametrize(
    "weights",
    [lambda rng, m: rng.integers(0, 1000, m), lambda rng, m: rng.exponential(1, m) ** 4],
    ids=["uniform", "skewed"],
)
def test_meyer_osipov_with_pools_on_disk(tmp_path, weights):
    graph, matrix = random_graph(tmp_path, 20_000, 70_000, weights)
    result = eg.sssp(graph, 5, method="meyer-osipov", verify=True, **TINY)
    assert_distances(result, dijkstra(matrix, directed=False, indices=5))
    assert spilled(result)


@pytest.mark.parametrize(
    ("weights", "directed"),
    [
        (lambda rng, m: rng.integers(0, 2**32, m), False),
        (lambda rng, m: rng.exponential(1, m) ** 4, True),
        (None, True),
    ],
    ids=["integers", "floats", "hops"],
)
def test_bellman_ford_when_not_even_the_hints_fit(tmp_path, weights, directed):
    graph, matrix = random_graph(tmp_path, 500_000, 800_000, weights, directed)
    source = int(np.diff(matrix.indptr).argmax())
    result = eg.sssp(graph, source, verify=not directed, **TINY)
    assert result.method == "bellman-ford"
    assert_distances(result, dijkstra(matrix, directed=directed, indices=source))
    assert result.summary["reached"] > 250_000
    assert spilled(result)


def test_a_deep_directed_graph_that_does_not_fit_goes_by_a_queue(tmp_path):
    graph = eg.generate("path", tmp_path / "g.emg", scale=18, weights=9, directed=True)
    result = eg.sssp(graph, 0, **TINY)
    assert (result.method, spilled(result)) == ("external-dijkstra", True)
    assert result.to_arrow() == eg.sssp(graph, 0).to_arrow()
    assert len(eg.sssp(graph, 2**18 - 300, method="bellman-ford", **TINY)) == 300


def test_distances_that_do_not_fit(tmp_path):
    graph = eg.generate("grid", tmp_path / "g.emg", scale=17, weights=2**30, shuffle=True)
    expected = eg.sssp(graph, 5, parents=True, method="semi-external").to_arrow()
    eg.cluster(graph)
    result = eg.sssp(graph, 5, parents=True, verify=True, **TINY)
    assert (result.method, result.to_arrow()) == ("meyer-osipov", expected)
    assert eg.sssp(graph, 5, **TINY).cost["block_reads"] < 2**17 / 2
    with pytest.raises(eg.EmgraphError, match="needs --work-memory"):
        eg.sssp(graph, 5, method="semi-external", **TINY)


def test_distances_beyond_32_bits_are_exact(tmp_path):
    n, weight = 1000, 2**24 - 1
    graph = store_of(tmp_path, np.arange(n), np.arange(n) + 1, np.full(n, weight))
    assert rows(eg.sssp(graph, 0, verify=True)) == [(v, v * weight) for v in range(n + 1)]


def test_rounded_lengths_tie(tmp_path):
    graph = Sample([1, 2, 3, 4], [(1, 2, 0.1), (2, 4, 0.2), (1, 3, 0.15), (3, 4, 0.15)])
    assert rows(eg.sssp(graph.store(tmp_path), 1, parents=True, verify=True))[3] == (4, 0.3, 2)


@pytest.mark.parametrize("heavy", [2**62, 1e308])
def test_only_a_shortest_distance_can_overflow(tmp_path, heavy):
    edges = [(1, 2, heavy), (2, 3, heavy), (4, 2, heavy), (4, 3, 1)]
    graph = Sample([1, 2, 3, 4], edges, directed=True).store(tmp_path)
    assert rows(eg.sssp(graph, 4, verify=True)) == [(2, heavy), (3, 1), (4, 0)]
    for command in (
        lambda: eg.sssp(graph, 1),
        lambda: eg.route(graph, 1, 3),
        lambda: eg.distances(graph),
    ):
        with pytest.raises(eg.EmgraphError, match="overflows"):
            command()


def test_a_negative_weight_is_named(tmp_path):
    graph = Sample(["a", "b", "c"], [("a", "b", 1), ("b", "c", -2)]).store(tmp_path)
    for command, ends in (eg.sssp, "a"), (eg.route, "ab"), (eg.distances, ""), (eg.pagerank, ""):
        with pytest.raises(eg.EmgraphError, match=r"\('b', 'c'\) weighs -2"):
            command(graph, *ends)
        assert len(command(graph, *ends, hops=True))


@BUDGETS
def test_rome(tmp_path, budget):
    graph = eg.import_edges(real_data("formats/rome99.gr"), tmp_path / "g.emg", **budget)
    result = eg.sssp(graph, 1, parents=True, verify=True)
    assert column(result, "distance").sum() == 116_006_476
    assert result.summary["farthest"] == 69_102
    assert column(eg.distances(graph, sources=[1]), "distance").sum() == 116_006_476
    last = int(column(result, "vertex")[column(result, "distance").argmax()])
    assert eg.route(graph, 1, last).summary["distance"] == 69_102


@BUDGETS
@pytest.mark.parametrize(
    ("edges", "expected", "source"),
    [
        ("example/example-directed", "example/example-directed-SSSP", 1),
        ("example/example-undirected", "example/example-undirected-SSSP", 2),
        ("sssp/dir-input", "sssp/dir-output", 1),
        ("sssp/undir-input", "sssp/undir-output", 1),
    ],
)
def test_graphalytics(tmp_path, budget, edges, expected, source):
    graph = eg.import_edges(
        real_data(f"graphalytics/{edges}.e"),
        tmp_path / "g.emg",
        vertices=real_data(f"graphalytics/{edges}.v"),
        directed="undir" not in edges,
        **budget,
    )
    lines = map(str.split, real_data(f"graphalytics/{expected}").read_text().splitlines())
    finite = {int(vertex): float(value) for vertex, value in lines if value != "Infinity"}
    assert dict(rows(eg.sssp(graph, source, verify=True))) == pytest.approx(finite, rel=1e-4)


def test_the_commands(here):
    (here / "roads.csv").write_text("src,dst,weight\na,b,2\nb,c,3\na,c,9\nx,y,1\n")
    (here / "from.txt").write_text("c\n")

    def printed(*arguments):
        return cli(*arguments, "--out", "-").stdout.replace('"', "").split()[1:]

    assert printed("sssp", "roads.csv", "--source", "a", "--hops") == ["a,0", "b,1", "c,1"]
    assert printed("distances", "roads.csv", "--sources", "from.txt") == ["c,a,5", "c,b,3", "c,c,0"]
    failed = cli("route", "roads.csv", "--source", "a", "--target", "x")
    assert failed.returncode == 1
    assert "there is no route from 'a' to 'x'" in failed.stderr
