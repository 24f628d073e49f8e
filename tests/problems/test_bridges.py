from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import emgraph as eg
from tests.problems.graphs import random_graph
from tests.support import TINY, rows, samples, spilled


@given(samples(least_vertices=0))
def test_bridges_and_ears(sample):
    plain = sample.networkx(directed=False)
    expected = sorted(tuple(sorted(edge)) for edge in nx.bridges(plain))
    with sample.stored() as graph:
        assert rows(eg.bridges(graph, verify=True)) == expected
        result = eg.bridges(graph, ears=True, verify=True)
    assert [row[:2] for row in rows(result)] == sorted(tuple(sorted(e)) for e in plain.edges)
    ears = defaultdict(list)
    for src, dst, ear in rows(result):
        ears[ear].append((src, dst))
    assert ears.pop(None, []) == expected
    assert result.summary["bridges"] == len(expected)
    assert result.summary["ears"] == len(ears) == len(nx.cycle_basis(plain))
    seen = set()
    for number in range(len(ears)):
        ear = nx.Graph(ears[number])
        ends = {vertex for vertex, degree in ear.degree if degree == 1}
        assert nx.is_connected(ear)
        assert max(degree for _, degree in ear.degree) <= 2
        assert seen & set(ear) == ends if ends else len(seen & set(ear)) <= 1
        seen |= set(ear)


@given(samples(least_vertices=0))
def test_articulation_points(sample):
    expected = sorted(nx.articulation_points(sample.networkx(directed=False)))
    with sample.stored(duplicates="keep") as graph:
        result = eg.bridges(graph, of="vertices", verify=True)
    assert rows(result) == [(vertex,) for vertex in expected]
    assert result.summary["articulation_points"] == len(expected)


def test_articulation_points_in_little_memory(tmp_path):
    graph, matrix = random_graph(tmp_path, 50_000, 60_000, directed=True)
    expected = sorted(nx.articulation_points(nx.Graph(np.transpose(matrix.nonzero()).tolist())))
    result = eg.bridges(graph, of="vertices", verify=True, **TINY)
    assert spilled(result) and rows(result) == [(vertex,) for vertex in expected]
    with pytest.raises(eg.EmgraphError, match="Give one of them"):
        eg.bridges(graph, of="vertices", ears=True)
