"""The network commands on graphs far larger than their memory: time, reads and peak.

    python -m bench.network kronecker grid congestion

All run with --memory 1GiB and the page cache, and otherwise with their default options.
"""

import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.harness import command, isolated, parser, print_table, workspace

DEMANDS = 100
MEMORY = ("--memory", "1GiB")


def ends_of_edges(store: str, count: int) -> list[int]:
    """Seeded vertices that have an edge. Half of a Kronecker graph's have none."""
    import pyarrow.parquet as pq

    rng, files = random.Random(0), sorted((Path(store) / "edges").iterdir())
    groups = (pq.ParquetFile(rng.choice(files)).read_row_group(0) for _ in range(count))
    return [group["dst_index"][rng.randrange(len(group))].as_py() for group in groups]


def generated(folder: Path, kind: str, scale: int, *options: object) -> Path:
    store = folder / f"{kind}-{scale}.emg"
    if not store.exists():
        command("generate", kind, store, "--scale", scale, "--shuffle", *options)
    return store


def measured(name: str, *arguments: object) -> list[Any]:
    run = command(*arguments, *MEMORY)
    cost, summary = run.output["cost"], run.output["summary"]
    told = ("routed", "changes", "relative_reduction", "converged", "error")
    outcome = ", ".join(f"{key} {summary[key]:.4g}" for key in told if key in summary)
    row = [name, run.seconds, cost["read_bytes"] / 1e9, run.peak_mib, outcome]
    print(row, flush=True)
    return row


def operations(store: Path, name: str, upgrade: bool) -> Iterator[list[Any]]:
    ends = isolated("network.ends_of_edges", store=store, count=2 * DEMANDS).output
    demands = store.with_suffix(".csv")
    lines = (f"{source},{target},1\n" for source, target in zip(ends[::2], ends[1::2], strict=True))
    demands.write_text("source,target,amount\n" + "".join(lines))
    yield measured(f"{name}: `traffic`", "traffic", store, "--demands", demands)
    flow = "--source", ends[0], "--target", ends[1]
    yield measured(f"{name}: `reroute --via`", "reroute", store, *flow, "--via", ends[2])
    if upgrade:
        yield measured(f"{name}: `upgrade --budget 5`", "upgrade", store, "--budget", 5)


def kronecker(folder: Path) -> Iterator[list[Any]]:
    yield from operations(generated(folder, "kronecker", 26), "K26", upgrade=True)


def grid(folder: Path) -> Iterator[list[Any]]:
    store = generated(folder, "grid", 24, "--weights", 255)
    command("layout", store)
    yield from operations(store, "G24", upgrade=False)
    for method in "pairs", "trees":
        sampling = "--method", method, "--samples", 4
        yield measured(f"G24: `congestion`, 4 {method}", "congestion", store, *sampling)


def congestion(folder: Path) -> Iterator[list[Any]]:
    for scale in 22, 26:
        store = generated(folder, "kronecker", scale)
        for ties in "lexicographic", "split":
            name = f"K{scale}: `congestion --top 10`, {ties}"
            yield measured(name, "congestion", store, "--top", 10, "--ties", ties)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kronecker, grid, congestion)}
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=list(parts))
    options.add_argument("--keep", action="store_true", help="keep the graphs in --data, for reuse")
    given = options.parse_args()
    with workspace(given.data, 35, given.keep) as work:
        rows = [row for part in given.parts for row in parts[part](work)]
    print_table(["Job", "Seconds", "GB read", "Peak MiB", "Outcome"], rows)
