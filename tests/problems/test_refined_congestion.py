"""`congestion --method refine`, and the bound on what has no row, against exact counts."""

import contextlib
import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import emgraph as eg
from emgraph.engine.graphs import StoredGraph
from emgraph.problems.congestion import bounds, refinement, sampling, sieve
from emgraph.problems.congestion.sampled_routes import sample_pairs
from emgraph.runtime.errors import UsageError, VerificationError
from emgraph.runtime.run import Run
from emgraph.store.store import Store
from tests.support import TINY, rows, samples, spilled

TIES = pytest.mark.parametrize("ties", ["lexicographic", "split"])
SHAPES = {
    "small world": lambda: nx.barabasi_albert_graph(1500, 6, seed=1),
    "directed": lambda: nx.DiGraph(nx.scale_free_graph(1200, 0.1, 0.85, 0.05, seed=2)),
    "road": lambda: nx.grid_2d_graph(70, 4),  # more hops than a label holds
    "bottleneck": lambda: nx.disjoint_union(nx.barbell_graph(40, 3), nx.path_graph(9)),
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    for name, make in SHAPES.items():
        eg.import_edges(nx.convert_node_labels_to_integers(make()), folder / name)
    return folder


@pytest.fixture
def short_screening(monkeypatch):
    """So that the second stage is needed."""
    monkeypatch.setattr(refinement, "_LEAST_SCREENED", 512)
    monkeypatch.setattr(refinement, "_MOST_SCREENED", 512)


def exact(graph, ties):
    return {
        row[:2]: row[2] for row in rows(eg.congestion(graph, all=True, method="exact", ties=ties))
    }


@TIES
@pytest.mark.parametrize("shape", SHAPES)
def test_the_bounds_hold_for_the_rows_and_for_all_else(stores, shape, ties, short_screening):
    truth, ratios = exact(stores / shape, ties), []
    for seed in range(4):
        found = eg.congestion(
            stores / shape, top=4, method="refine", ties=ties, seed=seed, epsilon=0.08
        )
        summary, reported = found.summary, {row[:2]: row[2:] for row in rows(found)}
        assert summary["converged"] and summary["routed"] > summary["screened"]
        assert all(low <= truth[edge] <= high for edge, (_, low, high) in reported.items())
        assert (
            max(truth[edge] for edge in truth.keys() - reported.keys())
            <= summary["unreported_high"]
        )
        ratios.append(sum(it[0] for it in reported.values()) / sum(map(truth.get, reported)))
    assert np.mean(ratios) == pytest.approx(1, abs=0.025)


def test_pairs_that_are_left_unfinished_bias_nothing(here, short_screening):
    """Between two hubs' neighbours lie many paths, so the roulette drops most of those pairs."""
    sides = nx.bipartite.random_graph(50, 50, 0.6, seed=3)
    sides.add_edges_from((100 + (v >= 50), v) for v in range(100))
    sides.add_edge(100, 101)
    graph = eg.import_edges(nx.Graph(sides.edges), "g.emg")
    truth = exact(graph, "split")
    found = eg.congestion(graph, top=3, method="refine", ties="split", epsilon=0.08)
    assert all(low <= truth[src, dst] <= high for src, dst, _, low, high in rows(found))


@TIES
@pytest.mark.parametrize("method", ["pairs", "trees", "exact"])
@pytest.mark.parametrize("question", [{"top": 3}, {"top": 3, "of": "vertices"}, {"above": 2000}])
def test_other_methods_bound_the_unreported_too(stores, ties, method, question):
    graph, of = stores / "bottleneck", question.get("of", "edges")
    every = rows(eg.congestion(graph, all=True, method="exact", ties=ties, of=of))
    found = eg.congestion(graph, method=method, ties=ties, verify=True, **question)
    reported = {row[:-3] for row in rows(found)}
    greatest = max(row[-3] for row in every if row[:-3] not in reported)
    assert (
        greatest <= found.summary["unreported_high"] <= greatest * (1 if method == "exact" else 1.3)
    )


def test_nothing_is_unreported_when_all_have_a_row(stores):
    assert eg.congestion(stores / "road", all=True).summary["unreported_high"] is None


def test_the_quick_greatest_bound_is_the_greatest():
    rng = np.random.default_rng(0)
    means = rng.random(500) ** 8
    squares = means * (means + (1 - means) * rng.random(500))
    highs = bounds.interval(means, squares, 300, 1e-6)[1]
    for count in 1, 7, 500:
        found = bounds.greatest_high(means[:count], squares[:count], 300, 1e-6, 0.0)
        assert found == highs[:count].max()


@given(samples(least_vertices=3))
def test_the_sieve_passes_every_pair_that_may_cross_a_candidate(sample):
    network = nx.convert_node_labels_to_integers(sample._replace(weighted=False).networkx())
    chosen = sorted(edge if sample.directed else tuple(sorted(edge)) for edge in network.edges)[::3]
    if not chosen:
        return
    keys = np.array([tail << 32 | head for tail, head in chosen], np.uint64)
    with sample.stored() as stored, Run({}) as run, contextlib.ExitStack() as held:
        graph = StoredGraph(Store(stored.path)).unweighted()
        [passed] = sieve.Sieve(graph, keys, run, held).passing(range(200), keys)
        pairs = np.transpose(sample_pairs(graph, range(200), run)).tolist()
    hints = {number: hint for number, *hint in np.transpose(passed).tolist()}
    for number, (source, target) in enumerate(pairs):
        joined = nx.has_path(network, source, target)
        for path in nx.all_shortest_paths(network, source, target) if joined else ():
            for place, step in enumerate(itertools.pairwise(path)):
                if (step if sample.directed else tuple(sorted(step))) in chosen:
                    length, positions = hints[number]
                    assert not length or (length == len(path) - 1 and positions >> place & 1)


@TIES
@given(sample=samples())
def test_small_graphs_pass_verification(sample, ties):
    with sample.stored() as graph:
        options = {"method": "refine", "hops": True, "max_samples": 300, "verify": True}
        assert len(eg.congestion(graph, top=3, ties=ties, **options)) == min(
            3, graph.summary["edges"]
        )


@TIES
def test_rows_do_not_depend_on_the_memory_or_the_threads(here, ties):
    graph = eg.generate("kronecker", "g.emg", scale=14, shuffle=True)
    asked = {"method": "refine", "ties": ties, "max_samples": 5000}
    ample, tiny = (eg.congestion(graph, **asked, **more) for more in ({}, TINY | {"threads": 1}))
    assert (rows(tiny), tiny.summary, spilled(tiny)) == (rows(ample), ample.summary, True)
    assert not ample.summary["converged"] and ample.summary["samples"] > 3 * ample.summary["routed"]


def test_auto_takes_it_only_where_exact_is_out_of_reach(stores, monkeypatch):
    graph, loose = stores / "small world", {"top": 1, "epsilon": 0.5}
    assert eg.congestion(graph, **loose).method != "refine"
    monkeypatch.setitem(sampling.MOST_SAMPLES, "pairs", 1000)
    assert eg.congestion(graph, **loose).method == "refine"
    for other in {"samples": 99}, {"max_samples": 99}, {"of": "vertices"}, {"top": 129}:
        assert eg.congestion(graph, **loose | other).method != "refine"


@TIES
def test_verify_catches_a_sieve_that_loses_pairs(stores, ties, short_screening, monkeypatch):
    passing = sieve.Sieve.passing

    def lossy(*arguments):
        return (sieve.Passed(*(column[::2] for column in part)) for part in passing(*arguments))

    monkeypatch.setattr(sieve.Sieve, "passing", lossy)
    with pytest.raises(VerificationError, match="ruled out"):
        eg.congestion(stores / "bottleneck", method="refine", ties=ties, epsilon=0.05, verify=True)


@pytest.mark.parametrize(
    "wrong",
    [{"all": True}, {"of": "vertices"}, {"top": 129}, {"samples": 5}, {"weight": "src + 1"}],
)
def test_what_it_cannot_answer_is_refused(stores, wrong):
    with pytest.raises(UsageError, match="refine"):
        eg.congestion(stores / "road", method="refine", **wrong)
