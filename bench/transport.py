"""Equilibria beside AequilibraE, failures beside `traffic` for each, and flows beside OR-tools.

Every contender has its network loaded or open, and its kernels compiled.
"""

from pathlib import Path
from typing import Any

from bench.harness import ROADS, agree, best_of, command, isolated, parser, print_table, workspace

TNTP = ROADS.parent / "tntp"
CHICAGO = {"distance_weight": 0.04, "toll_weight": 0.02}


def tntp_files(name: str) -> list[Path]:
    return [next(TNTP.glob(f"{name}_{part}.tntp*")) for part in ("net", "trips")]


def chicago(folder: str) -> tuple[Any, Any]:
    """The open network, and its trips as a table."""
    import emgraph as eg

    net, trips = tntp_files("ChicagoSketch")
    listed = eg.import_edges(trips, f"{folder}/trips.emg", weight="amount", overwrite=True)
    table = eg.sql(listed, "SELECT src AS source, dst AS target, weight AS amount FROM edges")
    return eg.import_edges(net, f"{folder}/net.emg", overwrite=True), table.to_arrow()


def our_equilibrium(folder: str, gap: float) -> list[float]:
    import emgraph as eg

    graph, trips = chicago(folder)
    seconds, found = best_of(5, lambda: eg.assign(graph, trips, gap=gap, **CHICAGO))
    return [seconds, *map(found.summary.get, ("iterations", "gap", "total_cost"))]


def their_equilibrium(folder: str, gap: float) -> list[float]:
    """By biconjugate Frank-Wolfe, its fastest method, on all cores."""
    import os

    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import numpy as np
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    import emgraph as eg

    stored, trips = chicago(folder)
    links = eg.sql(
        stored,
        """SELECT row_number() OVER () AS link_id, src AS a_node, dst AS b_node, 1 AS direction,
                  capacity::DOUBLE AS capacity, b::DOUBLE AS b, power::DOUBLE AS power,
                  greatest(weight, 1e-9) AS time, (0.04 * length + 0.02 * toll)::DOUBLE AS fixed
           FROM edges""",  # it refuses a time of 0
    ).to_pandas()
    sources, targets, amounts = (column.to_numpy() for column in trips.columns)
    zones, graph = np.arange(1, targets.max() + 1), Graph()
    graph.network = links
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(False)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0
    matrix.matrices[sources - 1, targets - 1, 0] = amounts
    matrix.computational_view(["trips"])
    cars, assignment = TrafficClass("cars", graph, matrix), TrafficAssignment()
    cars.set_fixed_cost("fixed")
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.max_iter, assignment.rgap_target = 10_000, gap
    seconds, _ = best_of(1, assignment.execute)
    report, loads = assignment.report(), assignment.results().loc[links.link_id]
    total = loads.PCE_tot.to_numpy() @ (loads.Congested_Time_AB.to_numpy() + links.fixed.to_numpy())
    return [seconds, len(report), float(report.rgap.iloc[-1]), float(total)]


def assign(folder: Path) -> None:
    jobs = [("AequilibraE", "their", 1e-6), ("emgraph", "our", 1e-6), ("emgraph", "our", 1e-10)]
    rows = [
        [name, *isolated(f"transport.{whose}_equilibrium", folder=folder, gap=gap).output]
        for name, whose, gap in jobs
    ]
    agree(
        "the total cost", {str(it): round(row[-1] / rows[-1][-1], 4) for it, row in enumerate(rows)}
    )
    header = ["Chicago-Sketch", "Seconds", "Iterations", "Gap", "Times emgraph's to 1e-6"]
    print_table(header, [[*row[:-1], row[1] / rows[1][1]] for row in rows])
    net, trips = tntp_files("berlin-center")
    line = "assign", net, "--demands", trips, "--gap", 1e-10, "--memory", "512MiB"
    done = [command(*line) for _ in range(2)][-1]
    figures = [done.output["summary"][name] for name in ("iterations", "gap")]
    row = ["Berlin-Center", done.seconds, *figures, f"{done.output['summary']['beckmann']:,.4f}"]
    print_table(
        ["", "Seconds", "Iterations", "Gap", "Beckmann", "Peak MiB"], [[*row, done.peak_mib]]
    )


def germany50(folder: str) -> list[float]:
    import numpy as np
    import pyarrow as pa
    import topohub

    import emgraph as eg

    found = topohub.get("sndlib/germany50")
    edges = [(it["source"], it["target"], it["dist"], 100) for it in found["edges"]]
    links = pa.table(list(zip(*edges, strict=True)), ["src", "dst", "weight", "capacity"])
    sent = [
        (int(s), int(t), x) for s, row in found["graph"]["demands"].items() for t, x in row.items()
    ]
    demands = pa.table(list(zip(*sent, strict=True)), ["source", "target", "amount"])
    graph = eg.import_edges(links, f"{folder}/all.emg", weight="weight", keep=["capacity"])
    # The graphs without each link are made beforehand, so that only the routing is timed.
    others = [graph.view(without=[edge[:2]]) for edge in edges]

    def each() -> list[float]:
        loads = (eg.traffic(it, demands=demands, capacity="capacity") for it in others)
        return [it.summary["max_utilization"] for it in loads]

    (ours, rows), (theirs, peaks) = (
        best_of(9, lambda: eg.failures(graph, demands)),
        best_of(3, each),
    )
    same = np.allclose(np.sort(rows.to_arrow()["max_utilization"]), np.sort(peaks))
    agree("the worst utilizations", {"failures": bool(same), "traffic": True})
    return [len(edges), ours, theirs, theirs / ours]


def failures(folder: Path) -> None:
    row = isolated("transport.germany50", folder=folder).output
    print_table(["Links", "`failures`, s", "`traffic` for each, s", "Ratio"], [row])


def flow_problem(kind: str) -> tuple[Any, Any, Any, int, int]:
    """Tails, heads, capacities, the source and the target."""
    import numpy as np

    rng = np.random.default_rng(0)
    if kind == "random":
        n = 1 << 19
        tails, heads = rng.integers(0, n, (2, 8 * n))
        return tails, heads, rng.integers(1, 1000, len(tails)), 0, 1
    shape = {"segmentation": (1, 1024, 1024), "frames": (64, 48, 48)}[kind]
    cells = np.arange(n := int(np.prod(shape))).reshape(shape)
    first = np.append(cells[:, :, :-1], cells[:, :-1])
    second = np.append(cells[:, :, 1:], cells[:, 1:])
    tails, heads = np.append(first, second), np.append(second, first)
    if kind == "frames":  # Goldfarb and Grigoriadis: wide grids, each joined at random to the next
        onward = rng.permuted(cells[1:].reshape(shape[0] - 1, -1), axis=1)
        capacities = np.append(
            np.full(len(tails), 1000 * cells[0].size), rng.integers(1, 1000, onward.size)
        )
        return np.append(tails, cells[:-1]), np.append(heads, onward), capacities, 0, n - 1
    # A noisy picture of blobs, in which each pixel leans to the source or to the target.
    y, x = np.divmod(pixels := cells.ravel(), shape[2])
    lean = (40 * np.sin(x / 40) * np.sin(y / 30) + rng.normal(0, 60, n)).astype(np.int64)
    capacities = np.append(rng.integers(1, 50, len(tails)), np.abs(lean))
    tails = np.append(tails, np.where(lean > 0, n, pixels))
    return tails, np.append(heads, np.where(lean > 0, pixels, n + 1)), capacities, n, n + 1


def both_flows(folder: str, kind: str) -> list[Any]:
    """Each gives the flow on every link. OR-tools' time leaves out adding the arcs."""
    import numpy as np
    import pyarrow as pa
    from ortools.graph.python import max_flow

    import emgraph as eg

    *arcs, source, target = flow_problem(kind)
    table = pa.table(arcs, ["src", "dst", "weight"])
    graph = eg.import_edges(table, f"{folder}/{kind}.emg", directed=True, duplicates="keep")
    ours, found = best_of(3, lambda: eg.flow(graph, source, target, memory="1GiB"))
    solver, order = max_flow.SimpleMaxFlow(), np.lexsort(arcs[1::-1])
    numbers = solver.add_arcs_with_capacity(*(column[order] for column in arcs))
    theirs, _ = best_of(2, lambda: (solver.solve(source, target), solver.flows(numbers)))
    agree(kind, {"emgraph": found.summary["value"], "OR-tools": solver.optimal_flow()})
    return [kind, graph.summary["vertices"], len(order), ours, theirs, ours / theirs]


def flow(folder: Path) -> None:
    kinds = "random", "segmentation", "frames"
    rows = [isolated("transport.both_flows", folder=folder, kind=it).output for it in kinds]
    print_table(["Graph", "Vertices", "Arcs", "emgraph, s", "OR-tools, s", "Ratio"], rows)


def beyond(folder: Path) -> None:
    store, rows = folder / "kronecker.emg", []
    command("generate", "kronecker", store, "--scale", 22, "--shuffle", "--weights", 255)
    query = "SELECT src FROM edges GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 2"
    command("sql", store, query, "--out", hubs := folder / "hubs.csv")
    source, target = hubs.read_text().split()[1:]
    for memory in "4GiB", "640MiB":
        done = command("flow", store, "--source", source, "--target", target, "--memory", memory)
        cost, value = done.output["cost"], done.output["summary"]["value"]
        traffic = [cost[name] / 1e9 for name in ("read_bytes", "written_bytes")]
        rows.append([memory, value, cost["seconds"], *traffic, done.peak_mib])
    agree("the flow", {row[0]: row[1] for row in rows})
    print_table(["Memory", "Flow", "Seconds", "GB read", "GB written", "Peak MiB"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (assign, failures, flow, beyond)}
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=list(parts))
    given = options.parse_args()
    for part in given.parts:
        with workspace(given.data, 8) as work:
            parts[part](work)
