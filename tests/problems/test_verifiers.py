"""Each verifier must reject an answer with one wrong cell or figure."""

import pytest

import emgraph as eg
from emgraph.engine.verify import connectivity
from emgraph.problems.bfs import verify as level_checks
from emgraph.problems.distances import verify as table_checks
from emgraph.problems.distances.table import DistanceTable
from emgraph.problems.info import command as info
from emgraph.problems.info import verify as diameter
from emgraph.runtime.errors import VerificationError
from tests.problems.mutations import assert_rejects, assert_rejects_every_mutant, verifying
from tests.support import Sample


def numbered(edges):
    return [(*edge, 3 + number) for number, edge in enumerate(edges)]


# Two cycles and a bridge between them, and a lone edge.
CYCLES = numbered([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (3, 5), (6, 7)])
# 3 and 4 form a cycle of no length, and so do 5 and 6, which nothing leads to.
FLATS = [(0, 1, 2), (0, 2, 2), (1, 3, 1), (2, 3, 1), (3, 4, 0), (4, 3, 0), (5, 6, 0), (6, 5, 0)]
GRAPHS = {
    "cycles": (CYCLES, False),
    "forest": (numbered([(0, 4), (4, 2), (4, 6), (0, 3), (3, 1), (5, 7)]), False),
    "lists": (numbered([(3, 1), (1, 6), (6, 0), (4, 5)]), True),
    "flats": (FLATS, True),
    "acyclic": (FLATS[:5], True),
}


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    stores = {
        name: Sample(list(range(8)), edges, directed).store(tmp_path_factory.mktemp(name))
        for name, (edges, directed) in GRAPHS.items()
    }
    return lambda command, graph, **options: (
        lambda: getattr(eg, command)(stores[graph], verify=True, **options)
    )


PAIRS = [(2, 6), (1, 6), (2, 2), (5, 0)]
SPARED = {
    "route": ["settled"],  # it counts the search's work
    "cluster": ["cluster"],  # see test_wrong_clusters
    "distances": ["rows", "verified_sources"],  # its rows are tiles: see the tests below
}


@pytest.mark.parametrize(
    ("command", "graph", "options"),
    [
        ("bfs", "cycles", {"source": 0}),
        ("bfs", "cycles", {"source": 0, "parents": True, "max_depth": 2}),
        ("bfs", "cycles", {"source": [0, 4, 5], "parents": True}),
        ("bridges", "cycles", {}),
        ("bridges", "cycles", {"ears": True}),
        ("bridges", "cycles", {"of": "vertices"}),
        ("bridges", "flats", {"of": "vertices"}),
        ("cluster", "cycles", {"size": 2}),
        ("components", "cycles", {}),
        ("components", "flats", {"strong": True}),
        ("cluster", "cycles", {"size": 2, "method": "random"}),
        ("cores", "cycles", {}),
        ("cores", "flats", {}),
        ("dfs", "cycles", {}),
        ("dfs", "flats", {"source": 0}),
        ("distances", "cycles", {}),
        ("info", "cycles", {"diameter": True}),
        ("info", "flats", {"profile": True}),
        ("layout", "lists", {}),
        ("info", "flats", {"diameter": True}),
        ("mst", "cycles", {}),
        ("mst", "cycles", {"weight": "none"}),
        ("pagerank", "flats", {}),
        ("pagerank", "flats", {"iterations": 3}),
        ("pagerank", "flats", {"personalize": [(0, 2), (5, 1)]}),
        ("pagerank", "cycles", {"iterations": 3, "tolerance": 1e-9}),
        ("rank_list", "lists", {}),
        ("route", "cycles", {"source": 0, "target": 5}),
        ("sssp", "flats", {"source": 0, "parents": True}),
        ("sssp", "cycles", {"source": 0, "max_distance": 11}),
        ("sssp", "cycles", {"source": [0, 5, 6], "parents": True}),
        ("toposort", "acyclic", {}),
        ("tree", "forest", {}),
        ("tree", "forest", {"euler_tour": True}),
        ("tree", "forest", {"lca": PAIRS}),
    ],
    ids=str,
)
def test_every_cell_and_figure_is_checked(call, command, graph, options):
    spared = () if options.get("method") == "random" else SPARED.get(command, ())
    assert_rejects_every_mutant(call(command, graph, **options), spared)


@pytest.mark.parametrize(
    ("command", "options"),
    [("bfs", {"source": 0, "parents": True}), ("components", {}), ("mst", {})],
)
def test_also_when_the_vertices_do_not_fit(call, monkeypatch, command, options):
    monkeypatch.setattr(connectivity, "_room", lambda _: 3)
    monkeypatch.setattr(level_checks, "fits", lambda *_: False)
    assert_rejects_every_mutant(call(command, "cycles", **options))


COMMANDS = {
    "sssp": ("sssp", "flats", {"source": 0, "parents": True}),
    "nearest": ("bfs", "cycles", {"source": [0, 1]}),
    "route": ("route", "flats", {"source": 0, "target": 4}),
    "dfs": ("dfs", "flats", {}),
    "toposort": ("toposort", "acyclic", {}),
    "pagerank": ("pagerank", "flats", {}),
    "strong": ("components", "flats", {"strong": True}),
    "lca": ("tree", "forest", {"lca": PAIRS}),
    "ears": ("bridges", "cycles", {"ears": True}),
    "cores": ("cores", "cycles", {}),
    "leaf": ("cores", "flats", {}),
    "trees": ("dfs", "cycles", {}),
}


@pytest.mark.parametrize(
    ("name", "column", "changes", "problem"),
    [
        ("sssp", "distance", {4: 4}, "shorter path"),
        ("sssp", "distance", {3: 2, 4: 2}, "no path is as short"),
        ("sssp", "parent", {3: 2}, "not the smallest"),
        ("sssp", "parent", {4: 1}, "no path is as short"),
        ("nearest", "source", dict.fromkeys(range(2, 6), 1), "smaller source"),
        ("route", "vertex", {1: 5}, "not an edge"),
        ("route", "distance", {3: 4}, "shorter route"),
        ("dfs", "parent", {4: 1}, "no edge"),
        ("dfs", "parent", {4: None}, "not depth first"),
        ("dfs", "preorder", {4: 0}, "same preorder"),
        ("toposort", "position", {0: 4, 1: 0}, "points backward"),
        ("toposort", "position", {1: 5, 2: 4}, "longest paths and ids"),
        ("pagerank", "pagerank", dict.fromkeys(range(8), 1 / 8), "not PageRank"),
        ("strong", "component", {4: 4}, "reach each other"),
        ("strong", "component", {2: 1}, "not connected"),
        ("strong", "component", {3: 4, 4: 4}, "smallest"),
        ("lca", "ancestor", {0: 0}, "lowest"),
        ("ears", "ear", {3: 2}, "holds a bridge"),
        ("ears", "ear", dict.fromkeys(range(4, 7)), "lies on a cycle"),
        ("ears", "ear", dict.fromkeys(range(4, 7), 0), "not one path"),
        ("cores", "core", dict.fromkeys(range(6), 1), "too low"),
        ("leaf", "core", {4: 0}, "too low"),
        ("trees", "preorder", {0: 2, 1: 3, 2: 4, 3: 5, 4: 6, 5: 7, 6: 0, 7: 1}, "smallest"),
    ],
)
def test_a_consistent_lie_is_rejected(call, name, column, changes, problem):
    command, graph, options = COMMANDS[name]
    assert_rejects(call(command, graph, **options), column, changes, problem)


@pytest.mark.parametrize(
    ("method", "claimed", "problem"),
    [
        ("random", [0, 1, 1, 2, 0, 2, 3, 3], "not connected"),
        ("euler", [0, 0, 1, 1, 2, 3, 3, 4], "not connected"),
        ("euler", [0, 0, 0, 1, 1, 2, 3, 3], "too large"),
        ("euler", [0, 0, 1, 1, 2, 2, 4, 4], "gaps"),
    ],
)
def test_wrong_clusters(call, method, claimed, problem):
    clustering = call("cluster", "cycles", size=2, method=method)
    assert_rejects(clustering, "cluster", dict(enumerate(claimed)), problem)


def test_a_tree_with_another_root_is_rejected(call):
    answers = []
    with verifying(lambda answer, _: answers.append(answer)):
        call("tree", "forest", root=4)()

    def attack(_, verify):
        with pytest.raises(VerificationError, match="root"):
            verify(answers[0])

    with verifying(attack):
        call("tree", "forest")()


def test_a_table_of_other_distances_is_rejected(call):
    answers = []
    with verifying(lambda answer, _: answers.append(answer)):
        call("distances", "flats", hops=True)()

    def attack(_, verify):
        with pytest.raises(VerificationError, match="not that of a shortest path"):
            verify(answers[0])

    with verifying(attack):
        call("distances", "flats")()


@pytest.mark.parametrize("side", ["sources", "targets"])
@pytest.mark.parametrize("error", [-1, 1, 200])
def test_one_wrong_distance_among_many_is_rejected(tmp_path, monkeypatch, side, error):
    graph = eg.generate("path", tmp_path / "g.emg", scale=6, weights=2, directed=True)
    listed = {side: range(60)}
    summary = eg.distances(graph, verify=True, **listed).summary
    assert summary["verified_sources"] == (60 if side == "sources" else 64)
    honest = DistanceTable.cells
    monkeypatch.setattr(table_checks, "_verify_summary", lambda *_: None)  # it would notice first

    def cells(table, top, bottom, left, right):
        keys = honest(table, top, bottom, left, right).astype("u8")
        keys[keys == 255] = 2**64 - 1
        if top <= 41 < bottom and left <= 57 < right:
            keys[41 - top, 57 - left] = int(keys[41 - top, 57 - left]) + error
        return keys

    monkeypatch.setattr(DistanceTable, "cells", cells)
    with pytest.raises(VerificationError, match="not that of a shortest path"):
        eg.distances(graph, verify=True, **listed)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    ("field", "error", "problem"),
    [("low", 1, "lower bound"), ("high", -1, "upper bound"), ("vertices", 1, "another size")],
)
def test_wrong_diameter_bounds_are_rejected(tmp_path, monkeypatch, directed, field, error, problem):
    ring = [(v, (v + 1) % 9, 1) for v in range(9)] + [(4, 9, 1)]
    graph = Sample(list(range(11)), ring, directed).store(tmp_path)
    honest = info.bound_diameter

    def dishonest(graph, run):
        found = honest(graph, run)
        return found._replace(**{field: getattr(found, field) + error})

    monkeypatch.setattr(info, "bound_diameter", dishonest)
    with pytest.raises(VerificationError, match=problem):
        eg.info(graph, diameter=True, verify=True)


@pytest.mark.parametrize(("mark", "problem"), [(6, "skips a level"), (4, "one level up")])
def test_the_diameter_check_does_not_trust_the_search(tmp_path, monkeypatch, mark, problem):
    honest = diameter.find_levels

    def dishonest(*arguments):
        marks = honest(*arguments)
        marks[marks.argmax()] = mark
        return marks

    monkeypatch.setattr(diameter, "find_levels", dishonest)
    graph = Sample(list(range(5)), [(v, v + 1, 1) for v in range(4)]).store(tmp_path)
    with pytest.raises(VerificationError, match=problem):
        eg.info(graph, diameter=True, verify=True)
