"""Congestion: exact betweenness beside igraph and NetworKit, and sampling beside exact.

Each part can be run alone: python -m bench.congestion exact|roads|disk
"""

import math
import os
import time
from pathlib import Path

from bench.harness import ROADS, agree, best_of, command, isolated, parser, print_table, workspace

FORMATS = ROADS.parent / "formats"
EXACT_GRAPHS = {
    "power.graph": ["import", FORMATS / "power.graph"],
    "as20graph.txt": ["import", FORMATS / "as20graph.txt"],
    "rome99.gr (directed, weighted)": ["import", FORMATS / "rome99.gr"],
    "Kronecker scale 12": ["generate", "kronecker", "--scale", 12],
    "grid scale 12, weights to 100": ["generate", "grid", "--scale", 12, "--weights", 100],
}


def betweenness(library: str, store: str, threads: int) -> dict:
    """Seconds with the graph loaded, and the greatest and total edge betweenness."""
    from bench import peers

    edges, repeats = peers.read_edges(store), 1
    if library == "emgraph":
        import emgraph as eg

        graph, repeats = eg.open(store, threads=threads), 3  # the first loads the kernels

        def work():
            result = eg.congestion(graph, all=True, ties="split", method="exact")
            return result.to_arrow()["congestion"].to_numpy()
    elif library == "igraph":
        graph = peers.igraph_graph(edges)

        def work():
            return graph.edge_betweenness(weights=edges.weight)
    else:
        import networkit

        networkit.setNumberOfThreads(threads)
        graph = peers.networkit_graph(edges)
        graph.indexEdges()

        def work():
            scores = networkit.centrality.Betweenness(graph, computeEdgeCentrality=True).run()
            return [score / (1 if edges.directed else 2) for score in scores.edgeScores()]

    seconds, scores = best_of(repeats, work)
    return {"seconds": seconds, "answer": [f"{max(scores):.8g}", f"{math.fsum(scores):.8g}"]}


def exact(folder: Path, threads: int) -> None:
    rows = []
    for name, making in EXACT_GRAPHS.items():
        store = folder / f"{len(rows)}.emg"
        command(*making[:2], store, *making[2:])
        found = {
            library: isolated(
                "congestion.betweenness", library=library, store=store, threads=threads
            )
            for library in ("emgraph", "igraph", "networkit")
        }
        agree(name, {library: measured.output["answer"] for library, measured in found.items()})
        ours, *others = (measured.output["seconds"] for measured in found.values())
        rows.append([name, ours, *others, *(other / ours for other in others)])
    header = ["Graph", "emgraph s", "igraph s", "NetworKit s", "igraph / ours", "NetworKit / ours"]
    print_table(header, rows)


def share_of_exact(store: str, threads: int, tasks: int) -> dict:
    """The time of some of the exact method's own tasks, spread evenly over its roots."""
    from emgraph.engine.graphs import StoredGraph
    from emgraph.engine.sums import Totals, add_tasks
    from emgraph.problems.congestion.sampled_routes import Routing
    from emgraph.problems.congestion.sampling import TreeSampler
    from emgraph.problems.traffic.flows import flow_to_roots
    from emgraph.runtime.run import Run
    from emgraph.store.store import Store

    graph = StoredGraph(Store(Path(store)))
    with Run({"threads": threads}) as run:
        sampler = TreeSampler(graph, Routing(False, False, False), True, run)
        every = list(sampler.tasks(0, graph.vertices))
        chosen = [every[(2 * i + 1) * len(every) // (2 * tasks)] for i in range(tasks)]
        list(flow_to_roots(graph, run, chosen[0]._replace(roots=chosen[0].roots[:1])))
        started = time.perf_counter()
        output = (batch for task in chosen for batch in flow_to_roots(graph, run, task))
        roots = sum(remarks[-1][1] for _, remarks in add_tasks(Totals(run), output))
        return {"seconds": time.perf_counter() - started, "share": roots / graph.vertices}


def roads(folder: Path, threads: int) -> None:
    store = folder / "NY.emg"
    command("import", ROADS / "NY.gr.xz", store)
    command("congestion", store, "--samples", 2, "--threads", threads)
    part = isolated("congestion.share_of_exact", store=store, threads=threads, tasks=6).output
    whole = part["seconds"] / part["share"]
    rows = [[f"exact, from {part['share']:.1%} of its roots", None, None, whole, 1.0]]
    top = command("congestion", store, "--threads", threads)
    method, summary = top.output["method"], top.output["summary"]
    if not summary["converged"]:
        raise SystemExit(f"the top 10 did not converge: {summary}")
    rows.append([method, summary["samples"], summary["error"], top.seconds, whole / top.seconds])
    print_table(["Top 10 of NY", "Samples", "Error", "Seconds", "Exact / this"], rows)


def disk(folder: Path, threads: int, store: Path | None) -> None:
    if store is None:
        store = folder / "kronecker.emg"
        command("generate", "kronecker", store, "--scale", 26, "--shuffle")
    options = "--method", "pairs", "--memory", "1GiB", "--no-page-cache", "--threads", threads
    command("congestion", store, *options, "--samples", 1)
    pairs = command("congestion", store, *options, "--samples", 10_000)
    cost = pairs.output["cost"]
    print_table(
        ["Pairs", "Seconds", "Peak MiB", "Blocks read", "GB read"],
        [[10_000, pairs.seconds, pairs.peak_mib, cost["block_reads"], cost["read_bytes"] / 1e9]],
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["exact", "roads", "disk"])
    options.add_argument("--threads", type=int, default=os.cpu_count())
    options.add_argument("--kronecker", type=Path, help="a store of scale 26 to use")
    given = options.parse_args()
    generating = "disk" in given.parts and not given.kronecker
    with workspace(given.data, 30 if generating else 1) as folder:
        if "exact" in given.parts:
            exact(folder, given.threads)
        if "roads" in given.parts:
            roads(folder, given.threads)
        if "disk" in given.parts:
            disk(folder, given.threads, given.kronecker)


if __name__ == "__main__":
    main()
