"""Steiner trees beside their optima, and minimum cycle bases beside igraph's."""

import statistics
from pathlib import Path

from bench.harness import ROADS, agree, best_of, command, isolated, parser, print_table, workspace

DATA = ROADS.parent
# As the organisers of the PACE 2018 challenge give them.
OPTIMA = {"1-001": 503, "1-011": 23, "1-027": 188, "1-081": 1_300_798, "1-171": 42, "1-197": 4292}
OPTIMA |= {"3-039": 21_517, "3-063": 9693, "3-105": 507, "3-134": 35_459, "3-193": 182_361}
OPTIMA |= {"3-143": 228_330_602}


def steiner(folder: Path) -> None:
    rows = []
    for name, best in sorted(OPTIMA.items()):
        line = "steiner", DATA / "steiner" / f"track{name}.gr"
        rough = command(*line, "--method", "mehlhorn").output["summary"]["total_weight"]
        done = min((command(*line) for _ in range(2)), key=lambda it: it.seconds)
        found = done.output["summary"]
        figures = rough, found["total_weight"], found["lower_bound"]
        rows.append([name, found["terminals"], *(it / best for it in figures), done.seconds])
    rows.append(["Mean", None, *map(statistics.mean, list(zip(*rows, strict=True))[2:])])
    header = ["Instance", "Terminals", "Mehlhorn's", "Improved", "Lower bound", "Seconds"]
    print_table(header, [[*it[:2], *(f"{ratio:.4f}" for ratio in it[2:5]), it[5]] for it in rows])


def large(folder: Path) -> None:
    store, terminals = folder / "kronecker.emg", folder / "terminals.csv"
    command("generate", "kronecker", store, "--scale", 24, "--shuffle", "--weights", 255)
    command("components", store, "--sizes", "--out", parts := folder / "parts.parquet")
    query = f"SELECT vertex FROM '{parts}' WHERE size > 1e6 ORDER BY hash(vertex) LIMIT 1000"
    command("sql", store, query, "--out", terminals)
    rows = []
    for method in "mehlhorn", "auto":
        line = "--terminals", terminals, "--method", method, "--memory", "1GiB"
        done = command("steiner", store, *line)
        figures = [done.output["summary"][name] for name in ("total_weight", "lower_bound")]
        read = done.output["cost"]["read_bytes"] / 1e9
        rows.append([method, *figures, done.seconds, read, done.peak_mib])
    print_table(["Method", "Weight", "Lower bound", "Seconds", "GB read", "Peak MiB"], rows)


def both_bases(folder: str) -> list[float]:
    import igraph

    import emgraph as eg

    graph = eg.import_edges(DATA / "formats" / "power.graph", f"{folder}/power.emg")
    ours, found = best_of(3, lambda: eg.cycles(graph, minimum=True))
    edges = eg.sql(graph, "SELECT src - 1, dst - 1 FROM edges").to_arrow()
    loaded = igraph.Graph(zip(*(column.to_pylist() for column in edges.columns), strict=True))
    theirs, basis = best_of(2, loaded.minimum_cycle_basis)
    agree("power.graph", {"emgraph": found.summary["total_weight"], "igraph": sum(map(len, basis))})
    return [len(basis), ours, theirs, theirs / ours]


def cycles(folder: Path) -> None:
    row = isolated("design.both_bases", folder=folder).output
    print_table(["Cycles", "emgraph, s", "igraph, s", "Ratio"], [row])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steiner, large, cycles)}
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=list(parts))
    given = options.parse_args()
    for part in given.parts:
        with workspace(given.data, 20 if part == "large" else 1) as work:
            parts[part](work)
