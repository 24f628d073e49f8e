"""A generated graph, written as a store or as an edge file."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of
from emgraph.generators.recipe import Recipe
from emgraph.results.output import is_streamed, write_rows
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.arcs import ArcSorter
from emgraph.store.manifest import Manifest
from emgraph.store.remote import is_url
from emgraph.store.writer import StoreWriter, require_room, sorting_memory


def generate_store(recipe: Recipe, directed: bool, folder: Path, run: Run) -> Manifest:
    require_room(folder, recipe.expected_rows, recipe.vertices, run)
    writer = StoreWriter(folder, recipe.vertices, directed, run)
    ids = (batch_of(id=np.arange(*span)) for span in spans(recipe.vertices, run.batch_rows(8)))
    writer.write_vertices(pa.schema([("id", pa.int64())]), ids)
    sorter = ArcSorter(run, sorting_memory(run, directed), recipe.vertices, recipe.weights)
    for records in recipe.map(lambda arcs: sorter.pack(arcs, both_ways=not directed), run):
        sorter.add(records)
    writer.write_edges(sorter, recipe.weights, "min")
    return writer.finish({"rows_read": recipe.rows, "generated": recipe.description})


def generate_file(recipe: Recipe, path: PathLike, run: Run) -> None:
    if not is_streamed(os.fspath(path)):
        as_text = Path(path).suffix.lower() != ".parquet"
        row_bytes = max(2 * (len(str(recipe.vertices)) - 1) * as_text, 4)  # low rather than high
        size, local = row_bytes * recipe.expected_rows, not is_url(path)
        run.require_disk("the edge file", 0 if local else size, Path(path), size if local else 0)
    names = ["src", "dst", "weight"] if recipe.weights else ["src", "dst"]
    batches: Iterator[pa.RecordBatch] = recipe.map(
        lambda arcs: batch_of(
            **{n: np.asarray(c, np.int64) for n, c in zip(names, arcs, strict=False)}
        ),
        run,
    )
    write_rows(pa.schema((name, pa.int64()) for name in names), batches, path, run)
