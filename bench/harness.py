"""Running each contender in a process of its own, and printing what was measured.

This module imports nothing heavy: a child inherits its parent's peak resident size.
"""

import argparse
import contextlib
import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
ROADS = ROOT.parent / "shared" / "data" / "roads"


class Measured(NamedTuple):
    output: Any  # the JSON that the process printed last
    seconds: float  # of the whole process
    peak_mib: float  # as the operating system reports it to the parent


def _wait(child: subprocess.Popen[bytes]) -> float:
    """Let the child end, and return its peak in MiB."""
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _measure(command: Sequence[object], tree: Path) -> Measured:
    """`python -m` finds the emgraph in the folder `tree` before any that is installed."""
    started = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, cwd=tree) as child:
        assert child.stdout is not None
        printed, peak = child.stdout.read(), _wait(child)
    if child.returncode:
        raise SystemExit(f"exit code {child.returncode} from {command}")
    return Measured(json.loads(printed.splitlines()[-1]), time.perf_counter() - started, peak)


def attempt(*arguments: object) -> Measured:
    """The `emgraph` command, which may fail. The output is its error, or None."""
    line = [sys.executable, "-m", "emgraph", *map(str, arguments), "--quiet"]
    started = time.perf_counter()
    with subprocess.Popen(
        line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, cwd=ROOT
    ) as child:
        assert child.stderr is not None
        printed, peak = child.stderr.read().decode(), _wait(child)
    error = f"exit code {child.returncode}: {printed}" if child.returncode else None
    return Measured(error, time.perf_counter() - started, peak)


def command(*arguments: object, quiet: bool = True, tree: Path = ROOT) -> Measured:
    """The `emgraph` command, with its JSON."""
    flags = ["--json", "--quiet"] if quiet else ["--json"]
    return _measure([sys.executable, "-m", "emgraph", *arguments, *flags], tree)


def isolated(function: str, tree: Path = ROOT, /, **arguments: Any) -> Measured:
    """Call `module.function` of this package in a new process, with JSON in and out."""
    encoded = json.dumps(arguments, default=str)
    return _measure([sys.executable, "-m", "bench.harness", function, encoded], tree)


def best_of(repeats: int, work: Callable[[], Any]) -> tuple[float, Any]:
    """The least time of some calls, and what the last returned."""
    times = []
    for _ in range(repeats):
        value = None  # free the previous answer before the clock starts
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
    return min(times), value


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--data", type=Path, default=Path("/var/tmp"), help="a folder on disk")
    return options


@contextlib.contextmanager
def workspace(parent: Path, gigabytes: float, keep: bool = False) -> Iterator[Path]:
    """A folder for a benchmark's data, deleted afterwards; or, to `keep` the data, `parent`."""
    if keep:
        yield parent.absolute()
        return
    if shutil.disk_usage(parent).free < gigabytes * 1e9:
        raise SystemExit(f"this benchmark needs {gigabytes:.0f} GB free in {parent}; see --data")
    with tempfile.TemporaryDirectory(dir=parent, prefix="emgraph-bench-") as folder:
        yield Path(folder).absolute()


def agree(what: str, answers: dict[str, Any]) -> None:
    first, *others = answers.values()
    if any(other != first for other in others):
        raise SystemExit(f"the answers to {what} differ: {answers}")


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, ready for docs/benchmarks.md."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)

    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(cell, row))} |")
    print(flush=True)


if __name__ == "__main__":
    module, _, name = sys.argv[1].rpartition(".")
    called = getattr(importlib.import_module(f"bench.{module}"), name)
    print(json.dumps(called(**json.loads(sys.argv[2]))))
