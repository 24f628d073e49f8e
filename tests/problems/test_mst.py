import networkx as nx
import pytest
from hypothesis import given

import emgraph as eg
from tests.support import ANY_WEIGHTS, rows, samples

FOREST_METHODS = ["boruvka", "kruskal", "sweep", "prim"]


def expected_forest(graph):
    sets, forest = nx.utils.UnionFind(), []
    for weight, u, v in sorted((w, *sorted((u, v))) for u, v, w in graph.edges(data="weight")):
        if sets[u] != sets[v]:
            sets.union(u, v)
            forest.append((u, v, weight))
    return sorted(forest)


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
