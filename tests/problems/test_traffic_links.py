"""`traffic` on a store of `--duplicates keep`."""

import collections
import itertools
import math

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from tests.problems.mutations import assert_rejects_every_mutant
from tests.support import TINY, rows, spilled

COLUMNS = ["src", "dst", "weight", "share", "gbps"]


def stored(folder, links, directed=False):
    table = pa.table(list(zip(*links, strict=True)), names=COLUMNS)
    options = {"duplicates": "keep", "directed": directed, "overwrite": True}
    return eg.import_edges(table, folder / "links.emg", keep=COLUMNS[3:], **options)


def brute_force(links, directed, hops, split):
    """Rows for all pairs, from every shortest path as a sequence of links."""
    network = nx.MultiDiGraph()
    for number, (src, dst, weight, _, _) in enumerate(links):
        for tail, head in {(src, dst)} if directed else {(src, dst), (dst, src)}:
            network.add_edge(tail, head, number, weight=1 if hops else weight)
    carried = collections.Counter()
    for source, target in itertools.permutations(network, 2):
        paths = list(nx.all_simple_edge_paths(network, source, target))
        lengths = [sum(network.edges[arc]["weight"] for arc in path) for path in paths]
        paths = [path for path, n in zip(paths, lengths, strict=True) if n == min(lengths)]
        arcs = {arc for path in paths for arc in path}

        def part(arc, arcs=arcs):
            shares = [links[other[2]][3] for other in arcs if other[0] == arc[0]]
            by_column = split == "share" and any(shares)
            return links[arc[2]][3] / sum(shares) if by_column else 1 / len(shares)

        for path in paths:
            for arc in path:
                carried[arc] += 1 / len(paths) if split == "paths" else math.prod(map(part, path))
    in_order = sorted(carried, key=lambda arc: (*arc[:2], links[arc[2]][2], arc[2]))
    return [(*a[:2], carried[a], carried[a] / links[a[2]][4]) for a in in_order if carried[a]]


ENDS = st.integers(0, 4)
LINKS = st.lists(
    st.tuples(ENDS, ENDS, st.integers(1, 2), st.integers(0, 2), st.integers(1, 9)),
    min_size=6,
    max_size=14,
)


@given(LINKS, st.booleans(), st.booleans())
def test_equals_brute_force(tmp_path, links, directed, hops):
    graph = stored(tmp_path, links, directed)
    for split in ("even", "paths", "share"):
        options = {"split": split, "capacity": "gbps", "hops": hops, "verify": True}
        found = rows(eg.traffic(graph, all_pairs=True, **options))
        expected = brute_force(links, directed, hops, split)
        assert np.ravel(found).tolist() == pytest.approx(np.ravel(expected).tolist())


def test_two_links_share_the_load_and_a_heavier_one_stays_idle(tmp_path):
    graph = stored(tmp_path, [(1, 2, 0.3, 1, 100), (1, 2, 5.0, 1, 10), (2, 1, 0.1 + 0.2, 1, 100)])
    result = eg.traffic(graph, 1, 2, amount=150, capacity="gbps", verify=True)
    assert rows(result) == [(1, 2, 75, 0.75)] * 2
    assert result.summary["max_utilization"] == 0.75
    assert rows(eg.traffic(graph, 2, 1, amount=150, hops=True)) == [(2, 1, 50)] * 3


TWO_WAYS = [(1, 2, 1, 1, 10), (1, 2, 1, 3, 20), (1, 3, 1, 1, 10), (2, 4, 1, 1, 5), (3, 4, 1, 1, 5)]


def test_a_function_sees_each_neighbour_once(tmp_path):
    def mostly_first(vertex, amount, next_hops):
        assert (vertex, next_hops) == (1, [2, 3])
        return [amount - 2, 2]

    result = eg.traffic(
        stored(tmp_path, TWO_WAYS), 1, 4, amount=12, split=mostly_first, verify=True
    )
    assert rows(result) == [(1, 2, 5), (1, 2, 5), (1, 3, 2), (2, 4, 10), (3, 4, 2)]


def test_verify_rejects_every_mutant(tmp_path):
    graph = stored(tmp_path, TWO_WAYS)
    assert_rejects_every_mutant(
        lambda: eg.traffic(graph, 1, 4, split="share", capacity="gbps", verify=True)
    )


@pytest.mark.parametrize("split", ["paths", "share"])
def test_rows_do_not_depend_on_memory(tmp_path, split):
    """One pair's links fill several batches."""
    random = np.random.default_rng(2)
    links = random.integers([0, 0, 1, 0, 1], [300, 300, 3, 4, 9], size=(80_000, 5))
    links[:20_000, :2] = 7, 9
    graph = stored(tmp_path, links.tolist())
    demands = [(source, target, 1) for source in range(300) for target in (7, 9, 11)]
    options = {"demands": demands, "split": split, "capacity": "gbps"}
    small = eg.traffic(graph, verify=True, **TINY, **options)
    assert spilled(small)
    assert small.to_arrow() == eg.traffic(graph, **options).to_arrow()
    used = (
        (links[:, 0] * links[:, 1] == 63) & (links[:, 0] + links[:, 1] == 16) & (links[:, 2] == 1)
    )
    used &= (links[:, 3] > 0) | (split == "paths")
    assert sum(row[:2] == (9, 7) for row in rows(small)) == used.sum()
