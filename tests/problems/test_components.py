import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

import emgraph as eg
from emgraph.problems.components import tarjan
from tests.problems.graphs import BUDGETS, column, store_of
from tests.support import TINY, real_data, rows, samples, spilled

COMPONENT_METHODS = ["semi-external", "boruvka", "sweep"]


@given(samples(least_vertices=0))
def test_components(sample):
    parts = list(nx.connected_components(sample.networkx(directed=False)))
    with sample.stored() as graph:
        for method in COMPONENT_METHODS:
            result = eg.components(graph, method=method, verify=True)
            assert rows(result) == sorted((v, min(part)) for part in parts for v in part)
            assert result.summary["components"] == len(parts)
            assert result.summary["largest"] == max(map(len, parts), default=0)


@given(samples(least_vertices=0))
def test_strong_components_agree_with_networkx(sample):
    oracle = sample.networkx().to_directed()
    expected = list(nx.strongly_connected_components(oracle))
    with sample.stored() as graph, pytest.MonkeyPatch.context() as patch:
        result = eg.components(graph, strong=True, verify=True)
        patch.setattr(tarjan, "is_possible", lambda *_: False)
        core_first = eg.components(graph, strong=True)
    assert (rows(core_first), core_first.summary | {"verified": True}) == (
        rows(result),
        result.summary,
    )
    assert rows(result) == sorted((v, min(members)) for members in expected for v in members)
    assert result.summary["components"] == len(expected)
    assert result.summary["largest"] == max(map(len, expected), default=0)


def test_many_large_strong_components_out_of_core(tmp_path):
    rng, n = np.random.default_rng(2), 80_000
    src = rng.integers(0, n, 300_000)
    # Edges stay in a block of 4,000 vertices, or lead to the next.
    dst = np.minimum(src // 4000 * 4000 + rng.integers(0, 4200, len(src)), n - 1)
    src, dst = rng.permutation(n)[[src, dst]].astype(np.int32)
    graph = store_of(tmp_path, src, dst, vertices={"id": np.arange(n)}, directed=True)
    matrix = csr_array((np.ones(len(src)), (src, dst)), shape=(n, n))
    labels = connected_components(matrix, connection="strong")[1]
    result = eg.components(graph, strong=True, verify=True, **TINY)
    assert np.array_equal(column(result, "component"), np.unique(labels, True)[1][labels])
    assert result.summary["largest"] == np.bincount(labels).max()
    assert spilled(result)
    assert eg.components(graph, strong=True).to_arrow() == result.to_arrow()


@BUDGETS
def test_wiki_vote(tmp_path, budget):
    file = real_data("formats/wiki-Vote.txt.gz")
    graph = eg.import_edges(file, tmp_path / "g.emg", directed=True, **budget)
    summary = eg.components(graph, strong=True, verify=True).summary
    assert (summary["components"], summary["largest"]) == (5816, 1300)
    assert eg.dfs(graph, 30, verify=True).summary["reached"] == 2316
    assert column(eg.sssp(graph, 30, verify=True), "distance").sum() == 6920
