"""`--memory` caps the whole process, measured from outside, on a graph larger than the cap."""

import os

from tests.support import measured

CAP = 400


def test_the_main_job_stays_under_the_cap(here):
    def peak(*arguments, **keywords):
        printed, mebibytes = measured(*arguments, "--memory", f"{CAP}MiB", **keywords)
        assert mebibytes <= CAP, arguments
        return printed

    peak("generate", "kronecker", "edges.parquet", "--scale", 21, "--weights", 1000)
    cold = os.environ | {"NUMBA_CACHE_DIR": str(here / "nothing-compiled")}
    imported = peak("import", "edges.parquet", "g.emg", env=cold)
    assert imported["cost"]["peak_scratch_bytes"] > CAP << 20
    assert sum(file.stat().st_size for file in here.glob("g.emg/index/*/*")) > CAP << 20
    peak("bfs", "g.emg", "--source", 0, "--parents", "--verify", "--out", "levels.csv")
    peak("components", "g.emg", "--no-page-cache", "--threads", 64)
    peak("mst", "g.emg", "--out", "forest.parquet")
    peak("congestion", "g.emg", "--hops", "--samples", 500, "--method", "pairs")
    peak("sql", "g.emg", "SELECT src, count(*) FROM edges GROUP BY 1")
