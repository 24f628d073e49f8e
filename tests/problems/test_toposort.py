import ast
import itertools
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.problems.graphs import store_of
from tests.support import Sample, rows, samples


@given(samples(directed=True, least_vertices=0), st.randoms(use_true_random=False))
def test_toposort_goes_by_generation(sample, random):
    rank = {vertex: random.random() for vertex in sample.vertices}
    sample = sample._replace(edges=[e for e in sample.edges if rank[e[0]] < rank[e[1]]])
    generations = list(nx.topological_generations(sample.networkx()))
    with sample.stored() as graph:
        result = eg.toposort(graph, verify=True)
    order = itertools.chain.from_iterable(map(sorted, generations))
    assert rows(result) == sorted((vertex, place) for place, vertex in enumerate(order))
    assert result.summary["generations"] == len(generations)


@given(samples(directed=True, most_vertices=12))
def test_a_cycle_is_shown(sample):
    sample = sample._replace(edges=[*sample.edges, (*sample.vertices[-1:] * 2, 1)])
    with sample.stored() as graph, pytest.raises(eg.EmgraphError) as error:
        eg.toposort(graph)
    shown = re.search(r"cycle: (.*)\. Remove", str(error.value))[1]
    cycle = [ast.literal_eval(name) for name in shown.split(" -> ")]
    assert cycle[0] == cycle[-1]
    assert len(cycle) > 1
    assert nx.is_path(sample.networkx(), cycle)


def test_a_long_cycle_is_cut_short(tmp_path):
    graph = store_of(tmp_path, np.arange(2000), (np.arange(2000) + 1) % 2000, directed=True)
    with pytest.raises(eg.EmgraphError, match=r"0 -> \.\.\. \(2,000 vertices.*1999 -> 0\."):
        eg.toposort(graph)


def test_toposort_needs_direction(tmp_path):
    with pytest.raises(eg.EmgraphError, match="--directed"):
        eg.toposort(Sample([1, 2], [(1, 2, 1)]).store(tmp_path))
