"""A graph that changes: a small append and a deletion beside a full import, and thresholds beside
one spanning forest. Times are `cost.seconds`, the median of some rounds taken in turn.
"""

import os
import shutil
import statistics
from pathlib import Path

from bench.harness import agree, command, isolated, parser, print_table, workspace
from bench.speedups import SPELLINGS

MEMORY = ("--memory", "1GiB")
THRESHOLDS = "64,128,192", ",".join(map(str, range(12, 252, 12)))


def split(source: str, folder: str, spelling: str) -> None:
    """A thousandth of the rows are new, and some of their ends with them. As many are deleted."""
    import duckdb

    ends = ", ".join(f"{spelling.format(end)} AS {end}" for end in ("src", "dst"))
    edges = duckdb.read_parquet(source)
    parts = {"old": "> 0", "new": "= 0", "edges": "= 1"}
    for name, test in parts.items():
        chosen = edges.filter(f"hash(src, dst) % 1000 {test}")
        chosen.project(ends).write_parquet(f"{folder}/{name}.parquet")
    vertices = duckdb.sql(f"SELECT DISTINCT src AS id FROM '{folder}/old.parquet'")
    vertices.filter("hash(id) % 1000 = 0").write_parquet(f"{folder}/vertices.parquet")


def changes(folder: Path, scale: int, rounds: int) -> None:
    edges, base, store = folder / "all.parquet", folder / "base.emg", folder / "changed.emg"
    old, new = folder / "old.parquet", folder / "new.parquet"
    command("generate", "kronecker", edges, "--scale", scale, "--shuffle")
    jobs = [
        (old, new, store, "--overwrite"),
        (new, store, "--append"),
        (store, "--delete", folder / "edges.parquet"),
        (store, "--delete", folder / "vertices.parquet"),
    ]

    def once(job: tuple[object, ...]) -> dict:
        shutil.rmtree(store, ignore_errors=True)
        shutil.copytree(base, store, copy_function=os.link)
        os.sync()
        return command("import", *job, *MEMORY).output

    rows = []
    for title, spelling in SPELLINGS.items():
        isolated("nightly.split", source=edges, folder=folder, spelling=spelling or "{}")
        before = command("import", old, base, "--overwrite").output["summary"]["vertices"]
        runs = [list(map(once, jobs)) for _ in range(rounds)]
        whole, grown = ((it["summary"]["vertices"], it["summary"]["edges"]) for it in runs[0][:2])
        agree("an append", {"import": whole, "append": grown})
        full, *others = (
            statistics.median(it["cost"]["seconds"] for it in own)
            for own in zip(*runs, strict=True)
        )
        rows.append(
            [title, whole[0] - before, full, *(f"{s:.2f} ({s / full:.2f})" for s in others)]
        )
    header = ["Ids", "New vertices", "Import, s", "Append", "Delete edges", "Delete vertices"]
    print_table(header, rows)


def thresholds(folder: Path, scale: int, rounds: int) -> None:
    store = folder / "weighted.emg"
    command("generate", "kronecker", store, "--scale", scale, "--shuffle", "--weights", 255)
    jobs = {"mst": ("mst", store)} | {
        f"{listed.count(',') + 1} thresholds": ("components", store, "--thresholds", listed)
        for listed in THRESHOLDS
    }
    runs = [
        [command(*job, *MEMORY).output["cost"]["seconds"] for job in jobs.values()]
        for _ in range(rounds)
    ]
    times = [statistics.median(own) for own in zip(*runs, strict=True)]
    print_table(
        ["Job", "Seconds", "Forests"],
        [[*it, it[1] / times[0]] for it in zip(jobs, times, strict=True)],
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (changes, thresholds)}
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=list(parts))
    options.add_argument("--scale", type=int, default=22)
    options.add_argument("--rounds", type=int, default=3)
    given = options.parse_args()
    for part in given.parts:
        with workspace(given.data, 2 ** (given.scale - 19)) as work:
            parts[part](work, given.scale, given.rounds)
