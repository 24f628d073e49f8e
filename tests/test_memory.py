"""`--memory` caps the whole process, measured from outside, on a graph larger than the cap."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.external.spool import Spool
from emgraph.results import query
from emgraph.runtime import machine
from emgraph.runtime.run import Run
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


@pytest.mark.parametrize(("growth", "trims"), [(0, 1), (4, 8)], ids=["steady", "growing"])
def test_a_stream_of_batches_gives_back_what_the_heap_wastes(monkeypatch, growth, trims):
    """The process is above its usual size, and gains `growth` MiB of waste with each batch."""
    waste, trimmed = [0], []

    def trim():
        trimmed.append(waste[0])
        waste[0] = 0

    monkeypatch.setattr(machine, "resident_bytes", lambda: (300 + waste[0]) << 20)
    monkeypatch.setattr(machine, "return_freed_memory", trim)
    batch = pa.record_batch({"cell": np.zeros(1 << 20)})
    with Run({"memory": "384MiB"}) as run:
        spool = Spool(run)
        for _ in range(36):
            waste[0] += growth
            spool.append(batch)
    assert len(trimmed) == trims and max(trimmed) <= 20


def test_sql_on_very_long_ids_keeps_room_for_the_copies_of_a_chunk(here, monkeypatch):
    batches, reader = [], query.arrow_reader
    monkeypatch.setattr(
        query, "arrow_reader", lambda r, rows: batches.append(rows) or reader(r, rows)
    )
    limits = []
    for length in (1, 200_000):
        edges = pa.table({"src": [str(n).ljust(length, "a") for n in range(99)], "dst": ["b"] * 99})
        graph = eg.import_edges(edges, f"{length}.emg")
        asked = eg.sql(graph, "SELECT current_setting('memory_limit')", memory="1GiB", threads=2)
        limits.append(float(asked.to_arrow()[0][0].as_py().removesuffix(" MiB")))
    assert limits[0] - limits[1] == pytest.approx(100 * 2 * 200_000 / 2**20, abs=1)
    assert batches[0] == 512 and batches[1] <= 8


def test_sql_sizes_its_batches_by_the_widest_row_group_of_an_earlier_result(here, monkeypatch):
    batches, reader = [], query.arrow_reader
    monkeypatch.setattr(
        query, "arrow_reader", lambda r, rows: batches.append(rows) or reader(r, rows)
    )
    for last in ("b", "b" * 900_000):
        pq.write_table(pa.table({"id": ["a"] * 5000 + [last]}), "ids.parquet", row_group_size=5000)
        with Run({"memory": "384MiB"}) as run:
            context = query.Context({"ids": "ids.parquet"}, {})
            assert query.run_query(None, "FROM ids", run, context)[1].rows == 5001
    assert batches == [512, 8]


def test_sql_on_another_file_with_very_wide_rows_stays_under_the_cap(here):
    eg.generate("path", "g.emg", scale=2)
    notes = pa.table({"note": [str(n).ljust(400_000, "x") for n in range(600)]})
    pq.write_table(
        notes, "wide.parquet", row_group_size=20, write_batch_size=2, use_dictionary=False
    )
    printed, peak = measured(
        "sql", "g.emg", "FROM 'wi*.parquet'", "--memory", "384MiB", "--out", "o.parquet"
    )
    assert printed["summary"]["rows"] == 600 and peak <= 384
