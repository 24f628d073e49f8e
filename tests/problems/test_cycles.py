import itertools
import shutil
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import emgraph as eg
from emgraph.problems.cycles import command, horton
from emgraph.runtime.errors import VerificationError
from tests.problems.graphs import LENGTHS, column, random_graph
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.roads import grid_links, network
from tests.support import TINY, real_data, rows, samples, spilled


def listed(result):
    return [[row[2] for row in own] for _, own in itertools.groupby(rows(result), lambda it: it[0])]


def independent(graph, cycles):
    """Greedily, with their weights."""
    bit, basis = {frozenset(edge): 1 << at for at, edge in enumerate(graph.edges)}, {}
    for cycle in cycles:
        vector = sum(bit[frozenset(edge)] for edge in itertools.pairwise([*cycle, cycle[0]]))
        while vector.bit_length() in basis:
            vector ^= basis[vector.bit_length()]
        if vector:
            basis[vector.bit_length()] = vector
            yield nx.path_weight(graph, [*cycle, cycle[0]], "weight")


@settings(max_examples=30)
@given(samples(weights=(LENGTHS[0], LENGTHS[1], LENGTHS[3]), most_vertices=10))
def test_both_bases_against_all_cycles(sample):
    theirs = sample.networkx(directed=False)
    theirs.remove_edges_from(list(nx.selfloop_edges(theirs)))
    every = sorted(
        nx.simple_cycles(theirs), key=lambda it: nx.path_weight(theirs, [*it, it[0]], "weight")
    )
    best = list(independent(theirs, every))
    with sample.stored() as graph:
        for minimum in False, True:
            found = eg.cycles(graph, minimum=minimum, verify=True)
            weights = list(independent(theirs, listed(found)))
            assert len(weights) == len(listed(found)) == found.summary["cycles"] == len(best)
            assert found.summary["total_weight"] == sum(weights)
    assert weights == best


@pytest.mark.parametrize("seed", range(4))
def test_sparse_graphs_with_chains_and_blocks_equal_networkx(tmp_path, seed):
    graph, matrix = random_graph(tmp_path, 60 + seed, 72, lambda rng, m: rng.integers(1, 99, m))
    theirs = nx.Graph(matrix)
    theirs.remove_edges_from(list(nx.selfloop_edges(theirs)))
    best = sum(independent(theirs, nx.minimum_cycle_basis(theirs, "weight")))
    assert eg.cycles(graph, minimum=True, verify=True).summary["total_weight"] == best


@pytest.mark.parametrize(
    ("name", "hops", "figures"),
    [
        ("lesmis.graph", True, (178, 537, 4)),
        ("lesmis.graph", False, (178, 1268)),
        ("power.graph", True, (1654, 8937, 31)),
        ("as20graph.txt", True, (6099, 20_912, 7)),
        ("marvel-unimodal-edges.csv", True, (9565, 28_696, 4)),
    ],
)
def test_published_minimum_bases(name, hops, figures):
    found = eg.cycles(real_data(f"formats/{name}"), minimum=True, hops=hops, verify=True)
    longest = max(Counter(column(found, "cycle")).values())
    assert (found.summary["cycles"], found.summary["total_weight"], longest)[
        : len(figures)
    ] == figures


def test_a_forest_beyond_memory_gives_the_same_rows(tmp_path):
    graph, _ = random_graph(tmp_path, 100_000, 56_000, lambda rng, m: rng.normal(size=m))
    tight = eg.cycles(graph, verify=True, **TINY)
    assert spilled(tight) and tight.summary["cycles"] > 10
    assert tight.to_arrow() == eg.cycles(graph).to_arrow()


def test_what_is_too_large_is_refused_first(tmp_path, monkeypatch):
    graph = network(tmp_path, grid_links(40, np.random.default_rng(0)), False)
    monkeypatch.setattr(horton, "MOST_CYCLES", 1000)
    with pytest.raises(eg.EmgraphError, match="at most 1,000 cycles in one biconnected block"):
        eg.cycles(graph, minimum=True)
    count, usage = eg.cycles(graph).to_arrow().num_rows, shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1 << 20))
    with pytest.raises(eg.EmgraphError, match=f"a basis of at least {count:,} rows needs about"):
        eg.cycles(graph)


def test_the_verifier_rejects_wrong_cells_and_a_basis_that_is_not_minimum(tmp_path, monkeypatch):
    links = {"src": [0, 0, 1, 2, 2, 3, 4], "dst": [1, 2, 3, 3, 4, 5, 5]}
    graph = network(tmp_path, links, False)
    for minimum in False, True:
        assert_rejects_every_mutant(lambda: eg.cycles(graph, minimum=minimum, verify=True))  # noqa: B023
    monkeypatch.setattr(command, "minimum_rows", command.fundamental_rows)
    with pytest.raises(VerificationError, match="a lighter cycle could replace cycle 1"):
        eg.cycles(graph, minimum=True, verify=True)


@pytest.mark.parametrize("free", [0, 0.0])
def test_free_edges_make_few_candidates(tmp_path, free):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20))
    src, dst = np.transpose(grid.edges)
    graph = network(tmp_path, {"src": src, "dst": dst, "weight": src * free}, False)
    found = eg.cycles(graph, minimum=True, **TINY)
    assert Counter(map(len, listed(found))) == {4: 19 * 19}
    assert found.summary["total_weight"] == 0 and found.cost["peak_scratch_bytes"] < 1 << 20
