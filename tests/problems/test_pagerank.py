import os
import shutil

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.pagerank.stripes import Stripes
from emgraph.runtime.run import Run
from tests.problems.graphs import BUDGETS, LENGTHS, column, random_graph
from tests.support import TINY, Sample, real_data, rows, samples, spilled


@given(samples(weights=LENGTHS, least_vertices=0), st.sampled_from([0, 0.5, 0.85]), st.booleans())
def test_agrees_with_networkx(sample, damping, hops):
    weight = None if hops else "weight"
    expected = nx.pagerank(sample.networkx(), damping, max_iter=999, tol=1e-13, weight=weight)
    with sample.stored() as graph:
        result = eg.pagerank(graph, damping=damping, hops=hops, verify=True)
    assert dict(rows(result)) == pytest.approx(expected, abs=1e-8)
    assert result.summary["converged"]


@BUDGETS
@pytest.mark.parametrize(
    ("lists", "expected", "iterations"),
    [
        ("example/example-directed-input", "example/example-directed-PR", 2),
        ("example/example-undirected-input", "example/example-undirected-PR", 2),
        ("pr/dir-input", "pr/dir-output", 14),
        ("pr/undir-input", "pr/undir-output", 26),
    ],
)
def test_graphalytics(tmp_path, budget, lists, expected, iterations):
    def lines(name):
        return [line.split() for line in real_data(f"graphalytics/{name}").read_text().splitlines()]

    vertices = [int(line[0]) for line in lines(lists)]
    edges = [(int(line[0]), int(head), 1) for line in lines(lists) for head in line[1:]]
    graph = Sample(vertices, edges, "undir" not in lists, weighted=False).store(tmp_path, **budget)
    result = eg.pagerank(graph, iterations=iterations, verify=True)
    ranks = {int(vertex): float(rank) for vertex, rank in lines(expected)}
    assert dict(rows(result)) == pytest.approx(ranks, rel=1e-4)
    assert result.summary["iterations"] == iterations


@pytest.mark.parametrize("weights", [None, lambda rng, m: rng.random(m)], ids=["plain", "weighted"])
def test_ranks_that_do_not_fit_agree_to_the_last_bit(tmp_path, weights):
    n = 250_000
    graph, matrix = random_graph(tmp_path, n, 500_000, weights, directed=True)
    totals, ranks = matrix.sum(axis=1), np.full(n, 1 / n)
    for _ in range(3):
        received = matrix.T @ (ranks / np.where(totals, totals, 1))
        ranks = 0.15 / n + 0.85 * (received + ranks[totals == 0].sum() / n)
    small = eg.pagerank(graph, iterations=3, verify=True, **TINY)
    assert (small.method, spilled(small)) == ("external", True)
    assert np.allclose(column(small, "pagerank"), ranks, rtol=1e-10, atol=0)
    assert small.to_arrow() == eg.pagerank(graph, iterations=3, threads=1).to_arrow()


def test_stripes_share_one_file_and_ask_for_its_room(tmp_path, monkeypatch):
    graph = eg.generate("path", tmp_path / "g.emg", scale=12)
    with Run({}) as run:
        files = len(os.listdir("/dev/fd"))
        stripes = Stripes(graph._graph, 4, run)
        assert len(stripes.tails) == 1024 and len(os.listdir("/dev/fd")) <= files + 8
        assert run.disk.peak_scratch_bytes <= 2 * 8 * 2**13
        usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
        with pytest.raises(eg.EmgraphError, match="pagerank needs about"):
            Stripes(graph._graph, 4, run)


def test_stopping(tmp_path):
    graph = Sample([1, 2, 3], [(1, 2, 1), (2, 3, 1)]).store(tmp_path)
    assert eg.pagerank(graph, iterations=300).summary["iterations"] == 300
    assert eg.pagerank(graph, iterations=300, tolerance=0.01).summary["iterations"] < 40
    assert eg.pagerank(graph, iterations=2, tolerance=0.01).summary["converged"] is False
    for bad in {"damping": 1.5}, {"damping": float("nan")}, {"tolerance": -1}, {"iterations": 0}:
        with pytest.raises(eg.EmgraphError, match=f"--{next(iter(bad))} must be"):
            eg.pagerank(graph, **bad)


@given(samples(weights=LENGTHS), st.data())
def test_personalized_agrees_with_networkx(sample, data):
    vertices = st.sampled_from(sample.vertices)
    chances = data.draw(st.dictionaries(vertices, st.sampled_from([0.5, 1, 7]), min_size=1))
    expected = nx.pagerank(sample.networkx(), 0.85, chances, max_iter=999, tol=1e-13)
    with sample.stored() as graph:
        result = eg.pagerank(graph, personalize=chances, verify=True)
    assert dict(rows(result)) == pytest.approx(expected, abs=1e-8)


def test_a_personalization_that_does_not_fit(tmp_path):
    n, rng = 150_000, np.random.default_rng(0)
    graph, matrix = random_graph(tmp_path, n, n, directed=True)
    listed = {"vertex": rng.integers(0, n, n), "weight": rng.random(n)}
    chances = np.bincount(listed["vertex"], listed["weight"], n) / listed["weight"].sum()
    totals, ranks = matrix.sum(axis=1), np.full(n, 1 / n)
    for _ in range(2):
        received = matrix.T @ (ranks / np.where(totals, totals, 1))
        ranks = 0.15 * chances + 0.85 * (received + ranks[totals == 0].sum() * chances)
    small = eg.pagerank(graph, iterations=2, personalize=listed, verify=True, **TINY)
    assert small.method == "external"
    assert np.allclose(column(small, "pagerank"), ranks, rtol=1e-10, atol=0)
    roomy = eg.pagerank(graph, iterations=2, personalize=listed, threads=1)
    assert small.to_arrow() == roomy.to_arrow()


def test_the_forms_of_a_personalization(here):
    graph = eg.import_edges([("Ann Lee", "Bo"), ("Bo", "Cy")], "g.emg")

    def chances(listing):
        return column(eg.pagerank(graph, damping=0, personalize=listing), "pagerank").tolist()

    for text in (
        "Ann Lee\nCy\nCy\nCy\n",
        "Ann Lee,1\nCy,3\n",
        "weight,vertex\n2,Ann Lee\n0,Bo\n6,Cy\n",
        "node\tscore\nAnn Lee\t0.5\nCy\t1.5\n",
    ):
        (here / "list.txt").write_text(text)
        assert chances("list.txt") == [0.25, 0, 0.75], text
    assert chances({"Bo"}) == chances([("Bo", 1e308)] * 2) == [0, 1, 0]
    for listing, problem in (
        ({"Bo": -1}, "'Bo' a negative weight"),
        ({"Bo": 0}, "no vertex with a weight above 0"),
        ([], "no vertex with a weight above 0"),
        ({"Bo": float("inf")}, "weight"),
        (["Bo", "Di"], "row 2: the graph has no vertex 'Di'"),
    ):
        with pytest.raises(eg.EmgraphError, match=problem):
            chances(listing)
