"""The edge files of `bench.caps`."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import emgraph as eg

BATCHES = 64
LONGEST_ARGUMENT = 120_000  # bytes, on a command line


def _ends(shape: str, scale: int, edge_factor: int | None, path: Path) -> np.ndarray:
    """Each edge leads from the smaller end, so that the directed graph has no cycle."""
    leaves = np.arange(1, 2**scale)
    if shape in ("star", "path"):
        return np.array([leaves - 1 if shape == "path" else leaves * 0, leaves])
    factor = {"edge_factor": edge_factor} if edge_factor else {}
    eg.generate(shape, path, scale=scale, shuffle=True, **factor)
    ends = np.sort([column.to_numpy() for column in pq.read_table(path)], axis=0)
    return ends[:, ends[0] != ends[1]]


def _lengths(numbers: np.ndarray, least: int, most: int) -> np.ndarray:
    return least + numbers * 7919 % (most - least + 1)


def _text(numbers: np.ndarray, least: int, most: int) -> pa.Array:
    """A text for each number, of a length that the number decides."""
    digits = pc.utf8_lpad(pa.array(numbers * 2654435761 % 2**32).cast(pa.string()), 10, "0")
    lengths = _lengths(numbers, least, most)
    return pc.binary_repeat(pc.utf8_replace_slice(digits, 0, 0, "v"), -(-lengths // 11))


def _ids(numbers: np.ndarray, kind: str) -> pa.Array:
    if kind in ("dense", "sparse"):
        return pa.array(numbers if kind == "dense" else numbers * 1_000_000_007)
    return _text(numbers, *map(int, kind.split("-")))


def _attributes(rows: np.ndarray, kind: str) -> dict[str, pa.Array]:
    columns = {"capacity": pa.array(rows % 90 + 10)}
    if kind == "long":
        # The first rows give no hint of the width.
        columns["note"] = pc.if_else(rows < 300, None, _text(rows, 8000, 8000))
    if kind == "many":
        columns |= {f"a{k}": pa.array(rows * k) for k in range(197)}
    return columns


def write(
    path: str, shape: str, scale: int, edge_factor: int | None, ids: str, attributes: str
) -> dict[str, list[str]]:
    """Write the edges, and three ids beside them. Return those, and the attributes' names."""
    ends = _ends(shape, scale, edge_factor, Path(path))
    weights = np.random.default_rng(0).integers(1, 1000, ends.shape[1])

    def batch(rows: np.ndarray) -> pa.Table:
        edges = {"src": _ids(ends[0, rows], ids), "dst": _ids(ends[1, rows], ids)}
        return pa.table(edges | {"weight": weights[rows]} | _attributes(rows, attributes))

    schema = batch(np.arange(1)).schema
    with pq.ParquetWriter(path, schema) as writer:
        for rows in np.array_split(np.arange(len(weights)), BATCHES):
            writer.write_table(batch(rows))
    # Busy vertices lie in the largest component. Among equals, take some far apart.
    degrees = np.bincount(ends.ravel())
    if ids not in ("dense", "sparse"):
        lengths = _lengths(np.arange(len(degrees)), *map(int, ids.split("-")))
        degrees[lengths > LONGEST_ARGUMENT] = 0
    busy = np.flatnonzero(degrees >= np.sort(degrees)[-3])
    # A route from the first to the last must be able to pass the second.
    named = _ids(busy[[1, 0, -1] if shape == "star" else [0, len(busy) // 2, -1]], ids)
    pq.write_table(pa.table({"id": named}), Path(path).with_name("ids.parquet"))
    return {"keep": schema.names[3:], "ids": [str(it) for it in named.to_pylist()]}
