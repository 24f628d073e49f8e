"""bfs, components and mst against NetworkX and SciPy."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csgraph

import emgraph as eg
from tests.support import ANY_WEIGHTS, TINY, Sample, rows, samples, spilled

FOREST_METHODS = ["boruvka", "kruskal", "sweep", "prim"]
COMPONENT_METHODS = ["semi-external", "boruvka", "sweep"]
UNDIRECTED_SEARCHES = ["munagala-ranade", "mehlhorn-meyer", "mehlhorn-meyer-random"]


def search_methods(directed):
    return ["semi-external", "paged", *([] if directed else UNDIRECTED_SEARCHES)]


def expected_bfs(graph, source):
    level = nx.single_source_shortest_path_length(graph, source)
    before = graph.pred if graph.is_directed() else graph.adj
    return [
        (v, level[v], min((u for u in before[v] if level.get(u) == level[v] - 1), default=None))
        for v in sorted(level)
    ]


def expected_forest(graph):
    sets, forest = nx.utils.UnionFind(), []
    for weight, u, v in sorted((w, *sorted((u, v))) for u, v, w in graph.edges(data="weight")):
        if sets[u] != sets[v]:
            sets.union(u, v)
            forest.append((u, v, weight))
    return sorted(forest)


@given(samples(), st.data())
def test_bfs(sample, data):
    source = data.draw(st.sampled_from(sample.vertices))
    expected = expected_bfs(sample.networkx(), source)
    with sample.stored() as graph:
        if not sample.directed:
            for clustering in ("euler", "random"):
                eg.cluster(graph, method=clustering, size=data.draw(st.integers(1, 6)), verify=True)
        for method in search_methods(sample.directed):
            result = eg.bfs(graph, source=source, parents=True, method=method, verify=True)
            assert rows(result) == expected
            assert result.method == method
            assert result.summary["reached"] == len(expected)
            assert result.summary["depth"] == max(level for _, level, _ in expected)


@given(samples(least_vertices=0))
def test_components(sample):
    parts = list(nx.connected_components(sample.networkx(directed=False)))
    with sample.stored() as graph:
        for method in COMPONENT_METHODS:
            result = eg.components(graph, method=method, verify=True)
            assert rows(result) == sorted((v, min(part)) for part in parts for v in part)
            assert result.summary["components"] == len(parts)
            assert result.summary["largest"] == max(map(len, parts), default=0)


@given(samples(weights=ANY_WEIGHTS, least_vertices=0))
def test_mst(sample):
    expected = expected_forest(sample.networkx(directed=False))
    with sample.stored() as graph:
        for method in FOREST_METHODS:
            result = eg.mst(graph, method=method, verify=True)
            assert rows(result) == expected
            assert result.method == method
            assert result.summary["trees"] == len(sample.vertices) - len(expected)
            total = sum(weight for _, _, weight in expected)
            assert result.summary["total_weight"] == pytest.approx(total, abs=1e-4)


@pytest.fixture(scope="module", params=[False, True], ids=["undirected", "directed"])
def skewed(request, tmp_path_factory):
    """Its adjacency is several times the tiny work memory."""
    path = tmp_path_factory.mktemp("skewed") / "graph.emg"
    options = {"scale": 15, "weights": 50, "shuffle": True, "directed": request.param}
    graph = eg.generate("kronecker", path, **options, **TINY, verify=True)
    assert spilled(graph)
    edges = eg.sql(graph, "FROM edges").to_arrow()
    src, dst, weight = (column.to_numpy() for column in edges.columns)
    return path, scipy.sparse.csr_array((weight, (src, dst)), shape=(2**15, 2**15)), request.param


BUDGETS = [
    {},
    TINY,
    {**TINY, "threads": 1},
    {**TINY, "threads": 3, "no_page_cache": True},
    {"work_memory": "3MiB", "block_size": "16KiB"},
]


@pytest.mark.parametrize("budget", BUDGETS, ids=str)
def test_large_graph_equals_scipy_at_any_budget(skewed, budget):
    path, matrix, directed = skewed
    source = int(np.diff(matrix.indptr).argmax())
    levels = csgraph.shortest_path(matrix, directed=directed, unweighted=True, indices=source)
    found = eg.bfs(path, source, parents=True, verify=True, **budget).to_arrow()
    assert found["level"].to_pylist() == levels[np.isfinite(levels)].tolist()

    _, labels = csgraph.connected_components(matrix, directed=False)
    smallest = np.unique(labels, return_index=True)[1]
    found = eg.components(path, verify=True, **budget).to_arrow()
    assert found["component"].to_pylist() == smallest[labels].tolist()

    methods = FOREST_METHODS if budget is TINY else FOREST_METHODS[:2]
    forests = [eg.mst(path, method=method, verify=True, **budget) for method in methods]
    assert forests[0].summary["total_weight"] == csgraph.minimum_spanning_tree(matrix).sum()
    assert all(forest.to_arrow() == forests[0].to_arrow() for forest in forests)
    assert spilled(forests[1]) == bool(budget)


def test_bfs_through_a_million_levels(tmp_path):
    graph = eg.generate("path", tmp_path / "path.emg", scale=20)
    levels = eg.bfs(graph, 0).to_arrow()
    assert (levels["level"].to_numpy() == np.arange(2**20)).all()


def test_a_hub_whose_list_exceeds_the_pool(tmp_path):
    leaves = range(1, 50_000)
    sample = Sample([0, *leaves], [(0, leaf, 2**40 + leaf) for leaf in leaves])
    graph = sample.store(tmp_path, **TINY)
    expected = expected_bfs(sample.networkx(), 7)
    for method in search_methods(directed=False):
        assert rows(eg.bfs(graph, 7, parents=True, method=method)) == expected
    for method in FOREST_METHODS:
        assert rows(eg.mst(graph, method=method)) == sample.edges
