import itertools
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.problems.graphs import shuffled_ids
from tests.support import Sample, rows

RANKINGS = ["independent-set", "sibeyn"]


@given(shuffled_ids(), st.data())
def test_rank_list(ids, data):
    weights = data.draw(st.sampled_from([None, st.integers(-9, 2**50), st.floats(0.1, 0.9)]))
    edges, expected, lengths = [], [], Counter()
    for before, vertex in itertools.pairwise([None, *ids]):
        if before is None or data.draw(st.integers(0, 5)) == 5:
            head, rank = vertex, 0
        else:
            edges.append((before, vertex, 1 if weights is None else data.draw(weights)))
            rank += edges[-1][2]
        expected.append((vertex, head, rank))
        lengths[head] += 1
    with Sample(sorted(ids), edges, True, weights is not None).stored() as graph:
        for method in RANKINGS:
            result = eg.rank_list(graph, method=method, verify=True)
            assert rows(result) == sorted(expected)
            assert result.summary["lists"] == len(lengths)
            assert result.summary["longest"] == max(lengths.values(), default=0)


@pytest.mark.parametrize("method", RANKINGS)
@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ("ab bc bd", "'b' has more than one successor"),
        ("az bz zc", "'z' has more than one predecessor"),
        ("ab zc cy ym mz", "'c' lies on a cycle"),
        ("ab cc", "'c' lies on a cycle"),
    ],
)
def test_rank_list_names_a_flaw(arcs, message, method):
    sample = Sample(sorted(set(arcs) - {" "}), [(*arc, 1) for arc in arcs.split()], True)
    with sample.stored() as graph, pytest.raises(eg.EmgraphError, match=message):
        eg.rank_list(graph, method=method)


def test_rank_list_refuses_an_overflow_and_an_undirected_graph():
    sample = Sample([1, 2, 3], [(1, 2, 2**62), (2, 3, 2**62)], True)
    with sample.stored() as graph, pytest.raises(eg.EmgraphError, match="vertex 3 does not fit"):
        eg.rank_list(graph)
    undirected = sample._replace(directed=False)
    with undirected.stored() as graph, pytest.raises(eg.EmgraphError, match="--directed"):
        eg.rank_list(graph)
