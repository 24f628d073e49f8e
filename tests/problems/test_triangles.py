import itertools

import networkx as nx
import pytest
from hypothesis import given

import emgraph as eg
from tests.problems.graphs import BUDGETS, column
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.test_real_graphs import graphalytics
from tests.support import TINY, real_data, rows, samples, spilled


def simple(graph):
    plain = nx.Graph(graph)
    plain.remove_edges_from(list(nx.selfloop_edges(plain)))
    return plain


@given(samples(least_vertices=0))
def test_agrees_with_networkx_and_with_the_definition(sample):
    plain, arcs = simple(sample.networkx()), sample.networkx().to_directed()
    with sample.stored(duplicates="keep") as graph:
        result = eg.triangles(graph, verify=True)
    counts, expected = nx.triangles(plain), []
    for vertex in sample.vertices:
        joined = [arcs.has_edge(*pair) for pair in itertools.permutations(plain[vertex], 2)]
        expected.append((vertex, counts[vertex], sum(joined) / max(len(joined), 1)))
    assert rows(result) == expected
    assert result.summary["global_clustering"] == pytest.approx(nx.transitivity(plain))


@pytest.mark.parametrize("directed", [False, True])
def test_windows_and_sorted_counts_give_the_same_rows(tmp_path, directed):
    graph = eg.generate("kronecker", tmp_path / "g.emg", scale=16, edge_factor=4, directed=directed)
    ample, tiny = eg.triangles(graph, verify=True), eg.triangles(graph, **TINY)
    assert tiny.to_arrow() == ample.to_arrow()
    assert tiny.summary.items() <= ample.summary.items()
    assert spilled(tiny)
    assert tiny.cost["read_bytes"] > 1.5 * eg.triangles(graph).cost["read_bytes"]


@BUDGETS
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formats/wiki-Vote.txt.gz", (608_389, 0.12547915, 0.14089785)),
        ("formats/as20graph.txt", (6584, 0.00959131, 0.25222244)),
        ("formats/power.graph", (651, 0.10315322, 0.08010361)),
        ("formats/marvel-unimodal-edges.csv", (155_834, 0.47571813, 0.70472018)),
        ("roads/NY.gr.xz", (6529, 0.02544632, 0.02077988)),
    ],
)
def test_real_graphs(name, expected, budget):
    summary = eg.triangles(real_data(name), **budget).summary
    assert tuple(summary.values()) == pytest.approx(expected, abs=1e-8)


def graphalytics_cases(folder, task):
    """Each validation graph, whether it is an example, and the values that are expected."""
    for kind, long in ("dir", "directed"), ("undir", "undirected"):
        (own := folder / kind).mkdir()
        example = f"example/example-{long}"
        cases = [
            (graphalytics(own, f"{task}/{kind}-input", kind == "dir"), f"{task}/{kind}-output"),
            (real_data(f"graphalytics/{example}.e"), f"{example}-{task.upper()}"),
        ]
        for is_example, (graph, output) in enumerate(cases):
            lines = map(str.split, real_data(f"graphalytics/{output}").read_text().splitlines())
            yield graph, is_example, [b for _, b in sorted((int(a), float(b)) for a, b in lines)]


@BUDGETS
def test_graphalytics(tmp_path, budget):
    for graph, _, expected in graphalytics_cases(tmp_path, "lcc"):
        assert column(eg.triangles(graph, **budget), "clustering") == pytest.approx(expected, 1e-4)


def test_the_verifier_rejects_every_wrong_cell():
    edges = [(0, 1), (1, 2), (2, 0), (0, 2), (2, 3), (3, 0), (3, 4)]
    assert_rejects_every_mutant(
        lambda: eg.triangles(edges, directed=True, verify=True), ["verified_vertices"]
    )
