from collections import Counter
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from ortools.graph.python import max_flow, min_cost_flow

import emgraph as eg
from emgraph.problems.flow import command
from emgraph.runtime.errors import VerificationError
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.roads import grid_links, network, random_links
from tests.support import TINY, real_data, rows, spilled


def arcs_of(links, directed, *columns):
    arcs = list(zip(*(map(int, links[name]) for name in ("src", "dst", *columns)), strict=True))
    return arcs if directed else arcs + [(dst, src, *rest) for src, dst, *rest in arcs]


def their_maximum(arcs, source, target):
    solver = max_flow.SimpleMaxFlow()
    for arc in [*arcs, (source, target, 0)]:
        solver.add_arc_with_capacity(*arc[:3])
    assert solver.solve(source, target) == solver.OPTIMAL
    return solver.optimal_flow(), set(solver.get_source_side_min_cut())


def their_least_cost(arcs, supplies):
    solver = min_cost_flow.SimpleMinCostFlow()
    for arc in arcs:
        solver.add_arc_with_capacity_and_unit_cost(*arc)
    for vertex, supply in supplies.items():
        solver.set_node_supply(vertex, supply)
    return solver.optimal_cost() if solver.solve() == solver.OPTIMAL else None


def sample(folder, seed, least_cost=0):
    n, directed = 2 + seed % 13, seed % 3 > 0
    rng, links = random_links(seed, n, 4 * n)
    links["capacity"] = rng.integers(0, [4, 2**40][seed % 2], 4 * n)
    links["cost"] = rng.integers(least_cost * directed, 6, 4 * n)
    return network(folder, links, directed, {"id": np.arange(n)}), links, directed, n - 1


def net_outflows(result):
    sent = Counter()
    for src, dst, amount in rows(result):
        sent.update({src: amount})
        sent.update({dst: -amount})
    return {vertex: amount for vertex, amount in sent.items() if amount}


@pytest.mark.parametrize("seed", range(24))
def test_flow_cut_and_cost_equal_or_tools(tmp_path, seed):
    graph, links, directed, last = sample(tmp_path, seed, least_cost=-2)
    arcs = arcs_of(links, directed, "capacity", "cost")
    value, side = their_maximum(arcs, 0, last)
    found = eg.flow(graph, 0, last, verify=True)
    assert found.summary["value"] == value
    assert net_outflows(found) == ({0: value, last: -value} if value else {})
    cut = [arc[:3] for arc in arcs if arc[0] in side and arc[1] not in side]
    assert sorted(rows(eg.flow(graph, 0, last, cut=True, verify=True))) == sorted(cut)
    cheapest = eg.flow(graph, 0, last, cost="cost", verify=True).summary
    assert cheapest["cost"] == their_least_cost(arcs, {0: value, last: -value})


@pytest.mark.parametrize("seed", range(0, 16, 2))
def test_flows_over_time_equal_the_time_expanded_network(tmp_path, seed):
    graph, links, directed, last = sample(tmp_path, seed)
    arcs, n = arcs_of(links, directed, "capacity", "cost"), last + 1
    for horizon in 0, 3, 9:
        copies = [
            (at * n + src, (at + time) * n + dst, capacity)
            for src, dst, capacity, time in arcs
            for at in range(horizon - time)
        ]
        ends = 9 * n, 9 * n + 1
        copies += [(ends[0], at * n, 999) for at in range(horizon)]
        copies += [(at * n + last, ends[1], 999) for at in range(horizon)]
        arrived = eg.flow(graph, 0, last, time="cost", horizon=horizon, verify=True).summary[
            "value"
        ]
        assert arrived == their_maximum(copies, *ends)[0]
        if arrived:
            quickest = eg.flow(graph, 0, last, time="cost", amount=arrived, verify=True)
            assert quickest.summary["horizon"] == horizon


@pytest.mark.parametrize("seed", range(10))
def test_supplies_and_lower_bounds_from_a_dimacs_file(tmp_path, seed):
    rng, links = random_links(seed, 6, 30)
    low, cost = rng.integers(0, 5, 30) // 4, rng.integers(-3, 9, 30)
    links |= {"low": low, "capacity": low + rng.integers(0, 4, 30), "cost": cost}
    arcs, supplies = arcs_of(links, True, "low", "capacity", "cost"), Counter({0: 2, 1: 1, 5: -3})
    lines = ["p min 6 30", *(f"n {vertex + 1} {supply}" for vertex, supply in supplies.items())]
    lines += [f"a {src + 1} {dst + 1} {low} {most} {cost}" for src, dst, low, most, cost in arcs]
    (path := tmp_path / "problem.min").write_text("\n".join(lines))
    for src, dst, least, *_ in arcs:
        supplies.update({src: -least})
        supplies.update({dst: least})
    rest = their_least_cost([(s, t, most - least, c) for s, t, least, most, c in arcs], supplies)
    if rest is None:
        with pytest.raises(eg.EmgraphError, match="cannot be delivered"):
            eg.flow(path)
    else:
        assert eg.flow(path, verify=True).summary["cost"] == rest + low @ cost


def test_decimals_add_up_as_written_beside_a_huge_capacity(tmp_path):
    links = {"src": list("saabc"), "dst": list("abccd"), "weight": [1e18, 0.1, 0.2, 7.0, 1e18]}
    found = eg.flow(network(tmp_path, links), "s", "d", verify=True)
    assert [amount for *_, amount in rows(found)] == [0.1, 0.2, 0.1, 0.3, 0.3]
    assert found.summary["value"] == 0.3


def test_integers_stay_exact_beyond_floats(tmp_path):
    big = 2**59 + 1
    links = {"src": [0, 1], "dst": [1, 2], "capacity": [big, None], "cost": [2**40 + 1, 0]}
    summary = eg.flow(network(tmp_path, links), 0, 2, cost="cost", verify=True).summary
    assert (summary["value"], summary["cost"]) == (big, big * (2**40 + 1))


def test_no_flow_passes_through_a_zone(tmp_path):
    links = {"src": [0, 1, 0], "dst": [1, 2, 2], "capacity": [5, 5, 1]}
    graph = network(tmp_path, links, vertices={"id": [0, 1, 2], "centroid": [True] * 3})
    assert rows(eg.flow(graph, 0, 2, verify=True)) == [(0, 2, 1)]
    assert eg.flow(graph, 0, 2, zones="false").summary["value"] == 6


@pytest.mark.parametrize("question", [{}, {"cost": "weight"}, {"horizon": 400}])
def test_arcs_beyond_memory_give_the_same_rows(tmp_path, question):
    rng, links = random_links(0, 600, 50_000)
    links |= {"weight": rng.integers(1, 3, 50_000), "capacity": rng.integers(1, 9, 50_000)}
    graph = network(tmp_path, links)
    paged = eg.flow(graph, 0, 1, verify=True, **question, **TINY)
    assert spilled(paged) and paged.cost["peak_scratch_bytes"] > 32 * 50_000
    assert rows(paged) == rows(eg.flow(graph, 0, 1, **question))
    rate = paged.summary.get("rate", paged.summary["value"])
    assert rate == their_maximum(arcs_of(links, True, "capacity"), 0, 1)[0]


def test_a_grid_equals_networkx(tmp_path):
    links = grid_links(25, np.random.default_rng(1))
    links["capacity"][np.isin(links["src"], range(100)) | (links["dst"] > 520)] = 10**6
    theirs = nx.DiGraph((s, t, {"capacity": c}) for s, t, c in arcs_of(links, True, "capacity"))
    found = eg.flow(network(tmp_path, links), 0, 624, verify=True)
    assert found.summary["value"] == nx.maximum_flow_value(theirs, 0, 624)


def test_published_values():
    assert eg.flow(real_data("flows/gl1.max.xz"), verify=True).summary["value"] == 156_545
    assert eg.flow(real_data("flows/netgen-2.min.xz"), verify=True).summary["cost"] == 6749969302


@pytest.mark.parametrize(
    ("name", "target", "most", "by_horizon", "quickest"),
    [
        (
            "SiouxFalls_net.tntp",
            20,
            (28_361, 805_610),
            {22: 0, 23: 4_898, 30: 74_172, 60: 896_050},
            {100_000: "621304/19845", 1_000_000: "1805610/28361"},
        ),
        (
            "ChicagoSketch_net.tntp.xz",
            387,
            (3_500, 220_500),
            {80: 59_500, 120: 199_500},
            {100_000: "641/7"},
        ),
    ],
)
def test_published_flows_over_time(tmp_path, name, target, most, by_horizon, quickest):
    graph = eg.import_edges(real_data(f"tntp/{name}"), tmp_path / "g.emg")
    time = "ceil(free_flow_time)::BIGINT"

    def summary(**question):
        return eg.flow(
            graph, 1, target, capacity="floor(capacity)::BIGINT", verify=True, **question
        ).summary

    assert tuple(map(summary(cost=time).get, ("value", "cost"))) == most
    assert {it: summary(time=time, horizon=it)["value"] for it in by_horizon} == by_horizon
    for amount, horizon in quickest.items():
        found = summary(time=time, amount=amount)
        assert (found["exact_horizon"], found["horizon"]) == (horizon, float(Fraction(horizon)))


@pytest.mark.parametrize(
    ("columns", "question", "message"),
    [
        ({"capacity": [1, -1]}, {}, r"\(1, 2\) has a negative capacity"),
        ({"capacity": [np.inf, np.inf]}, {}, "has no limit"),
        ({"capacity": [2**62, 2**62]}, {}, "more than 64 bits"),
        ({"cost": [1, None]}, {"cost": "cost"}, "has no number for --cost"),
        ({"time": [1, -1]}, {"horizon": 4}, "negative time"),
        ({"capacity": [1, 0], "time": [1, 1]}, {"amount": 4}, "never arrives"),
        ({"weight": [1, 1]}, {"horizon": 4}, "Name them with --time"),
        ({"cost": [1, 1]}, {"cost": "cots"}, "no column 'cots'"),
        ({}, {"horizon": 1, "amount": 1}, "two questions"),
    ],
)
def test_bad_input_is_named(tmp_path, columns, question, message):
    graph = network(tmp_path, {"src": [0, 1], "dst": [1, 2]} | columns)
    with pytest.raises(eg.EmgraphError, match=message):
        eg.flow(graph, 0, 2, **question)


def test_the_verifier_rejects_a_flow_that_is_not_best(tmp_path, monkeypatch):
    links = {
        "src": [0, 0, 1, 2],
        "dst": [1, 1, 2, 3],
        "capacity": [2, 2, 3, 9],
        "cost": [1, 5, 0, 0],
    }
    graph = network(tmp_path, links)
    assert_rejects_every_mutant(lambda: eg.flow(graph, 0, 3, cost="cost", verify=True))
    honest = command.cheapest_flow

    def with_flows(flows):
        def solve(*arguments):
            solution = honest(*arguments)
            batch = command.batch_of(flow=np.array(flows))
            return solution._replace(flows=[batch], value=flows[-1])

        monkeypatch.setattr(command, "cheapest_flow", solve)
        eg.flow(graph, 0, 3, cost="cost", verify=True)

    for flows, problem in [
        ([1, 2, 3, 3], "cheaper flow"),
        ([2, 0, 2, 2], "cut has room"),
        ([3, 0, 3, 3], "beyond its bounds"),
        ([2, 2, 3, 3], "vanishes"),
    ]:
        with pytest.raises(VerificationError, match=problem):
            with_flows(flows)


def test_odd_dimacs_files(tmp_path):
    (path := tmp_path / "problem").write_text("p min 3 3\na 1 2 1 3 1\na 2 3 0 4 5\na 3 1 0 9 2\n")
    assert eg.flow(path, verify=True).summary["cost"] == 8
    path.write_text("p max 3 0\nn 1 s\nn 3 t\n")
    assert eg.flow(path, verify=True).summary["value"] == 0
    path.write_text("p min 2 1\nn 1 2\nn 1 5\nn 2 -5\na 1 2 0 9 1\n")
    with pytest.raises(eg.EmgraphError, match="repeats the id 1"):
        eg.flow(path)


def test_what_an_import_left_out_is_named(tmp_path, capfd):
    (path := tmp_path / "p.csv").write_text("src,dst,capacity,age\ns,a,3,1\ns,a,4,2\na,t,20,1\n")
    with pytest.raises(eg.EmgraphError, match="--keep capacity"):
        eg.flow(path, "s", "t")
    assert eg.flow(path, "s", "t", capacity="5", cost="1", quiet=False).summary["cost"] == 10
    assert "and 1 left out" in capfd.readouterr().err
    found = eg.flow(path, "s", "t", keep=["capacity"], duplicates="keep", quiet=False)
    assert found.summary["value"] == 7 and "left out" not in capfd.readouterr().err


def test_a_cost_beyond_floats_is_infinite(tmp_path):
    graph = network(tmp_path, {"src": [0], "dst": [1], "capacity": [9], "cost": [1e308]})
    assert eg.flow(graph, 0, 1, cost="cost").summary["cost"] == np.inf


def test_a_view_remembers_that_the_capacities_were_not_kept(tmp_path):
    (path := tmp_path / "pipes.csv").write_text("src,dst,capacity,time\ns,t,5,1\n")
    with pytest.raises(eg.EmgraphError, match="--keep capacity"):
        eg.flow(path, "s", "t", where="time < 9")
