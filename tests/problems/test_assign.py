import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.optimize import minimize

import emgraph as eg
from emgraph.problems.assign import solver, warm_start
from tests.problems.graphs import column
from tests.problems.mutations import assert_rejects_every_mutant
from tests.problems.roads import grid_links, network, random_demands
from tests.support import ROOT, real_data, rows, spilled

BRAESS = ROOT / "datasets/braess_net.tntp", ROOT / "datasets/braess_trips.tntp"


def tntp(name):
    folder = real_data("tntp")
    return [next(folder.glob(f"{name}_{part}.tntp*")) for part in ("net", "trips")]


@pytest.mark.parametrize(
    ("name", "beckmann", "equilibrium", "optimum"),
    [
        ("Braess", 386, 552, 498),
        ("SiouxFalls", 4_231_335.287107, 7_480_225.3449, 7_194_256.0529),
        ("Anaheim", 1_286_032.171096, 1_419_913.8511, 1_395_015.0867),
        ("Winnipeg", 827_911.494630, 925_828.0737, 890_048.4805),
        ("ChicagoSketch", 17_313_018.738748, 18_935_450.2616, 18_518_575.8057),
        ("friedrichshain-center", 618_038.880728, 728_609.3060, 670_664.5647),
    ],
)
def test_published_equilibria_and_optima(name, beckmann, equilibrium, optimum):
    weights = {"distance_weight": 0.04, "toll_weight": 0.02} if name == "ChicagoSketch" else {}
    user, system = (
        eg.assign(*tntp(name), objective=it, gap=1e-10, verify=True, **weights).summary
        for it in ("user", "system")
    )
    assert user["converged"] and system["converged"]
    assert user["beckmann"] == pytest.approx(beckmann, rel=1e-9)
    assert user["total_cost"] == pytest.approx(equilibrium, rel=1e-7)
    assert system["total_cost"] == pytest.approx(optimum, rel=1e-9)
    assert system["price_of_anarchy"] == pytest.approx(equilibrium / optimum, rel=1e-7)


@pytest.mark.parametrize(
    ("normal", "stretch", "total"),
    [
        ("free-flow", 1.0, 61_899_901.814),
        ("free-flow", 1.2, 13_587_963.398),
        ("free-flow", 1.5, 7_357_021.236),
        ("equilibrium", 1.02, 7_248_982.397),
        ("equilibrium", 1.1, 7_209_743.098),
    ],
)
def test_published_constrained_optima(normal, stretch, total):
    goal = {"objective": "constrained", "normal": normal, "stretch": stretch, "gap": 1e-10}
    found = eg.assign(*tntp("SiouxFalls"), verify=True, **goal)
    assert found.summary["total_cost"] == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize(
    ("zones", "beckmann"), [("id < 100000", 211_818.647561), ("false", 211_154.113435)]
)
def test_published_gmns_equilibria(tmp_path, zones, beckmann):
    folder = real_data("gmns/lima")
    graph = eg.import_edges(folder, tmp_path / "lima.emg")
    found = eg.assign(graph, folder / "demand.csv.xz", zones=zones, gap=1e-10, verify=True)
    assert found.summary["beckmann"] == pytest.approx(beckmann, rel=1e-9)


@pytest.mark.parametrize(("power", "ratio"), [(1, 4 / 3), (4, 2.1505)])
def test_pigou(tmp_path, power, ratio):
    links = {"src": [0, 0], "dst": [1, 1], "weight": [1, 1e-12], "b": [0, 1e12], "capacity": [1, 1]}
    found = eg.assign(
        network(tmp_path, links), [(0, 1, 1)], objective="system", power=power, gap=1e-12
    )
    assert found.summary["price_of_anarchy"] == pytest.approx(ratio, abs=1e-4)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    rng = np.random.default_rng(3)
    links = grid_links(3, rng)
    demands = [(0, 8, 150.0), (2, 6, 90.0), (7, 1, 60.0)]
    return network(tmp_path_factory.mktemp("town"), links), links, demands


@pytest.mark.parametrize(
    ("method", "gap"),
    [("gradient-projection", 1e-12), ("frank-wolfe", 1e-4), ("replication", 1e-5)],
)
def test_each_method_agrees_with_a_general_optimiser(town, method, gap):
    graph, links, demands = town
    ends = list(zip(links["src"], links["dst"], strict=True))
    paths = [list(nx.all_simple_edge_paths(nx.DiGraph(ends), s, t)) for s, t, _ in demands]
    uses = np.array([[link in path for link in ends] for own in paths for path in own], float)
    owner = np.repeat(np.eye(3), list(map(len, paths)), axis=1)
    amounts = np.array([amount for *_, amount in demands])

    def beckmann(on_paths):
        flows = on_paths @ uses
        return links["weight"] @ (flows * (1 + 0.03 * (flows / links["capacity"]) ** 4))

    start = (amounts / owner.sum(1)) @ owner
    sent = {"type": "eq", "fun": lambda on_paths: owner @ on_paths - amounts}
    best = minimize(beckmann, start, bounds=[(0, None)] * len(start), constraints=sent, tol=1e-12)
    found = eg.assign(graph, demands, method=method, gap=gap, max_iterations=20_000, verify=True)
    assert found.method == method and found.summary["converged"]
    assert found.summary["beckmann"] == pytest.approx(best.fun, rel=max(3 * gap, 1e-7))


def test_through_and_skims(town, tmp_path):
    graph, _, demands = town
    found = eg.assign(graph, demands, gap=1e-12, skims=tmp_path / "skims.parquet")
    timed = nx.DiGraph((src, dst, {"weight": time}) for src, dst, _, time, _ in rows(found))
    for skim in pq.read_table(tmp_path / "skims.parquet").to_pylist():
        assert skim["time"] == pytest.approx(
            nx.dijkstra_path_length(timed, skim["source"], skim["target"])
        )
    src, dst, flow, *_ = max(rows(found), key=lambda row: row[2])
    crossing = eg.assign(graph, demands, gap=1e-12, through=(src, dst), verify=True)
    assert column(crossing, "amount").sum() == pytest.approx(flow)
    assert {row[:2] for row in rows(crossing)} <= {demand[:2] for demand in demands}


def test_a_warm_start_saves_iterations_and_survives_a_closed_link(tmp_path):
    rng = np.random.default_rng(0)
    graph, demands = network(tmp_path, grid_links(8, rng)), random_demands(rng, 64, 400)
    cold = eg.assign(graph, demands, out=(earlier := tmp_path / "flows.csv"))
    warm = eg.assign(graph, demands, warm_start=earlier, verify=True)
    assert warm.summary["iterations"] < cold.summary["iterations"]
    changed = {"without": [(9, 10)], "gap": 1e-10, "verify": True}
    cold, warm = (eg.assign(graph, demands, warm_start=it, **changed) for it in (None, earlier))
    assert warm.summary["beckmann"] == pytest.approx(cold.summary["beckmann"], rel=1e-9)


def test_routes_spill_and_the_rows_stay_the_same(tmp_path):
    rng = np.random.default_rng(0)
    links = grid_links(14, rng)
    links["capacity"] *= 50
    graph, demands = network(tmp_path, links), random_demands(rng, 196, 20_000)
    tight = eg.assign(graph, demands, work_memory="1MiB", threads=1, verify=True)
    assert spilled(tight) and tight.summary["converged"]
    assert rows(tight) == rows(eg.assign(graph, demands, threads=2))


def test_demand_without_a_route_is_reported(tmp_path):
    graph = network(tmp_path, {"src": [0], "dst": [1], "capacity": [2]})
    found = eg.assign(graph, [(0, 1, 2), (1, 0, 5), (1, 1, 1)], verify=True)
    assert rows(found) == [(0, 1, 2, 1.15, 1)]
    assert (found.summary["routed"], found.summary["unroutable"]) == (3, 5)


def test_a_labelled_matrix_serves_as_demands(town, tmp_path):
    (path := tmp_path / "matrix.csv").write_text(
        ",0,2,6,8\n0,0,0,0,150\n2,0,0,90,\n6,0,0,0,0\n8,0,0,0,0\n"
    )
    assert rows(eg.assign(town[0], path)) == rows(eg.assign(town[0], town[2][:2]))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {}, "no numeric edge column 'capacity'"),
        ({"capacity": [0]}, {}, r"\(0, 1\) has a capacity of 0"),
        ({"capacity": [1], "weight": [-1]}, {}, "at least 0"),
        ({"capacity": [0.001]}, {"power": 400}, "beyond what a float holds"),
        ({"capacity": [1]}, {"stretch": 2}, "--objective constrained"),
        ({"capacity": [1]}, {"b": -1}, "--b must be"),
        ({"capacity": [1]}, {"toll_weight": 1}, "no numeric edge column 'toll'"),
    ],
)
def test_bad_input_is_named(tmp_path, columns, options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        eg.assign(network(tmp_path, {"src": [0], "dst": [1]} | columns), [(0, 1, 1)], **options)


def test_the_verifier_rejects_every_wrong_cell():
    assert_rejects_every_mutant(lambda: eg.assign(*BRAESS, verify=True), spared=["iterations"])


def test_blocks_of_long_routes_are_split(tmp_path, monkeypatch):
    ring = {"src": np.arange(12), "dst": np.arange(1, 13) % 12, "capacity": np.arange(5, 17)}
    graph, demands = network(tmp_path, ring, False), [(0, it, it) for it in range(1, 7)]

    def results():
        cold = eg.assign(graph, demands, gap=1e-12).to_arrow()
        warm = eg.assign(graph, demands, gap=1e-12, warm_start=cold, verify=True)
        closed = eg.failures(graph, demands, equilibrium=True, top=3)
        return [*cold["flow"].to_pylist(), *(it[2] for it in rows(warm)), *np.ravel(rows(closed))]

    def noted(shelf, block, append=solver.Shelf.append):
        sizes.append(len(block.links))
        append(shelf, block)

    expected, sizes = results(), []
    monkeypatch.setattr(solver, "MOST_LINKS", 24)
    monkeypatch.setattr(warm_start, "MOST_LINKS", 16)
    monkeypatch.setattr(solver.Shelf, "append", noted)
    assert results() == pytest.approx(expected, abs=1e-5)
    assert max(sizes) <= 24


def test_long_routes_take_no_room_from_the_constrained_search(tmp_path):
    line = {"src": np.arange(1000), "dst": np.arange(1, 1001), "capacity": np.full(1000, 500)}
    demands, options = [(0, it, 1) for it in range(800, 1000)], {"work_memory": "4MiB"}
    found = eg.assign(network(tmp_path, line), demands, objective="constrained", **options)
    assert rows(found)[0][2] == 200
