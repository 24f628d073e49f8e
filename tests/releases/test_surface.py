"""A program or a command line written against release 1 is still understood."""

import functools
import json

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import emgraph as eg
from tests.releases import surface
from tests.support import rows

RELEASE = json.loads(surface.RECORDED.read_text())
COSTS = {"seconds", "peak_rss_bytes", "peak_scratch_bytes"}
COSTS |= {"read_bytes", "written_bytes", "block_reads", "block_writes"}
signatures = functools.cache(surface.signatures)


@functools.cache
def general_flags():
    return surface.flags(surface.command_line("--help"))


@pytest.mark.parametrize("name", RELEASE["python"])
def test_signature(name):
    assert name in signatures()
    if (old := RELEASE["python"][name]) is not None:
        assert list(surface.broken_calls(old, signatures()[name])) == []


@pytest.mark.parametrize("command", RELEASE["commands"])
def test_arguments_and_flags(command):
    old, new = RELEASE["commands"][command], surface.command_surface(command)
    assert new["arguments"][: len(old["arguments"])] == old["arguments"]
    offered = general_flags() | new["flags"]
    assert {flag: offered.get(flag) for flag in old["flags"]} == old["flags"]


def test_version():
    assert surface.command_line("--version") == f"emgraph {eg.__version__}\n"


def test_common_options_and_attributes(here):
    graph = eg.import_edges([(1, 2)], "graph.emg")
    result = eg.bfs(
        graph,
        1,
        memory="64GiB",
        work_memory="1MiB",
        block_size=4096,
        no_page_cache=False,
        threads=1,
        scratch=here,
        scheduler=None,
        seed=1,
        out="levels.csv",
        spreadsheet_safe=True,
        verify=True,
        quiet=True,
    )
    assert (result.command, result.summary["verified"]) == ("bfs", True)
    assert (here / "levels.csv").read_text().split() == ["vertex,level", "1,0", "2,1"]
    assert graph.path.name == "graph.emg"
    assert set(graph.cost) & set(result.cost) >= COSTS


@pytest.mark.parametrize("search", [eg.bfs, eg.sssp])
def test_a_source_that_looks_like_several_is_still_one(here, search):
    grid = eg.import_edges(nx.grid_2d_graph(1, 2), "grid.emg")
    assert rows(search(grid, (0, 1))) == [("(0, 0)", 1), ("(0, 1)", 0)]
    assert rows(search(eg.import_edges([(1, 2)], "g.emg"), np.array(2))) == [(1, 1), (2, 0)]


def test_a_reader_of_batches_is_a_table(here):
    star = eg.import_edges([(1, 2), (1, 3)], "star.emg")
    assert rows(eg.tree(star, lca=pa.table({"a": [2], "b": [3]}).to_reader())) == [(2, 3, 1)]


@pytest.mark.parametrize(
    ("today", "breaks"),
    [
        (lambda a, b=1, *, c=2: None, False),
        (lambda a=None, b=1, d=0, *, e=3, c=2: None, False),
        (lambda b=1, a=None, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=2, *, c=2: None, True),
        (lambda a, b, *, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_only_compatible_signatures_pass(today, breaks):
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert any(surface.broken_calls(old, surface.parameters(today))) == breaks
