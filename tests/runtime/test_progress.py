"""Estimates of the time left."""

import pytest

from emgraph.runtime import progress
from emgraph.runtime.compile_clock import compile_seconds
from emgraph.runtime.kernels import step


@pytest.fixture
def logged(monkeypatch, capsys):
    """The last line that a task of 10,000 units logs over (seconds, of which compiling, units)."""
    clock = {"now": 0.0, "compiling": 0.0}
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock["now"])
    monkeypatch.setattr(progress, "compile_seconds", lambda: clock["compiling"])

    def follow(*steps):
        with progress.Progress(quiet=False).task("Work", 10_000) as task:
            for seconds, compiling, units in steps:
                clock["now"] += seconds
                clock["compiling"] += compiling
                task.advance(units)
        return capsys.readouterr().err.splitlines()[-1]

    return follow


def test_a_slow_first_step_gives_no_estimate(logged):
    assert logged((12, 0, 1)) == "Work: 0%"


def test_the_estimate_leaves_out_the_start_and_the_compiler(logged):
    assert logged((30, 0, 1000), (25, 23, 1000)) == "Work: 20%, about 16 s left"


def test_a_long_wait_is_given_in_larger_units(logged):
    assert logged((1, 0, 1), (50, 0, 50)) == "Work: 1%, about 3 h left"


def test_the_clock_counts_compilation():
    before = compile_seconds()
    assert compile_seconds() == before
    step(lambda number: number + 1).compile("int64(int64)")
    assert compile_seconds() > before
