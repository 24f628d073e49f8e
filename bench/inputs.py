"""Graphs of exact sizes, with weights or vertex delays, for rerouting and upgrading."""

import lzma
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import emgraph as eg
from bench.harness import ROADS

FLIGHTS = ROADS.parent / "airline" / "flights-3m.parquet"


def store_of(
    path: Path,
    ends: np.ndarray,
    weights: np.ndarray | None = None,
    delays: np.ndarray | None = None,
) -> eg.Graph:
    """`ends` has a row of tails and a row of heads."""
    edges, vertices = path.with_suffix(".edges.parquet"), None
    columns = {"src": ends[0], "dst": ends[1]} | ({} if weights is None else {"weight": weights})
    pq.write_table(pa.table(columns), edges)
    if delays is not None:
        vertices = path.with_suffix(".vertices.parquet")
        pq.write_table(pa.table({"id": np.arange(len(delays)), "delay": delays}), vertices)
    return eg.import_edges(edges, path, vertices=vertices, overwrite=True)


def barabasi_albert(folder: Path, vertices: int, edges: int | None, seed: int = 0) -> np.ndarray:
    """With 5 edges a vertex, or thinned to `edges`. Labels are shuffled, so they give no hint."""
    path, rng = folder / "grown.parquet", np.random.default_rng(seed)
    factor = 5 if edges is None else edges // vertices + 1
    scale = (vertices - 1).bit_length()
    eg.generate("barabasi-albert", path, scale=scale, edge_factor=factor, seed=seed, overwrite=True)
    # The graph as it was when it had grown to this many vertices.
    tails, heads = (column.to_numpy()[: factor * (vertices - 1)] for column in pq.read_table(path))
    ends = np.array(np.divmod(np.unique(tails * vertices + heads), vertices))
    if edges is not None:
        # Each vertex keeps two links, so that few lie on spurs.
        spare = np.flatnonzero(ends[0, 2:] == ends[0, :-2]) + 2
        ends = np.delete(ends, rng.choice(spare, ends.shape[1] - edges, replace=False), axis=1)
    return rng.permutation(vertices)[ends]


def roads(name: str) -> np.ndarray:
    with lzma.open(ROADS / f"{name}.gr.xz", "rt") as file:
        return np.loadtxt(file, np.int64, comments=("c", "p")).T - 1


def seeded_weights(ends: np.ndarray, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).integers(1, 100, ends.shape[1], endpoint=True)


def generated(folder: Path, kind: str, scale: int, edge_factor: int) -> np.ndarray:
    path = folder / "generated.parquet"
    eg.generate(kind, path, scale=scale, edge_factor=edge_factor, shuffle=True, overwrite=True)
    return np.array([column.to_numpy() for column in pq.read_table(path)])


def flights(folder: Path) -> eg.Graph:
    """An airport's delay is the mean of the minutes by which its flights are late."""
    airports = folder / "airports.parquet"
    duckdb.read_parquet(str(FLIGHTS)).query(
        "flights",
        """select airport, coalesce(round(avg(late), 1), 0) as delay
           from (select origin as airport, greatest(delay, 0) as late from flights
                 union all select destination, null from flights)
           group by airport""",
    ).write_parquet(str(airports))
    columns = {"src": "origin", "dst": "destination", "weight": "none"}
    return eg.import_edges(
        FLIGHTS, folder / "flights.emg", vertices=airports, overwrite=True, **columns
    )
