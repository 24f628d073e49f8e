"""Rows get their ids, however long, in whatever memory there is."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.external.columns import batch_of
from emgraph.runtime.run import Run
from emgraph.store.ids import with_ids
from tests.support import TINY, measured, rows, spilled


def long_ids(count):
    lengths = np.random.default_rng(0).integers(200, 2000, count).tolist()
    return pa.array([f"{i:07}".ljust(length, "x") for i, length in enumerate(lengths)])


def path_through(ids, **options):
    return eg.import_edges(pa.table({"src": ids[:-1], "dst": ids[1:]}), "g.emg", **options)


@pytest.mark.parametrize("ids", [long_ids(1500), pa.array(np.arange(70_000) ** 2)], ids=len)
@pytest.mark.parametrize("columns", ["a", "abc"])
def test_labelling_needs_no_free_memory(here, ids, columns):
    graph, rng = path_through(ids), np.random.default_rng(1)
    indices = {
        name: pa.array(rng.integers(len(ids), size=2000), mask=rng.random(2000) < 0.1)
        for name in "abc"
    }
    batch = batch_of(**indices)
    with Run(TINY) as run, run.budget.reserve(run.budget.available, "everything else"):
        found = list(with_ids(graph._store, [batch[:0], batch], list(columns), run))
        assert max(part.nbytes for part in found) < 2 * run.budget.batch_bytes
        assert run.disk.peak_scratch_bytes > 0
    labelled = {name: ids.take(indices[name]) for name in columns}
    assert pa.concat_batches(found).equals(batch_of(**indices | labelled))


def test_sql_looks_up_ids_on_disk_when_duckdb_could_not_hold_them(here):
    ids = np.arange(200_000) ** 2
    graph = path_through(ids)
    assert "join" in str(rows(eg.sql(graph, "EXPLAIN FROM edges", memory="1GiB"))).lower()
    assert "join" not in str(rows(eg.sql(graph, "EXPLAIN FROM edges", **TINY))).lower()
    found = eg.sql(graph, "FROM Edges ORDER BY dst DESC", **TINY)
    assert spilled(found)
    assert rows(found) == list(zip(ids[:-1].tolist(), ids[1:].tolist(), strict=True))[::-1]


def test_long_ids_stay_under_the_least_cap(here):
    ids = long_ids(100_000)
    path_through(ids)
    counts = "SELECT src, count(*) AS links FROM edges GROUP BY src ORDER BY 2 DESC, 1"
    for command in (
        ["mst", "g.emg", "--out", "forest.parquet"],
        ["components", "g.emg", "--out", "components.csv"],
        ["export", "g.emg", "edges.csv"],
        ["sql", "g.emg", counts, "--out", "counts.parquet"],
    ):
        assert measured(*command, "--memory", "384MiB")[1] <= 384, command
    assert pq.read_table("counts.parquet")["src"].combine_chunks() == ids[:-1]
    assert pq.read_table("forest.parquet")["dst"].combine_chunks().sort() == ids[1:]
