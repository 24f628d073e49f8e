import itertools
import math

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import emgraph as eg
from emgraph.reporting import sketch
from emgraph.reporting.findings import SIDE
from emgraph.reporting.frame import Frame
from emgraph.reporting.layout import lay_out
from tests.reporting.pages import report


def frame_of(points, degrees=False):
    points = np.array(points, float)
    return Frame(lambda: np.array_split(points, 3), len(points), degrees)


@pytest.mark.parametrize(
    ("points", "degrees", "shape"),
    [
        ([(0, 59), (2, 61)], False, 1),
        ([(0, 59), (2, 61)], True, 0.5),
        ([(-74e6, 59e6), (-72e6, 61e6)], False, 0.5),  # DIMACS
        ([(5e5, 59e5), (7e5, 61e5)], False, 1),  # metres
        ([(179, -1), (-179, 1)], True, 1),
    ],
)
def test_a_map_keeps_the_shape_of_the_land(points, degrees, shape):
    assert frame_of(points, degrees).size == (pytest.approx(shape * SIDE, abs=1), SIDE)


def test_a_stray_does_not_shrink_the_map():
    town = [(-74 + x / 100, 40 + y / 100) for x in range(30) for y in range(30)]
    units, inside = frame_of([*town, (0, 0)]).place(np.array([town[0], town[-1], (0, 0)]))
    assert inside.tolist() == [True, True, False] and units[:2].tolist() == [[0, SIDE], [SIDE, 0]]


def test_a_thinned_map_stays_connected_whatever_the_batches(monkeypatch):
    monkeypatch.setattr(sketch, "MOST_LINES", 300)
    tree = nx.random_spanning_tree(nx.grid_2d_graph(8, 8), seed=1)
    steps = np.linspace(0, 1, 41)[:, None]
    courses = [np.rint(9000 * (u + steps * np.subtract(v, u))) for u, v in tree.edges]
    lines = np.concatenate([np.hstack([course[:-1], course[1:]]) for course in courses])
    results = []
    for batches in [lines], np.array_split(lines[::-1, [2, 3, 0, 1]], 50):
        drawn = sketch.Sketch()
        for batch in batches:
            drawn.add(batch)
        results.append(drawn.lines()[0].tolist())
    assert results[0] == results[1] and 100 < len(results[0]) <= 300
    assert nx.is_connected(nx.Graph(((a, b), (c, d)) for a, b, c, d in results[0]))


def test_the_longest_lines_go_when_there_is_too_much_ink(monkeypatch):
    monkeypatch.setattr(sketch, "MOST_INK", 100)
    drawn = sketch.Sketch()
    drawn.add(np.array([(0, 0, 0, 90), (0, 0, 30, 0), (0, 0, 40, 0)]))
    lines, left_out = drawn.lines()
    assert (lines.tolist(), left_out) == ([[0, 0, 30, 0], [0, 0, 40, 0]], 1)


@pytest.mark.parametrize(
    "graph",
    [nx.grid_2d_graph(6, 6), nx.star_graph(8), nx.disjoint_union(*[nx.cycle_graph(5)] * 2)],
)
def test_a_layout_keeps_neighbours_close_and_all_apart(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    places = lay_out(len(graph), *np.array(graph.edges).T)
    assert all(math.dist(places[u], places[v]) < 1.5 for u, v in graph.edges)
    assert all(math.dist(*pair) > 0.5 for pair in itertools.combinations(places, 2))


def test_names_and_missing_coordinates(here):
    towns = {"id": [1, 2, 3, 4], "name": ["Ash", None, "x" * 500, "Lost"]}
    towns |= {"x": ["0", "4", "4", "unknown"], "y": [0, 0, 2, 1]}
    page = report([(1, 2), (2, 3), (3, 4)], vertices=pa.table(towns))
    assert page.places == {"Ash (1)": (0, 32768), "2": (SIDE, 32768), "x" * 79 + "…": (SIDE, 0)}
    assert page.summary["map"] and "1 linked vertex is left out" in page.words("Map")


@pytest.mark.parametrize("x", [[5.0, 5.0, 5.0], [math.nan, math.inf, None]])
def test_useless_coordinates_give_way_to_a_layout(here, x):
    page = report([(1, 2), (2, 3)], vertices=pa.table({"id": [1, 2, 3], "x": x, "y": x}))
    assert len(set(page.places.values())) == 3 and not page.summary["map"]
    assert "linked ones are placed close" in page.words("Map")


def test_the_same_map_when_the_places_do_not_fit_in_memory(here):
    ids = np.arange(80_000)
    places = pa.table({"id": ids, "x": ids % 283, "y": ids // 283})
    links = pa.table({"src": ids[:600], "dst": ids[:600] * 131 + 1})
    graph = eg.import_edges(links, "g.emg", vertices=places)
    maps = [
        report(graph, source=0, samples=20, **memory).sections["Map"]
        for memory in ({}, {"work_memory": "1MiB"})
    ]
    assert maps[0] == maps[1]
