"""Commands on a store of `--duplicates keep`. For `traffic`, see its own tests."""

import tempfile
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given

import emgraph as eg
from tests.support import rows, samples


def multigraph(sample):
    graph = nx.MultiDiGraph() if sample.directed else nx.MultiGraph()
    graph.add_nodes_from(sample.vertices)
    graph.add_weighted_edges_from((a, b, w if sample.weighted else 1) for a, b, w in sample.edges)
    return graph


@given(samples(most_vertices=5))
def test_path_commands_use_the_lightest(sample):
    first = sample.vertices[0]
    with sample.stored(duplicates="keep") as kept, tempfile.TemporaryDirectory() as folder:
        merged = sample.store(folder)
        for command, options in [
            (eg.sssp, {"source": first, "parents": True}),
            (eg.bfs, {"source": first}),
            (eg.distances, {}),
            (eg.mst, {}),
            (eg.mst, {"method": "sweep"}),
            (eg.components, {"strong": True}),
            (eg.congestion, {"all": True, "ties": "split"}),
            (eg.dfs, {}),
        ]:
            assert rows(command(kept, verify=True, **options)) == rows(command(merged, **options))
        summary = eg.info(kept, verify=True).summary
        assert summary["edges"] == len(sample.edges)
        assert summary.get("parallel_edges", 0) == len(sample.edges) - merged.summary["edges"]


@given(samples(directed=False, most_vertices=7))
def test_a_parallel_link_is_no_bridge(sample):
    oracle = multigraph(sample)
    with sample.stored(duplicates="keep") as graph:
        assert rows(eg.bridges(graph, verify=True)) == sorted(
            tuple(sorted(e)) for e in nx.bridges(oracle)
        )
        assert len(eg.bridges(graph, ears=True, verify=True)) == len(sample.edges)


@given(samples(most_vertices=5))
def test_each_link_passes_rank(sample):
    oracle = multigraph(sample)
    with sample.stored(duplicates="keep") as graph:
        ranks = dict(rows(eg.pagerank(graph, verify=True, tolerance=1e-13)))
        assert ranks == pytest.approx(nx.pagerank(oracle, tol=1e-14, max_iter=1000), abs=1e-9)


@given(samples(directed=False, most_vertices=4))
def test_a_matrix_holds_the_lightest_and_networkx_all(sample):
    def exported(graph, name):
        summary = eg.export(graph, path := Path(folder, name)).summary
        return summary["edges"], path.read_text()

    with sample.stored(duplicates="keep") as kept, tempfile.TemporaryDirectory() as folder:
        assert kept.to_networkx().number_of_edges() == len(sample.edges)
        # These weights change the order in which parallel links are stored.
        view = kept.view(weight="(hash(weight) % 5 + 1)::BIGINT" if sample.weighted else "none")
        edges = eg.sql(view, "FROM edges").to_arrow()
        ids = kept.path.with_name("ids.parquet")
        merged = eg.import_edges(edges, Path(folder, "g.emg"), vertices=ids)
        assert (view.to_scipy()[0] != merged.to_scipy()[0]).nnz == 0
        for name in ("g.mtx", "g.graph"):
            assert exported(view, name) == exported(merged, name)
