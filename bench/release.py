"""This tree beside an earlier release, in one run: the main job, and a view against an import."""

import io
import subprocess
import tarfile
from pathlib import Path
from typing import Any

from bench.calls import median_seconds
from bench.harness import ROADS, ROOT, agree, command, isolated, parser, print_table, workspace
from bench.main_job import MEMORY, PAIRS, TASKS

RELEASE_1 = "37e5e17"
HEADER = ("graph", "task", "release s", "this tree s", "this tree / release")
PARTS = ("main", "short", "view")
TURNS = 60


def unpack(commit: str, folder: Path) -> Path:
    """The release's package beside this tree's benchmarks, so that both run the same script."""
    archive = subprocess.check_output(["git", "archive", commit, "emgraph"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    (folder / "release" / "bench").symlink_to(ROOT / "bench")
    return folder / "release"


def compare_import(name: str, edges: Path, trees: list[Path], rounds: int) -> tuple[Any, ...]:
    store = edges.with_suffix(".emg")
    arguments = "import", edges, store, "--overwrite", "--memory", MEMORY
    # In turn, so that a change in the machine's speed meets both alike.
    times = [[command(*arguments, tree=tree).seconds for tree in trees] for _ in range(rounds)]
    old, new = map(min, zip(*times, strict=True))
    return name, "import", old, new, new / old


def compare(
    name: str, store: Path, source: int, tasks: list[str], trees: list[Path], rounds: int
) -> list[tuple[Any, ...]]:
    job = {"store": store, "source": source, "tasks": tasks, "pairs": PAIRS, "memory": MEMORY}
    runs = [
        [isolated("contenders.emgraph", tree, **job).output for tree in trees]
        for _ in range(rounds)
    ]
    rows = []
    for task in tasks:
        agree(task, {str(tree): run[task][1] for tree, run in zip(trees, runs[0], strict=True)})
        old, new = (min(run[task][0] for run in own) for own in zip(*runs, strict=True))
        rows.append((name, task, old, new, new / old))
    return rows


def compare_short(name: str, store: Path, task: str, trees: list[Path]) -> tuple[Any, ...]:
    """The best of a few calls varies too much for those that take a tenth of a second."""
    given: dict[str, Any] = {"graph": store, "memory": MEMORY}
    if task == "bfs":
        given["source"] = isolated("release.busiest_id", store=store).output
    old, new = median_seconds(trees, TURNS, task, **given)
    return name, task, old, new, new / old


def busiest_id(store: str) -> int:
    import pyarrow.parquet as pq

    from bench.contenders import busiest_vertex

    wanted = [("index", "=", busiest_vertex(store))]
    return pq.read_table(f"{store}/vertices", filters=wanted)["id"][0].as_py()


def view_against_import(name: str, edges: Path, rounds: int) -> None:
    store, cap = edges.with_suffix(".emg"), ("--memory", "512MiB")
    jobs = {
        "import": ("import", edges, store, "--overwrite"),
        'components --where "weight > 128"': ("components", store, "--where", "weight > 128"),
    }
    runs = [[command(*job, *cap) for job in jobs.values()] for _ in range(rounds)]
    best = [min(own, key=lambda run: run.seconds) for own in zip(*runs, strict=True)]
    rows = [
        (name, title, run.seconds, run.peak_mib, run.seconds / best[0].seconds)
        for title, run in zip(jobs, best, strict=True)
    ]
    print_table(("graph", "command", "seconds", "peak MiB", "of the import"), rows)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--commit", default=RELEASE_1)
    options.add_argument("--scale", type=int, default=22)
    options.add_argument("--rounds", type=int, default=3, help="the best of so many counts")
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument("--roads", type=Path, default=ROADS / "NE.gr.xz")
    chosen = options.parse_args()
    name, rounds = f"K{chosen.scale}", chosen.rounds
    with workspace(chosen.data, 2 ** (chosen.scale - 19)) as folder:

        def kronecker(stem: str, *extra: object) -> Path:
            edges = folder / f"{stem}.parquet"
            command("generate", "kronecker", edges, "--scale", chosen.scale, "--shuffle", *extra)
            return edges

        def imported(edges: Path) -> Path:
            command("import", edges, store := folder / f"{edges.stem}.emg", "--overwrite")
            return store

        trees, plain = [unpack(chosen.commit, folder), ROOT], kronecker("plain")
        if "main" in chosen.parts:
            rows = [compare_import(name, plain, trees, rounds)]
            store = plain.with_suffix(".emg")
            source = isolated("contenders.busiest_vertex", store=store).output
            rows += compare(name, store, source, list(TASKS), trees, rounds)
            weighted = imported(kronecker("weighted", "--weights", 2**20))
            rows += compare(f"{name}, weighted", weighted, source, ["mst"], trees, rounds)
            if chosen.roads.exists():
                rows += compare("roads", imported(chosen.roads), 0, ["bfs"], trees, rounds)
            print_table(HEADER, rows)
        if "short" in chosen.parts:
            store = imported(plain)
            rows = [compare_short(name, store, task, trees) for task in ("bfs", "components")]
            if chosen.roads.exists():
                rows.append(compare_short("roads", imported(chosen.roads), "bfs", trees))
            print_table(HEADER, rows)
        if "view" in chosen.parts:
            view_against_import(
                f"{name}, weights to 255", kronecker("bytes", "--weights", 255), rounds
            )


if __name__ == "__main__":
    main()
