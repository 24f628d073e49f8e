"""Public graphs, against figures from NetworkX, igraph and LDBC Graphalytics."""

import networkx as nx
import pytest

import emgraph as eg
from tests.support import TINY, real_data, rows

FLIGHTS = {"src": "origin", "dst": "destination", "weight": "distance"}
# file, options, (vertices, edges, components), source, (reached, depth, level sum), forest weight
GRAPHS = [
    ("roads/NY.gr.xz", {}, (264346, 365050, 1), 1, (264346, 619, 90771609), 264345),
    ("roads/NE.gr.xz", {}, (1524453, 1934010, 1), 1, (1524453, 1108, 898295887), 1524452),
    ("formats/wiki-Vote.txt.gz", {"directed": True}, (7115, 103689, 24), 30, (2316, 5, 6920), 7091),
    ("formats/as20graph.txt", TINY, (6474, 13895, 1), 1, (6474, 6, 15701), 6473),
    ("formats/rome99.gr", TINY, (3353, 8859, 1), 1, (3353, 47, 92781), 1186386),
    ("formats/foodweb-baydry.konect", {}, (128, 2137, 1), 1, (128, 3, 282), 72.0773),
    (
        "formats/marvel-unimodal-edges.csv",
        TINY,
        (327, 9891, 1),
        "Loki [asgardian]",
        (327, 3, 593),
        1637,
    ),
    ("formats/power.graph", TINY, (4941, 6594, 1), 1, (4941, 27, 74749), 4940),
    ("formats/lesmis.graph", {}, (77, 254, 1), 1, (77, 4, 177), 105),
    ("formats/polblogs.graph", TINY, (1490, 16715, 268), 1, (1222, 5, 3028), 1222),
    ("formats/netscience.mtx", {}, (1589, 2742, 396), 1, (4, 2, 4), 554.3975),
    ("formats/Ragusa16.mtx", {}, (24, 81, 1), 1, (21, 3, 46), 23),
    ("airline/flights-3m.parquet", FLIGHTS, (229, 1720, 1), "ORD", (229, 3, 347), 47752),
]


@pytest.mark.parametrize(
    ("name", "options", "sizes", "source", "search", "weight"), GRAPHS, ids=[g[0] for g in GRAPHS]
)
def test_known_figures(tmp_path, name, options, sizes, source, search, weight):
    graph = eg.import_edges(real_data(name), tmp_path / "graph.emg", verify=True, **options)
    parts = eg.components(graph, verify=True).summary["components"]
    assert (graph.summary["vertices"], graph.summary["edges"], parts) == sizes
    levels = eg.bfs(graph, source, verify=True)
    level_sum = levels.to_arrow()["level"].to_numpy().sum()
    assert (levels.summary["reached"], levels.summary["depth"], level_sum) == search
    for method in ("boruvka", "kruskal"):
        total = eg.mst(graph, method=method, verify=True).summary["total_weight"]
        assert total == pytest.approx(weight, abs=1e-4, rel=0)


def test_formats_declare_their_direction(tmp_path):
    directed = {"rome99.gr", "foodweb-baydry.konect", "Ragusa16.mtx", "celegansneural.gml"}
    undirected = {"as20graph.txt", "wiki-Vote.txt.gz", "power.graph", "netscience.mtx"}
    for name in directed | undirected:
        graph = eg.import_edges(real_data(f"formats/{name}"), tmp_path / f"{name}.emg")
        assert graph.summary["directed"] == (name in directed)
        doubts = [doubt.partition("; ")[2] for doubt in graph.summary["warnings"]]
        unread_weights = ["if its column value holds them, name it with --weight"]
        assert doubts == (unread_weights if name == "celegansneural.gml" else [])


def test_other_files_equal_what_networkx_reads(tmp_path):
    path = real_data("formats/quakers-network.graphml")
    graph, expected = eg.import_edges(path, tmp_path / "a.emg").to_networkx(), nx.read_graphml(path)
    assert dict(graph.nodes(data=True)) == dict(expected.nodes(data=True))
    assert nx.utils.edges_equal(graph.edges(data="weight"), expected.edges(data="weight"))

    path = real_data("formats/celegansneural.gml")
    expected = nx.parse_gml(path.read_text().replace("directed 1", "directed 1 multigraph 1"))
    graph = eg.import_edges(path, tmp_path / "b.emg", weight="value", duplicates="sum")
    assert (graph.summary["vertices"], graph.summary["rows_read"]) == (297, 2359)
    assert set(graph.to_networkx().edges) == {(int(u), int(v)) for u, v in expected.edges()}
    assert graph.to_networkx().size("weight") == expected.size("value")

    path = real_data("formats/4.wel")
    listed = nx.read_weighted_edgelist(path, nodetype=int, create_using=nx.MultiGraph)
    least = [
        (u, v, min(d["weight"] for d in listed[u][v].values())) for u, v in nx.Graph(listed).edges
    ]
    graph = eg.import_edges(path, tmp_path / "c.emg").to_networkx()
    assert nx.utils.edges_equal(graph.edges(data="weight"), least)


def graphalytics(folder, name, directed):
    """The validation inputs are adjacency lists."""
    return eg.import_edges(real_data(f"graphalytics/{name}"), folder / "g.emg", directed=directed)


def expected_output(name):
    lines = real_data(f"graphalytics/{name}").read_text().split("\n")
    pairs = sorted(tuple(map(int, line.split())) for line in lines if line.strip())
    return [pair for pair in pairs if pair[1] != 2**63 - 1]


@pytest.mark.parametrize("kind", ["dir", "undir"])
@pytest.mark.parametrize("task", ["bfs", "wcc"])
def test_graphalytics_validation(tmp_path, kind, task):
    graph = graphalytics(tmp_path, f"{task}/{kind}-input", kind == "dir")
    result = eg.bfs(graph, 1) if task == "bfs" else eg.components(graph)
    assert rows(result) == expected_output(f"{task}/{kind}-output")


@pytest.mark.parametrize(("kind", "source"), [("directed", 1), ("undirected", 2)])
def test_graphalytics_examples(tmp_path, kind, source):
    name = f"example/example-{kind}"
    graph = eg.import_edges(real_data(f"graphalytics/{name}.e"), tmp_path / "graph.emg")
    assert graph.summary["directed"] == (kind == "directed")
    assert rows(eg.bfs(graph, source)) == expected_output(f"{name}-BFS")
    assert rows(eg.components(graph)) == expected_output(f"{name}-WCC")
