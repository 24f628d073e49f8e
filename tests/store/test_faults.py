"""Real processes are killed, or run out of disk, at seeded points. Nothing may be lost."""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import emgraph as eg
from tests.support import ROOT, cli, rows

LIMITS = {"work_memory": "1MiB", "scratch": "scratch"}
PIPELINE = """
[steps.links]
command = "import"
files = "../new.csv"
graph = "g.emg"

[steps.forest]
command = "mst"
graph = "g.emg"
out = "forest.csv"
"""
# Each job as a command, and as the same call in this process.
JOBS = {
    "import": (
        ["import", "new.csv", "live/g.emg", "--overwrite"],
        lambda: eg.import_edges("new.csv", "live/g.emg", overwrite=True, **LIMITS),
    ),
    "append": (
        ["import", "new.csv", "live/g.emg", "--append"],
        lambda: eg.import_edges("new.csv", "live/g.emg", append=True, **LIMITS),
    ),
    "index": (
        ["mst", "live/g.emg", "--out", "live/forest.csv"],
        lambda: eg.mst("live/g.emg", out="live/forest.csv", **LIMITS),
    ),
    "pipeline": (["run", "live/p.toml"], lambda: eg.run("live/p.toml", **LIMITS)),
}


def faulty(fault, point, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "EMGRAPH_CHECKPOINT_SECONDS": "0"}
    limits = ["--work-memory", "1MiB", "--scratch", "scratch"]
    command = [sys.executable, "-m", "tests.faulty", fault, *map(str, (point, *arguments)), *limits]
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


def published():
    """What a user would find: the graph's edges, and a result file."""
    eg.check("live/g.emg", **LIMITS)
    eg.export("live/g.emg", "edges.csv", **LIMITS)
    return Path("edges.csv").read_bytes(), Path("live/forest.csv").read_bytes()


@pytest.mark.parametrize("job", JOBS)
def test_a_fault_leaves_the_old_or_the_new_and_the_next_run_cleans_up(here, job):
    arguments, call = JOBS[job]
    eg.generate("random", "old.csv", scale=8, weights=9)
    eg.generate("random", "new.csv", scale=12, weights=9, seed=1)
    eg.import_edges("old.csv", "start/g.emg")
    Path("start/forest.csv").write_text("an older result")
    Path("start/p.toml").write_text(PIPELINE)
    Path("scratch/.emgraph-not-ours").mkdir(parents=True)

    def reset():
        shutil.rmtree("live", ignore_errors=True)
        shutil.copytree("start", "live")
        if job == "index":
            shutil.rmtree("live/g.emg/index")

    reset()
    old = published()
    for _ in range(2):  # the first may also save compiled kernels
        reset()
        changes = int(faulty("none", 0, *arguments).stdout.split()[-1])
    new = published()
    assert new != old

    # Most changes are plain writes, so half the points are drawn from where things are published.
    rng = random.Random(job)
    points = [*rng.sample(range(1, changes), 7), *rng.sample(range(changes - 14, changes + 1), 7)]
    faults = [("SIGKILL", point) for point in points]
    faults += [(fault, rng.randrange(1, changes - 14)) for fault in ("full", "full", "SIGTERM")]
    faults += [("full", changes - 6)]
    for fault, point in faults:
        reset()
        done = faulty(fault, point, *arguments)
        codes = {"SIGKILL": [-signal.SIGKILL], "SIGTERM": [143], "full": [1]}[fault]
        assert done.returncode in codes, (fault, point, done.stderr)
        assert "Traceback" not in done.stderr and "unexpected" not in done.stderr
        assert fault != "full" or "No space left" in done.stderr
        found = published()
        assert all(found[i] in (old[i], new[i]) for i in range(2)), (fault, point)
        call()
        assert published() == new, (fault, point)
        assert [p.name for p in here.rglob(".emgraph*")] == [".emgraph-not-ours"], (fault, point)


def test_a_killed_sampling_run_resumes_with_the_same_rows(here):
    eg.generate("kronecker", "g.emg", scale=10)
    sampling = ["congestion", "g.emg", "--method", "pairs", "--samples", 200_000]
    whole = faulty("none", 0, *sampling, "--out", "whole.csv")
    middle = int(whole.stdout.split()[-1]) // 2

    assert faulty("SIGKILL", middle, *sampling).returncode == -signal.SIGKILL
    assert "Resuming" in faulty("none", 0, *sampling, "--out", "resumed.csv").stderr
    assert Path("resumed.csv").read_text() == Path("whole.csv").read_text()

    assert faulty("SIGKILL", middle, *sampling).returncode == -signal.SIGKILL
    assert "Resuming" not in faulty("none", 0, *sampling, "--seed", 1).stderr
    assert not os.listdir("scratch")


def test_work_stays_under_256_open_files(here):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    Path("parts").mkdir()
    for part in range(400):
        Path(f"parts/{part}.txt").write_text("".join(f"v{part} w{i * part}\n" for i in range(300)))
    done = cli("import", "parts", "g.emg", "--work-memory", "1MiB", preexec_fn=limit)
    assert done.returncode == 0, done.stderr
    assert cli("mst", "g.emg", "--work-memory", "1MiB", preexec_fn=limit).returncode == 0


def test_a_job_without_room_on_disk_is_refused_first(here, monkeypatch):
    usage = shutil.disk_usage(here)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(eg.EmgraphError, match=r"needs about .* on the disk"):
        eg.generate("kronecker", "g.emg", scale=18)
    assert not os.listdir(here)


def without_privileges():
    """Root ignores permissions, unless it gives up that capability."""
    if os.geteuid():
        return []
    if not shutil.which("setpriv"):
        pytest.skip("running as root, with no setpriv to drop its privileges")
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def test_a_read_only_store_and_install_work_without_a_home(here):
    graph = eg.generate("grid", "fixed/g.emg", scale=4)
    expected = rows(eg.components(graph))
    shutil.rmtree("fixed/g.emg/index")
    shutil.copytree(ROOT / "emgraph", "fixed/emgraph", ignore=shutil.ignore_patterns("__pycache__"))
    command = [*without_privileges(), sys.executable, "-m", "emgraph", "components", "g.emg"]
    before = sorted(Path("fixed").rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", "fixed"], check=True)
    try:
        environment = {"PATH": os.environ["PATH"], "HOME": str(here / "fixed" / "nobody")}
        printed = subprocess.check_output([*command, "--out", "-"], cwd="fixed", env=environment)
    finally:
        subprocess.run(["chmod", "-R", "u+w", "fixed"], check=True)
    assert printed.decode().split()[1:] == [f"{vertex},{part}" for vertex, part in expected]
    assert sorted(Path("fixed").rglob("*")) == before


def test_check_reads_the_disk_and_not_what_an_open_graph_has_copied(here):
    graph = eg.generate("grid", "g.emg", scale=6)
    eg.bfs(graph, 0)
    with open("g.emg/index/forward/heads", "r+b") as heads:
        heads.write(b"\xff")
    assert eg.check(graph).summary["index_repaired"]
