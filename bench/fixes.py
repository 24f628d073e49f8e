"""reroute and upgrade: their speed against SciPy's Dijkstra."""

import statistics
from pathlib import Path
from typing import Any

from bench.harness import ROADS, agree, best_of, command, isolated, parser, print_table, workspace

BUDGET, PAIRS = 5, 40
TIMED_PAIRS = 6


def make(name: str, store: str) -> dict[str, Any]:
    import numpy as np

    from bench import inputs

    path = Path(store)
    if name == "delays":
        ends = inputs.barabasi_albert(path.parent, 1_100_000, 5_000_000)
        delays = 10 * np.random.default_rng(0).integers(1, 10, 1_100_000, endpoint=True)
        return inputs.store_of(path, ends, delays=delays).summary
    if name == "Barabasi-Albert":
        ends = inputs.barabasi_albert(path.parent, 200_000, 500_000)
    else:
        ends = inputs.roads(name)
    return inputs.store_of(path, ends, inputs.seeded_weights(ends)).summary


def time_reroutes(store: str, flows: int, threads: int) -> dict[str, Any]:
    """Random flows and links, but for those that no simple route joins."""
    import numpy as np
    from scipy.sparse.csgraph import dijkstra

    import emgraph as eg
    from bench.peers import read_edges, scipy_graph

    edges, graph = read_edges(store), eg.open(store, memory="1GiB", threads=threads)
    matrix, rng = scipy_graph(edges), np.random.default_rng(0)
    measured: list[tuple[float, float, int]] = []
    while len(measured) <= flows:
        source, target = rng.choice(edges.vertices, 2, replace=False).tolist()
        link = rng.integers(len(edges.src))
        p, q = int(edges.src[link]), int(edges.dst[link])
        request = {"source": source, "target": target, "via_edge": (p, q)}
        try:
            ours, result = best_of(1, lambda request=request: eg.reroute(graph, **request))
        except eg.EmgraphError as error:
            if "no simple route" not in str(error):
                raise
            continue
        theirs, old = best_of(1, lambda source=source: dijkstra(matrix, indices=source))
        src, dst, _, new_weight = (column.to_numpy() for column in result.to_arrow().columns)
        changed = matrix.copy()
        changed[src, dst] = changed[dst, src] = new_weight
        new = dijkstra(changed, indices=source)[target]
        changed[p, q] = changed[q, p] = np.inf
        found = result.summary["old_length"], result.summary["new_length"], True
        expected = old[target], new, dijkstra(changed, indices=source)[target] > new
        agree("reroute", {"emgraph": found, "SciPy": expected})
        measured.append((ours, theirs, len(result)))
    ours, theirs, changes = zip(*measured[1:], strict=True)  # the first loads the kernels
    return {"ours": ours, "theirs": theirs, "changes": changes, "request": request}


def time_scipy_on_delays(store: str, upgraded: list[int]) -> dict[str, Any]:
    """The time of a search, and the totals of the pairs on which emgraph estimates them."""
    import numpy as np
    import pyarrow.parquet as pq
    from scipy.sparse.csgraph import dijkstra

    from bench.peers import read_edges, scipy_graph
    from emgraph.engine.graphs import StoredGraph
    from emgraph.problems.upgrade.pairs import draw_pairs
    from emgraph.runtime.run import Run
    from emgraph.store.store import Store

    matrix = scipy_graph(read_edges(store))
    delays = pq.read_table(Path(store) / "vertices")["delay"].to_numpy().astype(float)
    with Run({}) as run:
        pairs = draw_pairs(
            StoredGraph(Store(Path(store))), "evaluation", range(TIMED_PAIRS), run
        ).tolist()
    times, totals = [], []
    for zeroed in ([], upgraded):
        delays[zeroed] = 0
        matrix.data = np.repeat(delays, np.diff(matrix.indptr))
        runs = [best_of(1, lambda s=s, t=t: dijkstra(matrix, indices=s)[t]) for s, t in pairs]
        times += [seconds for seconds, _ in runs]
        totals.append(sum(delay for _, delay in runs))
    return {"seconds": statistics.median(times), "totals": totals}


def reroute(folder: Path, flows: int) -> None:
    table = []
    for name in ["Barabasi-Albert", *(["NE"] if ROADS.exists() else [])]:
        store = folder / f"{name}.emg"
        size = isolated("fixes.make", name=name, store=store).output
        for threads in (2, 1):
            found = isolated(
                "fixes.time_reroutes", store=store, flows=flows, threads=threads
            ).output
            ours, theirs = (statistics.median(found[side]) for side in ("ours", "theirs"))
            flow = found["request"]
            whole = command(
                *("reroute", store, "--source", flow["source"], "--target", flow["target"]),
                *("--via-edge", *flow["via_edge"], "--memory", "512MiB", "--threads", threads),
            )
            row = [name, size["vertices"], size["edges"], threads, ours, theirs, ours / theirs]
            changes = statistics.median_low(found["changes"])
            table.append([*row, max(found["ours"]) / theirs, changes, whole.peak_mib])
    header = ["graph", "vertices", "links", "threads", "reroute, s", "one SciPy search, s"]
    header += ["ratio", "worst ratio", "links changed", "peak MiB of 512"]
    print_table(header, table)


def upgrade(folder: Path) -> None:
    store, steps = folder / "delays.emg", folder / "steps.csv"
    isolated("fixes.make", name="delays", store=store)
    asked = ("upgrade", store, "--delay", "delay")
    command(*asked, "--budget", 1, "--samples", 1, "--evaluation-samples", 1)  # compiles
    sampled = ("--method", "sampled", "--samples", PAIRS, "--budget", BUDGET, "--out", steps)
    runs = {
        (memory, threads): command(*asked, *sampled, "--memory", memory, "--threads", threads)
        for memory, threads in [("1GiB", 2), ("512MiB", 1)]
    }
    agree("upgrade", {str(setting): run.output["summary"] for setting, run in runs.items()})
    upgraded = [int(line.split(",")[1]) for line in steps.read_text().split()[1:]]
    scipy = isolated("fixes.time_scipy_on_delays", store=store, upgraded=upgraded).output
    chosen = ",".join(map(str, upgraded))
    few = command(*asked, "--evaluate", chosen, "--evaluation-samples", TIMED_PAIRS).output[
        "summary"
    ]
    scale = TIMED_PAIRS / (1_100_000 * 1_099_999)
    totals = [round(few[total] * scale) for total in ("delay_before", "delay_after")]
    agree("the delays", {"emgraph": totals, "SciPy": scipy["totals"]})
    theirs = 2 * PAIRS * BUDGET * scipy["seconds"]
    print_table(
        ["memory", "threads", "whole process, s", "400 SciPy searches, s", "ratio", "peak MiB"],
        [
            [*key, run.seconds, theirs, run.seconds / theirs, run.peak_mib]
            for key, run in runs.items()
        ],
    )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["reroute", "upgrade"])
    options.add_argument("--flows", type=int, default=11, help="reroutes on each graph")
    arguments = options.parse_args()
    with workspace(arguments.data, 1) as work:
        parts = {
            "reroute": lambda: reroute(work, arguments.flows),
            "upgrade": lambda: upgrade(work),
        }
        for part in arguments.parts:
            parts[part]()
