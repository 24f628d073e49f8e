import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import emgraph as eg
from tests.problems.graphs import BUDGETS, column
from tests.support import TINY, real_data, rows, samples


def core_numbers(graph):
    simple = nx.Graph(graph)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    return sorted(nx.core_number(simple).items())


@given(samples(least_vertices=0))
def test_agrees_with_networkx(sample):
    expected = core_numbers(sample.networkx())
    with sample.stored(duplicates="keep") as graph:
        result = eg.cores(graph, verify=True)
    assert rows(result) == expected
    assert result.summary["degeneracy"] == max((core for _, core in expected), default=0)


@pytest.mark.parametrize("budget", [{"threads": 4}, TINY], ids=str)
def test_a_skewed_graph_whose_lists_do_not_fit(tmp_path, budget):
    graph = eg.generate("kronecker", tmp_path / "g.emg", scale=14, shuffle=True)
    assert rows(eg.cores(graph, verify=True, **budget)) == core_numbers(graph.to_networkx())


def test_a_path_of_a_million_is_peeled_from_its_ends_in_under_two_bytes_a_vertex(tmp_path):
    graph = eg.generate("path", tmp_path / "g.emg", scale=20)
    assert np.all(column(eg.cores(graph, work_memory="2MiB"), "core") == 1)


@BUDGETS
@pytest.mark.parametrize(
    ("name", "degeneracy", "top", "total"),
    [
        ("formats/wiki-Vote.txt.gz", 53, 336, 105_076),
        ("formats/as20graph.txt", 12, 21, 13_020),
        ("formats/power.graph", 5, 12, 8_573),
        ("formats/marvel-unimodal-edges.csv", 54, 68, 11_488),
        ("roads/NY.gr.xz", 3, 58, 477_424),
    ],
)
def test_real_graphs(tmp_path, budget, name, degeneracy, top, total):
    result = eg.cores(eg.import_edges(real_data(name), tmp_path / "g.emg"), verify=True, **budget)
    cores = column(result, "core")
    assert result.summary["degeneracy"] == degeneracy
    assert (np.count_nonzero(cores == degeneracy), cores.sum()) == (top, total)
