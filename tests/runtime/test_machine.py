"""The default memory respects each limit that can be set on a process."""

import resource
import sys

import pytest

import emgraph as eg
from emgraph.runtime import machine
from emgraph.runtime.budget import Budget
from emgraph.runtime.sizes import GIB, MIB
from tests.support import cli


@pytest.mark.parametrize(
    ("limits", "default"),
    [
        ({"memory.max": "max", "memory.high": 1300 * MIB}, 600),
        ({"memory.max": 1300 * MIB, "memory.high": "max"}, 600),
        ({"memory.max": 600 * MIB}, 512),
        ({"memory.max": 420 * MIB}, 420),
        ({"memory.limit_in_bytes": 420 * MIB}, 420),
        ({"memory.max": 4 * GIB, "memory.high": 400 * MIB}, 400),
        ({"memory.max": 256 * MIB}, 384),
    ],
)
def test_the_default_in_a_container(tmp_path, monkeypatch, limits, default):
    for name, value in {**limits, "memory.stat": f"anon {100 * MIB}"}.items():
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(machine, "_control_groups", lambda: [tmp_path / "child", tmp_path])
    assert Budget(None, None, 2).memory == default * MIB


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_the_default_under_a_limit_on_address_space(here):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * GIB, 2 * GIB))

    eg.import_edges([(1, 2)], "g.emg")
    query = "SELECT current_setting('memory_limit')"
    done = cli("sql", "g.emg", query, "--threads", 2, "--out", "-", preexec_fn=limit)
    assert done.returncode == 0, done.stderr
    amount, unit = done.stdout.splitlines()[1].strip('"').split()
    assert unit == "MiB" and float(amount) < 512
