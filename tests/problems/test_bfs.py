import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.support import rows, samples

UNDIRECTED_SEARCHES = ["munagala-ranade", "mehlhorn-meyer", "mehlhorn-meyer-random"]


def search_methods(directed):
    return ["semi-external", "paged", *([] if directed else UNDIRECTED_SEARCHES)]


def expected_bfs(graph, source):
    level = nx.single_source_shortest_path_length(graph, source)
    before = graph.pred if graph.is_directed() else graph.adj
    return [
        (v, level[v], min((u for u in before[v] if level.get(u) == level[v] - 1), default=None))
        for v in sorted(level)
    ]


@given(samples(), st.data())
def test_bfs(sample, data):
    source = data.draw(st.sampled_from(sample.vertices))
    expected = expected_bfs(sample.networkx(), source)
    with sample.stored() as graph:
        if not sample.directed:
            for clustering in ("euler", "random"):
                eg.cluster(graph, method=clustering, size=data.draw(st.integers(1, 6)), verify=True)
        for method in search_methods(sample.directed):
            result = eg.bfs(graph, source=source, parents=True, method=method, verify=True)
            assert rows(result) == expected
            assert result.method == method
            assert result.summary["reached"] == len(expected)
            assert result.summary["depth"] == max(level for _, level, _ in expected)


def test_bfs_through_a_million_levels(tmp_path):
    graph = eg.generate("path", tmp_path / "path.emg", scale=20)
    levels = eg.bfs(graph, 0).to_arrow()
    assert (levels["level"].to_numpy() == np.arange(2**20)).all()
