import itertools

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.support import rows, samples


@given(samples(directed=False, least_vertices=0), st.integers(1, 8))
def test_clusters_are_compact(sample, size):
    plain = sample.networkx()
    with sample.stored() as graph:
        for method in ("euler", "random"):
            result = eg.cluster(graph, method=method, size=size, verify=True)
            assert [vertex for vertex, _ in rows(result)] == sample.vertices
            for number in range(result.summary["clusters"]):
                members = [vertex for vertex, cluster in rows(result) if cluster == number]
                if method == "random":
                    assert nx.is_connected(plain.subgraph(members))
                else:
                    assert 0 < len(members) <= size
                    for pair in itertools.combinations(members, 2):
                        assert nx.shortest_path_length(plain, *pair) < size
