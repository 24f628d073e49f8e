"""Every command under small memory caps, over id length, attribute width and graph shape.

The peak is what the operating system reports to this process. The exit code is 1 if any run passes
its cap or fails. A job that is refused runs again with the memory that the refusal names. DuckDB
names none, so a query that it cannot finish runs again with twice as much.
"""

import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bench.harness import attempt, isolated, parser, print_table, workspace

CAPS_MIB = (384, 512)
_MOST_DOUBLED_MIB = 4096


class Input(NamedTuple):
    shape: str
    scale: int  # there are 2^scale vertices
    edge_factor: int | None = None
    ids: str = "dense"  # or sparse, or the least and most bytes of a text
    attributes: str = "none"


# One property varies at a time, each at a size whose graph exceeds the work memory.
INPUTS = {
    "random": Input("random", 22, 3),
    "kronecker": Input("kronecker", 21, 8),
    "grid": Input("grid", 22),
    "path": Input("path", 22),
    "star": Input("star", 22),
    "sparse-ids": Input("random", 22, 2, ids="sparse"),
    "short-text-ids": Input("random", 21, 2, ids="20-40"),
    "long-text-ids": Input("random", 19, 1, ids="200-2000"),
    "huge-text-ids": Input("random", 12, 1, ids="30000-60000"),
    "megabyte-ids": Input("random", 9, 1, ids="10-1000000"),
    "long-attribute": Input("random", 15, 2, attributes="long"),
    "many-attributes": Input("random", 17, 2, attributes="many"),
}


class Outcome(NamedTuple):
    cap_mib: int
    peak_mib: float
    error: str | None

    @property
    def fault(self) -> str | None:
        return "above the cap" if self.peak_mib > self.cap_mib else self.error


def _pipeline(folder: Path, store: Path) -> Path:
    """Two steps in one process, so that what the first leaves behind counts against the second."""
    path = folder / "steps.toml"
    path.write_text(
        f'state = "{uuid.uuid4()}"\n'  # so that no step is up to date
        f'[steps.parts]\ncommand = "components"\ngraph = "{store.name}"\n'
        '[steps.count]\ncommand = "sql"\nquery = "SELECT count(vertex) FROM parts"\n'
    )
    return path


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
    # These have no rows for --out. Their --verify is that of `check`, but for an export's.
    plain: dict[str, list[object]] = {
        "import": ["import", edges, store, *kept],
        "import --directed": ["import", edges, arrows, "--directed", *kept],
        "check": ["check", store],
        "run": ["run", _pipeline(folder, store)],
        "export": ["export", store, out],
        "export to CSV": ["export", store, out.with_suffix(".csv")],
        "export to METIS": ["export", store, out.with_suffix(".graph")],
        "verified CSV": ["export", store, folder / "verified.csv", "--verify"],
        "verified METIS": ["export", store, folder / "verified.graph", "--verify"],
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
        "layout": ["layout", arrows],
    }
    shape, scale, *_ = INPUTS[name]
    if name in ("random", "kronecker", "grid", "path"):
        made = ["--scale", scale, "--shuffle", "--weights", 1000, "--overwrite"]
        plain["generate"] = ["generate", shape, folder / "made.emg", *made]
    if shape == "path":
        answers["rank-list"] = ["rank-list", arrows]
    return plain | {title: [*job, "--verify", "--out", out] for title, job in answers.items()}


def run_job(title: str, job: list[object], cap: int) -> list[Outcome]:
    """One run; or refusals, and the run that follows their advice."""

    def within(mib: int) -> Outcome:
        error, seconds, peak = attempt(*job, "--memory", f"{mib}MiB")
        outcome = Outcome(mib, peak, error and error.strip()[:300])
        print(
            f"{title}: {peak:.0f} of {mib} MiB, {seconds:.0f} s, {outcome.fault or 'ok'}",
            flush=True,
        )
        return outcome

    first = within(cap)
    if advice := re.search(r"needs --memory (\d+)MiB", first.error or ""):
        return [first._replace(error=None), within(int(advice[1]))]
    if cap < _MOST_DOUBLED_MIB and re.search("Out of Memory.*Raise", first.error or ""):
        return [first._replace(error=None), *run_job(title, job, 2 * cap)]
    return [first]


def sweep(folder: Path, name: str, caps: list[int], only: list[str]) -> Iterator[tuple[Any, ...]]:
    """A row of the table for each cap."""
    folder.mkdir()
    edges = folder / f"{name}.parquet"
    written = isolated("cap_inputs.write", path=edges, **INPUTS[name]._asdict()).output
    known = jobs(folder, name, **written)
    if unknown := {*only} - known.keys() - {"generate", "rank-list"}:  # only some inputs have those
        raise SystemExit(f"there is no job {unknown.pop()!r}; the titles are {', '.join(known)}")
    for cap in caps:
        runs = {
            title: run_job(f"{name}, {title}", job, cap)
            for title, job in jobs(folder, name, **written).items()
            if not only or title in (*only, "import")
        }
        highest = max(runs, key=lambda title: runs[title][0].peak_mib)
        refused = [title for title, own in runs.items() if len(own) > 1]
        faulty = [title for title, own in runs.items() if any(run.fault for run in own)]
        peak = runs[highest][0].peak_mib
        yield name, cap, len(runs), peak, highest, ", ".join(refused), ", ".join(faulty)
    shutil.rmtree(folder)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--inputs", nargs="+", choices=INPUTS, default=list(INPUTS))
    options.add_argument("--caps", nargs="+", type=int, default=CAPS_MIB, metavar="MIB")
    options.add_argument("--jobs", nargs="+", default=[], metavar="TITLE")
    chosen = options.parse_args()
    with workspace(chosen.data, 15) as folder:
        rows = [
            row
            for name in chosen.inputs
            for row in sweep(folder / name, name, chosen.caps, chosen.jobs)
        ]
    print_table(("input", "cap MiB", "jobs", "highest peak", "in", "refused", "faults"), rows)
    raise SystemExit(any(row[-1] for row in rows))


if __name__ == "__main__":
    main()
