"""What the tests of importing share."""

from pathlib import Path

import pyarrow.parquet as pq

import emgraph as eg

TRIANGLE = [(1, 2, 5), (1, 3, 7), (2, 3, 6)]


def saved(content, name="edges"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def load(source, **options):
    return eg.import_edges(source, "graph.emg", overwrite=True, **options)


def imported(content, name="edges", **options):
    return load(saved(content, name), **options)


def table(graph, view="edges"):
    """Straight from the store's Parquet files, in their order."""
    vertices = _rows(graph, "vertices")
    if view == "vertices":
        return [row[1:] for row in vertices]
    return [(vertices[u][1], vertices[v][1], *rest) for u, v, *rest in _rows(graph, "edges")]


def _rows(graph, folder):
    parts = (pq.ParquetFile(file).read() for file in sorted((graph.path / folder).iterdir()))
    return [row for part in parts for row in zip(*part.to_pydict().values(), strict=True)]


def ids(graph):
    return [row[0] for row in table(graph, "vertices")]
