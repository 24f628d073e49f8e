import os
import re
import threading
from pathlib import Path

import networkx as nx
import pyarrow as pa
import pytest

import emgraph as eg
from emgraph.reporting import numbers, survey
from emgraph.reporting.roads import Link, roads_of
from tests.reporting.pages import report
from tests.support import ROOT, Sample, cli

# A square with a tail: a-b-c is the short way round, and c-e the only way to e.
LINKS = "src,dst,km,capacity,spare\na,b,1,10,100\nb,c,1,40,\na,d,2,5,100\nd,c,2,5,100\nc,e,1,8,0\n"
DEMANDS = [("a", "c", 12), ("e", "a", 4), ("d", "c", 1)]


@pytest.fixture
def square(here):
    Path("links.csv").write_text(LINKS)
    return eg.import_edges("links.csv", "g.emg", weight="km", keep=["capacity", "spare"])


def test_overloaded_links_lead(square):
    page = report(square, demands=DEMANDS, verify=True)
    assert next(iter(page.sections)) == "Overloaded links"
    assert "1 link is overloaded. The highest utilization is 120%." in page.words(
        "Overloaded links"
    )
    assert page.rows("Overloaded links") == [
        ["1", "a → b", "12", "10", "120%"],
        ["2", "e → c", "4", "8", "50%"],
        ["3", "b → c", "12", "40", "30%"],
        ["4", "d → c", "1", "5", "20%"],
    ]
    assert (page.summary["overloaded"], page.summary["max_utilization"]) == (1, 1.2)
    red, at = page.map["layers"][-1], page.places
    assert red["colour"] == "#b5121b" and red["lines"].tolist() == [[*at["a"], *at["b"]]]
    assert len(page.map["layers"][0]["lines"]) == 1  # a-d alone carries nothing


def test_capacities_that_are_missing_or_zero_in_a_view(square):
    page = report(
        square, demands=DEMANDS, capacity="spare", where="src <> 'a' OR dst <> 'd'", top=2
    )
    assert [row[1:] for row in page.rows("Overloaded links")] == [
        ["e → c", "4", "0", "∞"],
        ["a → b", "12", "100", "12%"],
    ]
    assert "have no capacity" in page.words("Overloaded links")


def test_demands_without_capacities_or_a_route(here):
    page = report([(1, 2), (2, 3), (8, 9)], demands=[(1, 3, 2.5), (1, 9, 7)])
    assert page.rows("Busiest links") == [["1", "1 - 3 (2 links; worst 1 → 2)", "2.5"]]
    assert "A demand of 7 has no route" in page.words("Busiest links")
    assert "overloaded" not in page.summary


@pytest.mark.parametrize("kind", ["iterator", "reader", "pipe"])
def test_demands_that_can_be_read_only_once(square, kind):
    expected = report(square, demands=DEMANDS).sections
    demands = iter(DEMANDS)
    if kind == "reader":
        columns = zip(["source", "target", "amount"], zip(*DEMANDS, strict=True), strict=True)
        demands = pa.table(dict(columns)).to_reader()
    if kind == "pipe":
        os.mkfifo(demands := Path("demands.csv"))
        lines = "source,target,amount\n" + "".join(f"{s},{t},{x}\n" for s, t, x in DEMANDS)
        threading.Thread(target=demands.write_text, args=[lines], daemon=True).start()
    assert report(square, demands=demands).sections == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": "spare"}, "Give both"),
        ({"demands": DEMANDS, "samples": 5}, "Leave --samples out"),
        ({"demands": DEMANDS, "capacity": "spar"}, "Did you mean 'spare'"),
        ({"demands": [("a", "z", 1)]}, "'z'"),
    ],
)
def test_refusals_leave_no_page(square, options, message):
    with pytest.raises(eg.EmgraphError, match=message):
        report(square, **options)
    assert not Path("report.html").exists()


def test_a_step_refuses_in_the_words_of_the_command_line(square):
    Path("d.csv").write_text("source,target,amount\na,c,1\n")
    done = cli("report", "g.emg", "--demands", "d.csv", "--capacity", "gbps", "--out", "r.html")
    assert done.returncode == 1 and "--capacity: the graph has no numeric" in done.stderr


def test_a_long_bridge_is_one_road(here):
    page = report(list(nx.barbell_graph(12, 5).edges), top=2)
    assert page.rows("Busiest links")[0] == ["1", "11 - 17 (6 links; worst 13 - 14)", "210"]
    assert "links" not in page.rows("Busiest links")[1][1]


def test_a_small_world_is_asked_only_for_its_top(here, monkeypatch):
    monkeypatch.setattr(survey, "MOST_LOADED", 20)
    page = report(list(nx.barbell_graph(12, 5).edges), top=2)
    assert [row[1] for row in page.rows("Busiest links")] == ["13 - 14", "14 - 15"]


@pytest.mark.parametrize(
    ("links", "courses"),
    [
        ([(2, 3, 10), (1, 2, 9), (4, 3, 8), (3, 9, 1)], [[1, 2, 3, 4], [3, 9]]),  # past a ramp
        ([(0, 1, 10), (0, 2, 9), (0, 3, 8)], [[0, 1], [0, 2], [0, 3]]),  # a hub
        ([(0, 1, 10), (1, 2, 6)], [[0, 1], [1, 2]]),  # a sudden drop
        ([(0, 1, 10), (1, 2, 8), (2, 3, 6), (3, 4, 4.5)], [[0, 1, 2, 3], [3, 4]]),  # a slow one
        ([(0, 1, 101), (1, 2, 99)], [[0, 1], [1, 2]]),  # only one is overloaded
        ([(0, 1, 5), (1, 2, 5), (2, 0, 5)], [[0, 1, 2, 0]]),
    ],
)
def test_where_roads_end(links, courses):
    roads = roads_of([Link(u, v, load, load, load > 100) for u, v, load in links], 10)
    assert [road.vertices for road in roads] == courses


def test_estimates_are_rounded_and_their_bounds_still_hold(here):
    graph = eg.generate("grid", "grid.emg", scale=10, weights=9)
    [best] = eg.congestion(graph, top=1, samples=60).to_arrow().to_pylist()
    page = report(graph, samples=60)
    _, _, value, bounds = page.rows("Busiest links")[0]
    low, high = (int(bound.replace(",", "")) for bound in bounds.split(" to "))
    assert low <= best["low"] and best["high"] <= high and low % 10_000 == high % 10_000 == 0
    assert value == f"{round(best['congestion'], -4):,.0f}"
    assert re.findall('alt="(.*?)"', page.html) == ["Levels"]
    assert "have no coordinates" in page.words("No map") and "<script" not in page.html


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ((5_432_109_876, 4.91e9, 5.93e9), ("5.4 billion", "4.9 to 6.0 billion")),
        ((123_456, 123_000, 123_900), ("123,500", "123,000 to 123,900")),
        ((7.2e6, 0, 9e9), ("7 million", "0 to 9,000 million")),
        ((12.4, 12.1, 12.6), ("12", "12 to 13")),
    ],
)
def test_an_estimates_digits(figures, words):
    assert numbers.estimate(*figures) == words


def test_a_percentage_never_rounds_to_none_or_full():
    shares = 0, 1e-9, 0.0004, 0.068, 0.9996, 1, 1.002, 1 + 1e-9, 12.5
    words = "0% <0.001% 0.04% 6.8% 99.96% 100% 100.2% >100% 1,250%"
    assert list(map(numbers.percent, shares)) == words.split()


def test_a_small_graphs_shape_takes_sentences_and_no_chart(here):
    places = ROOT / "datasets" / "islands-places.csv"
    page = report(ROOT / "datasets" / "islands.csv", vertices=places)
    assert page.words("Shape") == (
        "The degrees range from 0 to 4. There are 3 components, and the largest has 75% of the "
        "vertices. 9 vertices are within 4 hops of vertex Alder."
    )
    assert re.findall('alt="(.*?)"', page.html) == ["Map"]


def test_wide_distributions_are_charted(here):
    stars = [(size * 100, size * 100 + i) for size in (1, 3, 7, 15, 31) for i in range(1, size + 1)]
    charts = re.findall('alt="(.*?)"', report(stars).html)
    assert charts == ["Map", "Degrees", "Components", "Communities"]


@pytest.mark.parametrize("demands", [False, True])
@pytest.mark.parametrize(
    "sample", [Sample([7], []), Sample([7], [(7, 7, 1)], True), Sample([1, 7], [(1, 7, 0)], True)]
)
def test_degenerate_graphs(here, sample, demands):
    page = report(sample.store(here), demands=[(7, 7, 1)] if demands else None)
    assert page.summary["map"] is False and f"<p>{len(sample.vertices)} vert" in page.html


def test_no_vertices(here):
    assert list(report(Sample([], []).store(here)).sections) == ["No map"]


def test_long_ids_in_little_memory(here):
    ids = pa.array([f"{i:05}" + os.urandom(500).hex() for i in range(20_000)])
    graph = eg.import_edges(pa.table({"src": ids[:-1], "dst": ids[1:]}), "g.emg")
    page = report(graph, demands=[(ids[0].as_py(), ids[-1].as_py(), 1)], work_memory="8MiB")
    [[_, road, _]] = page.rows("Busiest links")
    assert road.startswith("00000") and "19,999 links" in road and len(page.html) < 100_000
