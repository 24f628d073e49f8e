import itertools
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
from tests.problems.graphs import BUDGETS, LENGTHS, store_of
from tests.support import TINY, rows, samples


@given(samples(weights=LENGTHS), st.data())
def test_routes_agree_with_networkx(sample, data):
    oracle, vertex = sample.networkx(), st.sampled_from(sample.vertices)
    pairs = data.draw(st.lists(st.tuples(vertex, vertex), min_size=2, max_size=2))
    with sample.stored() as graph:
        for (source, target), method in itertools.product(pairs, ["bidirectional", "landmarks"]):
            if not nx.has_path(oracle, source, target):
                with pytest.raises(eg.EmgraphError, match="no route from"):
                    eg.route(graph, source, target, method=method, verify=True)
                continue
            result = eg.route(graph, source, target, method=method, verify=True)
            path = [vertex for _, vertex, _ in rows(result)]
            assert (path[0], path[-1], len(path)) == (source, target, result.summary["hops"] + 1)
            shortest = nx.dijkstra_path_length(oracle, source, target)
            assert nx.path_weight(oracle, path, "weight") == result.summary["distance"] == shortest


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A grid of streets, with coordinates in other units than its lengths, and meaningless ones."""
    side, rng = 250, np.random.default_rng(1)
    cells = np.arange(side * side, dtype=np.int32).reshape(side, side)
    src = np.concatenate([cells[:, :-1].ravel(), cells[:-1].ravel()])
    dst = np.concatenate([cells[:, 1:].ravel(), cells[1:].ravel()])
    weight, ids = rng.integers(100, 130, len(src)), cells.ravel()
    vertices = {
        "id": ids,
        "x": ids % side * 1000,
        "y": ids // side * 1000.0,
        "noise": rng.random(len(ids)),
        "gap": pa.array(ids, mask=ids == 7),
        "name": ids.astype(str),
    }
    graph = store_of(tmp_path_factory.mktemp("town"), src, dst, weight, vertices)
    return graph, csr_array((weight.astype(float), (src, dst)), shape=(len(ids),) * 2)


@BUDGETS
def test_guides_find_the_same_distance_with_less_work(town, budget):
    graph, matrix = town
    source, target = 250 * 100 + 100, 250 * 105 + 135
    shortest, settled = dijkstra(matrix, directed=False, indices=source)[target], []
    for options in (
        {"coordinates": "noise,y"},
        {"method": "bidirectional"},
        {"coordinates": "x,y"},
        {"method": "landmarks"},
    ):
        summary = eg.route(graph, source, target, verify=True, **options, **budget).summary
        assert summary["distance"] == shortest
        settled.append(summary["settled"])
    assert 2 * max(settled[2:]) < min(settled[:2])
    assert eg.route(graph, source, target).method == "landmarks"


def test_a_short_route_reads_little_and_a_long_one_still_fits(town):
    graph, matrix = town
    short = eg.route(graph, 1000, 1003, method="bidirectional", **TINY)
    long = eg.route(graph, 0, 62_499, method="bidirectional", verify=True, **TINY)
    assert short.cost["read_bytes"] < 200_000
    assert (short.method, long.method) == ("bidirectional", "sssp")
    assert long.summary["distance"] == dijkstra(matrix, directed=False, indices=0)[-1]
    assert eg.route(graph, 0, 62_499, method="bidirectional").summary["hops"] == len(long) - 1


def test_damaged_landmarks_are_made_again(town, tmp_path):
    path = shutil.copytree(town[0].path, tmp_path / "copy.emg")
    before = eg.route(path, 3, 5000, method="landmarks").summary
    for file in (path / "index").glob("landmarks*"):
        file.write_bytes(bytes(file.stat().st_size))
    assert eg.route(path, 3, 5000, method="landmarks").summary == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinates": "x,yy"}, "no column 'yy'. Did you mean 'y'"),
        ({"coordinates": "x,name"}, "column of numbers"),
        ({"coordinates": "x,gap"}, "vertex 7 has no finite 'gap'"),
        ({"coordinates": "x"}, "two vertex columns"),
        ({"method": "astar"}, "needs --coordinates"),
    ],
)
def test_bad_coordinates(town, options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        eg.route(town[0], 0, 1, **options)
