"""`closeness` and `robustness`, which share their sums of hops."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.engine.search import hop_sums
from tests.problems.graphs import BUDGETS, column
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.test_triangles import simple
from tests.support import TINY, real_data, rows, samples, spilled


def mean_hops(graph):
    hops = [d for _, row in nx.all_pairs_shortest_path_length(graph) for d in row.values() if d]
    return sum(hops) / len(hops) if hops else None


@given(samples(least_vertices=0), st.booleans())
def test_closeness_agrees_with_networkx(sample, by_passes):
    oracle = sample.networkx()
    with sample.stored() as graph, pytest.MonkeyPatch.context() as patch:
        patch.setattr(hop_sums, "fits", lambda *_: not by_passes)
        result, top = eg.closeness(graph, verify=True), eg.closeness(graph, top=3)
    assert dict(rows(result)) == pytest.approx(nx.harmonic_centrality(oracle), 1e-14)
    assert result.summary["mean_distance"] == mean_hops(oracle)
    assert rows(top) == sorted(rows(result), key=lambda row: (-row[1], row[0]))[:3]


@BUDGETS
@pytest.mark.parametrize(
    ("name", "mean", "first"),
    [
        ("formats/wiki-Vote.txt.gz", 3.24750750, (2565, 3844.41667)),
        ("formats/as20graph.txt", 3.70500347, (701, 3619.51667)),
        ("formats/power.graph", 18.98918542, (2607, 487.66932)),
        ("formats/marvel-unimodal-edges.csv", 1.87300426, ("Captain America", 292)),
    ],
)
def test_real_graphs(name, mean, first, budget):
    result = eg.closeness(real_data(name), top=1, **budget)
    assert (result.method, result.summary["mean_distance"]) == ("exact", pytest.approx(mean, 1e-8))
    assert rows(result) == [(first[0], pytest.approx(first[1], abs=1e-5))]


def test_sketches_keep_their_stated_error_in_any_memory(tmp_path):
    graph = eg.generate("kronecker", tmp_path / "g.emg", scale=12, edge_factor=2, directed=True)
    exact = eg.closeness(graph)
    true, options = column(exact, "harmonic"), {"method": "sketch", "error": 0.05}
    runs = [eg.closeness(graph, seed=seed, **options) for seed in range(8)]
    errors = np.array([column(run, "harmonic")[true > 20] / true[true > 20] - 1 for run in runs])
    assert np.sqrt(np.mean(errors**2)) <= 1.3 * runs[0].summary["error"] <= 1.3 * 0.05
    means = [run.summary["mean_distance"] for run in runs]
    assert means == pytest.approx([exact.summary["mean_distance"]] * 8, rel=0.05)
    tiny = eg.closeness(graph, verify=True, **options, **TINY)
    assert (rows(tiny), tiny.summary["mean_distance"], spilled(tiny)) == (
        rows(runs[0]),
        means[0],
        True,
    )


@given(samples(least_vertices=0), st.sampled_from([0.3, 1]))
def test_robustness_agrees_with_networkx(sample, up_to):
    oracle = simple(sample.networkx())
    order = sorted(oracle, key=lambda vertex: (-oracle.degree(vertex), vertex))
    with sample.stored() as graph:
        result = eg.robustness(graph, remove="degree", up_to=up_to, steps=2)
    assert [share for share, _, _ in rows(result)] == [0, up_to / 2, up_to]
    for share, largest, mean in rows(result):
        left = oracle.subgraph(order[round(share * len(order)) :])
        sizes = map(len, nx.connected_components(left))
        assert (largest, mean) == (max(sizes, default=0), mean_hops(left))


def test_a_scale_free_graph_survives_failures_but_not_attacks(tmp_path):
    graph = eg.import_edges(nx.barabasi_albert_graph(3000, 2, seed=1), tmp_path / "g.emg")
    options = {"up_to": 0.2, "steps": 2, "samples": 100}
    failures = eg.robustness(graph, verify=True, **options)
    attacks = eg.robustness(graph, remove="degree", **options)
    assert rows(failures)[-1][1] > 2200 > 1000 > rows(attacks)[-1][1]
    assert not failures.summary["exact"]
    assert rows(failures)[0][2] == pytest.approx(eg.closeness(graph).summary["mean_distance"], 0.05)
    assert rows(eg.robustness(graph, **options, **TINY)) == rows(failures)
    assert rows(eg.robustness(graph, seed=1, **options)) != rows(failures)


def test_the_verifiers_reject_every_wrong_cell():
    edges = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)]
    for top in None, 3:
        call = lambda top=top: eg.closeness(edges, top=top, verify=True)  # noqa: E731
        assert_rejects_every_mutant(call, ["verified_vertices"])
    assert_rejects_every_mutant(lambda: eg.robustness(edges, steps=2, verify=True))


def test_verifying_holds_the_marks_of_one_search_at_a_time(tmp_path):
    graph = eg.generate("path", tmp_path / "g.emg", scale=18)
    options = {"method": "sketch", "error": 0.5, "where": "src % 4 > 0"}
    assert eg.closeness(graph, **options, work_memory="2MiB", verify=True).summary["verified"]
