"""How many times as fast this tree is as release 1: searches on a large graph, and imports.

The two run in turn, so that a change in the machine's speed meets both. Times are `cost.seconds`.
"""

import mmap
import os
import shutil
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from bench.calls import median_seconds
from bench.harness import ROOT, agree, command, isolated, parser, print_table, workspace
from bench.release import RELEASE_1, unpack

PARTS = ("cached", "uncached", "imports")
MEMORY = "1GiB"
HEADER = ("job", "release 1 s", "this tree s", "speed-up")
SPELLINGS = {
    "small integers": None,
    "hashed 64-bit ids": "(hash({}) >> 1)::BIGINT",
    "strings of 21 bytes": "'user-' || printf('%016x', hash({}))",
}
_SOURCES = 4


def respell(source: str, target: str, spelling: str) -> None:
    import duckdb

    ends = ", ".join(f"{spelling.format(end)} AS {end}" for end in ("src", "dst"))
    duckdb.read_parquet(source).project(ends).write_parquet(target)


def spread_ids(store: str) -> list[int]:
    """Evenly spaced among all, so nearly all of low degree."""
    import pyarrow.parquet as pq

    ids = pq.read_table(f"{store}/vertices")["id"]
    return [ids[len(ids) * (2 * i + 1) // (2 * _SOURCES)].as_py() for i in range(_SOURCES)]


def in_turn(trees: list[Path], rounds: int, *job: object, before: Callable[[], Any]) -> list[float]:
    """Each tree's median, as commands."""

    def once(tree: Path) -> dict[str, Any]:
        before()
        return command(*job, "--memory", MEMORY, tree=tree).output

    runs = [list(map(once, trees)) for _ in range(rounds)]
    figures = ("reached", "depth", "components", "largest", "vertices", "edges", "iterations")
    answers = ([found["summary"].get(name) for name in figures] for found in runs[0])
    agree(str(job[0]), dict(zip(map(str, trees), answers, strict=True)))
    return [
        statistics.median(it["cost"]["seconds"] for it in own) for own in zip(*runs, strict=True)
    ]


def read_all(files: Iterable[Path], flags: int = 0) -> float:
    started, buffer = time.perf_counter(), mmap.mmap(-1, 8 << 20)
    for path in filter(Path.is_file, files):
        with open(os.open(path, os.O_RDONLY | flags), "rb", buffering=0) as file:
            while file.readinto(buffer) == len(buffer):
                pass
    return time.perf_counter() - started


def row(title: str, times: list[float]) -> tuple[Any, ...]:
    return title, *times, times[0] / times[1]


def searches(store: Path) -> dict[str, tuple[str, dict[str, int]]]:
    sources = isolated("speedups.spread_ids", store=store).output
    return {f"bfs from {v}": ("bfs", {"source": v}) for v in sources} | {
        "components": ("components", {})
    }


def command_line(store: Path, name: str, given: dict[str, int]) -> list[object]:
    return [name, store, *(f"--{option}={value}" for option, value in given.items())]


def cached(store: Path, trees: list[Path], rounds: int) -> None:
    calls, commands = [], []
    jobs = searches(store) | {"pagerank, 10 iterations": ("pagerank", {"iterations": 10})}
    for title, (name, given) in jobs.items():
        read_all(store.glob("index/**/*"))
        turns = 1 if name == "pagerank" else rounds
        times = median_seconds(trees, 2 * turns - 1, name, graph=store, memory=MEMORY, **given)
        calls.append(row(f"{title}, as a call", times))
        times = in_turn(trees, turns, *command_line(store, name, given), before=lambda: None)
        commands.append(row(f"{title}, as a command", times))
    print_table(HEADER, calls + commands)


def uncached(store: Path, trees: list[Path], rounds: int) -> None:
    """Beside a direct read of the files that release 1's index has, from start to end."""
    rows = []
    for title, job in searches(store).items():
        line = *command_line(store, *job), "--no-page-cache"
        times = in_turn(trees, rounds, *line, before=lambda: None)
        reads = [read_all(store.glob("index/forward/*"), os.O_DIRECT) for _ in range(rounds)]
        rows.append((*row(title, times), read := statistics.median(reads), times[1] / read))
    print_table((*HEADER, "a plain read s", "in plain reads"), rows)


def imports(edges: Path, trees: list[Path], rounds: int) -> None:
    store, other, rows = edges.with_suffix(".emg"), edges.with_name("other.parquet"), []

    def clear() -> None:
        shutil.rmtree(store, ignore_errors=True)
        os.sync()

    for title, spelling in SPELLINGS.items():
        if spelling:
            isolated("speedups.respell", source=edges, target=other, spelling=spelling)
        job = "import", other if spelling else edges, store
        rows.append(row(title, in_turn(trees, 1 if "str" in title else rounds, *job, before=clear)))
    print_table(HEADER, rows)
    job = "import", edges, store, "--threads"
    turns = [[in_turn([ROOT], 1, *job, n, before=clear)[0] for n in (1, 2)] for _ in range(rounds)]
    medians = [statistics.median(own) for own in zip(*turns, strict=True)]
    print_table(("ids", "one thread s", "two s", "gain"), [row("small integers", medians)])


def warm_up(folder: Path, trees: list[Path]) -> None:
    """Compile the imports' kernels, which would otherwise count."""
    edges, other = folder / "small.parquet", folder / "other.parquet"
    command("generate", "kronecker", edges, "--scale", 19, "--shuffle")
    for spelling in SPELLINGS.values():
        if spelling:
            isolated("speedups.respell", source=edges, target=other, spelling=spelling)
        for tree in trees:
            job = "import", other if spelling else edges, folder / "small.emg", "--overwrite"
            command(*job, "--memory", "512MiB", tree=tree)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument("--scale", type=int, default=24, help="for imports, 2 less")
    options.add_argument("--rounds", type=int, default=3)
    chosen = options.parse_args()
    with workspace(chosen.data, 2 ** (chosen.scale - 20)) as folder:
        trees, edges = [unpack(RELEASE_1, folder), ROOT], folder / "edges.parquet"
        generate = "generate", "kronecker", edges, "--shuffle", "--overwrite", "--scale"
        warm_up(folder, trees)
        if parts := [part for part in (cached, uncached) if part.__name__ in chosen.parts]:
            command(*generate, chosen.scale)
            store = folder / "searched.emg"
            times = in_turn(trees, 1, "import", edges, store, "--overwrite", before=os.sync)
            print_table(HEADER, [row("import", times)])
            for part in parts:
                part(store, trees, chosen.rounds)
            shutil.rmtree(store)
        if "imports" in chosen.parts:
            command(*generate, chosen.scale - 2)
            imports(edges, trees, chosen.rounds)


if __name__ == "__main__":
    main()
