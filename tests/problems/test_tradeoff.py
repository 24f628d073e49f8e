import itertools

import networkx as nx
import numpy as np
import pytest

import emgraph as eg
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.roads import network, random_links
from tests.support import TINY, rows, spilled


def pareto(links, second):
    edges = list(zip(*(column.tolist() for column in links.values()), strict=True))
    whole = nx.MultiGraph([edge[:2] for edge in edges])
    size = len(whole) - nx.number_connected_components(whole)
    forests = (
        it
        for it in itertools.combinations(edges, size)
        if nx.is_forest(nx.MultiGraph([e[:2] for e in it]))
    )
    front = []
    for point in sorted((sum(e[2] for e in it), second(e[3] for e in it)) for it in forests):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    return front


def hull(points):
    kept = []
    for x, y in points:
        while len(kept) > 1 and (kept[-1][1] - kept[-2][1]) * (x - kept[-2][0]) >= (
            y - kept[-2][1]
        ) * (kept[-1][0] - kept[-2][0]):
            kept.pop()
        kept.append((x, y))
    return kept


@pytest.mark.parametrize("seed", range(18))
def test_both_fronts_equal_brute_force(tmp_path, seed):
    rng, links = random_links(seed, 5, 10)
    low, high = [(0, 4), (-20, 20), (0, 2**56)][seed % 3]
    links |= {"weight": rng.integers(low, high, 10), "delay": rng.integers(low, high, 10)}
    tenths = 10 if seed % 6 == 1 else 1
    stored = links | {name: links[name] / tenths for name in ("weight", "delay") if tenths > 1}
    graph = network(tmp_path, stored, seed % 2 == 0)
    for bottleneck, front in (False, hull(pareto(links, sum))), (True, pareto(links, max)):
        front = [tuple(it / tenths for it in point) if tenths > 1 else point for point in front]
        found = eg.tradeoff(graph, "delay", bottleneck=bottleneck, verify=True)
        assert rows(found) == [(at, *point) for at, point in enumerate(front)]
        edges = rows(
            eg.tradeoff(graph, "delay", bottleneck=bottleneck, tree=len(front) // 2, verify=True)
        )
        costs = sum(it[2] for it in edges), (max if bottleneck else sum)(it[3] for it in edges)
        assert costs == pytest.approx(front[len(front) // 2])
        assert nx.is_forest(nx.MultiGraph([edge[:2] for edge in edges]))


def test_sixteen_pareto_points_on_one_line_have_two_corners(tmp_path):
    src, dst = np.transpose(list(itertools.combinations(range(4), 2)))
    links = {"src": src, "dst": dst, "weight": 2 ** np.arange(6), "delay": 64 - 2 ** np.arange(6)}
    front = pareto(links, sum)
    found = rows(eg.tradeoff(network(tmp_path, links, False), "delay"))
    assert (len(front), found) == (16, [(0, *front[0]), (1, *front[-1])])


def test_a_long_front_is_cut_short_in_any_memory(tmp_path):
    rng, links = random_links(0, 20_000, 50_000)
    graph = network(tmp_path, links | {"weight": rng.random(50_000), "delay": rng.random(50_000)})
    tight = eg.tradeoff(graph, "delay", max_trees=4, verify=True, **TINY)
    assert spilled(tight) and (tight.summary["trees"], tight.summary["complete"]) == (4, False)
    assert rows(tight) == rows(eg.tradeoff(graph, "delay", max_trees=4))
    assert rows(tight)[0][1] == pytest.approx(eg.mst(graph).summary["total_weight"])


def test_bad_input_and_wrong_answers(tmp_path):
    links = {
        "src": [0, 0, 1],
        "dst": [1, 2, 2],
        "weight": [1, 2, 4],
        "a": [7, 2, 1],
        "b": [1, None, 1],
    }
    graph = network(tmp_path, links, False)
    assert_rejects_every_mutant(lambda: eg.tradeoff(graph, "a", verify=True))
    assert_rejects_every_mutant(lambda: eg.tradeoff(graph, "a", tree=1, verify=True))
    with pytest.raises(eg.EmgraphError, match=r"\(0, 2\) has no number in 'b'"):
        eg.tradeoff(graph, "b")
    with pytest.raises(eg.EmgraphError, match="from 0 to 1"):
        eg.tradeoff(graph, "a", tree=2)
