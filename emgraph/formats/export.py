"""Writing the formats that number their vertices from 1: Matrix Market, METIS, DIMACS."""

from collections.abc import Iterable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of, to_arrow, to_numpy
from emgraph.results.output import is_streamed, open_output, write_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import i64, kernel, step
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.ids import id_type
from emgraph.store.store import Store

NUMBERED = {
    ".mtx": "matrix-market",
    ".graph": "metis",
    ".metis": "metis",
    ".gr": "dimacs",
    ".dimacs": "dimacs",
}
_SPACE, _LF, _ZERO = b" \n0"


def write_numbered(store: Store, format: str, file: str, run: Run) -> dict[str, Any]:
    """Vertex i is the i-th id in order. Unless that is i, a second file lists the ids."""
    manifest, weights = store.manifest, store.manifest.weights
    if format != "matrix-market" and weights and weights.type != "int64":
        raise EmgraphError(f"{format} takes only whole weights. Export to .mtx, .csv or .parquet.")
    if format == "metis" and (store.directed or (weights and weights.least < 1)):
        raise EmgraphError(
            "METIS holds undirected graphs with positive weights. Export to .mtx or .gr."
        )
    summary: dict[str, Any] = {"edges": manifest.edges}
    with open_output(file, run) as sink:
        for text in {"matrix-market": _matrix, "dimacs": _dimacs, "metis": _metis}[format](
            store, run
        ):
            sink.write(text)
        if manifest.first_id != 1 and store.vertices and not is_streamed(file):
            summary["ids_file"] = ids_file_of(file)
            _write_ids(store, summary["ids_file"], run)
    if format != "dimacs" and manifest.parallel_edges:
        omitted = manifest.parallel_edges
        summary |= {"edges": manifest.distinct_edges, "parallel_edges_omitted": omitted}
    if format == "metis":
        loops = manifest.distinct_self_loops
        summary |= {"edges": manifest.distinct_edges - loops, "self_loops_omitted": loops}
    return summary


def ids_file_of(file: str) -> str:
    return f"{file.removesuffix(PurePath(file).suffix)}.ids.csv"


def _write_ids(store: Store, file: str, run: Run) -> None:
    batches = (
        batch_of(number=_numbers(to_numpy(batch[0])), id=batch[1])
        for batch in store.vertex_table(["index", "id"], run)
    )
    write_rows(pa.schema([("number", pa.int64()), ("id", id_type(store))]), batches, file, run)


def _numbers(indices: Array) -> Array:
    return indices.astype(np.int64) + 1


def _lines(columns: Iterable[Array | None], tag: bytes = b"") -> bytes:
    from pyarrow import csv

    arrays = [to_arrow(column) for column in columns if column is not None]
    text = pa.BufferOutputStream()
    options = csv.WriteOptions(include_header=False, delimiter=" ")
    csv.write_csv(pa.RecordBatch.from_arrays(arrays, names=[""] * len(arrays)), text, options)
    lines = text.getvalue().to_pybytes()
    return (tag + lines.replace(b"\n", b"\n" + tag))[: -len(tag)] if tag else lines


def _in_batches(rows: Iterable[Arcs], count: int, run: Run) -> Iterator[Arcs]:
    with run.progress.task("Reading edges", count) as task:
        for edges in rows:
            for start, stop in spans(len(edges.tails), run.batch_rows(64)):
                yield edges.select(slice(start, stop))
            task.advance(len(edges.tails))


def _lightest(store: Store, run: Run) -> Iterator[Arcs]:
    return _in_batches(store.distinct_edges(run, weights=True), store.manifest.distinct_edges, run)


def _matrix(store: Store, run: Run) -> Iterator[bytes]:
    weights, size = store.manifest.weights, store.vertices
    field = "pattern" if not weights else "integer" if weights.type == "int64" else "real"
    symmetry = "general" if store.directed else "symmetric"
    yield f"%%MatrixMarket matrix coordinate {field} {symmetry}\n".encode()
    yield f"{size} {size} {store.manifest.distinct_edges}\n".encode()

    def lines(edges: Arcs) -> bytes:
        edges = edges if store.directed else edges.reversed()  # the lower triangle
        return _lines([_numbers(edges.tails), _numbers(edges.heads), edges.weights])

    yield from run.workers.map(lines, _lightest(store, run))


def _dimacs(store: Store, run: Run) -> Iterator[bytes]:
    """The format is directed, so an undirected edge becomes two arcs."""
    manifest = store.manifest
    count = manifest.edges if store.directed else 2 * manifest.edges - manifest.self_loops
    yield f"p sp {store.vertices} {count}\n".encode()

    def lines(edges: Arcs) -> bytes:
        tails, heads = _numbers(edges.tails), _numbers(edges.heads)
        weights = np.ones(len(tails), np.int64) if edges.weights is None else edges.weights
        arcs = np.column_stack([tails, heads, weights])
        if not store.directed:
            wanted = np.column_stack([tails > 0, tails != heads])
            arcs = np.stack([arcs, arcs[:, [1, 0, 2]]], axis=1)[wanted]
        return _lines(arcs.T, b"a ")

    rows = store.edges(run, weights=True)
    yield from run.workers.map(lines, _in_batches(rows, manifest.edges, run))


def _metis(store: Store, run: Run) -> Iterator[bytes]:
    manifest = store.manifest
    code = " 1" if manifest.weights else ""
    count = manifest.distinct_edges - manifest.distinct_self_loops
    yield f"{store.vertices} {count}{code}\n".encode()
    sorter = ArcSorter(run, run.budget.available, store.vertices, manifest.weights)
    for edges in _lightest(store, run):
        sorter.add(sorter.pack(edges.select(edges.tails != edges.heads), both_ways=True))
    text = np.empty(run.budget.batch_bytes, np.uint8)
    line = np.zeros(2, np.int64)  # its vertex, and whether it has a neighbour yet
    for arcs in sorter.sorted():
        weights = np.empty(0, np.int64) if arcs.weights is None else arcs.weights
        done = 0
        while done < len(arcs.tails):
            done, size = _list_neighbours(arcs.tails, arcs.heads, weights, done, line, text)
            yield text[:size].tobytes()
    for start, stop in spans(store.vertices - int(line[0]), len(text)):
        yield b"\n" * (stop - start)


@step
def _put_number(number: int, text: Array, size: int) -> int:
    digits, rest = 1, number
    while rest >= 10:
        digits, rest = digits + 1, rest // 10
    for place in range(size + digits - 1, size - 1, -1):
        text[place], number = _ZERO + number % 10, number // 10
    return size + digits


@kernel
def _list_neighbours(
    tails: Array, heads: Array, weights: Array, arc: int, line: Array, text: Array
) -> tuple[int, int]:
    """Write from `arc` on while there is room. Gives the next arc and the size of the text."""
    size = 0
    while arc < len(tails) and size + 40 < len(text):
        if line[0] < tails[arc]:
            text[size], size, line[0], line[1] = _LF, size + 1, line[0] + 1, 0
            continue
        text[size] = _SPACE
        size = _put_number(i64(heads[arc]) + 1, text, size + line[1])
        if len(weights):
            text[size] = _SPACE
            size = _put_number(weights[arc], text, size + 1)
        arc, line[1] = arc + 1, 1
    return arc, size
