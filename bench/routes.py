"""Routes on roads by the hierarchy: beside SciPy, pandana and release 1, and from disk."""

import shutil
import statistics
from pathlib import Path
from typing import Any

from bench.harness import (
    ROADS,
    ROOT,
    agree,
    best_of,
    command,
    isolated,
    parser,
    print_table,
    workspace,
)
from bench.release import RELEASE_1, unpack

PARTS = ("queries", "ranks", "network", "disk")
NEW_YORK = ROADS / "USA-road-t.NY.gr.gz"
PAIRS, SIDE, DEMANDS = 1_000_000, 1000, 1000
RANKED_SOURCES = 200


def _ends(vertices: int) -> Any:
    """A table's sources and targets, and many pairs; all as indices."""
    import numpy as np

    rng = np.random.default_rng(7)
    sides = [rng.choice(vertices, SIDE, replace=False) for _ in range(2)]
    return *sides, rng.integers(0, vertices, (2, PAIRS))


def _pairs(ends: Any) -> Any:
    import pyarrow as pa

    return pa.table({"source": ends[0] + 1, "target": ends[1] + 1})


def forget_hierarchy(store: Path | str) -> None:
    for part in Path(store, "index").glob("hierarchy-*"):
        shutil.rmtree(part)


def _total(result: Any) -> int:
    return int(result.to_arrow()["distance"].to_numpy().sum())


def queries_emgraph(store: str) -> dict[str, Any]:
    import emgraph as eg

    def prepare() -> Any:
        forget_hierarchy(store)
        return eg.route(store, 1, 2, method="hierarchy", quiet=True)

    preparing, graph = best_of(3, prepare)[0], eg.open(store, quiet=True)
    sources, targets, ends = _ends(eg.info(graph).summary["vertices"])
    pairs = _pairs(ends)
    jobs = {
        "pair": lambda: eg.route(graph, pairs=pairs),
        "table": lambda: eg.distances(graph, sources=sources + 1, targets=targets + 1),
        "to all": lambda: eg.distances(graph, sources=sources[:64] + 1),
    }
    timed = {name: best_of(3, job) for name, job in jobs.items()}
    found = {name: [seconds, _total(result)] for name, (seconds, result) in timed.items()}
    return found | {
        "prepare": [preparing],
        "path": best_of(20, lambda: eg.route(graph, 1000, 88115))[:1],
    }


def queries_scipy(store: str) -> dict[str, Any]:
    from scipy.sparse.csgraph import dijkstra

    import emgraph as eg

    matrix, _ = eg.open(store).to_scipy()
    matrix, (sources, _, _) = matrix.astype(float).tocsr(), _ends(matrix.shape[0])
    timed = [best_of(2, lambda it=it: dijkstra(matrix, indices=it).sum()) for it in sources[:64]]
    return {
        "search": statistics.median(it for it, _ in timed),
        "to all": sum(it for _, it in timed),
    }


def queries_pandana(store: str) -> dict[str, Any]:
    """It has no tables, so it is asked for the table's pairs."""
    import numpy as np
    import pandana
    import pandas as pd

    from bench.peers import read_edges

    edges = read_edges(store)
    places, (sources, targets, ends) = pd.Series(np.zeros(edges.vertices)), _ends(edges.vertices)
    links = pd.Series(edges.src), pd.Series(edges.dst)
    # It keeps thousandths in 32 bits.
    times = pd.DataFrame({"time": (edges.weight + 0.25) / 1000})
    preparing, net = best_of(
        1, lambda: pandana.Network(places, places, *links, times, twoway=False)
    )
    jobs = {"pair": ends, "table": (np.repeat(sources, SIDE), np.tile(targets, SIDE))}
    found = {"prepare": [preparing]}
    for name, (starts, stops) in jobs.items():
        seconds, lengths = best_of(1, lambda a=starts, b=stops: net.shortest_path_lengths(a, b))
        found[name] = [seconds, int(np.rint(np.array(lengths) * 1000).sum())]
    return found


def queries(store: Path) -> None:
    ours, scipy, pandana = (
        isolated(f"routes.queries_{name}", store=store).output
        for name in ("emgraph", "scipy", "pandana")
    )
    for job in "pair", "table":
        agree(job, {"emgraph": ours[job][1], "pandana": pandana[job][1]})
    agree("to all", {"emgraph": ours["to all"][1], "scipy": scipy["to all"]})
    jobs = {
        "prepare": ("Preparation", 1),
        "pair": (f"A pair, of {PAIRS:,}", PAIRS),
        "table": (f"A table of {SIDE} x {SIDE}", 1),
        "to all": ("One source to all, of 64", 64),
        "path": ("One `route`, with its path", 1),
    }
    rows = [["A search by SciPy", 1e3 * scipy["search"], 1.0, None, None]]
    for job, (title, count) in jobs.items():
        own, other = ours[job][0] / count, pandana[job][0] / count if job in pandana else None
        rows.append(
            [title, 1e3 * own, own / scipy["search"], other and 1e3 * other, other and other / own]
        )
    print_table(["Job", "ms", "SciPy searches", "pandana ms", "pandana / emgraph"], rows)


def by_rank(store: str) -> list[list[float]]:
    """The target of rank r is the r-th vertex that Dijkstra's search from the source settles."""
    import numpy as np
    from scipy.sparse.csgraph import dijkstra

    import emgraph as eg

    graph = eg.open(store, threads=1, quiet=True)
    matrix = graph.to_scipy()[0].astype(float).tocsr()
    sources, ranks = _ends(matrix.shape[0])[0][:RANKED_SOURCES], 2 ** np.arange(6, 19, 2)
    targets, true = np.empty((2, len(sources), len(ranks)), np.int64)
    for row, source in enumerate(sources):
        distances = dijkstra(matrix, indices=source)
        targets[row] = np.argpartition(distances, ranks)[ranks]
        true[row] = distances[targets[row]]
    rows = []
    for column, rank in enumerate(ranks.tolist()):
        times, ends = [], np.stack([sources, targets[:, column]])
        for method, repeats in ("bidirectional", 1), ("hierarchy", 50):
            pairs = _pairs(np.tile(ends, repeats))
            seconds, result = best_of(
                2, lambda p=pairs, m=method: eg.route(graph, pairs=p, method=m)
            )
            agree(
                f"rank {rank}", {method: _total(result), "scipy": repeats * true[:, column].sum()}
            )
            times.append(1e6 * seconds / len(pairs))
        rows.append([rank, *times, times[0] / times[1]])
    return rows


def ranks(store: Path) -> None:
    header = ["Dijkstra rank", "`bidirectional` µs", "`hierarchy` µs", "Speed-up"]
    print_table(header, isolated("routes.by_rank", store=store).output)


def network_job(store: str, job: str) -> list[Any]:
    import numpy as np

    import emgraph as eg

    graph = eg.open(store, quiet=True)
    demands = _pairs(_ends(eg.info(graph).summary["vertices"])[2][:, :DEMANDS])
    demands = demands.append_column("amount", [np.ones(DEMANDS)])
    calls = {
        "congestion": lambda few: eg.congestion(graph, top=10, **{"samples": 200} if few else {}),
        "traffic": lambda few: eg.traffic(graph, demands=demands[:2] if few else demands),
    }
    calls[job](True)
    seconds, result = best_of(1, lambda: calls[job](False))
    summary = result.summary
    return [seconds, summary["converged"] if job == "congestion" else summary["max_traffic"]]


def network(store: Path, folder: Path) -> None:
    command("route", store, "--source", 1, "--target", 2, "--method", "hierarchy")
    trees, rows = [unpack(RELEASE_1, folder), ROOT], []
    titles = {"congestion": "`congestion --top 10`", "traffic": f"`traffic`, {DEMANDS:,} demands"}
    for job, title in titles.items():
        old, new = (isolated("routes.network_job", it, store=store, job=job).output for it in trees)
        agree(job, {"release 1": old[1], "this tree": new[1]})
        rows.append([title, old[0], new[0], old[0] / new[0]])
    print_table(["Job", "Release 1 s", "With the hierarchy s", "Ratio"], rows)


def write_lists(folder: str, vertices: int) -> None:
    import pyarrow.parquet as pq

    pairs = _pairs(_ends(vertices)[2][:, :100_000])
    pq.write_table(pairs, f"{folder}/pairs.parquet")
    pq.write_table(pairs[:1], f"{folder}/pair.parquet")
    for name in pairs.column_names:
        pq.write_table(pairs.select([name])[:SIDE], f"{folder}/{name}s.parquet")


def disk(folder: Path) -> None:
    isolated("paths.make_roads", folder=folder)
    store = folder / "roads.emg"
    vertices = command("info", store).output["summary"]["vertices"]
    isolated("routes.write_lists", folder=folder, vertices=vertices)
    options = "--memory", "384MiB", "--no-page-cache", "--block-size", "4KiB"
    sides = "--sources", folder / "sources.parquet", "--targets", folder / "targets.parquet"

    def row(title: str, queries: int, *lines: tuple[Any, ...], flags: Any = options) -> list[Any]:
        runs = [command(line[0], store, *line[1:], *flags) for line in lines]
        costs = [run.output["cost"] for run in runs]
        seconds, read = (
            statistics.mean(it[name] for it in costs) for name in ("seconds", "read_bytes")
        )
        return [title, seconds, read / 4096 / queries, max(run.peak_mib for run in runs)]

    first = "route", "--source", 1, "--target", 2, "--method", "hierarchy"
    far = [
        ("route", "--source", 1 + k * 150_001, "--target", vertices - k * 70_001) for k in range(10)
    ]
    rows = [
        row("Preparation", 1, first, flags=options[:3]),
        row("One `route` with its path, mean of 10", 1, *far),
        row("One pair's distance", 1, ("route", "--pairs", folder / "pair.parquet")),
        row("100,000 pairs", 100_000, ("route", "--pairs", folder / "pairs.parquet")),
        row(f"A table of {SIDE} x {SIDE}", 2 * SIDE, ("distances", *sides)),
    ]
    size = sum(file.stat().st_size for file in store.glob("index/hierarchy-*/*"))
    print(f"The hierarchy of {vertices:,} vertices takes {size / 2**20:.0f} MiB.\n")
    print_table(["Job", "Seconds", "4 KiB blocks a query", "Peak MiB of 384"], rows)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    asked = options.parse_args()
    parts = asked.parts or PARTS
    with workspace(asked.data, 2) as folder:
        command("import", NEW_YORK, store := folder / "new-york.emg")
        if "queries" in parts:
            queries(store)
        if "ranks" in parts:
            ranks(store)
        if "network" in parts:
            network(store, folder)
        if "disk" in parts:
            disk(folder)


if __name__ == "__main__":
    main()
