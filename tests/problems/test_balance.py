import itertools

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse
from scipy.optimize import linprog

import emgraph as eg
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.roads import backbone, grid_links, network, random_demands
from tests.support import TINY, rows, spilled


def optimum(links, demands):
    """A linear program with a flow for each source, in each direction of each link."""
    tails, heads = np.append(links["src"], links["dst"]), np.append(links["dst"], links["src"])
    n, m, sources = tails.max() + 1, len(tails), sorted({source for source, *_ in demands})
    supplies = np.zeros((len(sources), n))
    for source, target, amount in demands:
        supplies[sources.index(source), source] += amount
        supplies[sources.index(source), target] -= amount
    incidence = sparse.csr_array(np.eye(n)[tails].T - np.eye(n)[heads].T)
    kept = sparse.hstack(
        [sparse.block_diag([incidence] * len(sources)), np.zeros((supplies.size, 1))]
    )
    room = sparse.hstack([*[sparse.eye(m)] * len(sources), -np.tile(links["capacity"], 2)[:, None]])
    goal = np.append(np.zeros(m * len(sources)), 1)
    return linprog(goal, room, np.zeros(m), kept, supplies.ravel()).fun


@pytest.mark.parametrize(
    ("name", "epsilon"),
    [
        ("abilene", 0.02),
        ("polska", 0.001),
        ("geant", 0.02),
        ("nobel-eu", 0.02),
        ("germany50", 0.02),
    ],
)
def test_backbones_are_within_epsilon_of_a_linear_program(tmp_path, name, epsilon):
    links, demands = backbone(name)
    found = eg.balance(network(tmp_path, links, False), demands, epsilon=epsilon, verify=True)
    best, summary = optimum(links, demands), found.summary
    assert summary["converged"]
    assert summary["lower_bound"] <= best * (1 + 1e-7)
    assert best * (1 - 1e-7) <= summary["max_utilization"] <= best * (1 + epsilon)


def test_whole_routes_are_paths_near_the_bound(tmp_path):
    links, demands = backbone("germany50")
    graph, path = network(tmp_path, links, False), tmp_path / "routes.parquet"
    found = eg.balance(graph, demands, whole=True, routes=path, verify=True)
    assert found.summary["max_utilization"] <= 1.1 * optimum(links, demands)
    listed, sent = pq.read_table(path).to_pylist(), []
    for (source, target), own in itertools.groupby(listed, lambda it: (it["source"], it["target"])):
        own = list(own)
        assert [source, *(it["dst"] for it in own)] == [*(it["src"] for it in own), target]
        sent.append((source, target, own[0]["amount"]))
    assert sent == sorted(demand for demand in demands if demand[2])


def test_whole_demands_come_near_brute_force_on_a_ring(tmp_path):
    ring = nx.cycle_graph(6)
    links = dict(zip(("src", "dst"), np.transpose(ring.edges), strict=True))
    demands = [(0, 3, 5), (1, 4, 4), (0, 2, 3), (5, 2, 2), (1, 3, 2)]

    def congestion(paths):
        loads = dict.fromkeys(ring.to_directed().edges, 0)
        for path, (*_, amount) in zip(paths, demands, strict=True):
            loads |= {link: loads[link] + amount for link in itertools.pairwise(path)}
        return max(loads.values())

    choices = itertools.product(*(list(nx.all_simple_paths(ring, s, t)) for s, t, _ in demands))
    found = eg.balance(network(tmp_path, links, False), demands, whole=True, verify=True)
    best = min(map(congestion, choices))
    assert found.summary["lower_bound"] <= best <= found.summary["max_utilization"] <= 1.15 * best


def test_closed_and_unlimited_links(tmp_path):
    links = {"src": [0, 0, 1, 2, 3], "dst": [1, 1, 2, 3, 4], "capacity": [1, 3, None, 0, 1]}
    found = eg.balance(network(tmp_path, links), [(0, 2, 8), (0, 4, 1)], epsilon=1e-5, verify=True)
    assert [row[2] for row in rows(found)] == pytest.approx([2, 6, 8, 0, 0], rel=1e-4)
    assert found.summary["unroutable"] == 1


def test_the_rows_do_not_depend_on_memory_or_threads(tmp_path):
    rng = np.random.default_rng(0)
    graph, demands = network(tmp_path, grid_links(12, rng)), random_demands(rng, 144, 12_000)
    tight = eg.balance(graph, demands, epsilon=0.1, threads=1, **TINY)
    assert spilled(tight)
    assert rows(tight) == rows(eg.balance(graph, demands, epsilon=0.1, threads=2))


def test_the_verifier_rejects_every_wrong_cell(tmp_path):
    graph = network(tmp_path, {"src": [0, 0, 1], "dst": [1, 2, 2], "capacity": [1, 2, 3]})
    assert_rejects_every_mutant(lambda: eg.balance(graph, [(0, 2, 6)], verify=True), ["iterations"])


@pytest.mark.parametrize("seed", range(6))
def test_groups_come_near_a_linear_program_over_all_trees(tmp_path, seed):
    rng, ends = np.random.default_rng(seed), list(nx.wheel_graph(6).edges)
    links = dict(zip(("src", "dst"), np.transpose(ends), strict=True))
    capacities = links["capacity"] = rng.integers(1, 5, len(ends))
    groups = {f"g{at}": set(rng.choice(6, 2 + at, replace=False).tolist()) for at in range(4)}
    subsets = (it for size in range(1, 6) for it in itertools.combinations(ends, size))
    trees = [it for it in map(nx.Graph, map(list, subsets)) if nx.is_tree(it)]
    columns = [(at, it) for at, own in enumerate(groups.values()) for it in trees if own <= {*it}]
    room = np.column_stack(
        [*([it.has_edge(*end) for end in ends] for _, it in columns), -capacities]
    )
    sent = np.column_stack([*(np.eye(4)[at] for at, _ in columns), np.zeros(4)])
    best = linprog(np.eye(len(columns) + 1)[-1], room, np.zeros(len(ends)), sent, np.full(4, 3)).fun

    graph, path = network(tmp_path, links, False), tmp_path / "trees.parquet"
    listed = [{"group": name, "vertex": it, "amount": 3} for name in groups for it in groups[name]]
    found = eg.balance(graph, groups=pa.Table.from_pylist(listed), verify=True).summary
    assert 0.85 * best <= found["lower_bound"] <= best * (1 + 1e-7)
    assert best * (1 - 1e-7) <= found["max_utilization"] <= 1.1 * best
    pairs = [(it["vertex"], it["group"]) for it in listed]
    whole = eg.balance(graph, groups=pairs, whole=True, routes=path, verify=True)
    written = pq.read_table(path).to_pylist()
    for name, members in groups.items():
        tree = nx.Graph((it["src"], it["dst"]) for it in written if it["group"] == name)
        assert nx.is_tree(tree) and members <= {*tree}
    assert sum(row[2] for row in rows(whole)) == len(written)


def test_a_group_that_no_tree_joins_is_reported(tmp_path):
    graph = network(tmp_path, {"src": [0, 2], "dst": [1, 3]}, False)
    found = eg.balance(graph, groups=[(0, 7), (1, 7), (1, 8), (2, 8), (3, 9)], verify=True)
    assert (found.summary["routed"], found.summary["unroutable"]) == (2, 1)
    with pytest.raises(eg.EmgraphError, match="row 2: its vertex is not in the graph"):
        eg.balance(graph, groups=[(0, 7), (5, 7)])


def test_an_infinite_capacity_is_no_limit(tmp_path):
    graph = network(tmp_path, {"src": [0, 0, 1], "dst": [1, 1, 2], "capacity": [1, 3, np.inf]})
    found = eg.balance(graph, [(0, 2, 8)], verify=True).summary
    assert found["converged"] and found["lower_bound"] <= 2 <= found["max_utilization"]


def test_columns_of_groups_and_of_zones_are_read_as_meant(tmp_path):
    graph, path = network(tmp_path, {"src": [0], "dst": [1]}), tmp_path / "rows.csv"
    path.write_text("0,7,5\n1,7,5\n")
    for groups in path, [(0, "x", 5), (1, "x", 5)]:
        assert eg.balance(graph, groups=groups).summary["routed"] == 5
    path.write_text("d_zone_id,o_zone_id,volume\n1,0,5\n")
    assert eg.balance(graph, path).summary["routed"] == 5
