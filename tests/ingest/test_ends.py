"""Which columns become the ends, and what is said when that is a guess."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse

import emgraph as eg
from tests.importing import imported, load, saved, table
from tests.ingest.test_listed import listed
from tests.support import cli

pytestmark = pytest.mark.usefixtures("here")

EDGES = [(21, 22), (22, 25), (23, 21), (24, 23), (25, 21), (25, 24)]
VALUES = {
    "S": [src for src, _ in EDGES],
    "D": [dst for _, dst in EDGES],
    "n": [700, 710, 720, 730, 740, 750],
    "m": [3, 3, 4, 3, 4, 3],
    "f": [0.5, 0.25, 1.5, 2.75, 0.125, 3.5],
    "t": [f"2024-03-0{day} 08:00:00" for day in range(1, 7)],
    "e": [1_700_000_000 + 60 * minute for minute in range(6)],
    "y": [1998, 2001, 2001, 2004, 2010, 2011],
    "z": [2001, 2004, 2010, 2011, 2020, 2020],
    "w": ["red", "red", "tan", "red", "tan", "red"],
}


def columns(layout):
    """`when=t` is a column `when` of times; S and D are the true ends."""
    return {name: VALUES[kind] for name, kind in (part.split("=") for part in layout.split())}


def in_every_form(layout):
    frame = pd.DataFrame(columns(layout))
    frame.to_csv("edges.csv", index=False)
    frame.to_json("edges.jsonl", orient="records", lines=True)
    pq.write_table(pa.table(columns(layout)), "edges.parquet")
    return ["edges.csv", "edges.jsonl", "edges.parquet", pa.table(columns(layout)).to_reader(4)]


def warnings(graph):
    return " ".join(graph.summary["warnings"])


@pytest.mark.parametrize(
    ("layout", "guessed"),
    [
        ("~id=n ~to=D ~from=S ~label=w", False),
        ("Group=w (From)=S (To)=D", False),
        ("joinDate=e Member1.id=S Member2.id=D", False),
        ("score=f p_value=f record_id_left=S record_id_right=D", False),
        ("trip=n started_at=t ended_at=t end_dock_id=D start_dock_id=S", False),
        ("hash=n payee=D payer=S", False),
        ("head=S relation=w tail=D", False),
        ("from=t to=t node_a=S node_b=D", False),
        ("src_port=n dst_port=m src_addr=S dst_addr=D", False),
        ("from_port=S to_port=D tonnage=f", False),
        ("source=S target=D source_city=w target_city=w", False),
        ("user_id=S item_id=D rating=f timestamp=e", False),
        ("foo=S bar=D baz=n", False),
        ("id=S parent_id=D title=w", False),
        ("fare=f party_count=m OnZone=S OffZone=D", True),
        ("created_at=t who=S whom=D", True),
        ("employee=S manager=D desk_from=n desk_to=m", False),
        ("row=S col=D data=f", False),
        ("id=S parent_id=D depth=m", False),
        ("hash=n block=m sender_id=S receiver_id=D", True),
    ],
)
def test_the_ends_are_found_by_name_and_content(layout, guessed):
    for source in in_every_form(layout):
        graph = load(source, directed=True)
        assert (table(graph), "--src" in warnings(graph)) == (EDGES, guessed)


def test_a_guess_keeps_the_first_columns_and_a_sure_mistake_is_refused():
    graph = load(columns("foo=n bar=m baz=w"))
    assert "the columns foo and bar were taken" in warnings(graph)
    assert warnings(load(columns("foo=n bar=m baz=w"), src="foo", dst="bar")) == ""
    with pytest.raises(eg.EmgraphError, match="cannot tell which columns"):
        load(columns("created_at=t foo=n bar=w"))
    assert table(load(columns("n=n gene_b=S gene_a=D"), dst="gene_a", directed=True)) == EDGES
    assert "columns 1 and 2 were taken" in warnings(imported("2024-01-05,1,2\n2024-01-06,2,3\n"))


@pytest.mark.parametrize(
    ("layout", "taken"),
    [
        ("gene=n disease=w pmid1=S pmid2=D", "gene and disease"),
        ("student=n school=w pre=S post=D", "student and school"),
        ("doctor=n patient=e address1=S address2=D", "doctor and patient"),
        ("player=n club=w season_id=S league_id=D", "player and club"),
        ("item=n category=w store_id=S shelf_id=D", "item and category"),
        ("worker=n project=w start=y end=z", "start and end"),
        ("who=n what=w from=t to=t", "from and to"),
        ("switch=S peer=D src_port=y dst_port=z", "src_port and dst_port"),
        ("id=S manager_id=D dept_id=m", "manager_id and dept_id"),
        ("user=n created=t visits=w", "user and created"),
    ],
)
def test_weak_evidence_gives_a_warning_and_changes_nothing(layout, taken):
    assert f"the columns {taken} were taken" in warnings(load(columns(layout)))


def test_ids_that_look_like_fractions_are_not_refused():
    text = "class,superclass,n\n1.1,1.2,7\n1.2,1.3,8\n1.3,1.1,9\n"
    assert table(imported(text, directed=True))[0] == ("1.1", "1.2")


def test_later_files_get_the_ends_of_the_first():
    pd.DataFrame(columns("fare=f party_count=m who=S whom=D")).to_csv("a.csv", index=False)
    saved("fare,party_count,who,whom\n1,2,30,31\n", "b.csv")
    assert table(load(["a.csv", "b.csv"], directed=True)) == [*EDGES, (30, 31)]
    saved("fare,party_count,who,whom\n1,2,40,41\n", "c.csv")
    assert table(eg.import_edges("c.csv", "graph.emg", append=True))[-1] == (40, 41)


@pytest.mark.parametrize(
    ("text", "doubt", "settled"),
    [
        ("1 2 1650000000\n2 3 1650000400\n", "--weight none", {"weight": "none"}),
        ("src,dst,value\n1,2,3\n", "--weight", {"weight": "value"}),
        ("Source,Target,Type\n1,2,Directed\n", "--directed", {"directed": True}),
        ("# edges from to\n1 2 3\n", "give --header", {"comments": True}),
        ("# day from to\n1 2 3\n", "give --comments", {"header": True}),
        ("1 jazz 3\n3 jazz 2\n", "--format triples", {"format": "triples"}),
        ("1\t2\n2\t\\N\n", "--null", {"null": "\\N", "bad_rows": "skip"}),
        ("from,to\nann,bo\nbo,NULL\n", "--null", {"text_ids": True}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(text, doubt, settled, caplog):
    assert doubt in warnings(imported(text))
    assert doubt in caplog.text
    assert warnings(imported(text, **settled)) == ""


def test_a_command_on_a_file_says_what_it_assumed():
    saved("foo,bar,baz\n1,2,3\n")
    said = cli("components", "edges").stderr
    assert "as csv: undirected, with the ends in columns foo and bar, and no weights" in said
    assert cli("components", "edges", "--quiet").stderr.startswith("Warning: edges: the columns")


@pytest.mark.parametrize("index", [["a", "b"], ["who", "whom"], [None, None]])
def test_ends_in_the_index(index):
    levels = pd.MultiIndex.from_tuples(EDGES, names=index)
    for layout in ("n=n", "count=m total=n"):
        frame = pd.DataFrame(columns(layout), levels)
        frame.to_parquet("edges.parquet")
        for source in (frame, "edges.parquet", pa.table(frame), frame.iloc[:, 0]):
            assert table(load(source, directed=True)) == EDGES
    frame = pd.DataFrame(columns("source=S target=D count=m"))
    assert table(load(frame.set_index("source"), directed=True)) == EDGES
    frame = pd.DataFrame(columns("x=S y=D day=t batch=m")).set_index(["day", "batch"])
    assert table(load(frame, directed=True)) == EDGES


@pytest.mark.parametrize("name", ["id", "station", None])
def test_vertex_ids_in_the_index(name):
    frame = pd.DataFrame({"floors": [4, 4, 9]}, pd.Index(["a", "b", "z"], name=name))
    frame.to_parquet("places.parquet")
    for vertices in (frame, "places.parquet"):
        graph = load([("a", "b")], vertices=vertices)
        assert table(graph, "vertices") == [("a", 4), ("b", 4), ("z", 9)]
    filtered = pd.DataFrame({"code": ["a", "b"], "floors": [4, 4]}, [7, 3])
    assert table(load([("a", "b")], vertices=filtered), "vertices") == [("a", 4), ("b", 4)]


def test_three_rows_of_three_may_be_a_matrix():
    symmetric = np.array([[0, 4, 0], [4, 0, 6], [0, 6, 0]])
    for source in (symmetric, pd.DataFrame(symmetric)):
        with pytest.raises(eg.EmgraphError, match='format="matrix"'):
            load(source)
        assert table(load(source, format="matrix")) == [(0, 1, 4), (1, 2, 6)]
    assert len(table(load(symmetric, src=1, dst=2, directed=True))) == 3
    assert "may be a matrix" in warnings(load(np.triu(symmetric)))
    assert warnings(load(np.array([[1, 2, 5], [1, 3, 7], [2, 3, 6]]))) == ""
    labelled = pd.DataFrame(np.triu(symmetric), [*"xyz"], [*"xyz"]).iloc[::-1]
    graph = load(labelled)
    assert (table(graph), graph.summary["directed"]) == ([("x", "y", 4), ("y", "z", 6)], True)


def test_stored_zeros():
    matrix = scipy.sparse.csr_array(([0, 5], ([0, 2], [1, 3])), (4, 4))
    graph = load(matrix)
    assert table(graph) == [(0, 1, 0), (2, 3, 5)]
    assert "eliminate_zeros" in warnings(graph)
    assert table(load(matrix.astype(bool))) == [(2, 3)]
    assert table(load(scipy.sparse.bsr_array(matrix.toarray(), blocksize=(2, 2)))) == [(2, 3, 5)]


@pytest.mark.parametrize(
    ("layout", "guessed"),
    [
        ("id=e source=S target=D demand=n", False),
        ("date=t origin=S destination=D mode=w trips=n", False),
        ("order=e sender=S receiver=D quantity=n", False),
        ("id=e source=S target=D tonnes=n", False),
        ("source=S target=D cars=n lorries=m", True),
    ],
)
def test_the_columns_of_demands(layout, guessed, caplog):
    graph = eg.import_edges(EDGES, "g.emg")
    expected = [(u - 21, v - 21, n) for (u, v), n in zip(EDGES, VALUES["n"], strict=True)]
    frame = pd.DataFrame(columns(layout))
    for source in (frame, frame.to_csv(index=False)):
        assert listed(graph, source, numbers=["amount"]) == expected
    assert ("cars as the amount" in caplog.text, bool(caplog.text)) == (guessed, guessed)


def test_demands_in_an_index_or_a_matrix():
    graph = eg.import_edges([("x", "y"), ("y", "z")], "g.emg")
    trips = pd.DataFrame({"o": [*"xxy"], "d": [*"zzx"]}).groupby(["o", "d"]).size()
    assert listed(graph, trips, numbers=["amount"]) == [(0, 2, 2), (1, 0, 1)]
    assert listed(graph, ",x,z\nx,0,1\nz,1,0\n", numbers=["amount"]) == [(0, 2, 1), (2, 0, 1)]
    assert listed(graph, "rank,vertex\n1,z\n2,x\n", ["source"]) == [(2,), (0,)]
