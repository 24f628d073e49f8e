"""Timing short calls in two trees in turn, so that a change in the machine's speed meets both."""

import contextlib
import json
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any


def median_seconds(trees: list[Path], turns: int, command: str, **arguments: Any) -> list[float]:
    """For each tree, of `turns` calls in one process, after one that loads the kernels."""
    line = [sys.executable, "-m", "bench.calls", command, json.dumps(arguments, default=str)]

    def call(child: Any) -> float:
        print(file=child.stdin, flush=True)
        return float(child.stdout.readline())

    with contextlib.ExitStack() as held:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        children = [held.enter_context(subprocess.Popen(line, cwd=t, **pipes)) for t in trees]
        times = [list(map(call, children)) for _ in range(1 + turns)]
    return [statistics.median(own) for own in zip(*times[1:], strict=True)]


if __name__ == "__main__":
    import emgraph

    function, given = getattr(emgraph, sys.argv[1]), json.loads(sys.argv[2])
    for _ in sys.stdin:
        started = time.perf_counter()
        function(**given)
        print(time.perf_counter() - started, flush=True)
