"""A real Dask scheduler and worker processes, all on loopback."""

import os
import signal
import threading
import time

import pytest
from distributed import Client, LocalCluster

import emgraph as eg
from tests.support import cli, rows


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    workers = {"n_workers": 2, "threads_per_worker": 2, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**loopback, **workers) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    return eg.generate(
        "random", tmp_path_factory.mktemp("cluster") / "g.emg", scale=8, edge_factor=3
    )


def batches_done(client):
    def count(dask_scheduler):
        return sum(
            prefix.state_counts["memory"] for prefix in dask_scheduler.task_prefixes.values()
        )

    return client.run_on_scheduler(count)


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("congestion", {"ties": "split", "method": "exact"}),
        ("traffic", {"all_pairs": True}),
        ("distances", {}),
        ("upgrade", {"budget": 2, "method": "sampled", "samples": 50}),
    ],
)
def test_rows_equal_the_local_run(client, graph, command, options):
    before = batches_done(client)
    spread = getattr(eg, command)(graph, **options, scheduler=client, work_memory="4MiB")
    assert batches_done(client) > before
    assert rows(spread) == rows(getattr(eg, command)(graph, **options))


@pytest.mark.parametrize("view", [{"hops": True}, {"where": "weight > 2"}], ids=str)
def test_workers_see_hops_and_views(client, tmp_path, view):
    graph = eg.generate("random", tmp_path / "g.emg", scale=7, edge_factor=3, weights=9)
    for command, options in ((eg.traffic, {"all_pairs": True}), (eg.distances, {})):
        before = batches_done(client)
        spread = command(graph, **options, **view, scheduler=client, scratch=tmp_path)
        assert batches_done(client) > before
        assert rows(spread) == rows(command(graph, **options, **view))
        assert rows(spread) != rows(command(graph, **options))


def test_a_worker_is_killed_mid_run(client, graph, tmp_path):
    before, victim, killed = batches_done(client), min(client.run(os.getpid).values()), []

    def kill_once_started():
        while batches_done(client) == before:
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        killed.append(batches_done(client))

    threading.Thread(target=kill_once_started, daemon=True).start()
    sampling = ["congestion", graph.path, "--method", "pairs", "--samples", 1_000_000, "--out", "-"]
    spread = cli(*sampling, "--scheduler", client.scheduler.address)
    assert killed and killed[0] < batches_done(client)
    assert (spread.returncode, spread.stdout) == (0, cli(*sampling).stdout)


def test_workers_must_see_the_same_graph(client, tmp_path):
    opened = eg.generate("path", tmp_path / "g.emg", scale=4)
    eg.generate("grid", tmp_path / "g.emg", scale=4, overwrite=True)
    with pytest.raises(eg.EmgraphError, match="does not see this graph"):
        eg.congestion(opened, scheduler=client)
