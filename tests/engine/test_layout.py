"""The layout by locality changes no row, saves reads, and is built when it pays."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.engine.layout import layout_of
from emgraph.engine.search import front
from emgraph.external import pool
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.run import Run
from emgraph.store import layout
from tests.problems.graphs import LENGTHS
from tests.support import FEW_WEIGHTS, ROOT, TINY, rows, samples, spilled

SMALL = {"work_memory": "4MiB"}  # holds a word for each vertex of the grids, but not the lists


def searches(ids):
    first, last = ids[0], ids[-1]
    return [
        (eg.bfs, {"source": first, "parents": True}),
        (eg.bfs, {"source": [first, last], "parents": True, "max_depth": 2}),
        (eg.sssp, {"source": last, "parents": True}),
        (eg.sssp, {"source": [first, last], "max_distance": 4}),
        (eg.route, {"source": first, "target": last}),
        (eg.dfs, {}),
        (eg.dfs, {"source": last}),
        (eg.components, {"strong": True}),
        (eg.info, {"diameter": True}),
    ]


def outcome(command, graph, arguments):
    try:
        result = command(graph, **arguments)
    except eg.EmgraphError as error:
        return str(error)
    return result.to_arrow(), result.summary


def is_laid_out(graph):
    return (graph.path / "index" / "layout-v1").exists()


@given(samples(weights=(FEW_WEIGHTS, st.sampled_from([0.0, 0.1, 0.2, 0.3])), most_vertices=30))
def test_rows_and_summaries_stay_the_same(sample):
    with sample.stored() as graph:
        asked = searches(sample.vertices)
        expected = [outcome(command, graph, arguments) for command, arguments in asked]
        assert eg.layout(graph, verify=True).summary["verified"]
        assert [outcome(command, graph, arguments) for command, arguments in asked] == expected


@pytest.fixture(scope="module")
def stored_grids(tmp_path_factory):
    folder, width = tmp_path_factory.mktemp("grids"), 512
    rng = np.random.default_rng(0)
    ids = rng.permutation(width * width).reshape(width, width)
    down, across = [ids[:-1].ravel(), ids[1:].ravel()], [ids[:, :-1].ravel(), ids[:, 1:].ravel()]
    ends = np.hstack([down, across])
    arcs = np.hstack([ends, ends[::-1]])[:, rng.random(2 * ends.shape[1]) < 0.7]
    for name, (src, dst) in {"undirected": ends, "directed": arcs}.items():
        edges = pa.table({"src": src, "dst": dst, "weight": rng.integers(1, 9, len(src))})
        eg.import_edges(edges, folder / name, directed=name == "directed")
    return folder


@pytest.fixture
def grid(stored_grids, here):
    return lambda kind="undirected": eg.open(shutil.copytree(stored_grids / kind, kind))


@pytest.mark.parametrize(
    ("kind", "command", "arguments"),
    [
        ("undirected", eg.bfs, {"source": 0}),
        ("undirected", eg.sssp, {"source": 0}),
        ("directed", eg.sssp, {"source": 0}),
        ("undirected", eg.dfs, {}),
        ("directed", eg.components, {"strong": True}),
    ],
)
def test_a_search_that_does_not_fit_builds_it_and_then_reads_little(grid, kind, command, arguments):
    graph = grid(kind)
    index = sum(file.stat().st_size for file in graph.path.glob("index/*/*"))
    expected = command(graph, **arguments).to_arrow()
    assert not is_laid_out(graph)
    budget = {"work_memory": "8MiB"} if command is eg.sssp else SMALL  # it reads the weights too
    assert command(graph, **arguments, **budget).to_arrow() == expected
    again = command(graph.path, **arguments, **budget, no_page_cache=True)
    assert again.to_arrow() == expected
    assert is_laid_out(graph) and again.cost["read_bytes"] < 4 * index


def test_strong_components_read_little_also_in_the_least_memory(grid):
    graph = grid("directed")
    expected, index = eg.components(graph, strong=True).to_arrow(), 4 * 2**20 + 2 * 4 * 733_000
    eg.layout(graph)
    found = eg.components(graph, strong=True, work_memory="1536KiB", threads=1)
    assert found.to_arrow() == expected and found.cost["read_bytes"] < 10 * index


def test_a_long_route_builds_it_and_a_short_one_does_not(grid):
    graph = grid()
    found = rows(eg.bfs(graph, 0))
    near, far = (next(v for v, level in found if level == hops) for hops in (5, 400))
    expected = rows(eg.route(graph, 0, far))[-1][1:]
    assert eg.route(graph, 0, near, work_memory="16MiB") and not is_laid_out(graph)
    assert rows(eg.route(graph, 0, far, work_memory="16MiB", verify=True))[-1][1:] == expected
    assert is_laid_out(graph)


@pytest.mark.parametrize("command", [eg.bfs, eg.sssp])
def test_searches_use_it_when_not_even_a_word_for_each_vertex_fits(grid, command, monkeypatch):
    graph = grid()
    expected = command(graph, 0, parents=True).to_arrow()
    eg.layout(graph)
    monkeypatch.setattr(pool, "front_memory", lambda size: 0)  # as it is, for a far larger graph
    found = command(graph, 0, parents=True, **TINY)
    assert (found.method, found.to_arrow(), spilled(found)) == ("front", expected, True)


def test_the_sorts_after_the_front_have_room_beside_the_largest_blocks(grid, monkeypatch):
    graph = grid()
    expected = eg.sssp(graph, 0).to_arrow()
    eg.layout(graph)
    monkeypatch.setattr(front, "layout_for_front", lambda graph, *_: layout_of(graph))
    found = eg.sssp(graph, 0, work_memory="4MiB", block_size="256KiB")
    assert (found.method, found.to_arrow()) == ("front", expected)


@given(samples(weights=LENGTHS, most_vertices=30))
def test_the_search_along_the_front_gives_the_same_rows(sample):
    with sample.stored() as graph, pytest.MonkeyPatch.context() as patch:
        asked = searches(sample.vertices)[:4]
        expected = [outcome(command, graph, arguments) for command, arguments in asked]
        eg.layout(graph)
        patch.setattr(front, "layout_for_front", lambda graph, *_: layout_of(graph))
        for (command, arguments), wanted in zip(asked, expected, strict=True):
            found = outcome(command, graph, arguments)
            assert found[0] == wanted[0] and "locality" in found[1].pop("reason")
            assert found[1].items() <= wanted[1].items()


@pytest.mark.parametrize("sources", [[0], list(range(5000))])
def test_a_front_that_outgrows_its_queue_leaves_it_to_the_next_method(here, monkeypatch, sources):
    graph = eg.generate("random", "g.emg", scale=15, edge_factor=3)
    expected = eg.bfs(graph, sources).to_arrow()
    eg.layout(graph)
    monkeypatch.setattr(front, "layout_for_front", lambda graph, *_: layout_of(graph))
    found = eg.bfs(graph, sources, **TINY)
    assert (found.method, found.to_arrow()) == ("semi-external", expected)


@pytest.mark.parametrize(
    ("shape", "recipe", "arguments"),
    [
        ("random", {"edge_factor": 2}, {}),  # the frontier grows exponentially
        ("path", {}, {}),  # the ids are local already
        ("path", {"shuffle": True}, {"max_depth": 9000}),
        ("path", {"shuffle": True}, {"method": "semi-external"}),
    ],
)
def test_it_is_not_built_where_it_would_not_pay(here, shape, recipe, arguments):
    graph = eg.generate(shape, "g.emg", scale=18, **recipe)
    assert len(eg.bfs(graph, 1, **arguments, **SMALL)) > 5000
    assert not is_laid_out(graph)


def test_a_search_goes_on_without_it_if_the_disk_is_full(grid, monkeypatch):
    def refuse(*_):
        raise eg.EmgraphError("no room")

    graph = grid()
    monkeypatch.setattr(Run, "require_disk", refuse)
    assert len(eg.bfs(graph, 0, **SMALL)) == 2**18 and not is_laid_out(graph)


@pytest.mark.parametrize("error", [eg.EmgraphError, OSError])
def test_a_search_goes_on_without_it_if_a_write_fails(grid, monkeypatch, capsys, error):
    def fail(*_):
        raise error("over quota")

    graph = grid()
    monkeypatch.setattr(layout.AdjacencyWriter, "append", fail)
    assert len(eg.bfs(graph, 0, **SMALL, quiet=False)) == 2**18
    assert [part.name for part in (graph.path / "index").iterdir()] == ["forward"]
    assert "without the layout" in capsys.readouterr().err


@pytest.mark.parametrize("file", ["places", "vertices", "forward/heads", "forward/adjacency.json"])
def test_a_damaged_layout_is_never_believed(here, file):
    expected = rows(eg.dfs(eg.generate("grid", "g.emg", scale=8, shuffle=True)))
    eg.layout("g.emg")
    path = Path("g.emg/index/layout-v1", file)
    path.write_bytes(path.read_bytes()[:12] + b"\xff" + path.read_bytes()[13:])
    assert rows(eg.dfs("g.emg")) == expected
    assert eg.layout("g.emg", verify=True).summary["verified"]
    assert not eg.check("g.emg").summary["index_repaired"]


def test_verify_rejects_a_layout_of_other_edges(here, monkeypatch):
    eg.generate("grid", "g.emg", scale=8, shuffle=True)
    monkeypatch.setattr(layout, "look_up", lambda places, vertices: places[::-1][vertices])
    with pytest.raises(VerificationError, match=r"other edges|order of the ids"):
        eg.layout("g.emg", verify=True)


def test_a_stored_layout_of_version_1_is_used(here):
    with zipfile.ZipFile(ROOT / "tests" / "stores" / "layout-1.zip") as archive:
        archive.extractall()
    before = {path: path.stat().st_mtime_ns for path in here.rglob("*") if path.is_file()}
    assert eg.layout("islands.emg", verify=True).summary["verified"]
    assert eg.route("islands.emg", "Alder", "Fir", verify=True).summary["hops"] > 0
    assert {path: path.stat().st_mtime_ns for path in before} == before
