"""Derived graphs, the arc loop and the edge map."""

import importlib.util
import re

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from scipy.sparse.csgraph import shortest_path

import emgraph as eg
from emgraph.engine import arcs
from emgraph.engine.derived import DerivedGraph
from emgraph.engine.search.levels import find_levels
from emgraph.external.pool import Access
from emgraph.problems.components.connected import connected_components
from emgraph.problems.mst.forest import spanning_forest
from emgraph.problems.sssp.methods import Query, shortest_paths
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of
from tests.problems.graphs import random_graph
from tests.support import ROOT, TINY, Sample, rows, samples


@given(samples(directed=False, least_vertices=2))
def test_problems_take_a_contracted_graph(sample):
    """Each two vertices in a row become one."""
    group = {vertex: place // 2 for place, vertex in enumerate(sample.vertices)}
    edges = [(group[a], group[b], weight) for a, b, weight in sample.edges]
    oracle = sample._replace(vertices=sorted({*group.values()}), edges=edges).networkx()
    with sample.stored() as stored, Run({}) as run:
        whole = stored._graph
        halved = (
            e._replace(tails=e.tails // 2, heads=e.heads // 2) for e in whole.edges(run, True)
        )
        graph = DerivedGraph(whole, halved, whole.weights, run, vertices=len(oracle))
        assert graph.edge_count == oracle.number_of_edges()
        assert connected_components(graph, run).components == nx.number_connected_components(oracle)
        for method in ("boruvka", "kruskal", "sweep", "prim"):
            total = spanning_forest(graph, method, run).summary["total_weight"]
            assert total == nx.minimum_spanning_tree(oracle).size("weight")
        found = pa.Table.from_batches(shortest_paths(graph, Query(0), False, "auto", run).rows)
        distances = dict(zip(*found.to_pydict().values(), strict=True))
        assert distances == nx.single_source_dijkstra_path_length(oracle, 0)


@kernel
def _sums(lists, vertex, sums):
    span = arcs_of(lists, vertex)
    for head in arcs.neighbours(lists, vertex):
        sums[0] += head
    for head, weight in arcs.weighted_neighbours(lists, vertex):
        sums[1] += head * weight
    for head in arcs.heads_in(lists, (span[0] + 5, span[1] - 5)):
        sums[2] += head
    for heads, weights in arcs.arc_blocks(lists, span):
        sums[3] += len(heads) + len(weights)
        sums[4] += 1


def test_the_arc_loop_hides_where_blocks_end(tmp_path):
    leaves = np.arange(1, 5000)
    graph = Sample([0, *leaves], [(0, leaf, 2**33 + leaf) for leaf in leaves]).store(tmp_path)
    with Run(TINY) as run:
        index, sums = graph._graph.adjacency(run), np.zeros(5, np.int64)
        with index.open(run, 3 * 4096, Access.SCATTERED, True, readers=1) as (lists,):
            _sums(lists, 0, sums)
    assert sums[:4].tolist() == [leaves.sum(), leaves @ (2**33 + leaves), leaves[5:-5].sum(), 9998]
    assert sums[4] == 10


@pytest.mark.parametrize("budget", [{}, {**TINY, "no_page_cache": True}], ids=str)
@pytest.mark.parametrize("edges", [70_000, 600_000], ids=["queue and passes", "push and pull"])
def test_the_edge_map_changes_between_queue_and_passes(tmp_path, budget, edges):
    stored, matrix = random_graph(tmp_path, 50_000, edges, directed=True)
    source = int(np.diff(matrix.indptr).argmax())
    levels = shortest_path(matrix, unweighted=True, indices=source)
    for depth in (3, 6, 25, 10**6):
        with Run(budget) as run:
            marks = find_levels(stored._graph, source, run, depth=depth)
        assert np.array_equal(marks, np.where(levels <= depth, levels + 1, 0))


def test_the_manuals_new_problem_works(tmp_path):
    [source] = re.findall(
        r"```py\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL
    )
    (tmp_path / "greater.py").write_text(source)
    specification = importlib.util.spec_from_file_location("greater", tmp_path / "greater.py")
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    graph = eg.import_edges([("a", "b"), ("a", "c"), ("b", "c")], tmp_path / "g.emg")
    assert rows(module.greater(graph, verify=True)) == [("a", 2), ("b", 1), ("c", 0)]
    assert rows(module.greater(graph, without=["c"], verify=True)) == [("a", 1), ("b", 0)]
