import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.generators import geometric
from emgraph.generators.recipe import KINDS
from emgraph.generators.shapes import Model
from emgraph.runtime.randomness import stream_key
from tests.support import TINY, rows, spilled


def generated(folder, kind, **options):
    """The edge file's columns."""
    path = folder / "edges.parquet"
    result = eg.generate(kind, path, overwrite=True, **options)
    columns = np.array([column.to_numpy() for column in pq.read_table(path).columns])
    assert result.summary["edges"] == columns.shape[1]
    return columns


def as_graph(columns):
    return nx.Graph(columns[:2].T.tolist())


@pytest.mark.parametrize("kind", KINDS)
def test_edges_depend_on_the_seed_but_not_on_memory_or_threads(tmp_path, kind):
    options = {"scale": 13, "edge_factor": 5, "weights": 9, "shuffle": True}
    edges = generated(tmp_path, kind, threads=1, **options)
    assert np.array_equal(edges, generated(tmp_path, kind, threads=3, **options, **TINY))
    assert not np.array_equal(edges, generated(tmp_path, kind, seed=1, **options))
    assert set(edges[2]) == set(range(1, 10))


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_holds_the_edge_files_graph(tmp_path, kind):
    options = {"scale": 15, "edge_factor": 2, "weights": 50}
    src, dst, weight = generated(tmp_path, kind, **options)
    expected = {}
    for row in sorted(zip(weight, np.minimum(src, dst), np.maximum(src, dst), strict=True)):
        expected.setdefault(row[1:], row[0])
    graph = eg.generate(kind, tmp_path / "graph.emg", verify=True, **options, **TINY)
    assert spilled(graph)
    assert (graph.summary["vertices"], graph.summary["rows_read"]) == (2**15, len(src))
    assert {row[:2]: row[2] for row in rows(eg.sql(graph, "from edges"))} == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [0, 1, 2])
def test_the_smallest_graphs(tmp_path, kind, scale):
    graph = eg.generate(kind, tmp_path / "graph.emg", scale=scale, shuffle=True, verify=True)
    assert graph.summary["vertices"] == 2**scale
    assert kind in ("kronecker", "random") or graph.summary["self_loops"] == 0


def test_shuffling_only_relabels(tmp_path):
    plain = generated(tmp_path, "path", scale=9)
    shuffled = generated(tmp_path, "path", scale=9, shuffle=True)
    assert plain.T.tolist() == [[v, v + 1] for v in range(511)]
    assert np.array_equal(shuffled[0, 1:], shuffled[1, :-1])
    assert set(shuffled.ravel()) == set(range(512))
    assert (shuffled[0] == plain[0]).sum() < 10


def test_grid(tmp_path):
    expected = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 16))
    assert nx.utils.edges_equal(
        as_graph(generated(tmp_path, "grid", scale=7)).edges, expected.edges
    )


@pytest.mark.parametrize(
    ("kind", "shares"), [("kronecker", [0.57, 0.19, 0.19, 0.05]), ("random", [0.25] * 4)]
)
def test_quadrant_shares_at_every_level(tmp_path, kind, shares):
    src, dst = generated(tmp_path, kind, scale=11)
    for bit in range(11):
        quadrants = np.bincount(2 * (src >> bit & 1) + (dst >> bit & 1))
        assert quadrants / len(src) == pytest.approx(shares, abs=0.012)


@pytest.mark.parametrize(("scale", "factor"), [(10, 1), (10, 7), (5, 12), (3, 2**20)])
def test_geometric_links_exactly_the_near_points(tmp_path, scale, factor):
    model = Model(stream_key(0, "edges"), scale, factor, 0.0)
    x, y = np.divmod(np.concatenate(list(geometric.strips(model))), geometric.SIDE)
    near = np.hypot(x - x[:, None], y - y[:, None]) <= geometric.radius_of(model)
    found = generated(tmp_path, "geometric", scale=scale, edge_factor=factor, **TINY)
    assert len(x) == 2**scale
    assert found.T.tolist() == np.argwhere(np.triu(near, 1)).tolist()


def test_geometric_points_are_uniform(tmp_path):
    src, dst = generated(tmp_path, "geometric", scale=16, edge_factor=4)
    degrees = np.bincount(np.concatenate([src, dst]))
    assert degrees.mean() == pytest.approx(8, rel=0.02)
    assert degrees.var() == pytest.approx(8, rel=0.08)  # as in a Poisson distribution


def test_barabasi_albert_degrees_follow_the_power_law(tmp_path):
    src, dst = generated(tmp_path, "barabasi-albert", scale=16, edge_factor=3)
    assert np.array_equal(src, np.repeat(np.arange(1, 2**16), 3))
    assert (dst < src).all()
    degrees = np.bincount(np.concatenate([src, dst]))
    for degree in (4, 8, 32):
        assert (degrees >= degree).mean() == pytest.approx(12 / degree / (degree + 1), rel=0.1)


def test_watts_strogatz_rewires_a_share_of_a_ring(tmp_path):
    src, dst = generated(tmp_path, "watts-strogatz", scale=13, edge_factor=3)
    assert np.array_equal(src, np.repeat(np.arange(2**13), 3))
    assert (src != dst).all()
    assert ((dst - src) % 2**13 > 3).mean() == pytest.approx(0.1, abs=0.01)
    ring = generated(tmp_path, "watts-strogatz", scale=5, edge_factor=3, rewire=0)
    assert nx.utils.edges_equal(as_graph(ring).edges, nx.watts_strogatz_graph(32, 6, 0).edges)


@pytest.mark.parametrize(("kind", "rewire"), [("watts-strogatz", 1.5), ("random", 0.5)])
def test_rewire_is_checked(tmp_path, kind, rewire):
    with pytest.raises(eg.EmgraphError, match="--rewire"):
        generated(tmp_path, kind, scale=3, rewire=rewire)
