"""Triangles, cores and communities beside NetworKit; and the structure of a graph beyond memory.

NetworKit is timed on a graph that it has loaded, without self-loops, and on the same threads.
"""

from pathlib import Path
from typing import Any

from bench.harness import agree, best_of, command, isolated, parser, print_table, workspace

PARTS = ("peers", "large")
MEMORY = "1GiB"
LARGE_JOBS = {
    "cores": ["cores"],
    "triangles": ["triangles"],
    "leiden": ["communities"],
    "louvain": ["communities", "--method", "louvain"],
    "label-propagation": ["communities", "--method", "label-propagation"],
    "closeness": ["closeness", "--top", 10],
    "similar": ["similar"],
    "structural": ["roles"],
    "equitable": ["roles", "--method", "equitable"],
    "spectral": ["roles", "--method", "spectral"],
    "robustness": ["robustness", "--remove", "degree"],
    "personalize": ["pagerank", "--personalize", "seeds.csv"],
    "articulation": ["bridges", "--of", "vertices"],
    "quotient": ["quotient", "groups.emg", "--by", "groups.parquet"],
    "profile": ["info", "--profile"],
}


def ours(store: str) -> dict[str, Any]:
    import emgraph as eg

    graph = eg.open(store, memory=MEMORY, quiet=True)
    jobs = {
        "triangles": lambda: eg.triangles(graph).summary["triangles"],
        "cores": lambda: eg.cores(graph).summary["degeneracy"],
        "Louvain": lambda: eg.communities(graph, method="louvain").summary["modularity"],
        "Leiden": lambda: eg.communities(graph).summary["modularity"],
    }
    return {name: best_of(3, job) for name, job in jobs.items()}


def networkit(store: str) -> dict[str, Any]:
    import networkit as nk

    from bench.peers import networkit_graph, read_edges

    graph = networkit_graph(read_edges(store))

    def triangles() -> tuple[float, int]:
        clustering = nk.centrality.LocalClusteringCoefficient(graph, turbo=True)
        seconds, scores = best_of(1, lambda: clustering.run().scores())
        degrees = map(graph.degree, graph.iterNodes())
        corners = sum(round(it * d * (d - 1) / 2) for it, d in zip(scores, degrees, strict=True))
        return seconds, corners // 3

    def communities(method: Any) -> tuple[float, float]:
        seconds, found = best_of(2, lambda: method().run().getPartition())
        return seconds, nk.community.Modularity().getQuality(found, graph)

    return {
        "triangles": triangles(),
        "cores": best_of(
            3, lambda: int(nk.centrality.CoreDecomposition(graph).run().maxCoreNumber())
        ),
        "Louvain": communities(lambda: nk.community.PLM(graph)),
        "Leiden": communities(lambda: nk.community.ParallelLeiden(graph)),
    }


def peers(folder: Path) -> None:
    command("generate", "kronecker", store := folder / "k20.emg", "--scale", 20, "--shuffle")
    own, other = (isolated(f"structure.{it}", store=store).output for it in ("ours", "networkit"))
    for job in "triangles", "cores":
        agree(job, {"emgraph": own[job][1], "networkit": other[job][1]})
    rows = [
        [job, own[job][0], other[job][0], other[job][0] / own[job][0], own[job][1], other[job][1]]
        for job in own
    ]
    print_table(["Job", "emgraph s", "NetworKit s", "Ratio", "Our answer", "Its answer"], rows)


def large(folder: Path, scale: int, jobs: list[str]) -> None:
    if not (store := folder / f"k{scale}.emg").exists():
        command("generate", "kronecker", store, "--scale", scale, "--shuffle")
    seeds, groups = folder / "seeds.csv", folder / "groups.parquet"
    command("sql", store, "SELECT src AS vertex FROM edges LIMIT 1", "--out", seeds)
    if "quotient" in jobs:
        command(
            "sql", store, "SELECT id AS vertex, id % 1000 AS part FROM vertices", "--out", groups
        )
    for job in jobs:
        name, *options = LARGE_JOBS[job]
        placed = [folder / it if "." in str(it) else it for it in options]
        done = command(name, store, *placed, "--memory", MEMORY)
        cost, title = done.output["cost"], " ".join(map(str, LARGE_JOBS[job]))
        sizes = cost["read_bytes"] / 1e9, cost["peak_scratch_bytes"] / 1e9
        row = [f"`{title}`", done.seconds, *sizes, done.peak_mib]
        print_table(["Command", "Seconds", "GB read", "GB of scratch", "Peak MiB"], [row])


def main() -> None:
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    options.add_argument("--scale", type=int, default=24, help="of the large graph")
    options.add_argument("--jobs", nargs="+", choices=LARGE_JOBS, default=list(LARGE_JOBS))
    options.add_argument("--keep", action="store_true", help="keep and reuse stores in --data")
    asked = options.parse_args()
    with workspace(asked.data, 30, asked.keep) as folder:
        if "peers" in (asked.parts or PARTS):
            peers(folder)
        if "large" in (asked.parts or PARTS):
            large(folder, asked.scale, asked.jobs)


if __name__ == "__main__":
    main()
