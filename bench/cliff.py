"""Searches on a shuffled grid as the memory falls, once its layout by locality has been built.

The first row of each search has ample memory and the page cache. The others halve the memory down
to the least, without the page cache unless `--cached`. A search that is refused takes the least
memory that its refusal names.
"""

import re
from pathlib import Path
from typing import Any

from bench.harness import attempt, command, isolated, parser, print_table, workspace

AMPLE_MIB = 4096
FALLING_MIB = (3072, 1536, 768, 384)
_TWO_WAY = 0.3  # of the edges of the directed grid, which gives it a large strong component


def write_directed(source: str, target: str) -> None:
    """Each edge gets a random direction, and some get both."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    tails, heads, weights = (column.to_numpy() for column in pq.read_table(source).columns)
    turned, both = np.random.default_rng(0).random((2, len(tails))) < [[0.5], [_TWO_WAY]]
    tails, heads = np.where(turned, heads, tails), np.where(turned, tails, heads)
    arcs = {
        "src": np.concatenate([tails, heads[both]]),
        "dst": np.concatenate([heads, tails[both]]),
        "weight": np.concatenate([weights, weights[both]]),
    }
    pq.write_table(pa.table(arcs), target, use_dictionary=False)


def prepare(edges: Path, *options: str) -> tuple[Any, ...]:
    """Import and lay out. Returns a row of the first table."""
    store, memory = edges.with_suffix(".emg"), ("--memory", "768MiB")
    importing, laying_out = (
        command(*job, *memory).output["cost"]["seconds"]
        for job in (("import", edges, store, *options), ("layout", store))
    )
    return edges.stem, importing, laying_out, laying_out / importing


def searches(folder: Path) -> dict[str, list[object]]:
    grid, directed = folder / "undirected.emg", folder / "directed.emg"
    return {
        "sssp": ["sssp", grid, "--source", 5],
        "bfs": ["bfs", grid, "--source", 5],
        "route": ["route", grid, "--source", 5, "--target", 77],
        "dfs": ["dfs", grid],
        "components --strong": ["components", directed, "--strong"],
    }


def fall(title: str, job: list[object], caps: list[int], cached: bool) -> list[tuple[Any, ...]]:
    index = sum(file.stat().st_size for file in Path(str(job[1])).glob("index/[fr]*/*"))
    rows: list[tuple[Any, ...]] = []
    times: list[float] = []
    for mib in (AMPLE_MIB, *caps):
        flags = [] if cached or not rows else ["--no-page-cache"]
        # This first run also compiles, and fills the page cache.
        if error := attempt(*job, "--memory", f"{mib}MiB", *flags).output:
            if "needs --memory" not in error:
                raise SystemExit(error)
            mib = min(map(int, re.findall(r"--memory (\d+)MiB", error)))
        given = [*job, "--memory", f"{mib}MiB", *flags]
        found, _, peak = command(*given)
        times.append(seconds := found["cost"]["seconds"])
        ratios = seconds / times[0], seconds / times[max(len(times) - 2, 0)]
        reads = found["cost"]["read_bytes"] / index
        rows.append((title, mib, found["method"], seconds, *ratios, reads, peak))
    return rows


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--scale", type=int, default=24)
    options.add_argument("--caps", nargs="+", type=int, default=FALLING_MIB, metavar="MIB")
    options.add_argument("--cached", action="store_true")
    options.add_argument("--only", help="the one search to measure")
    chosen = options.parse_args()
    with workspace(chosen.data, 2 ** (chosen.scale - 21)) as folder:
        plain, directed = folder / "undirected.parquet", folder / "directed.parquet"
        command("generate", "grid", plain, "--scale", chosen.scale, "--shuffle", "--weights", 255)
        isolated("cliff.write_directed", source=plain, target=directed)
        built = [prepare(plain), prepare(directed, "--directed")]
        print_table(("grid", "import s", "layout s", "of the import"), built)
        rows = [
            row
            for title, job in searches(folder).items()
            if chosen.only in (None, title)
            for row in fall(title, job, chosen.caps, chosen.cached)
        ]
    ratios = "of ample", "of the row above", "reads / index"
    print_table(("search", "MiB", "method", "seconds", *ratios, "peak MiB"), rows)


if __name__ == "__main__":
    main()
