"""The backend beside NetworkX, on open stores and on NetworkX's graphs."""

import copy
import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from fractions import Fraction

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import emgraph as eg
from emgraph.backend import HOMES
from tests.support import ROOT, TINY

pytestmark = pytest.mark.filterwarnings("ignore:Note. conversions to backend graphs")

# Distinct powers of two, so that no two paths or trees tie by weight.
PAIRS = [(0, 1), (2, 1), (0, 2), (2, 3), (3, 4), (5, 4), (3, 5), (5, 0), (4, 6), (7, 8)]
ODD_NODES = [(0, 1), "1", 1, frozenset([2]), 2.5, b"", "", range(3), -(2**70), len]


def graph_of(kind, nodes):
    graph = kind()
    graph.add_nodes_from(nodes)
    for number, (u, v) in enumerate(PAIRS + PAIRS[-2:] * graph.is_multigraph()):
        graph.add_edge(nodes[u], nodes[v], weight=2 ** (5 * number % 13), capacity=number)
    return graph


def calls(nodes):
    """Arguments for which a function has only one right answer. The others take none."""
    a, b, far, lone = nodes[0], nodes[3], nodes[6], nodes[9]
    by_weight = {"weight": "weight"}
    return {
        "ancestors": [{"source": b}, {"source": "absent"}],
        "average_shortest_path_length": [by_weight],
        "betweenness_centrality": [{}, by_weight | {"normalized": False}],
        "bfs_layers": [{"sources": [a, nodes[7]]}],
        "bidirectional_dijkstra": [{"source": a, "target": far}],
        "bidirectional_shortest_path": [{"source": b, "target": far}],
        "bridges": [{}, {"root": a}],
        "clustering": [{}, {"nodes": a}, {"nodes": [b, "absent"]}],
        "descendants": [{"source": b}],
        "descendants_at_distance": [{"source": a, "distance": 2}],
        "dijkstra_path": [{"source": a, "target": far}, {"source": a, "target": lone}],
        "dijkstra_path_length": [{"source": a, "target": far, "weight": "capacity"}],
        "harmonic_centrality": [{}, {"nbunch": [a, far]}],
        "has_path": [{"source": a, "target": far}, {"source": a, "target": lone}],
        "k_crust": [{}, {"k": 0}],
        "leiden_communities": [],
        "louvain_communities": [{"resolution": 0.01}],
        "maximum_flow": [{"_s": nodes[7], "_t": nodes[8]}],
        "maximum_flow_value": [{"_s": a, "_t": far}, {"_s": a, "_t": lone}],
        "maximum_spanning_edges": [{}, {"data": False, "keys": False}],
        "minimum_cut_value": [{"_s": a, "_t": b, "capacity": "weight"}],
        "minimum_cycle_basis": [by_weight],
        "minimum_spanning_edges": [{"weight": "capacity"}],
        "multi_source_dijkstra": [{"sources": {a, far}, "target": b}],
        "multi_source_dijkstra_path": [{"sources": {a, far}}],
        "multi_source_dijkstra_path_length": [{"sources": {a, far}, "cutoff": 99}],
        "node_connected_component": [{"n": a}],
        "pagerank": [{}, {"weight": None, "personalization": {b: 2, "absent": 1}}, {"max_iter": 2}],
        "shortest_path": [by_weight | {"target": far}],
        "shortest_path_length": [
            {},
            {"target": b, "weight": "capacity"},
            {"source": a, "target": b},
        ],
        "single_source_dijkstra": [{"source": a}],
        "single_source_dijkstra_path": [{"source": a, "cutoff": 40}],
        "single_source_dijkstra_path_length": [{"source": a, "weight": "absent"}],
        "single_source_shortest_path": [{"source": a, "cutoff": 1}],
        "single_source_shortest_path_length": [{"source": a, "cutoff": 1.5}],
        "single_target_shortest_path": [{"target": b, "cutoff": 1}],
        "single_target_shortest_path_length": [{"target": b}],
        "triangles": [{}, {"nodes": a}],
    }


def comparable(value):
    if isinstance(value, eg.Graph):
        value = value.to_networkx()
    if isinstance(value, nx.Graph):
        return dict(value.nodes), nx.to_dict_of_dicts(value)
    return value


def outcome(name, graph, arguments, **backend):
    try:
        value = (getattr(nx, name, None) or getattr(nx.community, name))(
            graph, **arguments, **backend
        )
        value = list(value) if isinstance(value, Iterator) else value
    except (nx.NetworkXException, ZeroDivisionError) as error:
        return type(error)
    if name in ("bfs_layers", "minimum_cycle_basis") or name.endswith(
        ("components", "communities")
    ):
        return value if isinstance(value, int) else set(map(frozenset, value))
    return set(value) if name in ("articulation_points", "bridges") else comparable(value)


@pytest.mark.parametrize(
    ("kind", "stored"),
    [
        (nx.Graph, False),
        (nx.MultiDiGraph, False),
        (nx.Graph, True),
        (nx.DiGraph, True),
        (nx.MultiGraph, True),
    ],
)
def test_every_function_agrees_or_declines(here, kind, stored):
    nodes = [f"v{number}" for number in range(10)] if stored else ODD_NODES
    graph, declined = graph_of(kind, nodes), set()
    given, backend = graph, {"backend": "emgraph"}
    if stored:
        options = {"keep": "capacity", "duplicates": "keep", **TINY}
        given, backend = eg.import_edges(graph, "g.emg", **options), {}
    for name in HOMES:
        for arguments in calls(nodes).get(name, [{}]):
            try:
                found = outcome(name, given, arguments, **backend)
            except NotImplementedError:
                declined.add(name)
                continue
            expected = outcome(name, graph, arguments)
            numbers = expected.values() if isinstance(expected, dict) else [expected]
            if any(isinstance(number, float) for number in numbers):
                expected = pytest.approx(expected, rel=1e-12)
            assert found == expected, (name, arguments)
    assert len(declined) <= 8 * graph.is_directed() + 8 * graph.is_multigraph(), declined


def test_a_connected_graph_and_an_acyclic_one():
    graph = nx.karate_club_graph()
    for name in "average_shortest_path_length", "is_biconnected", "minimum_spanning_tree":
        assert outcome(name, graph, {}, backend="emgraph") == outcome(name, graph, {})
    arcs = nx.DiGraph((v, u) for u, v in graph.edges)
    order = list(nx.topological_sort(arcs, backend="emgraph"))
    assert len(order) == len(arcs) and all(order.index(u) < order.index(v) for u, v in arcs.edges)


@pytest.mark.parametrize(
    "find", [nx.community.leiden_communities, nx.community.louvain_communities]
)
def test_communities_follow_weights_and_parallel_edges(find):
    ring = nx.ring_of_cliques(5, 4)
    cliques = [set(range(first, first + 4)) for first in range(0, 20, 4)]
    assert find(ring, seed=1, backend="emgraph") == cliques
    square = nx.MultiGraph([(0, 1), (2, 3), *[(1, 2), (3, 0)] * 5])
    assert find(square, backend="emgraph") == [{0, 3}, {1, 2}]
    square.add_weighted_edges_from([(0, 1, 50), (2, 3, 50)])
    assert find(square, backend="emgraph") == [{0, 1}, {2, 3}]


@pytest.mark.parametrize("size", [0, 1])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_graphs_without_edges(kind, size):
    graph = nx.empty_graph(size, kind)
    declined = {"k_core", "k_shell"}
    if graph.is_directed():
        declined |= {"core_number", "average_clustering", "transitivity"}
    for name in HOMES.keys() - calls(range(10)).keys() - declined | {"harmonic_centrality"}:
        assert outcome(name, graph, {}, backend="emgraph") == outcome(name, graph, {}), name


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, 1e308, 1e-308, Fraction(1, 3), 2**70, "1"])
def test_weights_that_are_declined(weight):
    graph = nx.Graph([(1, 2, {"weight": weight})])
    with pytest.raises(NotImplementedError):
        nx.dijkstra_path_length(graph, 1, 2, backend="emgraph")


def test_what_is_declined_never_loads_a_store(here):
    edges = {"src": [1, 2], "dst": [2, 3], "weight": [0.5, 0.25], "toll": [1, np.inf]}
    graph = eg.import_edges(pa.table(edges | {"km": [0.5, None]}), "g.emg", keep=["toll", "km"])
    assert nx.dijkstra_path_length(graph, 1, 3, weight="km") == 1.5
    for call in (
        lambda: nx.dijkstra_path_length(graph, 1, 3, weight="toll"),
        lambda: nx.single_source_dijkstra_path_length(graph, 1, cutoff=np.nan),
        lambda: nx.pagerank(graph, nstart={1: 1}),
        lambda: nx.betweenness_centrality(graph, weight="weight"),
        lambda: nx.shortest_path(graph, 1, 3, weight=lambda u, v, data: 1),
        lambda: nx.maximum_flow_value(graph, 1, 3),
        lambda: nx.eigenvector_centrality(graph),
    ):
        with pytest.raises(NotImplementedError):
            call()
    with nx.config(fallback_to_nx=True):
        assert nx.degree_centrality(graph) == {1: 0.5, 2: 1, 3: 0.5}
    with pytest.raises(nx.NodeNotFound):
        nx.shortest_path(graph, "1", 3)


def test_a_store_keeps_its_memory_limit(here):
    n, rng = 150_000, np.random.default_rng(0)
    eg.import_edges(pa.table({"src": np.arange(n), "dst": rng.integers(0, n, n)}), "g.emg")
    graph = eg.open("g.emg", **TINY)
    ranks = eg.pagerank(graph, tolerance=n * 1e-6)
    assert ranks.method == "external"
    assert list(nx.pagerank(graph).values()) == ranks.to_arrow()["pagerank"].to_pylist()
    with pytest.raises(eg.EmgraphError, match="work-memory"):
        nx.betweenness_centrality(graph)


def test_a_converted_graph_can_be_changed_copied_and_pickled():
    graph = nx.path_graph(3)
    assert nx.is_connected(graph, backend="emgraph")
    for twin in copy.deepcopy(graph), pickle.loads(pickle.dumps(graph)):
        assert nx.is_connected(twin, backend="emgraph")
    graph.add_node(9)
    assert not nx.is_connected(graph, backend="emgraph")


def test_changes_that_networkx_does_not_notice():
    graph = nx.Graph([(1, 2, {"weight": 1}), (2, 3, {"weight": 1})])
    view = graph.subgraph([1, 2, 3])

    def lengths():
        return [nx.dijkstra_path_length(it, 1, 3, backend="emgraph") for it in (graph, view)]

    assert lengths() == [2, 2]
    graph[1][2]["weight"] = 7
    assert lengths() == [8, 8]
    graph.add_edge(1, 3)
    assert lengths() == [1, 1]


def test_importing_networkx_stays_light():
    code = "import networkx as nx, sys; print(*nx.pagerank.backends, *sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    words = set(done.stdout.split())
    assert "emgraph.backend" in words and not words & {"numba", "pyarrow", "numpy", "duckdb"}


def test_the_manual_lists_every_function():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/networkx.md").read_text()))
    assert HOMES.keys() - listed == set()
