import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import csgraph

import emgraph as eg
from tests.problems.test_bfs import expected_bfs, search_methods
from tests.problems.test_mst import FOREST_METHODS
from tests.support import TINY, Sample, rows, spilled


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


def test_a_hub_whose_list_exceeds_the_pool(tmp_path):
    leaves = range(1, 50_000)
    sample = Sample([0, *leaves], [(0, leaf, 2**40 + leaf) for leaf in leaves])
    graph = sample.store(tmp_path, **TINY)
    expected = expected_bfs(sample.networkx(), 7)
    for method in search_methods(directed=False):
        assert rows(eg.bfs(graph, 7, parents=True, method=method)) == expected
    for method in FOREST_METHODS:
        assert rows(eg.mst(graph, method=method)) == sample.edges
