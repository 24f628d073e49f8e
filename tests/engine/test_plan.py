"""More memory never turns a success into a refusal, and the amount that one names is enough."""

import re

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from emgraph.engine.plan import Method, Need, fits, require_memory, solve
from emgraph.runtime.errors import BudgetError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB
from tests.engine.calls import calls

N = 2**18  # a word for each vertex just exceeds the least work memory


def advice(refusal):
    """The options that a refusal names: for a decent speed, and perhaps for a slow run."""
    parts = re.findall(r"(?:needs|With) (--.*?)(?:, and has| it also)", str(refusal))
    assert parts, refusal
    return [
        {name.replace("-", "_"): size for name, size in re.findall(r"--([\w-]+) (\d+MiB)", part)}
        for part in parts
    ]


budgets = st.fixed_dictionaries(
    {"threads": st.sampled_from([1, 2, 64])},
    optional={"block_size": st.sampled_from(["4KiB", "64KiB"])},
)


@settings(max_examples=200)
@given(budgets, st.sampled_from(["memory", "work_memory"]), st.integers(0, 2**33), st.data())
def test_room_grows_with_memory_and_advice_has_room(options, option, state, data):
    least = 384 * MIB if option == "memory" else MIB
    near_a_step = 2 ** data.draw(st.integers(20, 32)) - data.draw(st.integers(0, 64 * KIB))
    less = max(near_a_step, least)
    with Run(options | {option: less}) as run, Run(options | {option: less + 64 * KIB}) as more:
        assert more.budget.state_room >= run.budget.state_room
        try:
            require_memory("a job", Need(state, lists=state), run)
        except BudgetError as refusal:
            fast, *slow = advice(refusal)
            assert fits(Need(2 * state), Run(options | fast))
            assert all(fits(Need(state), Run(options | named)) for named in slow)


def test_advice_names_the_cap_too_if_that_would_be_too_low():
    with Run({"memory": "384MiB", "work_memory": "1MiB"}) as run:
        with pytest.raises(BudgetError) as refusal:
            require_memory("a job", Need(500 * MIB), run)
        assert fits(Need(500 * MIB), Run(*advice(refusal.value)))


def test_auto_takes_the_first_method_that_fits_and_does_not_give_up(tmp_path):
    graph = eg.generate("path", tmp_path / "g.emg", scale=2)._graph
    methods = [
        Method("large", lambda: "large", Need(4 * MIB)),
        Method("hopeful", lambda: None, may_give_up=True),
        Method("small", lambda: "small", Need(MIB), "it is small"),
    ]
    with Run({"work_memory": "2MiB"}) as run:
        method, outcome, summary = solve("a job", graph, methods, "auto", run)
        assert (method, outcome) == ("small", "small")
        assert re.fullmatch("for large, 4 vertices need 4 MiB .*; it is small", summary["reason"])
        with pytest.raises(BudgetError, match="large a job on 4 vertices needs --work-memory 5MiB"):
            solve("a job", graph, methods, "large", run)
    refusal = pytest.raises(BudgetError, match="with --verify needs --work-memory 10MiB")
    with Run({"work_memory": "2MiB", "verify": True}) as run, refusal:
        solve("a job", graph, methods, "auto", run, verify=Need(8 * MIB))


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    """Paths, whose routes are as long as can be; and whose distances overflow 32 bits."""
    folder, ends = tmp_path_factory.mktemp("paths"), np.arange(N)
    weights = np.random.default_rng(0).integers(1, 10**6, N - 1)
    edges = {"src": ends[:-1], "dst": ends[1:], "weight": weights}
    return {
        directed: eg.import_edges(pa.table(edges), folder / f"{directed}.emg", directed=directed)
        for directed in (False, True)
    }


HEAVY = {
    # These two take a round for each distance, so the path is cut up.
    "closeness": {"method": "sketch", "error": 0.5, "where": "src % 4 > 0"},
    "robustness": {"samples": 1, "steps": 1, "where": "src % 8 > 0"},
    "congestion": {"samples": 2},
    "distances": {"sources": [0], "targets": [N - 1, 5]},
    "failures": {"top": 1},
    "flow": {"source": 0, "target": N - 1, "cost": "weight"},
    "pagerank": {"iterations": 1},
    "reroute": {"source": 0, "target": N - 1, "via": N // 2, "samples": 1},
    "sql": {"query": "SELECT count(*) FROM edges"},
    "traffic": {"source": 0, "target": N - 1},
    "upgrade": {"budget": 1, "method": "sampled", "samples": 1, "evaluation_samples": 2},
}
DIRECTED = ("rank_list", "toposort")
CASES = [
    *((name, name in DIRECTED, arguments) for name, arguments in calls([0, N - 1], HEAVY).items()),
    ("bfs", False, {"source": [0, 9], "method": "semi-external"}),
    ("bridges", True, {"of": "vertices"}),
    ("components", False, {"method": "semi-external"}),
    ("components", True, {"strong": True}),
    ("congestion", False, {"samples": 1, "method": "trees", "hops": True}),
    ("failures", False, {"demands": [(0, 9, 1)], "capacity": "weight", "top": 1}),
    ("info", True, {"diameter": True}),
    ("pagerank", True, {"personalize": [0, 9], "iterations": 2}),
    ("route", False, {"source": 0, "target": N - 1, "method": "landmarks"}),
    ("route", False, {"source": 0, "target": N - 1, "method": "hierarchy"}),
    ("sssp", False, {"source": 0, "method": "semi-external"}),
    ("sssp", True, {"source": 0, "parents": True, "weight": "weight % 2"}),
]


@pytest.mark.parametrize(("command", "directed", "arguments"), CASES, ids=lambda it: str(it)[:40])
@settings(max_examples=2)
@given(st.integers(MIB, 3 * MIB), st.integers(1, 2 * MIB))
def test_every_command_runs_in_what_it_names_and_in_more(
    graphs, command, directed, arguments, first, extra
):
    def run(**budget):
        verify = first == MIB or first % 2 == 0
        return getattr(eg, command)(graphs[directed], **arguments, **budget, verify=verify)

    try:
        run(work_memory=first)
        enough = first
    except BudgetError as refusal:
        enough = int(advice(refusal)[-1]["work_memory"].removesuffix("MiB")) * MIB
        assert enough > first
        run(work_memory=enough)
    if first != MIB:
        run(work_memory=enough + extra)


def test_sssp_goes_on_when_its_narrow_keys_overflow(tmp_path):
    graph = eg.generate("path", tmp_path / "g.emg", scale=19, weights=1_000_000)
    expected = eg.sssp(graph, 0).to_arrow()
    assert eg.sssp(graph, 0, work_memory="4MiB").to_arrow() == expected
