import datetime
import os
import tempfile
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.quotient import command
from tests.problems.graphs import LENGTHS, store_of
from tests.support import ID_KINDS, TINY, rows, samples, spilled


def tables(store):
    queries = "SELECT id, size FROM vertices", "SELECT src, dst, count, weight FROM edges"
    return [rows(eg.sql(store, f"{query} ORDER BY ALL")) for query in queries]


def brute_force(edges, group, directed):
    weights = defaultdict(list)
    for src, dst, weight in edges:
        if src in group and dst in group:
            ends = group[src], group[dst]
            weights[ends if directed else tuple(sorted(ends))].append(weight)
    added = [(*ends, len(own), sum(own)) for ends, own in weights.items()]
    return [sorted(Counter(group.values()).items()), sorted(added)]


@given(samples(weights=LENGTHS, most_vertices=8), st.data())
def test_agrees_with_brute_force(sample, data):
    names = data.draw(st.lists(data.draw(st.sampled_from(ID_KINDS)), min_size=1, max_size=4))
    choices = st.sampled_from(sample.vertices), st.sampled_from(names)
    group = data.draw(st.dictionaries(*choices, min_size=1))
    edges = [(u, v, weight if sample.weighted else 1) for u, v, weight in sample.edges]
    with sample.stored(duplicates="keep") as graph, tempfile.TemporaryDirectory() as folder:
        made = eg.quotient(graph, f"{folder}/q.emg", by=group, verify=True)
        assert tables(made) == brute_force(edges, group, sample.directed)
    assert made.summary["ungrouped"] == len(sample.vertices) - len(group)
    assert made.summary["directed"] == sample.directed


def test_in_little_memory(tmp_path):
    n, rng = 80_000, np.random.default_rng(0)
    src, dst = np.unique(np.sort(rng.integers(0, n, (n, 2)), axis=1), axis=0).T
    weights = rng.random(len(src))
    teams = [f"team {int(number)}" for number in rng.pareto(0.1, n) % 30_000]
    graph = store_of(tmp_path, src, dst, weights, {"id": np.arange(n), "team": teams})
    small = eg.quotient(graph, tmp_path / "small.emg", by="team", verify=True, **TINY)
    roomy = eg.quotient(graph, tmp_path / "roomy.emg", by="team", threads=1)
    edges = zip(src.tolist(), dst.tolist(), weights.tolist(), strict=True)
    sizes, added = brute_force(edges, dict(enumerate(teams)), False)
    found = tables(roomy)
    assert spilled(small) and tables(eg.open(small.path)) == found
    assert (found[0], [row[:3] for row in found[1]]) == (sizes, [row[:3] for row in added])
    assert np.allclose([row[3] for row in found[1]], [row[3] for row in added], rtol=1e-12)


@pytest.fixture
def graph(here):
    day = datetime.date(2020, 1, 2)
    columns = {"id": [1, 2, 3, 4], "floor": [7, 7, None, -1], "day": [day, day, day, None]}
    edges = [(1, 2, 5), (2, 4, 2**62), (1, 4, 2**62), (2, 3, 1)]
    return eg.import_edges(edges, "g.emg", vertices=pa.table(columns))


def test_columns_results_and_views(graph, caplog):
    def made(by, **options):
        return tables(eg.quotient(graph, "q.emg", by=by, overwrite=True, verify=True, **options))

    assert made("day") == [[("2020-01-02", 3)], [("2020-01-02", "2020-01-02", 2, 6)]]
    assert made("floor", weight="none") == [[(-1, 1), (7, 2)], [(-1, 7, 2, 2), (7, 7, 1, 1)]]
    parts = eg.components(graph, where="weight < 9", sizes=True, out="parts.csv")
    expected = [[(1, 3), (4, 1)], [(1, 1, 2, 2), (1, 4, 2, 2)]]
    assert made(parts, weight="none") == made("parts.csv", weight="none") == expected
    assert not caplog.text
    assert made(parts, without=[4]) == [[(1, 3)], [(1, 1, 2, 6)]]
    assert "left out 1 of its rows" in caplog.text


@pytest.mark.parametrize("group", [7, "north"])
def test_a_row_without_a_group_is_left_out(graph, here, caplog, group):
    given = {1: group, 2: group, 3: None}
    (here / "groups.csv").write_text(f"vertex,group\n1,{group}\n3,\n2,{group}\n")
    for by in given, "groups.csv", pa.table({"vertex": [*given], "group": [*given.values()]}):
        made = eg.quotient(graph, "q.emg", by=by, overwrite=True, verify=True)
        assert tables(made) == [[(group, 2)], [(group, group, 1, 5)]]
        assert made.summary["ungrouped"] == 2 and not caplog.text


@pytest.mark.parametrize(
    ("by", "problem"),
    [
        ("flor", "no column 'flor'.*Did you mean 'floor'"),
        ("floor", r"weights of the edge \(-1, 7\) overflows"),
        ([(1, "a"), (1, "b")], "the vertex 1 in two groups"),
        ({1: None}, "gives no vertex of the graph a group"),
        ([(9, "a")], "gives no vertex of the graph a group"),
    ],
)
def test_mistakes(graph, by, problem):
    with pytest.raises(eg.EmgraphError, match=problem):
        eg.quotient(graph, "q.emg", by=by)
    assert os.listdir() == ["g.emg"]


@pytest.mark.parametrize("name", ["weight", "count", "size", "id"])
def test_a_wrong_store_is_not_published(graph, monkeypatch, name):
    def spoiled(batches):
        for batch in batches:
            if (place := batch.schema.get_field_index(name)) >= 0:
                batch = batch.set_column(place, name, pa.array(batch[name].to_numpy() + 1))
            yield batch

    edges, vertices = command._edges_between, command.StoreWriter.write_vertices
    monkeypatch.setattr(command, "_edges_between", lambda *given: spoiled(edges(*given)))
    monkeypatch.setattr(
        command.StoreWriter, "write_vertices", lambda *it: vertices(*it[:2], spoiled(it[2]))
    )
    with pytest.raises(eg.EmgraphError, match="verification failed"):
        eg.quotient(graph, "q.emg", by="floor", where="weight < 9", verify=True)
    assert os.listdir() == ["g.emg"]


def test_in_a_pipeline(graph, here):
    steps = {
        "parts": 'command = "components"\nout = "parts.csv"',
        "by_file": 'command = "quotient"\ndest = "a.emg"\nby = "parts.csv"\nweight = "none"',
        "by_column": 'command = "quotient"\ndest = "b.emg"\nby = "floor"\nweight = "none"',
    }
    text = "".join(f'[steps.{name}]\ngraph = "g.emg"\n{rest}\n' for name, rest in steps.items())
    (here / "steps.toml").write_text(text)
    assert eg.run("steps.toml").summary["ran"] == 3
    assert [tables(name)[0] for name in ("a.emg", "b.emg")] == [[(1, 4)], [(-1, 1), (7, 2)]]
