"""Names in Parquet files, which are encoded as they are read."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from tests.importing import ids, load, table
from tests.support import TINY, spilled


def parquet(name, **columns):
    pq.write_table(pa.table(columns), name)
    return name


@pytest.mark.parametrize("budget", [{}, TINY], ids=["ample", "tiny"])
def test_with_numbers_a_vertices_file_and_an_append(here, budget):
    ends = np.random.default_rng(0).integers(0, 30_000, (2, 40_000))
    src, dst = ([f"n{number}" for number in end] for end in ends)
    files = [parquet("a.parquet", src=src, dst=dst), parquet("b.parquet", src=[7], dst=[300])]
    vertices = parquet("v.parquet", id=["n5", "alone"], size=[5, 1])
    graph = load(files, vertices=vertices, directed=True, **budget)
    edges = {*zip(src, dst, strict=True), ("7", "300")}
    assert table(graph) == sorted(edges)
    assert [row for row in table(graph, "vertices") if row[1]] == [("alone", 1), ("n5", 5)]
    assert spilled(graph) or not budget

    more = parquet("c.parquet", src=["a", "n5"], dst=["7", "z"])
    graph = eg.import_edges(more, graph.path, append=True, **budget)
    assert table(graph) == sorted(edges | {("a", "7"), ("n5", "z")})


def test_a_reader_that_needs_the_memory_gets_it(here):
    long = "x" * 2**21  # it takes most of the work memory
    files = [parquet(f"{n}.parquet", src=["a"], dst=[name]) for n, name in enumerate(["b", long])]
    assert ids(load(files, work_memory="90MiB")) == ["a", "b", long]
    with pytest.raises(eg.EmgraphError, match=r"needs --work-memory 8\dMiB"):
        load(files, work_memory="70MiB")
