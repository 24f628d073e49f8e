"""What the network commands' refusals name is enough, and more memory never does harm."""

import re

import pytest

import emgraph as eg
from emgraph.runtime.errors import BudgetError
from tests.support import TINY, rows


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")
    return {
        name: eg.generate(kind, folder / f"{name}.emg", scale=scale, weights=1_000_000)
        for name, kind, scale in [("path", "path", 16), ("grid", "grid", 16), ("wide", "grid", 18)]
    }


def advice(call):
    """The amounts in MiB that a refusal names: the one to be fast, and perhaps a smaller one."""
    with pytest.raises(BudgetError) as refusal:
        call(**TINY)
    return [int(size) for size in re.findall(r"--work-memory (\d+)MiB", str(refusal.value))]


def evenly(vertex, amount, next_hops):
    return [amount / len(next_hops)] * len(next_hops)


LAST = 2**16 - 1


@pytest.mark.parametrize(
    ("command", "graph", "options"),
    [
        ("reroute", "path", {"source": 0, "target": LAST, "via": 30_000}),
        ("reroute", "grid", {"source": 0, "target": LAST, "via": 255, "samples": 1}),
        ("traffic", "wide", {"source": 0, "target": LAST, "split": "weight"}),
        ("traffic", "path", {"source": 0, "target": LAST, "split": evenly}),
        ("congestion", "grid", {"samples": 2}),
        ("congestion", "path", {"samples": 6, "method": "pairs", "ties": "split"}),
        ("congestion", "path", {"samples": 2, "hops": True, "of": "vertices"}),
        ("upgrade", "wide", {"budget": 1, "samples": 2, "evaluation_samples": 2}),
    ],
)
def test_the_first_advice_suffices(graphs, command, graph, options):
    def call(**memory):
        return getattr(eg, command)(graphs[graph], verify=True, **options, **memory)

    amounts, expected = advice(call), rows(call())
    for amount in amounts:
        assert rows(call(work_memory=f"{amount}MiB")) == expected


def test_a_long_route_fails_only_below_some_amount(graphs):
    def call(**memory):
        return eg.reroute(graphs["path"], 0, LAST, via=30_000, **memory)

    [named, *_], outcomes = advice(call), []
    for amount in range(2, named + 1):
        try:
            outcomes.append(call(work_memory=f"{amount}MiB").summary["changes"] == 0)
        except BudgetError as refusal:
            assert f"needs --work-memory {named}MiB" in str(refusal)
            outcomes.append(False)
    assert outcomes == sorted(outcomes)
    assert not outcomes[0] and outcomes[-1]


def test_traffic_gives_spare_memory_to_the_lists(tmp_path):
    graph = eg.generate("grid", tmp_path / "grid.emg", scale=18, weights=1000)

    def reads(**memory):
        cost = eg.traffic(graph, 0, 2**18 - 1, **memory).cost
        return cost["block_reads"], cost["read_bytes"]

    ample, least = advice(reads)
    lists = 2**18 * (8 + 4 * 8)
    assert reads(work_memory=f"{ample}MiB")[0] < 1000
    assert reads(work_memory=f"{(ample + least) // 2}MiB")[1] < 20 * lists
