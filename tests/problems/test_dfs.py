import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.problems.graphs import column, random_graph, store_of
from tests.support import TINY, rows, samples, spilled


@given(samples(), st.data())
def test_dfs_in_memory_takes_the_smallest_neighbour_first(sample, data):
    source, oracle = data.draw(st.none() | st.sampled_from(sample.vertices)), sample.networkx()
    parent = nx.dfs_predecessors(oracle, source, sort_neighbors=sorted)
    preorder = nx.dfs_preorder_nodes(oracle, source, sort_neighbors=sorted)
    with sample.stored() as graph:
        result = eg.dfs(graph, source, verify=True)
    assert rows(result) == sorted((v, parent.get(v), place) for place, v in enumerate(preorder))
    assert result.summary["trees"] == len(result) - len(parent)


def assert_depth_first(result, matrix):
    parents, preorder = result.to_arrow()["parent"].to_pylist(), column(result, "preorder")
    last = preorder.copy()
    for vertex in np.argsort(preorder)[::-1].tolist():
        if parents[vertex] is not None:
            last[parents[vertex]] = max(last[parents[vertex]], last[vertex])
    tails, heads = matrix.nonzero()
    assert (preorder[heads] <= last[tails]).all()


@pytest.mark.parametrize(("n", "m", "reads"), [(20_000, 600_000, 0.5), (200_000, 400_000, 2)])
def test_dfs_out_of_core_reads_in_batches(tmp_path, n, m, reads):
    graph, matrix = random_graph(tmp_path, n, m, directed=True)
    result = eg.dfs(graph, **TINY)
    assert_depth_first(result, matrix)
    assert spilled(result)
    assert result.cost["block_reads"] < reads * n


def test_a_long_path_needs_no_recursion(tmp_path):
    path = np.random.default_rng(1).permutation(60_000)
    graph, places = store_of(tmp_path, path[:-1], path[1:], directed=True), np.argsort(path)
    assert np.array_equal(column(eg.dfs(graph, path[0], verify=True, **TINY), "preorder"), places)
    assert np.array_equal(column(eg.toposort(graph, verify=True, **TINY), "position"), places)
    assert eg.components(graph, strong=True, verify=True, **TINY).summary["largest"] == 1
