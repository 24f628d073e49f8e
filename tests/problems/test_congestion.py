import collections
import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.engine.arc_columns import counted_arcs
from emgraph.engine.tasks import search_batches
from emgraph.problems.congestion import sampled_routes, samplers, sampling, verify
from emgraph.problems.congestion.bounds import interval
from emgraph.problems.congestion.sampled_routes import sample_pairs
from emgraph.problems.traffic import flows, multi_source
from emgraph.runtime.run import Run
from tests.problems.mutations import assert_rejects_every_mutant
from tests.support import FEW_WEIGHTS, TINY, Sample, cli, real_data, rows, samples, spilled

TENTHS = st.integers(1, 4).map(lambda tenths: tenths / 10)
OF = st.sampled_from(["edges", "vertices"])
TIES = st.sampled_from(["lexicographic", "split"])


def in_tenths(sample):
    """The oracle's graph, on which 0.1 + 0.2 is 0.3."""
    return sample._replace(edges=[(u, v, round(10 * w)) for u, v, w in sample.edges]).networkx()


def brute_force(graph, of="edges", ties="lexicographic", pairs=None):
    def name(*ends):
        return ends if graph.is_directed() else tuple(sorted(ends))

    items = [name(*edge) for edge in graph.edges] if of == "edges" else [(v,) for v in graph]
    counts = dict.fromkeys(items, 0.0)
    every_pair = itertools.permutations if graph.is_directed() else itertools.combinations
    for pair, times in collections.Counter(pairs or every_pair(sorted(graph), 2)).items():
        if nx.has_path(graph, *pair):
            paths = {tuple(path) for path in nx.all_shortest_paths(graph, *pair, "weight")}
            paths = paths if ties == "split" else [min(paths)]
            for path in paths:
                crossed = zip(path[1:-1]) if of == "vertices" else itertools.pairwise(path)
                for item in crossed:
                    counts[name(*item)] += times / len(paths)
    return counts


def estimates(result):
    return {row[:-3]: row[-3] for row in rows(result)}


def stored(graph, folder):
    edges = [(u, v, weight) for u, v, weight in graph.edges(data="weight", default=1)]
    return Sample(sorted(graph), edges, graph.is_directed(), nx.is_weighted(graph)).store(folder)


def town(weighted=False, directed=False):
    """A mesh with gaps, an island and shuffled names: ties, bottlenecks and unroutable pairs."""
    random = np.random.default_rng(5)
    graph = nx.grid_2d_graph(6, 6)
    graph = graph.to_directed() if directed else graph
    graph.remove_edges_from([edge for edge in graph.edges if random.random() < 0.15])
    graph.add_edge("island", "shore")
    graph = nx.relabel_nodes(graph, dict(zip(graph, random.permutation(38).tolist(), strict=True)))
    for edge in graph.edges if weighted else ():
        graph.edges[edge]["weight"] = int(random.integers(1, 3))
    return graph


@given(samples(weights=(FEW_WEIGHTS, TENTHS), least_vertices=0), OF, TIES)
def test_exact_equals_brute_force(sample, of, ties):
    with sample.stored() as graph:
        result = eg.congestion(graph, all=True, of=of, ties=ties, method="exact", verify=True)
    assert estimates(result) == pytest.approx(brute_force(in_tenths(sample), of, ties))
    assert all(row[-3] == row[-2] == row[-1] for row in rows(result))
    assert rows(result) == sorted(rows(result), key=lambda row: (-row[-3], row[:-3]))


@pytest.mark.parametrize(
    "expected",
    [
        {(1, 2): 3, (1, 4): 2, (2, 3): 2, (3, 4): 1},
        {(1, 2): 6, (1, 6): 5, (2, 3): 5, (3, 4): 4, (5, 6): 4, (4, 5): 3},
    ],
)
def test_cycles(tmp_path, expected):
    result = eg.congestion(stored(nx.Graph(list(expected)), tmp_path))
    assert (result.method, result.summary["converged"]) == ("exact", True)
    assert list(estimates(result).items()) == list(expected.items())


def test_edges_carry_twice_what_passes_a_vertex_and_its_own_pairs(tmp_path):
    network = town(weighted=True)
    graph = stored(network, tmp_path)
    edges = estimates(eg.congestion(graph, all=True, method="exact"))
    vertices = eg.congestion(graph, all=True, of="vertices", method="exact")
    for (vertex,), passing in estimates(vertices).items():
        own = len(nx.node_connected_component(network, vertex)) - 1
        assert sum(count for edge, count in edges.items() if vertex in edge) == 2 * passing + own


@pytest.mark.parametrize("directed", [False, True])
def test_split_is_betweenness(tmp_path, directed):
    network = town(weighted=True, directed=directed)
    graph, options = stored(network, tmp_path), {"normalized": False, "weight": "weight"}
    edges = nx.edge_betweenness_centrality(network, **options)
    edges = {edge if directed else tuple(sorted(edge)): value for edge, value in edges.items()}
    assert estimates(eg.congestion(graph, all=True, ties="split")) == pytest.approx(edges)
    vertices = {(v,): value for v, value in nx.betweenness_centrality(network, **options).items()}
    found = eg.congestion(graph, all=True, ties="split", of="vertices")
    assert estimates(found) == pytest.approx(vertices)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("power.graph", {(2544, 4220): 3_184_761.50, (2529, 2544): 3_106_763.05}),
        ("as20graph.txt", {(701, 702): 487_855.89, (701, 3561): 362_133.88}),
    ],
)
def test_real_betweenness(name, expected):
    result = eg.congestion(real_data(f"formats/{name}"), top=2, ties="split", method="exact")
    assert estimates(result) == pytest.approx(expected, abs=0.006)


@given(samples(weights=(FEW_WEIGHTS, TENTHS), most_vertices=25), OF, st.sampled_from([9, 300]))
def test_pairs_count_the_least_shortest_path_of_each_sampled_pair(sample, of, count):
    n, oracle = len(sample.vertices), in_tenths(sample)
    with sample.stored() as graph, Run({"seed": 3}) as run:
        options = {"method": "pairs", "samples": count, "seed": 3, "verify": True}
        result = eg.congestion(graph, all=True, of=of, **options)
        ends = sample_pairs(graph._graph, range(count), run) if n > 1 else ([], [])
    drawn = [(sample.vertices[s], sample.vertices[t]) for s, t in zip(*ends, strict=True)]
    scale = n * (n - 1) / (1 if sample.directed else 2) / count
    if sample.directed:
        possible = (n - 1) * (n - 2) if of == "vertices" else n * (n - 1)
    else:
        possible = (n - 1) * (n - 2) // 2 if of == "vertices" else n * n // 4
    counts = brute_force(oracle, of, pairs=drawn)
    expected = {item: min(hits * scale, possible) for item, hits in counts.items()}
    assert estimates(result) == pytest.approx(expected)


def test_pairs_with_a_common_end_share_a_search(tmp_path):
    store = eg.generate("grid", tmp_path / "grid.emg", scale=8)._graph

    def work(numbers):
        task = sampled_routes.PairTask(sampled_routes.Routing(False, False, False), numbers)
        with Run({}) as run:
            *_, last = sampled_routes.route_pairs(store, run, task)
        return last["sum"][0].as_py() / len(numbers)

    assert work(range(20_000)) < work(range(20)) / 4


SAMPLINGS = pytest.mark.parametrize(
    ("method", "ties", "weighted", "directed", "of"),
    [
        (*how, ("edges", "vertices")[number % 3 == 2])
        for number, how in enumerate(
            itertools.product(["pairs", "trees"], ["lexicographic", "split"], *[[False, True]] * 2)
        )
    ],
)


@SAMPLINGS
def test_estimates_are_unbiased(tmp_path, method, ties, weighted, directed, of):
    network = town(weighted, directed)
    graph, truth = stored(network, tmp_path), brute_force(network, of, ties)
    options = {"all": True, "of": of, "ties": ties, "method": method, "samples": 1500}
    runs = [estimates(eg.congestion(graph, seed=seed, **options)) for seed in range(24)]
    for item, value in truth.items():
        found = np.array([run[item] for run in runs])
        assert abs(found.mean() - value) <= 5 * found.std(ddof=1) / math.sqrt(24) + 1e-9
    assert eg.congestion(graph, verify=True, **options | {"samples": 40}).summary["verified"]


@pytest.mark.parametrize(
    ("values", "odds"),
    [
        ([0, 1], [0.7, 0.3]),
        ([0, 1], [0.99, 0.01]),
        ([0.1, 1], [0.98, 0.02]),
        ([0, 0.5], [0.1, 0.9]),
    ],
)
def test_bounds_hold_at_every_count_and_are_not_idle(values, odds):
    draws, mean = np.random.default_rng(0).choice(values, (400, 2000), p=odds), np.dot(values, odds)
    sums, squares, missed = draws.cumsum(axis=1), (draws**2).cumsum(axis=1), False
    for count in np.unique(np.geomspace(1, 2000, 40).astype(int)):
        low, high = interval(sums[:, count - 1] / count, squares[:, count - 1] / count, count, 0.1)
        missed |= (low > mean) | (high < mean)
    assert missed.mean() <= 0.1
    assert 2 < np.mean(high - low) / 2 / (draws.std() / math.sqrt(2000)) < 4.5


@pytest.mark.parametrize("method", ["pairs", "trees"])
def test_bounds_hold_together_after_adaptive_stopping(tmp_path, method):
    network = town()
    graph, truth, misses = stored(network, tmp_path), brute_force(network), 0
    for seed in range(40):
        result = eg.congestion(graph, top=5, method=method, epsilon=0.15, delta=0.1, seed=seed)
        found = rows(result)
        assert result.summary["converged"]
        assert 0.1 < max(high - low for *_, low, high in found) / 2 / found[0][2] <= 0.15
        misses += any(not low <= truth[u, v] <= high for u, v, _, low, high in found)
    assert misses <= 4


@pytest.mark.parametrize("method", ["pairs", "trees", "exact"])
@pytest.mark.parametrize("of", ["edges", "vertices"])
def test_thresholds_are_right_outside_their_gap(tmp_path, method, of):
    network = town()
    graph, truth = stored(network, tmp_path), brute_force(network, of)
    most, options = max(truth.values()), {"method": method, "of": of, "epsilon": 0.2}
    for seed in range(8):
        for threshold, expected in ((most / 1.2, True), (most / 0.8, False), (1e9, False)):
            summary = eg.congestion(graph, at_least=threshold, seed=seed, **options).summary
            assert (summary["answer"], summary["converged"]) == (expected, True)
        found = estimates(eg.congestion(graph, above=most / 2, seed=seed, verify=True, **options))
        assert {item for item in truth if truth[item] >= 0.6 * most} <= set(found)
        assert all(truth[item] > 0.4 * most for item in found)


@pytest.mark.parametrize("method", ["pairs", "trees", "exact"])
def test_one_edge_or_vertex(tmp_path, method):
    network = town()
    graph, truth = stored(network, tmp_path), brute_force(network)
    u, v = sorted(truth, key=truth.get)[len(truth) // 2]
    [(*edge, estimate, low, high)] = rows(eg.congestion(graph, edge=(v, u), method=method))
    assert edge == [u, v]
    assert low <= truth[u, v] <= high <= low + 0.2 * estimate
    [(vertex, _, low, high)] = rows(eg.congestion(graph, vertex=u, method=method, verify=True))
    assert low <= brute_force(network, "vertices")[vertex,] <= high


def test_the_cap_ends_sampling_unconverged(tmp_path):
    graph = stored(town(), tmp_path)
    for method in ("pairs", "trees"):
        summary = eg.congestion(graph, method=method, epsilon=0.001, max_samples=3000).summary
        assert (summary["samples"], summary["converged"]) == (3000, False)


def test_coupon_stops_at_the_pair_that_completes_the_repeats(tmp_path):
    graph = stored(nx.disjoint_union(nx.barbell_graph(12, 0), nx.empty_graph(16)), tmp_path)
    result = eg.congestion(graph, method="coupon", repeats=50, top=2, verify=True)
    count = result.summary["samples"]
    assert result.summary["guarantee"].startswith("none")
    assert rows(result)[0] == (11, 12, pytest.approx(50 / count * 780), None, None)
    earlier = eg.congestion(graph, method="pairs", samples=count - 1)
    assert rows(earlier)[0][2] == pytest.approx(49 / (count - 1) * 780)


@pytest.mark.parametrize(
    ("kind", "scale", "epsilon", "expected"),
    [
        ("grid", 14, 0.5, "trees"),
        ("barabasi-albert", 14, 0.9, "pairs"),
        ("grid", 11, 0.01, "exact"),
    ],
)
def test_auto_suits_the_graph(tmp_path, kind, scale, epsilon, expected):
    graph = eg.generate(kind, tmp_path / "graph.emg", scale=scale, edge_factor=2)
    result = eg.congestion(graph, epsilon=epsilon, of="vertices")
    assert (result.method, result.summary["converged"]) == (expected, True)


@pytest.mark.parametrize(
    ("kind", "scale", "weights", "options"),
    [
        ("kronecker", 15, None, {"method": "pairs", "samples": 20_000}),
        ("kronecker", 14, None, {"method": "pairs", "samples": 5000, "ties": "split"}),
        ("path", 14, None, {"method": "pairs", "samples": 20}),
        ("grid", 14, None, {"method": "pairs", "samples": 100}),
        ("random", 14, 3, {"method": "pairs", "samples": 100, "ties": "split"}),
        ("random", 13, None, {"method": "trees", "samples": 6}),
        ("random", 12, 3, {"method": "trees", "samples": 6, "ties": "split", "of": "vertices"}),
        ("random", 12, None, {"method": "trees", "samples": 6, "ties": "split"}),
    ],
)
def test_rows_do_not_depend_on_memory_or_threads(tmp_path, kind, scale, weights, options):
    graph = eg.generate(kind, tmp_path / "graph.emg", scale=scale, shuffle=True, weights=weights)
    small = eg.congestion(graph, all=True, threads=3, verify=True, **TINY, **options)
    assert spilled(small)
    assert small.to_arrow() == eg.congestion(graph, all=True, threads=1, **options).to_arrow()
    assert small.to_arrow() != eg.congestion(graph, all=True, seed=1, **options).to_arrow()


@pytest.mark.parametrize("of", ["edges", "vertices"])
@pytest.mark.parametrize(
    ("directed", "method"), [(False, "exact"), (True, "exact"), (True, "trees")]
)
def test_64_roots_at_once_give_the_rows_of_one_at_a_time(
    tmp_path, monkeypatch, of, directed, method
):
    graph, calls = stored(nx.gnm_random_graph(300, 900, 1, directed), tmp_path), []
    route = multi_source._route
    monkeypatch.setattr(multi_source, "_route", lambda *given: calls.append(1) or route(*given))
    options = {"all": True, "of": of, "method": method, "epsilon": 0.5, "threads": 2}
    together = eg.congestion(graph, verify=True, **options)
    assert calls
    monkeypatch.setattr(multi_source, "_MOST_LEVELS", 3)
    assert together.to_arrow() == eg.congestion(graph, **options).to_arrow()


def test_a_pair_needs_no_memory_for_vertices_that_it_does_not_touch(tmp_path):
    graph = eg.generate("random", tmp_path / "graph.emg", scale=19, edge_factor=2)
    assert len(eg.congestion(graph, method="pairs", samples=50, **TINY)) == 10
    with pytest.raises(eg.EmgraphError, match="needs --work-memory"):
        eg.congestion(graph, method="trees", **TINY)


@pytest.mark.parametrize(("method", "count"), [("trees", 2), ("pairs", 3)])
def test_path_counts_do_not_overflow(tmp_path, method, count):
    """A chain of 1,500 diamonds, whose ends have 2^1500 shortest paths."""
    corners = range(0, 4500, 3)
    network = nx.Graph([(c + end, c + side) for c in corners for side in (1, 2) for end in (0, 3)])
    graph = stored(network, tmp_path)
    result = eg.congestion(graph, all=True, ties="split", method=method, samples=count, verify=True)
    counts = estimates(result)
    found = np.array([[counts[c, c + s] for s in (1, 2)] for c in corners[::150]])
    assert np.isfinite(found).all()
    assert (found > 0).any(axis=0).all()
    if method == "trees":
        assert found[:, 0] == pytest.approx(found[:, 1], rel=0.01)


def test_verify_notices_wrong_counts(tmp_path, monkeypatch):
    graph, honest = stored(town(), tmp_path), verify._crossed
    monkeypatch.setattr(verify, "_crossed", lambda *arguments: honest(*arguments)[1:])
    with pytest.raises(eg.EmgraphError, match="not the shortest path"):
        eg.congestion(graph, method="pairs", samples=9, verify=True)
    monkeypatch.setattr(flows, "counted_arcs", lambda *given: map(inflated, counted_arcs(*given)))
    with pytest.raises(eg.EmgraphError, match="appears or vanishes"):
        eg.congestion(graph, method="exact", verify=True)


@pytest.mark.parametrize("method", ["exact", "trees", "pairs", "coupon"])
@pytest.mark.parametrize("wrong", ["scale", "counts"])
def test_verify_notices_estimates_that_are_not_the_counts(tmp_path, monkeypatch, method, wrong):
    honest = sampling.Evidence

    def evidence(graph, question, totals, run, scale, *rest):
        if wrong == "scale":
            return honest(graph, question, totals, run, 0.99 * scale, *rest)
        shifted = (part._replace(sums=np.roll(part.sums, 1)) for part in totals)
        return honest(graph, question, samplers.Totals(run, shifted), run, scale, *rest)

    monkeypatch.setattr(sampling, "Evidence", evidence)
    effort = {} if method == "exact" else {"max_samples": 30}
    with pytest.raises(eg.EmgraphError, match="estimates do not follow"):
        eg.congestion(stored(town(), tmp_path), method=method, verify=True, **effort)


@pytest.mark.parametrize("of", ["edges", "vertices"])
@pytest.mark.parametrize("method", ["pairs", "coupon"])
def test_verify_counts_sampled_pairs_again(tmp_path, monkeypatch, method, of):
    graph, honest = stored(town(), tmp_path), sampled_routes.collapsed

    def verified_after(spoil):
        def spoiled(search, tasks, *rest):
            with monkeypatch.context() as patch:
                patch.setattr(sampled_routes, "collapsed", lambda p: map(spoil, honest(p)))
                yield from search_batches(search, tasks, *rest)

        monkeypatch.setattr(samplers, "search_batches", spoiled)
        eg.congestion(graph, method=method, of=of, max_samples=200, verify=True)

    with pytest.raises(eg.EmgraphError, match="again gives other counts"):
        verified_after(lambda part: part._replace(sums=part.sums + (part.keys % 7 == 0)))
    with pytest.raises(eg.EmgraphError, match="not in the graph" if of == "edges" else "again"):
        verified_after(lambda part: part._replace(keys=part.keys + np.uint64(1)))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact", "top": 4},
        {"method": "exact", "above": 70, "ties": "split"},
        {"method": "trees", "samples": 9, "of": "vertices", "top": 3},
        {"method": "pairs", "samples": 60, "top": 3},
        {"method": "pairs", "samples": 60, "at_least": 50, "of": "vertices"},
        {"method": "coupon", "repeats": 4, "top": 2},
    ],
    ids=str,
)
def test_verify_rejects_every_mutant(tmp_path, options):
    graph = stored(town(), tmp_path)
    assert_rejects_every_mutant(lambda: eg.congestion(graph, verify=True, **options))


@pytest.mark.parametrize("directed", [False, True])
def test_a_kept_search_does_not_hide_an_overflow(tmp_path, directed):
    """Only the pair (0, 4) overflows, and other pairs' searches from 0 have reached 4 before."""
    edges = [(0, 1, 2**62), (1, 2, 1), (2, 3, 1), (3, 4, 2**62 + 2**61)]
    graph = Sample(list(range(5)), edges, directed).store(tmp_path)
    for seed, count in itertools.product(range(40), (8, 20)):
        with Run({"seed": seed}) as run:
            drawn = zip(*sample_pairs(graph._graph, range(count), run), strict=True)
        if (0, 4) in drawn:
            with pytest.raises(eg.EmgraphError, match="overflows"):
                eg.congestion(graph, method="pairs", samples=count, seed=seed)


@pytest.mark.parametrize("method", ["exact", "pairs", "trees"])
def test_a_self_loop_may_weigh_nothing(method):
    edges, options = [(1, 2, 4), (2, 3, 1), (1, 3, 5), (3, 4, 1)], {"method": method, "top": 4}
    found = []
    for loops in ([(2, 2, 0), (3, 3, 0)], [(2, 2, 9), (3, 3, 9)]):
        with Sample([1, 2, 3, 4], edges + loops).stored() as graph:
            loads = eg.traffic(graph, all_pairs=True, verify=True)
            found.append((rows(eg.congestion(graph, verify=True, **options)), rows(loads)))
    assert found[0] == found[1]


@pytest.mark.parametrize("method", ["pairs", "trees"])
def test_no_estimate_exceeds_what_is_possible(tmp_path, method):
    graph, highest = stored(nx.star_graph(9), tmp_path), collections.Counter()
    for seed, of in itertools.product(range(6), ["edges", "vertices"]):
        options = {"method": method, "samples": 1, "seed": seed, "of": of, "verify": True}
        *_, estimate, low, high = rows(eg.congestion(graph, **options))[0]
        assert low <= estimate <= high
        highest[of] = max(highest[of], estimate)
        assert not len(eg.congestion(graph, above=37, **options))
    assert highest == {"edges": 25, "vertices": 36}


def inflated(part):
    return part._replace(sums=part.sums * 1.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"edge \(2, 3\) weighs -1.*--hops"),
        ({"hops": True, "edge": (1, 3)}, r"no edge \(1, 3\)"),
        ({"hops": True, "vertex": 9}, "no vertex 9"),
        ({"top": 3, "above": 2}, "different questions"),
        ({"edge": (1, 2), "of": "vertices"}, "contradicts"),
        ({"edge": "12"}, "two ends"),
        ({"epsilon": 0}, "--epsilon"),
        ({"delta": 1}, "--delta"),
        ({"at_least": math.nan}, "--at-least"),
        ({"method": "exact", "samples": 5}, "not for --method exact"),
        ({"method": "coupon", "above": 5}, "only looks for the top"),
    ],
)
def test_refusals(tmp_path, options, message):
    graph = Sample([1, 2, 3], [(1, 2, 4), (2, 3, -1)]).store(tmp_path)
    with pytest.raises(eg.EmgraphError, match=message):
        eg.congestion(graph, **options)


def test_command(tmp_path):
    graph = stored(nx.path_graph("abcd"), tmp_path)
    done = cli("congestion", graph.path, "--edge", "c", "b", "--out", "-")
    assert done.stdout.splitlines() == ["src,dst,congestion,low,high", '"b","c",4,4,4']
    done = cli("congestion", graph.path, "--at-least", 2.5, "--of", "vertices", "--json")
    assert json.loads(done.stdout)["summary"]["answer"] is False
