import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

import emgraph as eg
from tests.problems.graphs import LENGTHS, random_graph
from tests.support import TINY, Sample, rows, samples


@settings(max_examples=30)
@given(samples(weights=LENGTHS, least_vertices=0), st.data())
def test_distances_agree_with_networkx(sample, data):
    some = st.none() | st.lists(st.sampled_from(sample.vertices)) if sample.vertices else st.none()
    sources, targets = data.draw(some), data.draw(some)
    expected = sorted(
        (source, target, distance)
        for source, reached in nx.all_pairs_dijkstra_path_length(sample.networkx())
        for target, distance in reached.items()
        if (sources is None or source in sources) and (targets is None or target in targets)
    )
    with sample.stored() as graph:
        result = eg.distances(graph, sources=sources, targets=targets, verify=True)
    assert rows(result) == expected
    apart = [float(distance) for source, target, distance in expected if source != target]
    assert result.summary["pairs"] == len(expected)
    assert result.summary["mean"] == (pytest.approx(np.mean(apart)) if apart else None)


@pytest.mark.parametrize("hops", [True, False])
@pytest.mark.parametrize("backward", [False, True])
def test_distances_out_of_core(tmp_path, hops, backward):
    n = 20_000
    graph, matrix = random_graph(tmp_path, n, 60_000, lambda r, m: r.integers(1, 99, m), True)
    few = sorted(random.Random(1).sample(range(n), 70 if hops else 3))
    expected = dijkstra(matrix.T if backward else matrix, indices=few, unweighted=hops)
    expected = expected.T if backward else expected
    first, second = np.nonzero(np.isfinite(expected))
    listed = {"targets" if backward else "sources": few}
    result = eg.distances(graph, hops=hops, verify=True, **listed, **TINY)
    table = result.to_arrow()
    assert result.method == ("bit-parallel" if hops else "searches")
    assert np.array_equal(table["distance"], expected[first, second])
    assert np.array_equal(table["source"], first if backward else np.take(few, first))
    assert np.array_equal(table["target"], np.take(few, second) if backward else second)
    assert table == eg.distances(graph, hops=hops, **listed).to_arrow()


def test_sources_share_scans(tmp_path):
    graph, _ = random_graph(tmp_path, 10_000, 400_000)
    one = eg.bfs(graph, 0, **TINY).cost["read_bytes"]
    assert eg.distances(graph, sources=range(64), **TINY).cost["read_bytes"] < 12 * one


def test_a_deep_branch_beside_a_shallow_core(tmp_path):
    edges = [(0, v, 1) for v in range(1, 10)] + [(v, v + 1, 1) for v in range(10, 400)]
    sample = Sample(list(range(401)), edges, weighted=False)
    result = eg.distances(sample.store(tmp_path), sources=range(20), targets=range(300, 401))
    assert rows(result) == [(s, t, t - s) for s in range(10, 20) for t in range(300, 401)]


def test_a_table_too_large_for_the_disk_is_refused(tmp_path):
    graph = eg.generate("path", tmp_path / "g.emg", scale=22)
    with pytest.raises(eg.EmgraphError, match=r"17,592,186,044,416 pairs .* needs about"):
        eg.distances(graph)
