"""A command on a view equals that command on a fresh import of the same edges."""

import hashlib
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from tests.engine.calls import calls
from tests.support import ID_KINDS, ROOT, TINY, cli, rows, spilled

ISLANDS = ROOT / "datasets" / "islands.csv"

# SQL, and the same in Python on (src, dst, weight, cost).
CONDITIONS = {
    None: lambda *_: True,
    "weight > 1": lambda s, d, w, c: w > 1,
    "cost < 2.5 OR src = dst": lambda s, d, w, c: c < 2.5 or s == d,
    "src < dst AND nullif(weight, 2) > 0": lambda s, d, w, c: s < d and w != 2,
}
WEIGHTS = {
    None: lambda w, c: w,
    "cost": lambda w, c: c,
    "2 * cost": lambda w, c: 2 * c,  # whole, and so exact
    "4 - weight": lambda w, c: 4 - w,
    "none": None,
}

VIEWED = {
    "components": {"strong": True},
    "congestion": {"all": True},
    "traffic": {"all_pairs": True, "capacity": "cost"},
    "upgrade": {"budget": 1, "delay": "height"},
}


def imported(path, vertices, edges, directed, duplicates, weighted=True):
    """`vertices` maps ids to a height."""
    kind = pa.array([*vertices] or [0]).type
    src, dst, weight, cost = ([edge[i] for edge in edges] for i in range(4))
    table = {"src": pa.array(src, kind), "dst": pa.array(dst, kind)}
    table |= {"weight": pa.array(weight, pa.float64())} if weighted else {}
    table |= {"cost": pa.array(cost, pa.float64())}
    heights = {"id": pa.array(vertices, kind), "height": pa.array(vertices.values(), pa.int64())}
    options = {"directed": directed, "duplicates": duplicates, "keep": "cost"}
    options |= {} if weighted else {"weight": "none"}
    return eg.import_edges(pa.table(table), path, vertices=pa.table(heights), **options)


def outcome(command, graph, arguments):
    try:
        result = getattr(eg, command)(graph, **arguments)
    except eg.EmgraphError as error:
        return str(error)
    return result.to_arrow(), result.summary


@settings(max_examples=14)
@given(st.data())
def test_a_view_equals_a_fresh_import(data):
    ids = sorted(data.draw(st.sets(data.draw(st.sampled_from(ID_KINDS)), min_size=3, max_size=9)))
    vertices = {vertex: data.draw(st.integers(1, 4)) for vertex in ids}
    ends, costs = st.sampled_from(ids), st.sampled_from([0.5, 1.5, 2, 3])
    edges = data.draw(st.lists(st.tuples(ends, ends, st.integers(1, 3), costs), min_size=6))
    directed, duplicates = data.draw(st.booleans()), data.draw(st.sampled_from(["min", "keep"]))
    where, weight = (data.draw(st.sampled_from(list(known))) for known in (CONDITIONS, WEIGHTS))
    highest, budget = data.draw(st.sampled_from([None, 3])), data.draw(st.sampled_from([{}, TINY]))
    with tempfile.TemporaryDirectory() as folder:
        whole = imported(Path(folder, "whole.emg"), vertices, edges, directed, duplicates)
        stored = rows(eg.sql(whole, "FROM edges ORDER BY src, dst, weight"))
        listable = [st.none(), st.lists(ends, max_size=1)]
        listable.append(st.lists(st.sampled_from([edge[:2] for edge in stored]), max_size=2))
        without = data.draw(st.one_of(listable))
        view = {"where": where, "weight": weight, "without": without}
        view["vertex_where"] = highest and f"height <= {highest}"

        left = {
            v: h for v, h in vertices.items() if h <= (highest or h) and v not in (without or ())
        }
        kept = [
            (s, d, WEIGHTS[weight] and WEIGHTS[weight](w, c), c)
            for s, d, w, c in stored
            if s in left
            and d in left
            and (s, d) not in (without or ())
            and CONDITIONS[where](s, d, w, c)
        ]
        if not kept:  # an import of no rows cannot know the columns' types
            assert eg.info(whole, **view, verify=True).summary["edges"] == 0
            return
        fresh = imported(
            Path(folder, "fresh.emg"), left, kept, directed, duplicates, weight != "none"
        )
        shared = whole.view(**view, **budget)
        written = eg.subgraph(whole, Path(folder, "part.emg"), **view, **budget, verify=True)
        for command, arguments in calls(sorted(left), VIEWED).items():
            expected = outcome(command, fresh, arguments | budget)
            graph, options = data.draw(
                st.sampled_from([(whole, view), (shared, {}), (written, {})])
            )
            assert outcome(command, graph, arguments | options | budget) == expected, command


def digest(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return [(path, hashlib.sha256(path.read_bytes()).hexdigest()) for path in files]


@pytest.mark.parametrize("name", [int, "town {:06}".format], ids=["numbers", "text"])
def test_a_view_of_a_graph_that_does_not_fit(tmp_path, name):
    rng, n = np.random.default_rng(1), 150_000
    ids = pa.array([name(3 * number) for number in range(n)])
    src, dst = np.sort(rng.integers(0, n, (2, 200_000)), axis=0)
    score, gone = rng.integers(0, 100, len(src)), rng.permutation(n)[:20_000]

    def store(title, chosen, vertices, **columns):
        table = pa.table({"src": ids.take(src), "dst": ids.take(dst), **columns}).filter(chosen)
        listed = pa.table({"id": ids, "number": np.arange(n)}).take(vertices)
        return eg.import_edges(
            table,
            tmp_path / title,
            vertices=listed,
            duplicates="keep",
            keep=[*columns.keys() - {"weight"}],
        )

    whole = store("whole.emg", src >= 0, np.arange(n), score=score)
    left = np.setdiff1d(np.flatnonzero(np.arange(n) % 7), gone)
    chosen = np.isin(src, left) & np.isin(dst, left) & (score > 10) & (src != dst)
    fresh = store("fresh.emg", chosen, left, weight=score / 4)
    view = {"where": "score > 10 AND src <> dst", "vertex_where": "number % 7 > 0"}
    view |= {"weight": "score / 4", "without": pa.table({"id": ids.take(gone)})}
    before = digest(whole.path)
    for command in (eg.components, eg.mst):
        found = command(whole, **view, **TINY)
        assert spilled(found)
        assert found.to_arrow() == command(fresh).to_arrow()
    assert digest(whole.path) == before


@pytest.fixture
def islands(here):
    return eg.import_edges(ISLANDS, "islands.emg", weight="km", keep="capacity")


def test_a_view_leaves_the_store_and_the_scratch_folder_alone(islands, here):
    before = digest(islands.path)
    view = islands.view(where="capacity > 10", scratch="scratch")
    assert eg.route(view, "Alder", "Fir", method="landmarks").summary["distance"] == 24
    assert eg.cluster(view).summary["clusters"] == 4
    narrower = pickle.loads(pickle.dumps(view.view(without=["Elm"])))
    assert (narrower.summary["vertices"], narrower.summary["edges"]) == (10, 5)
    assert "view of 'islands.emg'" in repr(view) and view.to_networkx().number_of_edges() == 8
    del view, narrower
    assert (digest(islands.path), list((here / "scratch").iterdir())) == (before, [])


@pytest.mark.parametrize(
    ("text", "vertices", "edges"),
    [
        ("Elm\nOak\n", 9, 10),
        ("id\nElm\n", 10, 11),
        ("vertex,congestion\nElm,4.5\n", 10, 11),
        ("Elm,Dogwood\n", 11, 13),
        ("Elm Dogwood\nOak Maple\n", 11, 12),
        ("weight,src,dst\n12,Dogwood,Elm\n", 11, 13),
        ("", 11, 14),
    ],
)
def test_without_a_file(islands, text, vertices, edges):
    Path("out.csv").write_text(text)
    summary = eg.info(islands, without="out.csv").summary
    assert (summary["vertices"], summary["edges"]) == (vertices, edges)


def test_without_a_result_an_array_or_a_pipe(islands):
    assert eg.components(islands, without=eg.bridges(islands)).summary["components"] == 4
    assert eg.info(islands, without=eg.bfs(islands, "Oak")).summary["vertices"] == 9
    assert eg.info(islands, without=np.array([["Oak", "Maple"]])).summary["edges"] == 13
    assert eg.info(islands, without=eg.route(islands, "Oak", "Maple")).summary["vertices"] == 9
    assert eg.info(islands, without=pa.array(["Oak"])).summary["vertices"] == 10
    reader = pa.table({"a": ["Oak"], "b": ["Maple"]}).to_reader()
    assert eg.info(islands, without=reader).summary["edges"] == 13
    copy = pickle.loads(pickle.dumps(islands.view(without=eg.bridges(islands))))
    assert copy.summary["edges"] == 12
    done = cli(
        "export", "islands.emg", "-", "--without", "-", "--where", "weight < 3", input="Oak\n"
    )
    assert done.stdout.split()[1:] == ['"Hazel","Juniper",2,40'], done.stderr


@pytest.mark.parametrize(
    ("view", "message"),
    [
        ({"where": "capacty > 1"}, "no column 'capacty'. Did you mean 'capacity'"),
        ({"where": "weight >"}, "--where 'weight >'.*Fix the SQL"),
        ({"where": "src"}, "gives VARCHAR. It must give true or false"),
        ({"where": ""}, "takes an expression"),
        ({"where": "true) FROM x; SELECT (1"}, "--where"),
        ({"where": "src::INT > 1"}, "--where failed on a row.*Alder"),
        ({"vertex_where": "height > 1"}, "no column 'height'.*--vertices"),
        ({"weight": "weight / max(weight) OVER ()"}, "one row at a time"),
        ({"weight": "sum(weight)"}, "one row at a time"),
        ({"weight": "dst"}, "must give a number"),
        ({"weight": "nullif(capacity, 100)"}, r"no value for the edge \('Dogwood', 'Elm'\)"),
        ({"weight": "1 / (weight - 12)"}, r"inf for the edge \('Dogwood', 'Elm'\)"),
        ({"without": ["Elk"]}, "no vertex 'Elk'"),
        ({"without": [("Oak", "Elm")]}, r"\('Elm', 'Oak'\), and the graph has no such edge"),
        ({"where": "COLUMNS(*) IS NOT NULL"}, "Name them: src, dst, weight, capacity"),
        ({"weight": "#3"}, "Name them"),
        ({"directed": True}, "--directed says how to read an edge file"),
        ({"directed": False}, "--undirected says how to read an edge file"),
    ],
)
def test_a_bad_view_is_explained(islands, view, message):
    with pytest.raises(eg.EmgraphError, match=message):
        eg.mst(islands, **view)


@pytest.mark.parametrize(
    "where",
    [
        "cost$ > 1",
        "€ + 1 > 2",
        "weight > 0 -- it's always\n AND cost$ > 1 -- isn't it",
        "/* it's */ cost$ > 1 AND '#1 columns(' <> ''",
    ],
)
def test_columns_are_found_whatever_surrounds_them(tmp_path, where):
    table = pa.table({"src": [1, 2], "dst": [2, 3], "weight": [5, 6], "cost$": [1, 2], "€": [1, 2]})
    graph = eg.import_edges(table, tmp_path / "g.emg", keep=["cost$", "€"])
    assert rows(eg.mst(graph, where=where)) == [(2, 3, 6)]


def test_a_weight_is_worked_out_only_for_the_edges_that_stay(islands):
    found = eg.mst(islands, where="capacity < 100", weight="nullif(capacity, 100) // 10")
    assert found.summary["total_weight"] == 18


def test_an_edge_file_takes_the_imports_options_and_keeps_what_the_view_names(here):
    Path("e.csv").write_text("title\nto;from;travel time;km\nb;a;1,5;9\nc;b;2;1\nc;a;9;2\n")
    options = {"skip_lines": 1, "decimal": "comma", "directed": True, "source": "a"}
    assert rows(eg.sssp("e.csv", weight="travel time", **options))[-1] == ("c", 3.5)
    assert rows(eg.sssp("e.csv", weight='"travel time" + km', **options))[-1] == ("c", 11)
    assert rows(eg.sssp("e.csv", weight="km", where="km <> 2", **options))[-1] == ("c", 10)
    assert rows(eg.bfs("e.csv", where="\"to\" <> 'b'", **options)) == [("a", 0), ("c", 1)]


def test_views_in_a_pipeline_bind_parameters_as_values(islands):
    Path("gone.csv").write_text("Oak\n")
    Path("p.toml").write_text(
        """
        [parameters]
        town = "Elm"
        [steps.parts]
        command = "components"
        graph = "islands.emg"
        where = "src <> $town AND dst <> $town"
        without = "gone.csv"
        out = "parts.csv"
        """
    )

    def lines(**settings):
        return eg.run("p.toml", set=settings).summary["ran"], Path("parts.csv").read_text().replace(
            '"', ""
        ).split()

    assert "Elm,Elm" in lines()[1] and lines()[0] == 0
    assert "Elm,Alder" in lines(town="x' OR src = 'Elm")[1]
    Path("gone.csv").write_text("Maple\n")
    assert "Oak,Oak" in lines(town="x' OR src = 'Elm")[1]
