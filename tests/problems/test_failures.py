import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.failures.rerouting import Rerouter
from emgraph.runtime.errors import VerificationError
from tests.problems.graphs import random_graph
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.roads import backbone, grid_links, network, random_demands, random_links
from tests.problems.test_assign import tntp
from tests.support import TINY, rows, samples, spilled


def route(n, arcs, demands, zones):
    """The distances, and the highest utilization. An arc is (tail, head, length, capacity)."""
    distances, loads = {}, Counter()
    for target in {target for _, target, _ in demands}:
        usable = [
            (i, *arc) for i, arc in enumerate(arcs) if arc[1] == target or arc[1] not in zones
        ]
        # By distance, and then by the links of length 0 that are crossed before it falls.
        rank = {target: (0, 0)}
        for _ in range(2 * n):
            for _, tail, head, length, _ in (arc for arc in usable if arc[2] in rank):
                offered = rank[head][0] + length, 0 if length else rank[head][1] + 1
                rank[tail] = min(rank.get(tail, offered), offered)
        carried = Counter({source: amount for source, own, amount in demands if own == target})
        for vertex in sorted(rank, key=rank.get, reverse=True):
            distances[vertex, target] = rank[vertex][0]
            hops = [
                (i, head)
                for i, tail, head, length, _ in usable
                if tail == vertex and head in rank and rank[head] < rank[vertex]
                if rank[head][0] + length == rank[vertex][0]
            ]
            for i, head in hops:
                loads[i] += carried[vertex] / len(hops)
                carried[head] += carried[vertex] / len(hops)
    return distances, max((load / arcs[i][3] for i, load in loads.items()), default=0)


@pytest.mark.parametrize("of", ["edges", "vertices"])
@pytest.mark.parametrize("seed", range(16))
def test_demands_equal_brute_force(tmp_path, seed, of):
    n, directed = 3 + seed % 7, seed % 2 == 0
    rng, links = random_links(seed, n, m := (2 + directed) * n)
    links |= {"weight": rng.integers(seed % 3 // 2, 3, m), "capacity": rng.integers(1, 9, m)}
    demands, zones = random_demands(rng, n, 2 * n), {0} if seed % 5 == 0 else set()
    graph = network(
        tmp_path, links, directed, {"id": range(n), "centroid": np.isin(range(n), [*zones])}
    )
    edges = list(zip(*(column.tolist() for column in links.values()), strict=True))

    def routed(edges):
        back = [] if directed else [(dst, src, *rest) for src, dst, *rest in edges]
        return route(n, edges + back, demands, zones)

    before, expected = routed(edges)[0], []
    if of == "edges":
        names = [edge[:2] if directed else tuple(sorted(edge[:2])) for edge in edges]
        cases = zip(names, (edges[:i] + edges[i + 1 :] for i in range(m)), strict=True)
    else:
        cases = (((vertex,), [it for it in edges if vertex not in it[:2]]) for vertex in range(n))
    for name, rest in cases:
        after, fullest = routed(rest)
        cut_off = sum(x for s, t, x in demands if (s, t) in before and (s, t) not in after)
        dearer = sum(x * (after[s, t] - before[s, t]) for s, t, x in demands if (s, t) in after)
        expected.append((*name, cut_off, dearer, round(fullest, 9)))
    found = eg.failures(graph, demands, of=of, verify=True)
    assert sorted((*row[:-1], round(row[-1], 9)) for row in rows(found)) == sorted(expected)
    assert [row[-3:] for row in rows(found)] == sorted(
        (row[-3:] for row in rows(found)), reverse=True
    )
    assert found.summary["cost"] == sum(x * before.get((s, t), 0) for s, t, x in demands)


def test_a_backbone_agrees_with_traffic_without_each_link(tmp_path):
    links, demands = backbone("polska")
    graph = network(tmp_path, links, False)
    for src, dst, _, _, fullest in rows(eg.failures(graph, demands, top=5)):
        loads = eg.traffic(graph, demands=demands, capacity="capacity", without=[(src, dst)])
        assert fullest == pytest.approx(loads.summary["max_utilization"])


def test_changes_spill_and_the_rows_stay_the_same(tmp_path):
    rng = np.random.default_rng(0)
    links = grid_links(12, rng)
    graph = network(tmp_path, links | {"weight": links["weight"] / 10})
    demands = random_demands(rng, 144, 9000)
    tight = eg.failures(graph, demands, threads=1, verify=True, **TINY)
    assert spilled(tight)
    assert rows(tight) == rows(eg.failures(graph, demands, threads=2))


def pairs_in(graph):
    return sum(math.comb(len(part), 2) for part in nx.connected_components(graph))


@given(samples(), st.sampled_from(["edges", "vertices"]))
def test_pairs_equal_brute_force(sample, of):
    theirs = sample.networkx(directed=False)
    with sample.stored() as graph:
        found = rows(eg.failures(graph, of=of))
        assert rows(eg.failures(graph, of=of, top=2, verify=True)) == found[:2]
        assert len(found) == graph.summary[of]
    for *name, count, cost_change in found:
        rest = nx.restricted_view(
            theirs, *([name, []] if of == "vertices" else [[], [tuple(name)]])
        )
        assert (count, cost_change) == (pairs_in(theirs) - pairs_in(rest), None)
    assert found == sorted(found, key=lambda row: (-row[-2], row[:-2]))


@pytest.mark.parametrize("directed", [False, True])
def test_a_parallel_link_cuts_nothing_off(tmp_path, directed):
    graph = network(tmp_path, {"src": [0, 0, 1, 2], "dst": [1, 1, 2, 3]}, directed)
    assert [row[2] for row in rows(eg.failures(graph, verify=True))] == [4, 3, 0, 0]


@pytest.mark.parametrize("of", ["edges", "vertices"])
def test_pairs_beyond_memory(tmp_path, of):
    graph, matrix = random_graph(tmp_path, 60_000, 75_000)
    found, theirs = eg.failures(graph, of=of, verify=True, **TINY), nx.Graph(matrix)
    assert spilled(found) and rows(found) == rows(eg.failures(graph, of=of))
    if of == "edges":
        assert {row[:2] for row in rows(found) if row[2]} == set(
            map(tuple, map(sorted, nx.bridges(theirs)))
        )


def test_a_path_deeper_than_the_stack(tmp_path):
    """A comb, whose teeth wait on the stack for the rest of its back."""
    n = 40_000
    links = {"src": [*range(n - 1), *range(n)], "dst": [*range(1, n), *range(n, 2 * n)]}
    found = eg.failures(network(tmp_path, links, False), top=1, **TINY)
    assert rows(found) == [(n // 2 - 1, n // 2, n * n, None)]


def test_closing_braess_s_link_helps():
    found = eg.failures(*tntp("Braess"), equilibrium=True, verify=True)
    assert found.summary["cost"] == pytest.approx(552)
    assert rows(found)[-1][:4] == (3, 4, 0, pytest.approx(498 - 552))


def test_published_closures():
    found = rows(eg.failures(*tntp("SiouxFalls"), equilibrium=True, verify=True))
    assert found[0][:4] == (15, 10, 0, pytest.approx(3_411_883.9, abs=0.1))
    assert found[-1][:4] == (4, 11, 0, pytest.approx(210_269.8, abs=0.1))


def test_a_closure_s_cost_leaves_out_the_demand_that_is_cut_off(tmp_path):
    graph = network(tmp_path, {"src": [0, 1], "dst": [1, 2], "capacity": [1, 1]})
    found = eg.failures(graph, [(0, 1, 1), (0, 2, 2)], equilibrium=True, b=1, power=1, verify=True)
    assert rows(found) == [(0, 1, 3, 0, 0), (1, 2, 2, 2 - 4, 1)]


def test_the_verifiers_reject_wrong_answers(tmp_path, monkeypatch):
    graph = network(tmp_path, {"src": [0, 0, 1, 2], "dst": [1, 2, 2, 3]}, False)
    assert_rejects_every_mutant(lambda: eg.failures(graph, verify=True))
    assert_rejects_every_mutant(lambda: eg.failures(graph, [(0, 3, 1)], verify=True))
    honest = Rerouter.outcomes

    def doubled(*arguments):
        found = honest(*arguments)
        return found._replace(cost_change=2 * found.cost_change)

    monkeypatch.setattr(Rerouter, "outcomes", doubled)
    with pytest.raises(VerificationError, match="change in cost"):
        eg.failures(graph, [(0, 3, 1)], verify=True)
