"""`route` for a list of pairs, and with travel times that change."""

import itertools
import json

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

import emgraph as eg
from emgraph.problems.route import batches
from tests.problems.graphs import LENGTHS, random_graph, store_of
from tests.problems.mutations import verifying, with_cells
from tests.problems.test_hierarchy import distances_of, streets
from tests.support import TINY, cli, rows, samples, spilled


@given(samples(weights=LENGTHS), st.data())
def test_pairs_agree_with_networkx_in_their_own_order(sample, data):
    true = dict(nx.all_pairs_dijkstra_path_length(sample.networkx()))
    vertex = st.sampled_from(sample.vertices)
    pairs = data.draw(st.lists(st.tuples(vertex, vertex), max_size=12))
    with sample.stored() as graph:
        for method in "bidirectional", "landmarks":
            result = eg.route(graph, pairs=pairs, method=method)
            assert rows(result) == [(s, t, true[s].get(t)) for s, t in pairs]
            assert result.summary["unreachable"] == sum(t not in true[s] for s, t in pairs)


@pytest.mark.parametrize("method", ["bidirectional", "landmarks", "hierarchy"])
def test_no_pairs_in_no_graph(tmp_path, method):
    nothing = pa.array([], pa.int64())
    graph = eg.import_edges(pa.table({"src": nothing, "dst": nothing}), tmp_path / "empty.emg")
    assert eg.route(graph, pairs=[], method=method).summary == {"pairs": 0, "unreachable": 0}


def test_a_pair_that_outgrows_its_thread_is_searched_alone(tmp_path, monkeypatch):
    graph, matrix = streets(tmp_path, 130)
    alone, search = [], batches._alone
    monkeypatch.setattr(batches, "_alone", lambda *given: alone.append(1) or search(*given))
    result = eg.route(graph, pairs=[(0, t) for t in range(12)], verify=True, **TINY)
    assert (distances_of(result) == dijkstra(matrix, directed=False, indices=0)[:12]).all()
    assert 0 < len(alone) < 12


def test_pairs_and_times_from_files(here):
    (here / "edges.csv").write_text("src,dst,weight\na,b,5\nb,c,5\na,c,12\nx,y,1\n")
    (here / "pairs.csv").write_text("target,source\nc,a\nx,a\na,a\n")
    (here / "times.txt").write_text("a b 0 5\na b 10 25\n")
    done = cli("route", "edges.csv", "--pairs", "pairs.csv", "--out", "out.csv", "--verify")
    assert done.returncode == 0, done.stderr
    lines = (here / "out.csv").read_text().replace('"', "").split()
    assert lines == ["source,target,distance", "a,c,10", "a,x,", "a,a,0"]
    timed = "--source", "a", "--target", "c", "--times", "times.txt", "--departure", 0.5
    summary = json.loads(cli("route", "edges.csv", *timed, "--json").stdout)["summary"]
    assert (summary["distance"], summary["arrival"]) == (11, 11.5)


def test_a_wrong_distance_is_rejected(tmp_path):
    graph = store_of(tmp_path, [0, 1, 3], [1, 2, 4], [2, 3, 1])

    def attack(answer, verify):
        for changes in {0: 6}, {0: None, 1: 1}:
            with pytest.raises(eg.EmgraphError, match="shortest path"):
                verify(with_cells(answer, "distance", changes))

    for timed in {}, {"times": [(0, 1, 0, 1)], "departure": 0}:
        with verifying(attack):
            eg.route(graph, pairs=[(0, 2), (0, 4)], verify=True, **timed)


def earliest(oracle, profiles, source, departure):
    """Bellman and Ford's method, on arrival times."""
    arrival = {source: departure}
    for _, (u, v, weight) in itertools.product(oracle, oracle.edges(data="weight")):
        if u in arrival:
            points = profiles.get((u, v), ([0], [weight]))
            arrival[v] = min(arrival.get(v, np.inf), arrival[u] + np.interp(arrival[u], *points))
    return arrival


@st.composite
def profiles(draw):
    times = sorted(draw(st.sets(st.integers(-5, 12), min_size=1, max_size=4)))
    delays = draw(st.lists(st.integers(0, 8), min_size=len(times), max_size=len(times)))
    return times, (np.maximum.accumulate(np.add(times, delays)) - times).tolist()


@given(samples(weights=LENGTHS[::3], most_vertices=8), st.data())
def test_earliest_arrivals_agree_with_bellman_and_ford(sample, data):
    oracle = sample.networkx().to_directed()
    given_ones = {edge: data.draw(profiles()) for edge in oracle.edges if data.draw(st.booleans())}
    times = [(*edge, *point) for edge, it in given_ones.items() for point in zip(*it, strict=True)]
    back = {} if sample.directed else {edge[::-1]: it for edge, it in given_ones.items()}
    source, departure = data.draw(st.sampled_from(sample.vertices)), data.draw(st.floats(-6, 9))
    arrival = earliest(oracle, back | given_ones, source, departure)
    timed = {"times": times[::-1], "departure": departure}
    with sample.stored() as graph:
        listed = eg.route(graph, pairs=[(source, v) for v in sample.vertices], **timed)
        expected = [arrival.get(v, np.inf) - departure for v in sample.vertices]
        assert distances_of(listed) == pytest.approx(expected, abs=1e-9)
        target = max(arrival, key=arrival.get)
        result = eg.route(graph, source, target, verify=True, **timed)
        assert result.summary["arrival"] == pytest.approx(arrival[target], abs=1e-9)
        for _, vertex, elapsed in rows(result):
            assert departure + elapsed == pytest.approx(arrival[vertex], abs=1e-9)


def test_profiles_beyond_the_memory(tmp_path):
    graph, matrix = random_graph(tmp_path, 4000, 20_000, lambda r, m: r.integers(1, 99, m), True)
    edges = matrix.tocoo()
    points = {
        "src": np.tile(edges.row, 3),
        "dst": np.tile(edges.col, 3),
        "time": np.repeat([0, 1000, 2000], edges.nnz),
        "travel_time": np.concatenate([edges.data, edges.data, 3 * edges.data]),
    }
    shortest = dijkstra(matrix, indices=0)[5]
    for departure, factor in (0, 1), (2000, 3):
        result = eg.route(graph, 0, 5, times=pa.table(points), departure=departure, **TINY)
        assert (result.summary["distance"], spilled(result)) == (factor * shortest, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [("a", "b", 0, 9), ("a", "b", 2, 6)]}, r"edge \('a', 'b'\), leaving at 0 arr"),
        ({"times": [("a", "b", 0, 9), ("a", "b", 0, 10)]}, r"\('a', 'b'\) has two travel times"),
        ({"times": [("a", "b", 0, -1)]}, r"\('a', 'b'\) has the travel time -1"),
        ({"times": [("a", "b", 0, float("inf"))]}, "travel_time"),
        ({"times": [("a", "c", 0, 1)]}, r"\('a', 'c'\), which is not an edge"),
        ({"times": [("a", "z", 0, 1)]}, "no vertex 'z'"),
        ({"times": None}, "go together"),
        ({"times": [], "departure": float("nan")}, "finite"),
        ({"times": [], "method": "hierarchy"}, "a search of its own"),
        ({"times": [], "pairs": []}, "either --source"),
    ],
)
def test_bad_times_are_named(tmp_path, options, message):
    graph = store_of(tmp_path, ["a", "b"], ["b", "c"], [1, 1])
    with pytest.raises(eg.EmgraphError, match=message):
        eg.route(graph, "a", "c", **{"departure": 0} | options)
