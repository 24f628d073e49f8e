"""rank-list, tree, bridges and cluster against NetworkX and brute force."""

import itertools
from collections import Counter, defaultdict

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.support import FEW_WEIGHTS, ID_KINDS, Sample, rows, samples

RANKINGS = ["independent-set", "sibeyn"]


@st.composite
def shuffled_ids(draw, least=0):
    ids = draw(st.sets(draw(st.sampled_from(ID_KINDS)), min_size=least, max_size=25))
    return draw(st.permutations(sorted(ids)))


@given(shuffled_ids(), st.data())
def test_rank_list(ids, data):
    weights = data.draw(st.sampled_from([None, st.integers(-9, 2**50), st.floats(0.1, 0.9)]))
    edges, expected, lengths = [], [], Counter()
    for before, vertex in itertools.pairwise([None, *ids]):
        if before is None or data.draw(st.integers(0, 5)) == 5:
            head, rank = vertex, 0
        else:
            edges.append((before, vertex, 1 if weights is None else data.draw(weights)))
            rank += edges[-1][2]
        expected.append((vertex, head, rank))
        lengths[head] += 1
    with Sample(sorted(ids), edges, True, weights is not None).stored() as graph:
        for method in RANKINGS:
            result = eg.rank_list(graph, method=method, verify=True)
            assert rows(result) == sorted(expected)
            assert result.summary["lists"] == len(lengths)
            assert result.summary["longest"] == max(lengths.values(), default=0)


@pytest.mark.parametrize("method", RANKINGS)
@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ("ab bc bd", "'b' has more than one successor"),
        ("az bz zc", "'z' has more than one predecessor"),
        ("ab zc cy ym mz", "'c' lies on a cycle"),
        ("ab cc", "'c' lies on a cycle"),
    ],
)
def test_rank_list_names_a_flaw(arcs, message, method):
    sample = Sample(sorted(set(arcs) - {" "}), [(*arc, 1) for arc in arcs.split()], True)
    with sample.stored() as graph, pytest.raises(eg.EmgraphError, match=message):
        eg.rank_list(graph, method=method)


def test_rank_list_refuses_an_overflow_and_an_undirected_graph():
    sample = Sample([1, 2, 3], [(1, 2, 2**62), (2, 3, 2**62)], True)
    with sample.stored() as graph, pytest.raises(eg.EmgraphError, match="vertex 3 does not fit"):
        eg.rank_list(graph)
    undirected = sample._replace(directed=False)
    with undirected.stored() as graph, pytest.raises(eg.EmgraphError, match="--directed"):
        eg.rank_list(graph)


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


@given(samples(directed=False, least_vertices=0), st.integers(1, 8))
def test_clusters_are_compact(sample, size):
    plain = sample.networkx()
    with sample.stored() as graph:
        for method in ("euler", "random"):
            result = eg.cluster(graph, method=method, size=size, verify=True)
            assert [vertex for vertex, _ in rows(result)] == sample.vertices
            for number in range(result.summary["clusters"]):
                members = [vertex for vertex, cluster in rows(result) if cluster == number]
                if method == "random":
                    assert nx.is_connected(plain.subgraph(members))
                else:
                    assert 0 < len(members) <= size
                    for pair in itertools.combinations(members, 2):
                        assert nx.shortest_path_length(plain, *pair) < size
