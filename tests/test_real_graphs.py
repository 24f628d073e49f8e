"""Public graphs, against figures from NetworkX, igraph and LDBC Graphalytics."""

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


def graphalytics(folder, name, directed):
    """The validation inputs are adjacency lists."""
    lists = [line.split() for line in real_data(f"graphalytics/{name}").read_text().splitlines()]
    (folder / "e").write_text("".join(f"{v[0]} {w}\n" for v in lists for w in v[1:]))
    (folder / "v").write_text("".join(f"{v[0]}\n" for v in lists if v))
    return eg.import_edges(folder / "e", folder / "g.emg", vertices=folder / "v", directed=directed)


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
    graph = eg.import_edges(
        real_data(f"graphalytics/{name}.e"),
        tmp_path / "graph.emg",
        vertices=real_data(f"graphalytics/{name}.v"),
        directed=kind == "directed",
    )
    assert rows(eg.bfs(graph, source)) == expected_output(f"{name}-BFS")
    assert rows(eg.components(graph)) == expected_output(f"{name}-WCC")
