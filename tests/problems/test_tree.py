import itertools

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.problems.graphs import shuffled_ids
from tests.support import FEW_WEIGHTS, Sample, rows, samples


@st.composite
def forests(draw):
    ids = draw(shuffled_ids(least=1))
    edges = [
        (*draw(st.permutations([ids[draw(st.integers(0, i - 1))], ids[i]])), draw(FEW_WEIGHTS))
        for i in range(1, len(ids))
        if draw(st.integers(0, 7)) < 7
    ]
    return Sample(sorted(ids), edges, draw(st.booleans()))


def walk(graph, root):
    """The table and the tour of a recursive walk."""
    table, tour, entered, left = {}, [], itertools.count(), itertools.count()

    def visit(vertex, parent, depth):
        preorder, size = next(entered), 1
        for child in sorted(set(graph[vertex]) - {parent}):
            tour.append((len(tour), vertex, child))
            size += visit(child, vertex, depth + 1)
            tour.append((len(tour), child, vertex))
        table[vertex] = (vertex, parent, depth, preorder, next(left), size)
        return size

    for top in sorted(root if root in c else min(c) for c in nx.connected_components(graph)):
        visit(top, None, 0)
    return table, tour


@given(forests(), st.data())
def test_tree(sample, data):
    root = data.draw(st.sampled_from([None, *sample.vertices]))
    table, tour = walk(sample.networkx(directed=False), root)
    with sample.stored() as graph:
        result = eg.tree(graph, root=root, verify=True)
        assert rows(result) == [table[vertex] for vertex in sample.vertices]
        assert result.summary["trees"] == len(sample.vertices) - len(sample.edges)
        assert result.summary["height"] == max(row[2] for row in table.values())
        assert rows(eg.tree(graph, root=root, euler_tour=True, verify=True)) == tour

        def line(vertex):
            return [] if vertex is None else [vertex, *line(table[vertex][1])]

        ends = st.sampled_from(sample.vertices)
        asked = data.draw(st.lists(st.tuples(ends, ends), min_size=1, max_size=30))
        expected = [(a, b, next((v for v in line(a) if v in line(b)), None)) for a, b in asked]
        assert rows(eg.tree(graph, root=root, lca=asked, verify=True)) == expected


@given(samples(least_vertices=0))
def test_tree_takes_just_the_forests(sample):
    plain = sample.networkx(directed=False)
    extra = [f"from {min(e)!r} to {max(e)!r} " for e in set(plain.edges) - set(nx.bridges(plain))]
    with sample.stored() as graph:
        if not nx.cycle_basis(plain):
            assert len(eg.tree(graph, verify=True)) == len(plain)
            return
        with pytest.raises(eg.EmgraphError, match="lies on a cycle") as refusal:
            eg.tree(graph)
    assert any(edge in str(refusal.value) for edge in extra)


def test_tree_sees_a_cycle_among_few_edges():
    edges = [(a, b, 1) for a, b in itertools.combinations(range(4), 2)]
    with Sample(list(range(20)), edges).stored() as graph, pytest.raises(eg.EmgraphError):
        eg.tree(graph)
