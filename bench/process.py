"""What a whole command costs: on one and two threads, beside Ladybug, and the very first time."""

import os
import shlex
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

from bench.harness import ROOT, agree, command, isolated, parser, print_table, workspace

PARTS = ("threads", "ladybug", "first", "wheel")
MEMORY = ("--memory", "1GiB")
PAIRS = 400_000


def threads(edges: Path, folder: Path, repeats: int) -> None:
    store = folder / "threads.emg"
    jobs = {
        "import": (edges, store),
        "pagerank": (store, "--iterations", 20),
        "congestion": (store, "--method", "pairs", "--samples", PAIRS),
    }
    rows = []
    for job, arguments in jobs.items():
        runs = {count: [] for count in (2, 1)}
        for count in [*runs] * repeats:
            if job == "import":
                shutil.rmtree(store, ignore_errors=True)
                os.sync()
            runs[count].append(command(job, *arguments, *MEMORY, "--threads", count))
        agree(job, {str(count): done[0].output["summary"] for count, done in runs.items()})
        two, one = (min(run.seconds for run in done) for done in runs.values())
        rows.append((job, one, two, one / two))
    print_table(("job", "1 thread s", "2 threads s", "gain"), rows)
    shutil.rmtree(store)


def ladybug_bfs(edges: str, folder: str, source: int, pool_bytes: int) -> list[int]:
    """Load and search, and give the vertices reached and the depth. 0 is its default pool."""
    import ladybug

    database = ladybug.Database(f"{folder}/graph", buffer_pool_size=pool_bytes)
    ask = ladybug.Connection(database).execute
    rows = f"LOAD FROM {edges!r}"
    ask("CREATE NODE TABLE Vertex(id INT64 PRIMARY KEY)")
    ask("CREATE REL TABLE Edge(FROM Vertex TO Vertex)")
    ask(f"COPY Vertex FROM ({rows} UNWIND [src, dst] AS id RETURN DISTINCT id)")
    ask(f"COPY Edge FROM {edges!r}")
    others, depth = ask(
        "MATCH (a:Vertex)-[path:Edge* SHORTEST 1..30]-(b:Vertex) WHERE a.id = $source "
        "RETURN count(*), max(length(path))",
        {"source": source},
    ).get_next()
    return [others + 1, depth]


def against_ladybug(edges: Path, folder: Path, pools: list[int]) -> None:
    source = isolated("scale.first_id", edges=edges).output
    ours = min(
        (command("bfs", edges, "--source", source, *MEMORY) for _ in range(2)),
        key=lambda run: run.seconds,
    )
    answer = [ours.output["summary"][name] for name in ("reached", "depth")]
    rows = [("emgraph", ours.seconds, ours.peak_mib, None, None)]
    for mebibytes in pools:
        name = f"Ladybug, pool of {mebibytes} MiB" if mebibytes else "Ladybug"
        with workspace(folder, 0) as own:
            job = {"edges": edges, "folder": own, "source": source, "pool_bytes": mebibytes << 20}
            theirs = isolated("process.ladybug_bfs", **job)
        agree("bfs", {"emgraph": answer, name: theirs.output})
        ratios = theirs.seconds / ours.seconds, ours.peak_mib / theirs.peak_mib
        rows.append((name, theirs.seconds, theirs.peak_mib, *ratios))
    print_table(("system", "seconds", "peak MiB", "emgraph's lead", "emgraph's share"), rows)


def first_time(folder: Path, *arguments: object, tree: Path = ROOT) -> tuple[float, bool]:
    """How much longer a command takes with an empty kernel cache, and whether it compiles."""
    times, said = [], []
    with workspace(folder, 0) as cache:
        line = [sys.executable, "-m", "emgraph", *map(str, arguments)]
        settings = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        for _ in range(2):
            started = time.perf_counter()
            done = subprocess.run(line, env=settings, capture_output=True, check=True, cwd=tree)
            times.append(time.perf_counter() - started)
            said.append(b"Compiling" in done.stderr)
    return times[0] - times[1], said[0]


def first_commands(folder: Path) -> None:
    """On an edge file, so each also compiles the import. A tiny file needs fewer kernels."""
    larger, rows = folder / "random.csv", []
    command("generate", "random", larger, "--scale", 10, "--weights", 100)
    for edges, source in ((ROOT / "datasets" / "islands.csv", "Alder"), (larger, 0)):
        for job, *options in (
            ("import", folder / "first.emg", "--overwrite"),
            ("bfs", "--source", source),
            ("mst",),
            ("sssp", "--source", source),
            ("congestion",),
        ):
            seconds, said = first_time(folder, job, edges, *options)
            rows.append((edges.name, job, seconds, "yes" if said else "no"))
    print_table(("file", "command", "compiling s", "says so"), rows)


def examples() -> dict[str, list[str]]:
    from emgraph import catalog

    declared = (catalog.declaration(name) for name in catalog.functions() if name != "compile")
    overwrite = {True: ["--overwrite"], False: []}
    return {
        it.name: shlex.split(it.shell_example())[1:]
        + overwrite[any(p.name == "overwrite" for p in it.own)]
        for it in declared
    }


def from_wheel(wheel: Path, folder: Path) -> None:
    """Each command's example, and the main ones on a graph that spills."""
    site, edges = folder / "site", folder / "kronecker.parquet"
    with zipfile.ZipFile(wheel) as files:
        files.extractall(site)
    subprocess.run([sys.executable, "-m", "compileall", "-q", site], check=True)  # as pip does
    for name in "datasets", "pipelines":
        shutil.copytree(ROOT / name, site / name)
    command("generate", "kronecker", edges, "--scale", 17, "--weights", 100)
    jobs, small = isolated("process.examples").output, ("--work-memory", "8MiB")
    for job, *options in (
        ("bfs", "--source", 0),
        ("sssp", "--source", 0),
        ("components",),
        ("mst",),
        ("pagerank",),
    ):
        jobs[f"{job}, spilling"] = [job, edges, *options, *small]
    rows = [(title, *first_time(folder, *job, tree=site)) for title, job in jobs.items()]
    print_table(("command", "s more than warm", "compiles"), [(*r[:2], str(r[2])) for r in rows])


def main() -> None:
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    options.add_argument("--scale", type=int, default=22)
    options.add_argument("--repeats", type=int, default=2)
    options.add_argument("--pools", type=int, nargs="+", default=[0], help="Ladybug's, in MiB")
    options.add_argument("--wheel", type=Path, default=max(ROOT.glob("dist/*.whl"), default=None))
    asked = options.parse_args()
    parts = asked.parts or PARTS
    with workspace(asked.data, 2 ** (asked.scale - 19)) as folder:
        edges = folder / "edges.parquet"
        if {"threads", "ladybug"} & set(parts):
            command("generate", "kronecker", edges, "--scale", asked.scale, "--shuffle")
        if "threads" in parts:
            threads(edges, folder, asked.repeats)
        if "ladybug" in parts:
            against_ladybug(edges, folder, asked.pools)
        if "first" in parts:
            first_commands(folder)
        if "wheel" in parts and asked.wheel:
            from_wheel(asked.wheel, folder)


if __name__ == "__main__":
    main()
