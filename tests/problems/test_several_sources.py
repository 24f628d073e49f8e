"""bfs and sssp from several sources, and up to a limit."""

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

import emgraph as eg
from tests.problems.graphs import column, random_graph
from tests.problems.test_bfs import search_methods
from tests.support import FEW_WEIGHTS, ROOT, TINY, Sample, cli, rows, samples, spilled

LENGTHS = (FEW_WEIGHTS, st.integers(0, 1), st.sampled_from([0.0, 0.5, 1.25]))


def nearest(oracle, sources, limit, weight):
    """(vertex, distance, source) by one whole search from each source."""
    best = {}
    for source in sorted(sources, reverse=True):
        for vertex, far in nx.shortest_path_length(oracle, source, weight=weight).items():
            if far <= limit and far <= best.get(vertex, [far])[0]:
                best[vertex] = far, source
    return [(vertex, *best[vertex]) for vertex in sorted(best)]


def assert_parents_lead_to_the_source(found, oracle, weight):
    by_vertex = {row[0]: row for row in found}
    for vertex, distance, parent, source in found:
        for _ in found:
            if parent is not None:
                length = oracle.edges[parent, vertex]["weight"] if weight else 1
                assert by_vertex[parent][1] + length == distance
                vertex, distance, parent, _ = by_vertex[parent]
        assert (vertex, parent) == (source, None)


@given(samples(weights=LENGTHS), st.data())
def test_agrees_with_separate_searches(sample, data):
    oracle = sample.networkx()
    sources = data.draw(st.lists(st.sampled_from(sample.vertices), min_size=1, max_size=4))
    limit = data.draw(st.sampled_from([None, 0, 1, 2]))
    weighted = ["semi-external", "bellman-ford", "external-dijkstra"]
    weighted += [] if sample.directed else ["meyer-osipov"]
    with sample.stored() as graph:
        for command, methods, bound, weight in [
            (eg.bfs, search_methods(sample.directed), {"max_depth": limit}, None),
            (eg.sssp, weighted, {"max_distance": limit}, "weight"),
        ]:
            expected = nearest(oracle, sources, np.inf if limit is None else limit, weight)
            alone = nearest(oracle, sources[:1], np.inf if limit is None else limit, weight)
            for method in methods:
                options = {"method": method, "verify": True, **bound}
                assert rows(command(graph, sources, **options)) == expected
                assert rows(command(graph, sources[0], **options)) == [row[:2] for row in alone]
            found = rows(command(graph, sources=sources, parents=True, verify=True, **bound))
            assert [(v, d, s) for v, d, _, s in found] == expected
            assert_parents_lead_to_the_source(found, oracle, weight)


@pytest.mark.parametrize("command", [eg.bfs, eg.sssp])
def test_many_sources_when_the_distances_do_not_fit(tmp_path, command):
    n, weighted = 300_000, command is eg.sssp
    graph, matrix = random_graph(tmp_path, n, 400_000, lambda rng, m: rng.integers(1, 9, m), True)
    sources = np.arange(0, n, 37)
    found = command(graph, sources=sources, parents=True, verify=True, **TINY)
    expected = dijkstra(matrix, indices=sources, min_only=True, unweighted=not weighted)
    assert spilled(found)
    assert np.array_equal(found.to_arrow()[1], expected[np.isfinite(expected)])
    assert found.to_arrow() == command(graph, sources=sources, parents=True).to_arrow()


@pytest.mark.parametrize(("command", "limit"), [(eg.bfs, "max_depth"), (eg.sssp, "max_distance")])
def test_a_limit_spares_the_rest_of_the_search(tmp_path, command, limit):
    graph = eg.generate("grid", tmp_path / "g.emg", scale=16, weights=3, shuffle=True)
    near, whole = command(graph, 5, **{limit: 6}, **TINY), command(graph, 5, **TINY)
    assert near.cost["read_bytes"] < whole.cost["read_bytes"] / 4
    assert column(near, "vertex").tolist() == [v for v, far in rows(whole) if far <= 6]


def test_a_distance_that_ties_with_the_limit_is_within_it(tmp_path):
    graph = Sample([0, 1, 2, 3], [(0, 1, 0.1), (1, 2, 0.2), (2, 3, 1e-9)]).store(tmp_path)
    assert len(eg.sssp(graph, 0, max_distance=0.3, verify=True)) == 3
    assert len(eg.sssp(graph, 0, max_distance=np.float32(0.25))) == 2
    assert len(eg.sssp(graph, 0, max_distance=10**400, verify=True)) == len(eg.sssp(graph, 0))


def test_sources_may_be_any_collection_of_ids(tmp_path):
    graph = Sample([1, 2, 5, 9], [(1, 2, 1), (2, 5, 1), (5, 9, 1)]).store(tmp_path)
    column = pa.array([9, 1])
    table = pa.table({"2": column})
    forms = [(1, 9), ["1", "9"] * 20, column, table[0], table, table.to_pandas()]
    for source in [*forms, eg.bfs(graph, [1, 9], max_depth=0)]:
        assert rows(eg.bfs(graph, source)) == [(1, 0, 1), (2, 1, 1), (5, 1, 9), (9, 0, 9)]


def test_the_command_line(here):
    (here / "depots.txt").write_text("Oak\nLarch\n")

    def lines(*flags):
        done = cli("bfs", ROOT / "datasets/islands.csv", "--max-depth", 1, "--out", "-", *flags)
        return " ".join(done.stdout.replace('"', "").split())

    expected = "vertex,level,source Juniper,1,Larch Larch,0,Larch Maple,1,Oak Oak,0,Oak"
    assert lines("--source", "Oak", "--source", "Larch") == expected
    assert lines("--sources", "depots.txt") == expected
    assert lines("--source", "Oak") == "vertex,level Maple,1 Oak,0"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either --source"),
        ({"source": 1, "sources": [1]}, "give either --source"),
        ({"sources": []}, "no sources"),
        ({"source": [1, 99]}, "no vertex 99"),
        ({"source": 1, "max_distance": -1}, "at least 0"),
        ({"source": 1, "max_distance": float("nan")}, "at least 0"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        eg.sssp(ROOT / "datasets/ladder.txt", **options)
