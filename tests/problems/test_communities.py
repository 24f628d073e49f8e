import collections

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.communities import levels
from tests.problems.graphs import BUDGETS, LENGTHS, column
from tests.problems.mutations import assert_rejects, assert_rejects_every_mutant
from tests.problems.test_triangles import graphalytics_cases
from tests.support import TINY, real_data, rows, samples


def groups_of(result):
    groups = collections.defaultdict(set)
    for vertex, community in rows(result):
        groups[community].add(vertex)
    return groups


def as_modularity_sees(sample):
    graph = nx.empty_graph(sample.vertices)
    for src, dst, weight in sample.edges:
        if src != dst:
            before = graph.get_edge_data(src, dst, {"weight": 0})["weight"]
            graph.add_edge(src, dst, weight=before + weight if sample.weighted else 1)
    return graph


@given(samples(weights=LENGTHS, least_vertices=0), st.sampled_from([0, 0.5, 1, 3]))
def test_modularity_is_networkxs_and_no_merger_raises_it(sample, resolution):
    oracle = as_modularity_sees(sample)

    def quality(groups):
        weighty = oracle.size("weight")
        return nx.community.modularity(oracle, groups, resolution=resolution) if weighty else 0

    with sample.stored(duplicates="keep") as graph:
        for method in "louvain", "leiden":
            result = eg.communities(graph, method=method, resolution=resolution, verify=True)
            named = groups_of(result)
            groups = list(named.values())
            assert result.summary["modularity"] == pytest.approx(quality(groups), abs=1e-9)
            assert all(name == min(group) for name, group in named.items())
            merged = [set().union(*groups[:2]), *groups[2:]]
            assert quality(merged) <= quality(groups) + 1e-9
    assert all(nx.is_connected(oracle.subgraph(group)) for group in groups)


@pytest.mark.parametrize(
    ("weight", "loop", "resolution"),
    [(1e-320, 0, 1), (1.0, 1e30, 1), (1e308, 0, 1), (0.5, 0, 1e300)],
)
def test_extreme_numbers(weight, loop, resolution):
    ends = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 3)]
    edges = [(0, 0, float(loop)), *((*pair, weight) for pair in ends)]
    found = eg.communities(edges, resolution=resolution, verify=True)
    expected = 5 / 14 if resolution == 1 else -resolution * 34 / 196
    assert found.summary["modularity"] == pytest.approx(expected)


def test_many_parallel_links_do_not_coarsen_the_units(tmp_path):
    ends = np.arange(30_000) // 3
    links = pa.table({"src": ends, "dst": ends + 1, "weight": np.where(ends, 1e-11, 1)})
    graph = eg.import_edges(links, tmp_path / "g.emg", duplicates="keep")
    assert eg.communities(graph, resolution=0).summary["communities"] == 1


def test_label_propagation_names_enough_memory_for_a_hub():
    star = pa.table({"src": np.zeros(2**17, int), "dst": np.arange(2**17)})
    with pytest.raises(eg.EmgraphError, match="5MiB"):
        eg.communities(star, method="label-propagation", **TINY)
    found = eg.communities(star, method="label-propagation", work_memory="5MiB")
    assert found.summary["communities"] == 2


@given(samples(), st.integers(1, 3))
def test_label_propagation_follows_its_definition(sample, rounds):
    oracle, labels = sample.networkx(), {vertex: vertex for vertex in sample.vertices}

    def vote(vertex):
        voters = (it for it in nx.all_neighbors(oracle, vertex) if it != vertex)
        votes = collections.Counter(map(labels.get, voters))
        return min(votes, key=lambda label: (-votes[label], label), default=labels[vertex])

    for _ in range(rounds):
        labels = {vertex: vote(vertex) for vertex in labels}
    with sample.stored() as graph:
        result = eg.communities(graph, method="label-propagation", iterations=rounds, verify=True)
    assert rows(result) == list(labels.items())


@BUDGETS
def test_graphalytics(tmp_path, budget):
    for graph, is_example, expected in graphalytics_cases(tmp_path, "cdlp"):
        rounds = 2 if is_example else 5
        found = eg.communities(graph, method="label-propagation", iterations=rounds, **budget)
        assert column(found, "community").tolist() == expected


@pytest.mark.parametrize(
    ("name", "hops", "louvain", "leiden"),
    [
        ("formats/wiki-Vote.txt.gz", True, 0.4244, 0.4255),
        ("formats/as20graph.txt", True, 0.6233, 0.6366),
        ("formats/power.graph", True, 0.9352, 0.9384),
        ("formats/marvel-unimodal-edges.csv", True, 0.2720, 0.2758),
        ("formats/marvel-unimodal-edges.csv", False, 0.4350, 0.4359),
        ("roads/NY.gr.xz", True, 0.9874, 0.9883),
    ],
)
def test_the_mean_modularity_is_level_with_igraphs(tmp_path, name, hops, louvain, leiden):
    graph = eg.import_edges(real_data(name), tmp_path / "g.emg")
    for method, bar in ("louvain", louvain), ("leiden", leiden):
        runs = [eg.communities(graph, method=method, hops=hops, seed=seed) for seed in range(5)]
        assert np.mean([run.summary["modularity"] for run in runs]) >= bar - 0.005


@pytest.mark.parametrize("method", ["leiden", "louvain", "label-propagation"])
def test_the_rows_depend_on_the_seed_alone(tmp_path, monkeypatch, method):
    graph = eg.generate("kronecker", tmp_path / "g.emg", scale=13, weights=9, shuffle=True)
    graph, sorts, by_sorting = graph.view(weight="weight / 7"), [], levels._sorted
    ample = eg.communities(graph, method=method, threads=2, verify=True)
    monkeypatch.setattr(levels, "_sorted", lambda *given: sorts.append(1) or by_sorting(*given))
    tiny = eg.communities(graph, method=method, threads=1, **TINY)
    assert (rows(tiny), tiny.summary["modularity"]) == (rows(ample), ample.summary["modularity"])
    if method != "label-propagation":
        assert sorts
        assert rows(eg.communities(graph, method=method, seed=1)) != rows(ample)


def test_the_verifier_rejects_wrong_answers():
    edges = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 3)]
    for method in "leiden", "label-propagation":
        assert_rejects_every_mutant(lambda m=method: eg.communities(edges, method=m, verify=True))
    apart = lambda: eg.communities([(0, 1), (2, 3)], resolution=0, verify=True)  # noqa: E731
    assert_rejects(apart, "community", {2: 0, 3: 0}, "communities should be 1")
