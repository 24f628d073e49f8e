import networkx as nx
import pyarrow as pa

import emgraph as eg
from tests.reporting.pages import report

TITLE = "Worst failures"


def network(rows, **options):
    names = "src", "dst", "km", "capacity"
    links = pa.table(dict(zip(names, zip(*rows, strict=True), strict=True)))
    return eg.import_edges(links, "g.emg", weight="km", keep="capacity", **options)


def test_failures_under_demands(here):
    graph = network(
        [("a", "b", 1, 20), ("b", "c", 1, 20), ("a", "c", 5, 4), ("c", "e", 1, 8), ("a", "z", 1, 1)]
    )
    page = report(graph, demands=[("a", "c", 10), ("e", "c", 2)])
    assert list(page.sections)[:3] == ["Busiest links", TITLE, "Map"]
    assert page.rows(TITLE) == [
        ["F1", "c - e", "2", "0%", "50%"],
        ["F2", "a - c (2 links; worst a - b)", "0", "136%", "250%"],  # 10 * (5 - 2) of 22
    ]
    assert "cut off a demand of 2." in page.words(TITLE) and "reaches 250%" in page.words(TITLE)
    assert [mark["label"] for mark in page.map["marks"] if mark["failure"]] == ["F1", "F2"]


def test_a_failure_that_only_fills_another_link(here):
    graph = network([(1, 2, 1, 10), (1, 2, 1, 10)], duplicates="keep")
    page = report(graph, demands=[(1, 2, 12)])
    assert page.rows(TITLE) == [["F1", "1 - 2", "0%", "120%"]]


def test_both_tables_route_through_zones(here):
    zones = pa.table({"id": [1, 2, 3], "centroid": [False, True, False]})
    graph = network([(1, 2, 1, 9), (2, 3, 1, 9), (1, 3, 7, 9)], vertices=zones)
    page = report(graph, demands=[(1, 3, 1)])
    assert "The cost, now 2," in page.words(TITLE)


def test_without_demands_a_chain_of_bridges_is_one_failure(here):
    assert report(list(nx.barbell_graph(12, 5).edges)).rows(TITLE) == [
        ["F1", "11 - 17 (6 links; worst 13 - 14)", "210"]
    ]
    assert "No single link's failure" in report(list(nx.cycle_graph(4).edges)).words(TITLE)


def test_the_rest_goes_on_when_failures_do_not_fit(here):
    graph = eg.generate("grid", "g.emg", scale=12)
    page = report(graph, demands=[(0, 1, 3)], work_memory="1MiB")
    assert "not worked out" in page.words(TITLE) and "--work-memory" in page.words(TITLE)
    assert page.rows("Busiest links") == [["1", "0 → 1", "3"]]
