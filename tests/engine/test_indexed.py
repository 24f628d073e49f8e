"""The public way to write an algorithm, with the manual's label propagation."""

import collections
import shutil

import numpy as np
import pytest
from hypothesis import given

import emgraph as eg
from emgraph.external import IndexedGraph, Run
from tests.problems.graphs import random_graph
from tests.support import ROOT, TINY, Sample, rows, samples, spilled
from tests.test_docs import blocks


@pytest.fixture(scope="module")
def label_propagation():
    [example] = blocks(ROOT / "docs/own-algorithms.md", "python")
    exec(example.split("\nwith Run")[0], names := {})
    return names["label_propagation"]


def plain_propagation(vertices, arcs, rounds):
    labels = {vertex: vertex for vertex in vertices}
    for _ in range(rounds):
        votes = collections.defaultdict(collections.Counter)
        for tail, head in arcs:
            votes[head][labels[tail]] += 1
        labels |= {v: min(c, key=lambda label, c=c: (-c[label], label)) for v, c in votes.items()}
    return sorted(labels.items())


@given(samples(least_vertices=0))
def test_arcs_ids_and_label_propagation(label_propagation, sample):
    arcs = sorted(sample.networkx().to_directed().edges(data="weight"))
    with sample.stored() as stored, Run({}) as run:
        graph = IndexedGraph(stored, run)
        for reverse in (False, True):
            found = [
                arc
                for tails, heads, weights in graph.arcs(reverse)
                for arc in zip(
                    graph.ids(tails).to_pylist(), graph.ids(heads).to_pylist(), weights, strict=True
                )
            ]
            assert found == (sorted((b, a, w) for a, b, w in arcs) if reverse else arcs)
        assert graph.indices(sample.vertices[::-1]).tolist() == list(range(graph.vertices))[::-1]
        result = label_propagation(graph, 3, run)
    assert rows(result) == plain_propagation(sample.vertices, [arc[:2] for arc in arcs], 3)


def test_label_propagation_when_nothing_fits(tmp_path, label_propagation):
    stored, matrix = random_graph(tmp_path, 80_000, 120_000, directed=True)
    with Run(TINY) as run:
        graph = IndexedGraph(stored, run)
        assert graph.values(np.uint32)._vector.held is None
        result = label_propagation(graph, 2, run)
    assert spilled(result)
    arcs = list(zip(*(ends.tolist() for ends in matrix.nonzero()), strict=True))
    assert rows(result) == plain_propagation(range(80_000), arcs, 2)


@pytest.mark.parametrize("budget", [{}, TINY], ids=["held", "in scratch"])
def test_values_take_indices_in_any_order(tmp_path, budget):
    stored, rng = eg.generate("path", tmp_path / "g.emg", scale=17), np.random.default_rng(0)
    expected, chosen = np.full(2**17, 0.5), rng.permutation(2**17)[:999]
    with Run(budget) as run:
        values = IndexedGraph(stored, run).values(np.float64, fill=0.5)
        values[chosen] = expected[chosen] = rng.random(999)
        asked = np.append(chosen, rng.integers(0, 2**17, 5000))
        assert np.array_equal(values[asked], expected[asked])


def test_ids_go_back_to_indices_and_values_may_have_any_byte_order(tmp_path):
    with Run({}) as run:
        graph = IndexedGraph(Sample(["a", "b"], [("a", "b", 1)]).store(tmp_path), run)
        assert graph.indices(graph.ids([1, 0])).tolist() == [1, 0]
        assert rows(graph.result("x", {"y": graph.values(">i4", 3)})) == [("a", 3), ("b", 3)]


def test_misuse_is_an_error(tmp_path):
    stored = Sample(["a", "b"], [("a", "b", 1)]).store(tmp_path)
    with Run({}) as run:
        graph = IndexedGraph(stored, run)
        values = graph.values(np.int64, fill=2)
        for misuse, message in [
            (lambda: values[[2]], "from 0 to 1"),
            (lambda: values[[-1]], "from 0 to 1"),
            (lambda: values.__setitem__([0, 1], [1, 2, 3]), "one for each"),
            (lambda: graph.indices(["c"]), "no vertex 'c'"),
            (lambda: graph.values(str), "integer or a float"),
            (lambda: graph.result("x", {"y": values}, as_ids=["y"]), "from 0 to 1"),
            (lambda: graph.result("x", {"y": np.zeros(2)}), "from `values`"),
        ]:
            with pytest.raises(eg.EmgraphError, match=message):
                misuse()
    shutil.rmtree(stored.path / "index")
    with Run({}) as run:
        assert sum(len(tails) for tails, _, _ in IndexedGraph(stored.path, run).arcs()) == 2
