import itertools
import json
import random
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.upgrade import evaluate, plan
from emgraph.problems.upgrade.pairs import draw_pairs
from emgraph.runtime.run import Run
from tests.problems.mutations import assert_rejects_every_mutant
from tests.support import ROOT, TINY, cli, real_data, rows, samples
from tests.test_docs import blocks

TREE = nx.Graph(["ac", "bc", "cd", "de", "df"])
CYCLE = nx.cycle_graph(range(1, 7))
FEW = settings(max_examples=25)
DELAY_KINDS = [st.just(1), st.integers(0, 3), st.integers(1, 1000)]


def store(folder, network, delays=None):
    """`delays` are in the order of the ids."""
    folder, ids = Path(tempfile.mkdtemp(dir=folder)), pa.array(sorted(network))
    ends = [pa.array([edge[i] for edge in network.edges], ids.type) for i in (0, 1)]
    pq.write_table(pa.table(ends, ["src", "dst"]), folder / "edges.parquet")
    delays = [1] * len(ids) if delays is None else delays
    pq.write_table(pa.table({"id": ids, "delay": delays}), folder / "ids.parquet")
    return eg.import_edges(
        folder / "edges.parquet",
        folder / "graph.emg",
        vertices=folder / "ids.parquet",
        directed=network.is_directed(),
    )


class Oracle:
    """Floyd and Warshall's algorithm, afresh for every set of upgrades. Vertices are indices."""

    def __init__(self, network, delays, long_paths=0):
        self.ids = sorted(network)
        self.linked = nx.to_numpy_array(network, self.ids, weight=None) > 0
        self.delays = np.array(delays, float)
        before = self.table([])
        self.counted = (before >= long_paths) & (before < np.inf)

    def table(self, upgraded):
        delays = self.delays.copy()
        delays[list(upgraded)] = 0
        table = np.where(self.linked, delays[:, None], np.inf)
        np.fill_diagonal(table, 0)
        for via in range(len(table)):
            table = np.minimum(table, table[:, via, None] + table[via])
        return table

    def total(self, upgraded):
        return self.table(upgraded)[self.counted].sum()

    def path_count(self, upgraded, vertex, weights):
        table = self.table(upgraded)
        on_path = (table[:, vertex, None] + table[vertex] == table) & self.counted
        on_path[:, vertex] = False
        return (on_path * weights).sum()

    def take_best(self, budget, score):
        chosen, candidates = [], np.flatnonzero(self.delays).tolist()
        while candidates and len(chosen) < budget:
            chosen.append(max(candidates, key=lambda vertex: score(chosen, vertex)))
            candidates.remove(chosen[-1])
        return chosen

    def rows(self, chosen):
        return [
            (i + 1, self.ids[vertex], self.total(chosen[:i]) - self.total(chosen[: i + 1]))
            for i, vertex in enumerate(chosen)
        ]


@st.composite
def cases(draw, kinds=DELAY_KINDS):
    network = draw(samples(least_vertices=2)).networkx()
    size = len(network)
    return network, draw(st.lists(draw(st.sampled_from(kinds)), min_size=size, max_size=size))


def times_drawn(graph, purpose, count):
    with Run({}) as run:
        pairs = draw_pairs(graph._graph, purpose, range(count), run)
    times = np.zeros((graph.summary["vertices"],) * 2)
    np.add.at(times, tuple(pairs.T), 1)
    assert not times.trace()
    return times


@pytest.mark.parametrize(
    ("network", "upgraded", "before", "after"),
    [
        (TREE, "a,f", 58, 48),
        (TREE, "c", 58, 39),
        (TREE, ["c", "d"], 58, 20),
        (CYCLE, [3], 54, 43),
        (CYCLE, "2,4", 54, 34),
        (CYCLE, (2, 3, 4), 54, 21),
    ],
)
def test_the_papers_examples(tmp_path, network, upgraded, before, after):
    result = eg.upgrade(store(tmp_path, network), evaluate=upgraded, verify=True)
    summary = result.summary
    assert (summary["delay_before"], summary["delay_after"]) == (before, after)
    assert (
        summary["relative_reduction"]
        == summary["relative_reduction_low"]
        == (before - after) / before
    )
    assert sum(row[2] for row in rows(result)) == before - after


@FEW
@given(cases(), st.sampled_from([0, 0, 2, 4]))
def test_exact_methods_step_by_step(tmp_path, case, long_paths):
    graph, oracle = store(tmp_path, *case), Oracle(*case, long_paths)
    linked, delays = oracle.linked, oracle.delays
    degrees = linked.sum(1) + linked.sum(0) * case[0].is_directed()
    scores = {
        "greedy": lambda chosen, v: -oracle.total([*chosen, v]),
        "path-centrality": lambda _, v: oracle.path_count([], v, delays[v]),
        "iterated-path-centrality": lambda chosen, v: oracle.path_count(chosen, v, delays[v]),
        "degree": lambda _, v: degrees[v],
        "highest-delay": lambda _, v: delays[v],
    }
    options = {"budget": 4, "delay": "delay", "long_paths": long_paths}
    for method, score in scores.items():
        result = eg.upgrade(graph, method=method, verify=method == "greedy", **options)
        assert rows(result) == oracle.rows(oracle.take_best(4, score)), method
        assert result.summary["delay_before"] == oracle.total([])


def check_sampled_greedy(graph, oracle, count):
    times = times_drawn(graph, "upgrade", count)[oracle.counted]
    chosen = oracle.take_best(
        4, lambda s, v: -(oracle.table([*s, v])[oracle.counted] * times).sum()
    )
    result = eg.upgrade(graph, budget=4, delay="delay", method="sampled", samples=count)
    assert rows(result) == oracle.rows(chosen)


def check_path_counting(graph, oracle, count):
    times = [times_drawn(graph, f"upgrade step {step}", count) for step in range(4)]
    chosen = oracle.take_best(4, lambda s, v: oracle.path_count(s, v, times[len(s)]))
    result = eg.upgrade(graph, budget=4, delay="delay", method="path-count", samples=count)
    assert rows(result) == oracle.rows(chosen)


@FEW
@given(cases(), st.integers(1, 30))
def test_sampled_greedy_is_greedy_on_its_pairs(tmp_path, case, count):
    check_sampled_greedy(store(tmp_path, *case), Oracle(*case), count)


@FEW
@given(cases([st.just(1), st.sampled_from([0, 7, 7])]), st.integers(1, 30))
def test_path_counting_counts_every_shortest_path_of_its_pairs(tmp_path, case, count):
    check_path_counting(store(tmp_path, *case), Oracle(*case), count)


@pytest.mark.parametrize("seed", range(6))
def test_stopping_the_searches_early_loses_nothing(tmp_path, seed):
    """Graphs wide enough that the two searches cover only a part."""
    rng = random.Random(seed)
    network = [nx.grid_2d_graph(4, 12), nx.gnm_random_graph(48, 110, seed, directed=True)][seed % 2]
    network = nx.convert_node_labels_to_integers(network)
    delays = [rng.choice([0, 1, 2, 5, 5, 6, 9]) for _ in network]
    check_sampled_greedy(store(tmp_path, network, delays), Oracle(network, delays), 1 + seed)
    check_path_counting(store(tmp_path, network), Oracle(network, [1] * 48), 20)


@FEW
@given(cases(), st.sampled_from([0, 3]))
def test_an_estimate_is_exact_on_its_own_fresh_pairs(tmp_path, case, long_paths):
    graph, oracle, n = store(tmp_path, *case), Oracle(*case, long_paths), len(case[0])
    times = times_drawn(graph, "evaluation", 50)[oracle.counted] * n * (n - 1) / 50
    totals = [(oracle.table(range(i))[oracle.counted] * times).sum() for i in range(n + 1)]
    options = {"delay": "delay", "long_paths": long_paths, "evaluation_samples": 50}
    result = eg.upgrade(graph, evaluate=oracle.ids, verify=True, **options)
    assert result.summary["delay_before"] == pytest.approx(totals[0])
    assert [row[2] for row in rows(result)] == pytest.approx(-np.diff(totals), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_greedy_is_optimal_on_trees(tmp_path, seed):
    tree, delays = nx.random_labeled_tree(11, seed=seed), random.Random(seed).sample(range(99), 11)
    result = eg.upgrade(store(tmp_path, tree, delays), budget=3, delay="delay")
    best = min(map(Oracle(tree, delays).total, itertools.combinations(range(11), 3)))
    assert (result.method, result.summary["delay_after"]) == ("greedy", best)


@pytest.mark.parametrize("method", ["greedy", "sampled", "iterated-path-centrality"])
def test_float_delays_tie_as_on_paper(tmp_path, method):
    network = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6))
    delays = [1 + vertex % 2 + (vertex % 7 == 0) for vertex in network]
    whole, tenths = (
        rows(eg.upgrade(store(tmp_path, network, d), budget=30, delay="delay", method=method))
        for d in (delays, [delay / 10 for delay in delays])
    )
    assert [row[1] for row in whole] == [row[1] for row in tenths]
    assert [row[2] / 10 for row in whole] == pytest.approx([row[2] for row in tenths])


@pytest.mark.parametrize("upgraded", [[0, 1, 2], [299]])
def test_the_interval_usually_holds_the_truth(tmp_path, upgraded):
    graph = store(tmp_path, nx.barabasi_albert_graph(300, 2, 1))
    truth = eg.upgrade(graph, evaluate=upgraded).summary["relative_reduction"]
    held = 0
    for seed in range(40):
        summary = eg.upgrade(graph, evaluate=upgraded, evaluation_samples=300, seed=seed).summary
        low, high = summary["relative_reduction_low"], summary["relative_reduction_high"]
        assert high - low < 0.06 and not summary["exact"]
        held += low <= truth <= high
    assert held >= 36


def test_sampling_for_long_paths_looks_only_at_them(tmp_path):
    network = nx.disjoint_union(nx.star_graph(40), nx.path_graph(9))
    graph = store(tmp_path, network)
    for method in ("greedy", "sampled", "path-count"):
        assert rows(eg.upgrade(graph, budget=1, method=method))[0][1] == 0
        assert rows(eg.upgrade(graph, budget=1, method=method, long_paths=3))[0][1] == 45
    with pytest.raises(eg.EmgraphError, match="Lower --long-paths"):
        eg.upgrade(graph, budget=1, samples=5, long_paths=9)


def test_random_follows_the_seed(tmp_path):
    graph = store(tmp_path, nx.path_graph(50))
    first, again, other = (
        rows(eg.upgrade(graph, budget=5, method="random", seed=seed)) for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("size", "options"), [(400, {}), (4000, {"samples": 30, "evaluation_samples": 200})]
)
def test_rows_do_not_depend_on_memory_or_threads(tmp_path, size, options):
    delays = np.random.default_rng(0).uniform(1, 9, size)
    graph = store(tmp_path, nx.barabasi_albert_graph(size, 25, 0), delays)
    small = eg.upgrade(graph, budget=3, delay="delay", threads=1, verify=True, **options, **TINY)
    large = eg.upgrade(graph, budget=3, delay="delay", threads=3, **options)
    assert size < 1000 or small.cost["read_bytes"] > 1.5 * large.cost["read_bytes"]
    assert rows(small) == rows(large)
    assert small.summary == large.summary | {"verified": True}


def test_a_job_that_cannot_fit_is_refused(tmp_path):
    graph = eg.generate("path", tmp_path / "graph.emg", scale=15)
    with pytest.raises(eg.EmgraphError, match="upgrade on 32,768 vertices needs --work-memory"):
        eg.upgrade(graph, budget=1, **TINY)


@pytest.mark.parametrize("options", [{}, {"method": "sampled", "evaluation_samples": 9}])
def test_a_lone_vertex_saves_nothing(tmp_path, options):
    result = eg.upgrade(store(tmp_path, nx.empty_graph(1)), budget=2, verify=True, **options)
    assert rows(result) == [(1, 0, 0)]
    assert result.summary["relative_reduction"] == 0


@pytest.mark.parametrize(
    ("delays", "options", "message"),
    [
        ([1, 1, -2, 1, 1, 1], {}, "the vertex 'c' has -2 as its 'delay'"),
        ([1, 1, 1, None, 1, 1], {}, "the vertex 'd' has no 'delay'"),
        ([1, float("nan"), 1, 1, 1, 1], {}, "the vertex 'b' has nan"),
        (list("abcdef"), {}, "column of numbers"),
        ([1, 2, 1, 1, 1, 1], {"method": "path-count"}, "equal delays"),
        (None, {"delay": "dealy"}, "Did you mean 'delay'"),
        (None, {"budget": None}, "either --budget"),
        (None, {"budget": 0}, "at least 1"),
        (None, {"budget": None, "evaluate": "a,b,a"}, "'a' twice"),
        (None, {"budget": None, "evaluate": ""}, "a list of vertices"),
        (None, {"method": "greedy", "samples": 5}, "Leave --samples out"),
        (None, {"long_paths": -1}, "at least 0"),
    ],
)
def test_refusals_say_why(tmp_path, delays, options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        eg.upgrade(store(tmp_path, TREE, delays), **{"budget": 1, "delay": "delay"} | options)


@pytest.mark.parametrize(("step", "field"), [("measure", "totals"), ("estimate", "after")])
def test_verification_notices_wrong_delays(tmp_path, monkeypatch, step, field):
    honest = getattr(plan, step)

    def wrong(*arguments):
        found = honest(*arguments)
        return found._replace(**{field: getattr(found, field) + 1})

    monkeypatch.setattr(plan, step, wrong)
    fresh = 20 if step == "estimate" else None
    with pytest.raises(eg.EmgraphError, match="verification failed"):
        eg.upgrade(store(tmp_path, TREE), budget=1, evaluation_samples=fresh, verify=True)


def test_verification_notices_a_saving_at_the_wrong_step(tmp_path, monkeypatch):
    honest = evaluate._savings
    monkeypatch.setattr(evaluate, "_savings", lambda *given: honest(*given) + np.array([1, -1]))
    with pytest.raises(eg.EmgraphError, match="other delays"):
        eg.upgrade(store(tmp_path, TREE), budget=2, evaluation_samples=20, verify=True)


@pytest.mark.parametrize("options", [{}, {"samples": 20, "evaluation_samples": 30}])
def test_verify_rejects_every_mutant(tmp_path, options):
    graph = store(tmp_path, TREE)
    assert_rejects_every_mutant(lambda: eg.upgrade(graph, budget=2, verify=True, **options))


@pytest.mark.parametrize("huge", [1e18, 1e200])
@pytest.mark.parametrize(
    "method", ["greedy", "sampled", "path-centrality", "iterated-path-centrality"]
)
def test_a_huge_delay_that_gains_nothing_does_not_blur_the_others(tmp_path, method, huge):
    network = nx.union(TREE, nx.empty_graph("z"))
    blurred, plain = (
        eg.upgrade(store(tmp_path, network, [1.0] * 6 + [last]), 3, delay="delay", method=method)
        for last in (huge, 1.0)
    )
    assert rows(blurred) == rows(plain)
    assert {row[1] for row in rows(blurred)[:2]} == {"c", "d"}


def test_the_command(here):
    (here / "tree.csv").write_text("src,dst\n" + "".join(f"{a},{b}\n" for a, b in TREE.edges))
    done = cli("upgrade", "tree.csv", "--budget", 2, "--json", "--out", "steps.csv")
    assert json.loads(done.stdout)["summary"]["delay_after"] == 20
    assert (here / "steps.csv").read_text().replace('"', "").split()[1:] == ["1,c,19", "2,d,19"]


def test_the_flights_guide(here):
    (here / "flights-3m.parquet").symlink_to(real_data("airline/flights-3m.parquet"))
    names = {}
    exec("\n".join(blocks(ROOT / "docs/guides/flights.md", "python")), names)
    network = nx.Graph(rows(eg.sql(names["routes"], "select src, dst from edges")))
    delays = rows(eg.sql(names["routes"], "select minutes_late from vertices order by id"))
    oracle, summary = Oracle(network, np.ravel(delays)), names["best"].summary
    assert summary["delay_before"] == pytest.approx(oracle.total([]))
    assert summary["delay_after"] == pytest.approx(
        oracle.total(map(oracle.ids.index, names["ranking"]))
    )
