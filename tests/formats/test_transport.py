"""TNTP, GMNS and the DIMACS flow formats."""

import pytest

import emgraph as eg
from tests.support import TINY, real_data, rows

HEAD = "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 4\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 3\n"
END = "<END OF METADATA>\n"
COLUMNS = "~\tinit\tterm\tcapacity\tlength\tfft\tb\tpower\tspeed\ttoll\ttype\t;\n"
LINKS = [
    "1\t3\t1500000\t2\t5\t0.15\t4\t0\t7\t1",
    "1\t3\t9\t2\t6\t0\t0\t0\t0\t1",
    "3\t2\t9\t1\t0\t1\t1\t0\t0\t1",
]
EDGES = [(1, 3, 5, 1_500_000, 0.15, 4), (1, 3, 6, 9, 0, 0), (3, 2, 0, 9, 1, 1)]


def net(head=HEAD, end=END, columns=COLUMNS, row="\t{}\t;\n"):
    return head + end + columns + "".join(map(row.format, LINKS))


def imported(here, text, name="city_net.tntp"):
    (here / name).write_text(text, newline="")
    return eg.import_edges(name, "g.emg", overwrite=True, verify=True)


def query(graph, text):
    return rows(eg.sql(graph, f"{text} ORDER BY ALL"))


@pytest.mark.parametrize(
    "text",
    [
        net(),
        net(head=HEAD.replace("> ", ">\t\t").replace("\n", " \t\n")),
        net(end="<END OF METADATA> and some words\n\n~ a comment\n"),
        net(row="{};\n"),
        net(row="{}\r\n"),
        net(row="  {} ;\n").replace("\t", " "),
        net().replace("1500000", "1.5e+006"),
        net(columns="~ from to capacity length time b power ;\n"),
        net(columns=""),
    ],
)
def test_a_network_in_each_spelling(here, text):
    graph = imported(here, text)
    assert query(graph, "SELECT src, dst, weight, capacity, b, power FROM edges") == EDGES
    zones = [(1, True), (2, True), (3, False), (4, False)]
    assert query(graph, "SELECT id, centroid FROM vertices") == zones
    assert graph.summary["directed"]


def test_only_a_column_called_toll_is_one(here):
    assert query(imported(here, net()), "SELECT max(toll) FROM edges") == [(7,)]
    assert "toll" not in eg.sql(imported(here, net().replace("toll", "kind")), "FROM edges").columns


def test_without_a_first_thru_node_all_are_open_and_a_node_file_gives_places(here):
    (here / "city_node.tntp").write_text("node\tX\tY\t;\n1\t0.5\t2\t;\n3\t4\t5\t;\n")
    graph = imported(here, net().replace("<FIRST THRU NODE> 3\n", ""))
    assert query(graph, "SELECT count_if(centroid), sum(x), sum(y) FROM vertices") == [(0, 4.5, 7)]


def test_trips(here):
    graph = imported(here, net())
    trips = "<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 13\n" + END
    trips += "\nOrigin \t1\n 1 :  0.0;  2:1.25e+001; ~ noted\n\nOrigin 3\n\nOrigin 2  2 : .5\n"
    (here / "trips.tntp").write_text(trips)
    assert eg.assign(graph, "trips.tntp", **TINY).summary["routed"] == 13
    with pytest.raises(eg.EmgraphError, match=r"is a network\. Name the file of its trips"):
        eg.assign(graph, "city_net.tntp")
    (here / "trips.tntp").write_text(trips + "1 : many;\n")
    with pytest.raises(eg.EmgraphError, match=r"trips.tntp, line 11 .*expected trips"):
        eg.assign(graph, "trips.tntp")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (net().replace("\t0.15\t", "\tx\t"), r"line 7 .*expected two nodes"),
        (net().replace("LINKS> 3", "LINKS> 4"), "its header says 4"),
        (net().replace("NODES> 4", "NODES> four"), "Make it a whole number"),
    ],
)
def test_a_bad_network_is_named(here, text, message):
    with pytest.raises(eg.EmgraphError, match=message):
        imported(here, text)


def test_gmns_units_lanes_and_two_way_links(here):
    (folder := here / "town").mkdir()
    (folder / "config.csv").write_text("dataset_name,long_length,speed\ntown,km,kph\n")
    (folder / "node.csv").write_text(
        "node_id,x_coord,y_coord,node_type\n1,0,0,centroid\n2,1,0,\n3,2,0,\n"
    )
    (folder / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes\n"
        "a b,1,2,,2,60,900,2\nc,2,3,false,1,30,500,\n"
    )
    for given, options in ("town", {}), ("town/link.csv", {"format": "gmns"}):
        graph = eg.import_edges(given, "g.emg", overwrite=True, verify=True, **options)
        links = [(1, 2, 2, 1800, "a b"), (2, 3, 2, 500, "c"), (3, 2, 2, 500, "c")]
        assert query(graph, "SELECT src, dst, weight, capacity, link_id FROM edges") == links
        assert query(graph, "SELECT id, x FROM vertices WHERE centroid") == [(1, 0)]


def test_published_gmns_networks(here):
    for name, sizes in ("lima", (2232, 6095)), ("freeway-interchange", (10, 12)):
        summary = eg.import_edges(real_data(f"gmns/{name}"), f"{name}.emg").summary
        assert (summary["vertices"], summary["edges"]) == sizes


def test_a_maximum_flow_problem(here):
    text = "c mine\np max 4 3\nn 1 s\nn 3 t\nc arcs\na 1 2 5\na 1 2 2\na 2 3 9\n"
    graph = imported(here, text, "p.max")
    assert (graph.summary["vertices"], eg.flow(graph).summary["value"]) == (4, 7)
    with pytest.raises(eg.EmgraphError, match=r"p.max, line 4 .*s or t"):
        imported(here, text.replace("3 t", "3 x"), "p.max")


def test_trips_that_are_cut_short_get_a_warning(here, caplog):
    graph = imported(here, net())
    for stated, warned in ("13", False), ("100.0", True):
        head = f"<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> {stated}\n{END}"
        (here / "trips.tntp").write_text(head + "Origin 1\n2 : 12.5;\n")
        eg.assign(graph, "trips.tntp")
        assert ("has 12.5 trips, but its header says" in caplog.text) == warned


@pytest.mark.parametrize("zone", [1, 2])
def test_gmns_with_one_unit_and_with_zones_that_are_not_nodes(here, caplog, zone):
    (folder := here / "town").mkdir()
    (folder / "config.csv").write_text("Dataset Name,Long Length\ntown,km\n")
    (folder / "node.csv").write_text(f"node_id,zone_id\n1,{zone}\n2,\n")
    (folder / "link.csv").write_text("from_node_id,to_node_id,length,free_speed\n1,2,2,60\n")
    (folder / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n1,2,5\n")
    assert query(eg.import_edges("town", "g.emg"), "SELECT weight FROM edges") == [(2,)]
    assert ("has no node 2 in zone 2" in caplog.text) == (zone == 2)


def test_dimacs_arcs_without_a_problem_line(here):
    for name in "roads.gr", "roads.txt":
        (here / name).write_text("c a comment\na 0 1 7\na 1 2 0\n")
    for graph, options in ("roads.gr", {}), ("roads.txt", {"format": "dimacs"}):
        assert rows(eg.sssp(graph, 1, **options)) == [(1, 0), (2, 0)]
    (here / "roads.gr").write_text("a 0 1 7\na 1 2 0\n")
    assert rows(eg.sssp("roads.gr", 1, src="2", dst="3", weight="4")) == [(0, 7), (1, 0), (2, 0)]
