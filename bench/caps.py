"""Every command under small memory caps, over id length, attribute width and graph shape.

The peak is what the operating system reports to this process. The exit code is 1 if any run passes
its cap, or fails other than by a refusal that names the memory it needs.
"""

import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bench.harness import attempt, isolated, parser, print_table, workspace

CAPS_MIB = (384, 512)


class Input(NamedTuple):
    shape: str
    scale: int  # there are 2^scale vertices
    ids: str = "dense"  # or sparse, or the least and most bytes of a text
    attributes: str = "none"


# One property varies at a time, each at a size whose graph exceeds the work memory.
INPUTS = {
    "random": Input("random", 22),
    "kronecker": Input("kronecker", 21),
    "grid": Input("grid", 22),
    "path": Input("path", 22),
    "star": Input("star", 22),
    "sparse-ids": Input("random", 22, ids="sparse"),
    "short-text-ids": Input("random", 21, ids="20-40"),
    "long-text-ids": Input("random", 19, ids="200-2000"),
    "huge-text-ids": Input("random", 13, ids="30000-60000"),
    "long-attribute": Input("random", 15, attributes="long"),
    "many-attributes": Input("random", 17, attributes="many"),
}


class Outcome(NamedTuple):
    input: str
    cap: int
    job: str
    verdict: str
    peak_mib: float


def jobs(folder: Path, name: str, keep: list[str], ids: list[str]) -> dict[str, list[object]]:
    """Arguments by a job's title. Each command has a job, and so has each way to write rows."""
    edges, store, arrows = (folder / f"{name}.{end}" for end in ("parquet", "emg", "directed.emg"))
    forest, out = folder / "forest.emg", folder / "out.parquet"
    first, middle, last = ids
    start, ends = ["--source", first], ["--source", first, "--target", last]
    kept = ["--weight", "weight", "--keep", ",".join(keep), "--overwrite"]
    few = ["--samples", 2, "--evaluation-samples", 2]
    without = folder / "without.parquet"
    view = ["--where", "weight > 100", "--weight", "weight % 7 + 1", "--without", without]
    # Without a result there is nothing to verify or to write.
    plain: dict[str, list[object]] = {
        "import": ["import", edges, store, *kept],
        "import --directed": ["import", edges, arrows, "--directed", *kept],
        "check": ["check", store],
        "export": ["export", store, out],
        "export to CSV": ["export", store, out.with_suffix(".csv")],
        "export to METIS": ["export", store, out.with_suffix(".graph")],
        "import of CSV": ["import", out.with_suffix(".csv"), folder / "again.emg", *kept],
        "sql": ["sql", store, "FROM edges ORDER BY weight, dst", "--out", out],
        "sql, one edge": ["sql", store, "SELECT src, dst FROM edges LIMIT 1", "--out", without],
        "subgraph": ["subgraph", store, folder / "part.emg", *view, "--overwrite"],
        "report": ["report", store, "--samples", 2, "--out", out.with_suffix(".html")],
        "mst to CSV": ["mst", store, "--out", forest.with_suffix(".csv")],
        "import of the forest": ["import", forest.with_suffix(".csv"), forest, "--overwrite"],
    }
    answers: dict[str, list[object]] = {
        "info": ["info", store],
        "bfs": ["bfs", store, *start, "--parents"],
        "components": ["components", store],
        "components --strong": ["components", arrows, "--strong"],
        "components on a view": ["components", store, *view],
        "cores": ["cores", store],
        "bridges": ["bridges", store],
        "pagerank": ["pagerank", arrows, "--iterations", 2],
        "dfs": ["dfs", store],
        "mst": ["mst", store],
        "tree": ["tree", forest],
        "toposort": ["toposort", arrows],
        "sssp": ["sssp", store, *start, "--parents"],
        "sssp on a view": ["sssp", store, *start, "--vertex-where", "hash(id) % 99 IS NOT NULL"],
        "route": ["route", store, *ends],
        "distances": ["distances", store, "--sources", folder / "ids.parquet"],
        "congestion": ["congestion", store, "--samples", 2],
        "traffic": ["traffic", store, *ends, "--capacity", "capacity"],
        "reroute": ["reroute", store, *ends, "--via", middle, "--samples", 1, "--cut"],
        "upgrade": ["upgrade", store, "--budget", 1, "--method", "sampled", *few],
        "cluster": ["cluster", store],
    }
    if INPUTS[name].shape == "path":
        answers["rank-list"] = ["rank-list", arrows]
    return plain | {title: [*job, "--verify", "--out", out] for title, job in answers.items()}


def sweep(folder: Path, name: str, caps: list[int], only: list[str]) -> Iterator[Outcome]:
    folder.mkdir()
    edges = folder / f"{name}.parquet"
    written = isolated("cap_inputs.write", path=edges, **INPUTS[name]._asdict()).output
    for cap in caps:
        for title, job in jobs(folder, name, **written).items():
            if only and title not in only and title != "import":
                continue
            ran = attempt(*job, "--memory", f"{cap}MiB")
            verdict = "ok" if ran.output is None else "FAILED"
            if "needs --memory" in (ran.output or ""):
                verdict = "refused"
            if ran.peak_mib > cap:
                verdict = "ABOVE THE CAP"
            remark = (ran.output or "").strip()[:300]
            print(
                f"{name}, {cap}MiB, {title}: {ran.peak_mib:.0f} MiB, {ran.seconds:.0f} s, ", end=""
            )
            print(verdict, remark, flush=True)
            yield Outcome(name, cap, title, verdict, ran.peak_mib)
    shutil.rmtree(folder)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--inputs", nargs="+", choices=INPUTS, default=list(INPUTS))
    options.add_argument("--caps", nargs="+", type=int, default=CAPS_MIB, metavar="MIB")
    options.add_argument("--jobs", nargs="+", default=[], metavar="TITLE")
    chosen = options.parse_args()
    with workspace(chosen.data, 15) as folder:
        outcomes = [
            outcome
            for name in chosen.inputs
            for outcome in sweep(folder / name, name, chosen.caps, chosen.jobs)
        ]
    rows = []
    for name in chosen.inputs:
        for cap in chosen.caps:
            own = [it for it in outcomes if (it.input, it.cap) == (name, cap)]
            top = max(own, key=lambda outcome: outcome.peak_mib)
            refused = ", ".join(it.job for it in own if it.verdict == "refused")
            rows.append((name, cap, len(own), top.peak_mib, top.job, refused))
    print_table(("input", "cap MiB", "runs", "highest peak MiB", "in", "refused"), rows)
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    print(dict(verdicts))
    raise SystemExit(bool(verdicts.keys() - {"ok", "refused"}))


if __name__ == "__main__":
    main()
