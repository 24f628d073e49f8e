"""Routes, tables, congestion and traffic by the contraction hierarchy."""

import itertools
import re
import shutil

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import emgraph as eg
from emgraph.engine.hierarchy import rounds, upward
from emgraph.problems.distances import by_hierarchy
from emgraph.problems.traffic import flows
from emgraph.runtime.errors import BudgetError
from tests.problems.graphs import LENGTHS, column, random_graph, store_of
from tests.support import TINY, real_data, rows, samples, spilled

HIERARCHY = {"method": "hierarchy"}


def hierarchies(graph):
    return list((graph.path / "index").glob("hierarchy-*"))


def streets(folder, side=70, weights=lambda rng, m: rng.integers(1, 6, m), directed=False):
    """A grid with shuffled ids and some streets missing; if directed, some are one-way."""
    rng = np.random.default_rng(side)
    cells = rng.permutation(side * side).reshape(side, side).astype(np.int32)
    src = np.concatenate([cells[:, :-1].ravel(), cells[:-1].ravel()])
    dst = np.concatenate([cells[:, 1:].ravel(), cells[1:].ravel()])
    weight = weights(rng, len(src))
    if directed:
        src, dst, weight = np.append(src, dst), np.append(dst, src), np.tile(weight, 2)
    kept = rng.random(len(src)) < 0.85
    src, dst, weight = src[kept], dst[kept], weight[kept]
    graph = store_of(folder, src, dst, weight, {"id": np.arange(cells.size)}, directed)
    return graph, csr_array((weight.astype(float), (src, dst)), shape=(cells.size,) * 2)


def matrix_of(result, sources, targets):
    found = np.full((len(sources), len(targets)), np.inf)
    places = (
        np.searchsorted(ids, column(result, name))
        for ids, name in ((sources, "source"), (targets, "target"))
    )
    found[tuple(places)] = column(result, "distance")
    return found


def distances_of(result):
    return np.nan_to_num(
        result.to_arrow()["distance"].to_numpy().astype(float), nan=np.inf, posinf=np.inf
    )


@given(samples(weights=LENGTHS), st.data())
def test_all_queries_agree_with_networkx(sample, data):
    oracle, vertex = sample.networkx(), st.sampled_from(sample.vertices)
    true = dict(nx.all_pairs_dijkstra_path_length(oracle))
    every = list(itertools.product(sample.vertices, repeat=2))
    with sample.stored() as graph, pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "_USUAL_REGION", data.draw(st.sampled_from([8, 32, 1024])))
        patch.setattr(rounds, "_LARGE_REGION", data.draw(st.sampled_from([16, 1024])))
        listed = eg.route(graph, pairs=every, **HIERARCHY)
        assert rows(listed) == [(s, t, true[s].get(t)) for s, t in every]
        for sweeps in (False, True):
            patch.setattr(by_hierarchy, "_is_for_sweeps", lambda *_, it=sweeps: it)
            targets = data.draw(st.sets(vertex, min_size=1))
            table = eg.distances(graph, targets=sorted(targets), **HIERARCHY)
            assert rows(table) == [r for r in rows(listed) if r[1] in targets and r[2] is not None]
        source = data.draw(vertex)
        for target, shortest in true[source].items():
            result = eg.route(graph, source, target, **HIERARCHY)
            path = [vertex for _, vertex, _ in rows(result)]
            assert (path[0], path[-1], len(set(path))) == (source, target, len(path))
            assert nx.path_weight(oracle, path, "weight") == result.summary["distance"] == shortest


KINDS = {
    "ties": {},
    "one-way": {"directed": True},
    "zeros": {"weights": lambda rng, m: rng.integers(0, 2, m), "directed": True},
    "floats": {"weights": lambda rng, m: rng.integers(0, 9, m) / 10},
    "wide floats": {"weights": lambda rng, m: 10.0 ** rng.integers(-20, 20, m), "directed": True},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("budget", [{}, TINY], ids=["default", "tiny"])
def test_queries_of_every_dijkstra_rank_are_exact(tmp_path, kind, budget):
    graph, matrix = streets(tmp_path, 90, **KINDS[kind])
    sources = np.arange(0, matrix.shape[0], 300)
    true = dijkstra(matrix, directed="directed" in KINDS[kind], indices=sources)
    ranks = [*(2**power for power in range(13)), matrix.shape[0] - 1]
    targets = np.argsort(true, axis=1, kind="stable")[:, ranks]
    pairs = pa.table({"source": np.repeat(sources, len(ranks)), "target": targets.ravel()})
    listed = eg.route(graph, pairs=pairs, **HIERARCHY, **budget)
    expected = np.take_along_axis(true, targets, axis=1).ravel()
    np.testing.assert_allclose(distances_of(listed), expected, rtol=1e-12)
    assert spilled(listed)

    for some in np.arange(matrix.shape[0]), np.arange(0, matrix.shape[0], 3), sources[:5]:
        for few in sources, sources[:1]:
            table = eg.distances(graph, sources=few, targets=some, **HIERARCHY, **budget)
            found = matrix_of(table, few, some)
            np.testing.assert_allclose(found, true[: len(few), some], rtol=1e-12)
    table = eg.distances(graph, sources=sources[:2], verify=True, **HIERARCHY, **budget)
    assert table.summary["verified_sources"] == 2
    for target in targets[1, -4:-1].tolist():
        eg.route(graph, int(sources[1]), target, verify=True, **HIERARCHY, **budget)


def test_buckets_that_do_not_fit_come_in_parts(tmp_path, monkeypatch):
    graph, matrix = streets(tmp_path, directed=True)
    monkeypatch.setattr(by_hierarchy, "_is_for_sweeps", lambda *_: False)
    sources, every = np.arange(20), np.arange(matrix.shape[0])
    table = eg.distances(graph, sources=sources, **HIERARCHY, **TINY)
    assert (matrix_of(table, sources, every) == dijkstra(matrix, indices=sources)).all()


def test_it_is_kept_preferred_and_the_same_whatever_the_threads(tmp_path):
    graph, _ = streets(tmp_path, 110)
    assert eg.route(graph, 0, 1).method == "bidirectional"
    assert eg.distances(graph, sources=[0]).method == "searches"
    files = []
    for options in {"threads": 1, "memory": "384MiB"}, {"threads": 2}:
        folder = tmp_path / str(options["threads"])
        folder.mkdir()
        copy, _ = streets(folder, 110)
        built = eg.route(copy, 0, 1, **HIERARCHY, **options)
        [kept] = hierarchies(copy)
        files.append({file.name: file.read_bytes() for file in kept.iterdir()})
    assert files[0] == files[1]
    again = eg.route(copy.path, 0, 1)
    assert (again.method, rows(again), again.cost["written_bytes"]) == ("hierarchy", rows(built), 0)
    assert 10 * again.summary["settled"] < eg.route(graph, 0, 1).summary["settled"]
    assert eg.distances(copy, sources=[0]).method == "hierarchy"
    assert eg.distances(copy, sources=[0], method="searches").method == "searches"
    assert eg.route(copy, 0, 1, hops=True).method == "bidirectional"


def test_a_stale_or_damaged_hierarchy_is_built_again(tmp_path):
    graph, _ = streets(tmp_path, 20)
    right = rows(eg.route(graph, 0, 1, **HIERARCHY))
    for name in "arcs", "offsets", "places", "vertices", "facts":
        file = hierarchies(graph)[0] / name
        file.write_bytes(bytes(byte ^ 1 for byte in file.read_bytes()))
        assert rows(eg.route(graph.path, 0, 1, **HIERARCHY)) == right
    more = pa.table({"src": [0], "dst": [1], "weight": [0]})
    graph = eg.import_edges(more, graph.path, append=True)
    assert eg.route(graph, 0, 1).summary["distance"] == 0
    assert eg.route(graph, 0, 1, **HIERARCHY).summary["distance"] == 0


def test_a_build_that_was_cut_short_goes_on_from_its_last_round(tmp_path, monkeypatch):
    graph, matrix = streets(tmp_path)
    monkeypatch.setenv("EMGRAPH_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(rounds, "_USUAL_REGION", 2048)
    monkeypatch.setattr(rounds, "_LARGE_REGION", 4096)
    sizes, contract_once = [], rounds._contract_once

    def interrupted(left, *rest):
        sizes.append(left.vertices)
        remaining = contract_once(left, *rest)
        if len(sizes) == 3:
            raise KeyboardInterrupt
        return remaining

    monkeypatch.setattr(rounds, "_contract_once", interrupted)
    options = HIERARCHY | {"sources": [0, 9], "scratch": tmp_path / "scratch"}
    with pytest.raises(KeyboardInterrupt):
        eg.distances(graph, **options)
    assert not hierarchies(graph)
    found = matrix_of(eg.distances(graph, **options), [0, 9], np.arange(matrix.shape[0]))
    assert sizes[3] == sizes[2] < sizes[1]
    assert (found == dijkstra(matrix, directed=False, indices=[0, 9])).all()
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.parametrize("directed", [False, True])
def test_a_graph_that_contracts_badly_keeps_a_core(tmp_path, capfd, directed):
    weights = lambda rng, m: rng.integers(0, 50, m)  # noqa: E731
    graph, matrix = random_graph(tmp_path, 20_000, 80_000, weights, directed)
    sources, targets = np.arange(8), np.arange(100, 140)
    true = dijkstra(matrix, directed=directed, indices=sources)[:, targets]
    pairs = list(itertools.product(sources.tolist(), targets.tolist()))
    listed = eg.route(graph, pairs=pairs, quiet=False, **HIERARCHY)
    assert "contracts badly" in capfd.readouterr().err
    assert (distances_of(listed) == true.ravel()).all()
    table = eg.distances(graph, sources=sources, targets=targets, **HIERARCHY)
    assert (matrix_of(table, sources, targets) == true).all()
    assert eg.route(graph, 1, 101, verify=True, **HIERARCHY).summary["distance"] == true[1, 1]
    assert eg.route(graph, 1, 101).method == "bidirectional"
    assert eg.distances(graph, sources=[0]).method == "searches"
    few = {"sources": sources, "targets": targets} | HIERARCHY
    with pytest.raises(BudgetError) as refusal:
        eg.distances(graph, **few, **TINY)
    enough = re.findall(r"\d+MiB", str(refusal.value))[-1]
    assert rows(eg.distances(graph, **few, work_memory=enough)) == rows(table)
    assert sum(file.stat().st_size for file in hierarchies(graph)[0].iterdir()) < 40 * 80_000


def test_auto_builds_it_only_for_pairs_that_pay_and_if_the_disk_has_room(tmp_path, monkeypatch):
    graph, matrix = streets(tmp_path, 40)
    near = np.column_stack(matrix.nonzero())[:1000]
    assert eg.route(graph, pairs=near).method == "bidirectional"
    far, usage = np.random.default_rng(0).integers(0, 1600, (1000, 2)), shutil.disk_usage(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=100_000))
        without = eg.route(graph, pairs=far)
        with pytest.raises(eg.EmgraphError, match="the hierarchy needs about"):
            eg.route(graph, pairs=far, **HIERARCHY)
    built = eg.route(graph, pairs=far)
    assert (without.method, built.method) == ("bidirectional", "hierarchy")
    assert rows(without) == rows(built)


def test_auto_does_without_it_if_its_searches_are_refused(tmp_path, monkeypatch):
    graph, _ = streets(tmp_path, 20)
    calls = lambda: eg.route(graph, 0, 1), lambda: eg.distances(graph, sources=[0, 1])
    before = [(it.method, rows(it)) for it in (call() for call in calls)]
    eg.route(graph, 0, 1, **HIERARCHY)
    monkeypatch.setattr(upward, "SLOT_BYTES", 2**40)
    assert [(it.method, rows(it)) for it in (call() for call in calls)] == before
    with pytest.raises(BudgetError):
        eg.route(graph, 0, 1, **HIERARCHY)


def test_a_hub_that_is_larger_than_a_region_passes_through(tmp_path):
    leaves = np.arange(1, 9000)
    graph = store_of(tmp_path, np.zeros_like(leaves), leaves, leaves)
    eg.route(graph, 0, 1, **HIERARCHY, **TINY)
    assert eg.route(graph, 17, 8000, verify=True, **HIERARCHY).summary["distance"] == 8017


@pytest.mark.parametrize("weight", [2**62, 1.5e308])
def test_only_a_shortest_distance_that_overflows_is_an_error(tmp_path, weight):
    graph = store_of(tmp_path, [0, 1, 2], [1, 2, 3], [weight] * 3)
    assert rows(eg.route(graph, pairs=[(1, 2)], **HIERARCHY)) == [(1, 2, weight)]
    for method in "hierarchy", "bidirectional":
        with pytest.raises(eg.EmgraphError, match="overflows"):
            eg.route(graph, pairs=[(0, 3)], method=method)
    for call in lambda: eg.route(graph, 0, 3), lambda: eg.distances(graph):
        with pytest.raises(eg.EmgraphError, match="overflows"):
            call()


@pytest.mark.parametrize("kind", ["ties", "one-way", "tenths"])
def test_congestion_and_traffic_give_the_same_rows_with_it(tmp_path, monkeypatch, kind):
    tenths = {"weights": lambda rng, m: rng.integers(1, 5, m) / 10}
    graph, matrix = streets(tmp_path, **KINDS.get(kind, tenths))
    rng = np.random.default_rng(0)
    ends = rng.integers(0, matrix.shape[0], (2, 300))
    ends[1, :100], ends[1, 100:110] = 7, 8
    demands = pa.table({"source": ends[0], "target": ends[1], "amount": rng.random(300)})
    sampled = {"method": "pairs", "samples": 500, "all": True}
    [(*link, _)] = rows(eg.traffic(graph, demands=demands, top=1))
    calls = [
        lambda: eg.congestion(graph, **sampled),
        lambda: eg.congestion(graph, of="vertices", verify=True, **sampled),
        lambda: eg.traffic(graph, demands=demands),
        lambda: eg.traffic(graph, demands=demands, split="paths"),
        lambda: eg.traffic(graph, demands=demands, through=link),
    ]
    before = [rows(call()) for call in calls]
    assert eg.congestion(graph).method != "pairs"
    eg.distances(graph, sources=[0], **HIERARCHY)
    admitted, admit = [], flows.admit

    def noting(guide, *rest):
        admit(guide, *rest)
        admitted.append(np.bitwise_count(guide.admitted).sum())

    monkeypatch.setattr(flows, "admit", noting)
    assert [rows(call()) for call in calls] == before
    assert rows(eg.congestion(graph, **sampled, **TINY)) == before[0]
    assert np.median(admitted) < matrix.shape[0] / 20


def test_drawn_paths_estimate_betweenness(tmp_path):
    graph, _ = streets(tmp_path, 12, lambda rng, m: rng.integers(1, 3, m))
    options = {"all": True, "ties": "split"}
    exact = {(u, v): it for u, v, it, *_ in rows(eg.congestion(graph, method="exact", **options))}
    without = rows(eg.congestion(graph, method="pairs", samples=60_000, **options))
    eg.distances(graph, sources=[0], **HIERARCHY)
    drawn = rows(eg.congestion(graph, method="pairs", samples=60_000, verify=True, **options))
    assert drawn != without
    assert all(low <= exact[u, v] <= high for u, v, _, low, high in drawn)


def test_links_of_weight_zero_leave_congestion_to_its_own_searches(tmp_path):
    graph = store_of(tmp_path, [0, 1, 2, 2], [1, 2, 0, 3], [0, 0, 0, 1])
    assert eg.route(graph, 0, 3, **HIERARCHY).summary["distance"] == 1
    with pytest.raises(eg.EmgraphError, match="weight 0"):
        eg.congestion(graph, method="pairs", samples=50)


def test_new_york(tmp_path):
    graph = eg.import_edges(real_data("roads/USA-road-t.NY.gr.gz"), tmp_path / "ny.emg")
    rng = np.random.default_rng(7)
    sources, targets = (rng.choice(264346, 1000, replace=False) + 1 for _ in range(2))
    listed = eg.route(graph, pairs=pa.table({"source": sources, "target": targets}))
    assert (listed.method, column(listed, "distance").sum()) == ("hierarchy", 657_839_231)
    table = eg.distances(graph, sources=sources, targets=targets)
    assert (table.method, column(table, "distance").sum()) == ("hierarchy", 669_457_719_164)
    assert column(eg.distances(graph, sources=[1]), "distance").sum() == 233_812_473_957
    route = eg.route(graph, 1000, 88115, verify=True).summary
    assert route["distance"] == 1_247_947
    assert route["settled"] < 500
    busiest = eg.congestion(graph, epsilon=0.3)
    assert (busiest.method, busiest.summary["converged"]) == ("pairs", True)


def test_bremen(tmp_path):
    graph = eg.import_edges(real_data("roads/bremen_time.gr.xz"), tmp_path / "bremen.emg")
    listed = eg.route(graph, pairs=[(0, 40460), (999, 13486), (20229, 12344)], **HIERARCHY)
    assert [distance for *_, distance in rows(listed)] == [1_444_142, 1_827_007, None]
    reached = column(eg.distances(graph, sources=[0], verify=True), "distance")
    assert (len(reached), reached.sum(), reached.max()) == (33_284, 29_747_833_870, 18_320_908)
