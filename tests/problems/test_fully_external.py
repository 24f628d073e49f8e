"""When the vertices do not fit: the same rows, real spills, and the model's block counts."""

import numpy as np
import pyarrow as pa
import pytest

import emgraph as eg
from emgraph.engine.leftovers import Leftovers
from emgraph.engine.plan import Need
from emgraph.external import buckets
from emgraph.problems.bfs import methods as bfs
from emgraph.problems.mst import forest as mst
from tests.support import TINY, real_data, spilled

SEARCHES = ["munagala-ranade", "mehlhorn-meyer", "mehlhorn-meyer-random", "paged"]
SMALL = {**TINY, "threads": 1}


def generate(folder, kind, scale, **options):
    path = folder / f"{kind}{scale}.emg"
    return eg.generate(kind, path, scale=scale, shuffle=True, threads=1, **options)


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return eg.import_edges(real_data("roads/NY.gr.xz"), tmp_path_factory.mktemp("ny") / "ny.emg")


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    """Many components, and vertices that take just over the tiny work memory."""
    folder = tmp_path_factory.mktemp("sparse")
    return generate(folder, "random", 18, edge_factor=1, weights=2**40)


def same_when_small(command, graph, method="auto", verify=False, **arguments):
    expected = command(graph, **arguments)
    chosen = {} if method is None else {"method": method}
    found = command(graph, **arguments, **chosen, **SMALL, verify=verify)
    assert found.to_arrow() == expected.to_arrow()
    assert (
        found.summary.items()
        >= {k: v for k, v in expected.summary.items() if k != "reason"}.items()
    )
    assert spilled(found)
    return found


@pytest.mark.parametrize("method", SEARCHES)
def test_searches_on_roads(roads, method):
    same_when_small(eg.bfs, roads, method, method == "paged", source=1, parents=True)


@pytest.mark.parametrize("method", ["boruvka", "kruskal", "sweep", "prim"])
def test_forests_on_roads(roads, method):
    assert same_when_small(eg.mst, roads, method).method == method


def test_components_and_bridges_on_roads(roads):
    assert same_when_small(eg.components, roads).method == "sweep"
    same_when_small(eg.bridges, roads, None)


def test_many_components_with_wide_weights(sparse):
    found = same_when_small(eg.mst, sparse, verify=True)
    assert found.method == "kruskal"
    assert "262,144 vertices need" in found.summary["reason"]
    same_when_small(eg.mst, sparse, "sweep")
    same_when_small(eg.components, sparse, "boruvka", verify=True)


def test_a_contraction_replaces_many_windows(roads, monkeypatch):
    monkeypatch.setattr(mst, "_FEW_WINDOWS", 1)
    assert same_when_small(eg.mst, roads).method == "sweep"
    assert "sweep reduced them first" in same_when_small(eg.mst, roads, "kruskal").summary["reason"]


@pytest.mark.parametrize(("depth", "method"), [(253, "semi-external"), (254, "paged")])
@pytest.mark.parametrize("width", [1, 5000], ids=["by queue", "by passes"])
def test_marks_of_one_byte_hold_few_levels(tmp_path, depth, method, width):
    """A chain, whose last vertex fans out to `width` more."""
    src = np.concatenate([np.arange(depth - 1), np.full(width, depth - 1)])
    edges = pa.table({"src": src, "dst": np.arange(1, depth + width)})
    vertices = pa.table({"id": np.arange(2**18)})
    graph = eg.import_edges(edges, tmp_path / "g.emg", directed=True, vertices=vertices)
    found = eg.bfs(graph, 0, parents=True, verify=True, **SMALL)
    assert (found.method, found.summary["depth"]) == (method, depth)
    assert found.to_arrow()["parent"].to_pylist() == [None, *src.tolist()]


@pytest.mark.parametrize("directed", [False, True])
def test_the_last_levels_of_an_uncached_search_come_from_memory(tmp_path, monkeypatch, directed):
    graph = generate(tmp_path, "random", 16, edge_factor=6, directed=directed)
    expected = eg.bfs(graph, 0).to_arrow()
    kept = eg.bfs(graph, 0, no_page_cache=True, **TINY)
    monkeypatch.setattr(Leftovers, "are_whole", lambda _: False)
    plain = eg.bfs(graph, 0, no_page_cache=True, **TINY)
    assert kept.to_arrow() == plain.to_arrow() == expected
    assert kept.cost["read_bytes"] < plain.cost["read_bytes"]


def test_levels_and_a_hot_pool_larger_than_memory(tmp_path):
    graph = generate(tmp_path, "random", 17, edge_factor=3)
    found = {m: same_when_small(eg.bfs, graph, m, source=0, parents=True) for m in SEARCHES[:2]}
    assert np.bincount(found[SEARCHES[0]].to_arrow()["level"]).max() * 8 * 6 > 2**20
    stored = eg.bfs(graph, 0, parents=True, method="mehlhorn-meyer", **SMALL).cost
    plain = found["munagala-ranade"].cost
    assert stored["block_writes"] > plain["block_writes"] + 2**20 / 4096  # the pool
    assert stored["block_reads"] > plain["block_reads"]


def test_clusters_save_most_reads_on_a_path(tmp_path):
    reads = {}
    for scale in (16, 17):
        graph = generate(tmp_path, "path", scale)
        eg.cluster(graph)
        for method in SEARCHES[:2]:
            reads[method, scale] = eg.bfs(graph, 0, method=method, **SMALL).cost["block_reads"]
    assert reads["munagala-ranade", 17] > 2**17
    assert reads["mehlhorn-meyer", 17] < reads["munagala-ranade", 17] / 20
    assert reads["mehlhorn-meyer", 17] < 3 * reads["mehlhorn-meyer", 16]


def test_the_layout_is_kept_replaced_and_repaired(tmp_path):
    path = generate(tmp_path, "grid", 10).path
    members = path / "index" / "clustered-euler" / "members"
    expected = eg.bfs(path, 0).to_arrow()
    assert (
        eg.cluster(path, size=8).summary["clusters"] > eg.cluster(path, size=64).summary["clusters"]
    )
    built = members.stat().st_ino
    assert eg.bfs(path, 0, method="mehlhorn-meyer").to_arrow() == expected
    assert members.stat().st_ino == built
    members.write_bytes(bytes(members.stat().st_size))
    assert eg.bfs(path, 0, method="mehlhorn-meyer").to_arrow() == expected
    assert any(members.read_bytes())


@pytest.mark.parametrize(
    ("kind", "options", "method"),
    [
        ("grid", {"shuffle": True}, "mehlhorn-meyer"),
        ("path", {}, "munagala-ranade"),
        ("random", {"edge_factor": 2}, "munagala-ranade"),
        ("random", {"edge_factor": 2, "directed": True}, "paged"),
    ],
)
def test_auto_looks_at_the_diameter(tmp_path, monkeypatch, kind, options, method):
    graph = eg.generate(kind, tmp_path / "graph.emg", scale=16, **options)
    expected = eg.bfs(graph, 1)
    assert expected.method == "semi-external"
    monkeypatch.setattr(bfs, "levels_need", lambda *_: Need(2**21))
    found = eg.bfs(graph, 1, **SMALL)
    assert found.method == method
    assert "need 2 MiB of work memory" in found.summary["reason"]
    assert found.to_arrow() == expected.to_arrow()


def test_methods_say_what_they_cannot_take(sparse, tmp_path):
    with pytest.raises(eg.EmgraphError, match="needs --work-memory"):
        eg.bfs(sparse, 0, method="semi-external", **SMALL)
    directed = generate(tmp_path, "path", 3, directed=True)
    for method in SEARCHES[:3]:
        with pytest.raises(eg.EmgraphError, match="for undirected graphs"):
            eg.bfs(directed, 0, method=method)
    with pytest.raises(eg.EmgraphError, match="for undirected graphs"):
        eg.cluster(directed)


def test_ranking_costs_grow_like_a_sort(tmp_path):
    blocks = {}
    for scale in (16, 17):
        graph = generate(tmp_path, "path", scale, directed=True)
        for method in ("sibeyn", "independent-set"):
            found = same_when_small(eg.rank_list, graph, method)
            blocks[method, scale] = found.cost["block_writes"]
    assert np.sort(found.to_arrow()["rank"]).tolist() == list(range(2**17))
    assert 2 * blocks["sibeyn", 17] < blocks["independent-set", 17] < 2**17 / 8
    for method in ("sibeyn", "independent-set"):
        assert 1.8 < blocks[method, 17] / blocks[method, 16] < 3


def test_a_tree_larger_than_memory(tmp_path):
    count = 80_000
    rng = np.random.default_rng(0)
    ids, above = rng.permutation(count), (np.arange(1, count) * rng.random(count - 1) ** 0.1)
    graph = eg.import_edges(
        pa.table({"src": ids[1:], "dst": ids[above.astype(int)]}), tmp_path / "t.emg"
    )
    table = same_when_small(eg.tree, graph, None, verify=True, root=int(ids[0])).to_arrow()
    assert table["parent"].take(ids[1:]).to_pylist() == ids[above.astype(int)].tolist()
    same_when_small(
        eg.tree, graph, None, verify=True, lca=rng.integers(0, count, (9000, 2)).tolist()
    )


def test_without_room_for_buckets_auto_sorts_instead(tmp_path, monkeypatch):
    monkeypatch.setattr(buckets, "_LEAST_FILL", 2**30)
    graph = generate(tmp_path, "path", 8, directed=True)
    assert eg.rank_list(graph).method == "independent-set"
    assert len(eg.tree(graph, verify=True)) == 2**8  # tours are circular lists
    assert eg.components(graph, method="boruvka", verify=True).summary["largest"] == 2**8


@pytest.mark.parametrize(
    "name", [lambda i: i * 2**40 - 2**55, "town {:06}".format], ids=["sparse", "text"]
)
def test_more_ids_than_fit_in_memory(tmp_path, name):
    order = np.random.default_rng(0).permutation(100_000).tolist()
    ids = [name(number) for number in order]
    edges = pa.table({"src": ids[:-1], "dst": ids[1:]})
    graph = eg.import_edges(edges, tmp_path / "list.emg", directed=True, **SMALL)
    found = eg.rank_list(graph).to_arrow()
    assert spilled(graph)
    assert found["vertex"].to_pylist() == sorted(ids)
    assert found["head"].unique().to_pylist() == ids[:1]
    assert found["rank"].to_pylist() == np.argsort(order).tolist()
