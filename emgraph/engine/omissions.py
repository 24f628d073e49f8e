"""The vertices or the edges that `--without` or `--delete` leaves out."""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.arc_keys import link_keys
from emgraph.engine.given import as_listing
from emgraph.engine.graphs import Graph
from emgraph.engine.sources import VertexSet
from emgraph.external.columns import to_arrow, to_numpy
from emgraph.external.joins import matches, without
from emgraph.external.records import Records, firsts, halves, pairs, records_of, sort
from emgraph.formats.finding import find_files, listed_files
from emgraph.formats.inputs import unpack
from emgraph.formats.names import find_ends
from emgraph.formats.objects import table_of
from emgraph.formats.streams import open_bytes
from emgraph.formats.table import Hints, Table
from emgraph.ingest.earlier import end_columns
from emgraph.ingest.listed import Unknown, open_listing, read_listed
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.store import Store

_VERTEX_COLUMNS = ("vertex", "id", "node")
_VERTEX, _ENDS = ("vertex",), ("src", "dst")


def read_omissions(
    graph: Graph, listing: Any, run: Run, unknown: Unknown | None = None
) -> VertexSet | Records:
    """Vertices; or the ascending keys of edges. For `unknown`, see `read_listed`."""
    listing = _rereadable(as_listing(listing), run)
    ids = _id_columns(graph.store, listing, run)
    listed = read_listed(graph.store, listing, ids, run=run, unknown=unknown)
    if len(ids) == 1:
        return VertexSet((to_numpy(batch[0]) for batch in listed), run)
    key_of = pairs if graph.directed else link_keys
    keys = (records_of(key_of(*map(to_numpy, batch.columns))) for batch in listed)
    return Records(run, 1, firsts(sort(keys, run), 0))


def _rereadable(listing: Any, run: Run) -> Any:
    """A pipe is copied to scratch, since its columns are counted before it is read."""
    if not isinstance(listing, str | os.PathLike):
        return listing
    [first, *others] = find_files([listing])
    if others or first.size is not None:
        return listing
    folder = run.scratch_folder()
    run.until_end.callback(lambda: folder.close())  # which also keeps it from being collected
    with open_bytes(first) as stream, open(folder.path / "without", "wb") as copy:
        shutil.copyfileobj(stream, copy)
    return folder.path / "without"


def _id_columns(store: Store, listing: Any, run: Run) -> Sequence[str]:
    """The names of a vertex's column, or of an edge's two."""
    own = end_columns(store)
    if isinstance(listing, pa.RecordBatchReader):  # its rows can be read only once
        listing = listing.schema.empty_table()
    if (files := listed_files(listing)) is not None:
        hints = Hints(vertices=True, columns=own)
        tables = (open_listing(store, file, hints, run)[0] for file in unpack(files, run))
        return next((_ids_in(table, own) for table in tables if not table.empty), _VERTEX)
    if isinstance(listing, list | tuple):
        return _ENDS if any(isinstance(row, list | tuple) for row in listing) else _VERTEX
    if isinstance(listing, np.ndarray) or getattr(listing, "ndim", None) == 1:
        return _ENDS if len(listing.shape) == 2 and listing.shape[1] > 1 else _VERTEX
    return _ids_in(table_of(listing).with_hints(Hints(vertices=True)), own)


def _ids_in(table: Table, own: Sequence[str]) -> Sequence[str]:
    """`own` are the ends as the store's input named them.

    A result about vertices has other columns too, but names none of them as ends.
    """
    if len(table.names) < 2:
        return _VERTEX
    names = [name.strip().casefold() for name in table.names] if table.named else []
    for ends in _ENDS, own:
        if len({end.casefold() for end in ends}.intersection(names)) == 2:
            return ends
    about_vertices = names and (names[0] in _VERTEX_COLUMNS or "vertex" in names)
    return _VERTEX if about_vertices and find_ends(table.names) is None else _ENDS


def without_edges(
    graph: Graph, batches: Iterable[pa.RecordBatch], keys: Records, run: Run
) -> Iterator[pa.RecordBatch]:
    """The edge table less the edges of some `keys`. It is an error if it lacks one of them."""
    met, current = Records(run, 1), list[pa.RecordBatch]()

    def keyed() -> Iterator[Array]:
        for batch in batches:
            current[:] = [batch]
            yield records_of(pairs(to_numpy(batch["src_index"]), to_numpy(batch["dst_index"])))

    for ends, _, listed in matches(keyed(), keys, 0, shift=0):
        met.append(ends[listed])
        yield current[0].take(to_arrow(np.flatnonzero(~listed))) if listed.any() else current[0]
    for absent in filter(len, without(keys, met, shift=0)):
        tail, head = graph.ids([int(end[0]) for end in halves(absent)], run)
        turned = (
            " The graph is directed, so the order of the ends counts." if graph.directed else ""
        )
        raise EmgraphError(
            f"--without lists ({tail!r}, {head!r}), and the graph has no such edge.{turned} "
            "Correct the list."
        )
