import collections
import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import emgraph as eg
from emgraph.network.sampled_routes import Pairs, sample_pair
from emgraph.runtime.randomness import stream_key
from tests.support import TINY, Sample, rows, samples, spilled


def crossings(graph, pairs):
    counts = collections.Counter()
    for source, target in pairs:
        if nx.has_path(graph, source, target):
            route = min(nx.all_shortest_paths(graph, source, target))
            hops = itertools.pairwise(route)
            counts.update(hop if graph.is_directed() else tuple(sorted(hop)) for hop in hops)
    return counts


@given(samples(least_vertices=2, most_vertices=25))
def test_counts_the_least_shortest_path_of_each_sampled_pair(sample):
    n, count = len(sample.vertices), 200
    pairs = Pairs(stream_key(3, "pairs"), n, sample.directed)
    drawn = [[sample.vertices[end] for end in sample_pair(pairs, i)] for i in range(count)]
    expected = sorted(crossings(sample.networkx(), drawn).items(), key=lambda e: (-e[1], e[0]))
    with sample.stored() as graph:
        found = rows(eg.congestion(graph, top=999, samples=count, hops=True, seed=3, verify=True))
    scale = n * (n - 1) / (1 if sample.directed else 2) / count
    assert [row[:2] for row in found] == [edge for edge, _ in expected]
    assert [row[2] for row in found] == pytest.approx([hits * scale for _, hits in expected])


def test_estimates_and_bounds_on_a_cycle(tmp_path):
    exact = {(1, 2): 6, (1, 6): 5, (2, 3): 5, (3, 4): 4, (4, 5): 3, (5, 6): 4}
    graph = Sample([*range(1, 7)], [(*edge, 1) for edge in exact], weighted=False).store(tmp_path)
    result = eg.congestion(graph, samples=50_000)
    assert result.summary == {"samples": 50_000, "converged": True}
    for src, dst, estimate, low, high in rows(result):
        assert low <= exact.pop((src, dst)) <= high < low + 0.3
        assert low < estimate < high
    assert not exact
    assert not eg.congestion(graph, samples=20).summary["converged"]


@pytest.mark.parametrize(("kind", "count"), [("kronecker", 30_000), ("path", 20), ("grid", 300)])
def test_rows_do_not_depend_on_memory_or_threads(tmp_path, kind, count):
    graph = eg.generate(kind, tmp_path / "graph.emg", scale=15, shuffle=True)
    small = eg.congestion(graph, top=30, samples=count, threads=3, verify=True, **TINY)
    assert spilled(small)
    assert rows(small) == rows(eg.congestion(graph, top=30, samples=count, threads=1))
    assert rows(small) != rows(eg.congestion(graph, top=30, samples=count, seed=1))
    assert (np.diff([row[2] for row in rows(small)]) <= 0).all()
