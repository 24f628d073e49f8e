"""Each vertex's group, from a column or a table. Memory: any. I/O: O(sort(rows))."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.given import as_listing
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, collapsed
from emgraph.external.columns import batch_of, side_by_side, to_numpy
from emgraph.external.dictionary import dictionary_of
from emgraph.external.records import Records, firsts, halves, pairs, records_of, sort, with_changes
from emgraph.external.spool import Spool
from emgraph.formats.finding import find_files
from emgraph.ingest.doubts import warn
from emgraph.ingest.listed import read_labelled
from emgraph.ingest.values import settled_ids
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.run import Run

_RESULT_COLUMNS = ("community", "component", "role", "cluster", "core")


class Groups(NamedTuple):
    given: Spool  # rows of `vertex` and the id of its `group`
    members: Records  # ascending pairs of a vertex and its group's index
    schema: pa.Schema
    table: Spool  # each group's `id` and `size`


def groups_of(graph: Graph, by: Any, run: Run) -> Groups:
    name = os.fspath(by) if isinstance(by, str | os.PathLike) else "--by"
    if isinstance(by, str) and by in graph.store.manifest.vertex_attributes:
        kind, given = _from_column(graph, by, run)
    else:
        kind, given = _from_table(graph, by, name, run)
    if graph.vertices and not given.rows:
        raise EmgraphError(f"{name} gives no vertex of the graph a group. Check --by.")
    dictionary = dictionary_of((batch["group"] for batch in given), run, run.budget.available)
    ranked = (
        records_of(pairs(to_numpy(batch["vertex"]), to_numpy(ranks[0])))
        for batch, ranks in side_by_side(given, dictionary.ranks())
    )
    members = Records(run, 1, _one_each(graph, firsts(sort(ranked, run), 0), name, run))
    indices = sort((records_of(halves(batch)[1]) for batch in members), run)
    counted = collapsed(Sums(batch[:, 0], *np.ones((2, len(batch)))) for batch in indices)
    sizes = (batch_of(size=part.sums.astype(np.int64)) for part in counted)
    rows = (batch_of(id=ids[0], size=own[0]) for ids, own in side_by_side(dictionary.values, sizes))
    return Groups(given, members, pa.schema([("id", kind), ("size", pa.int64())]), Spool(run, rows))


def _from_column(graph: Graph, column: str, run: Run) -> tuple[pa.DataType, Spool]:
    """Values other than integers stand for their text."""
    stored = graph.store.vertex_schema().field(column).type
    kind = pa.int64() if pa.types.is_integer(stored) else pa.string()
    kind = stored if stored == pa.uint64() else kind
    rows = (batch.drop_null() for batch in graph.store.vertex_table(["index", column], run))
    try:
        return kind, Spool(
            run, (batch_of(vertex=it[0], group=it[1].cast(kind)) for it in filter(len, rows))
        )
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise EmgraphError(
            f"the vertex column {column!r} holds {stored}. Name a column of numbers or text."
        ) from None


def _from_table(graph: Graph, by: Any, name: str, run: Run) -> tuple[pa.DataType, Spool]:
    if isinstance(by, str):
        _require_file(graph, by)
    listing = as_listing(by)
    rows, seen = read_labelled(
        graph.store, listing, "group", None, run, aliases=_RESULT_COLUMNS, blanks=True
    )
    known = filter(len, (batch.drop_null() for batch in rows.drained()))
    given = Spool(
        run, (batch_of(vertex=it[0], group=settled_ids(it[1], seen.type)) for it in known)
    )
    if 0 < given.rows < rows.rows:
        warn(
            f"{name}: left out {rows.rows - given.rows:,} of its rows, whose vertex the graph lacks"
        )
    return seen.type, given


def _require_file(graph: Graph, name: str) -> None:
    try:
        find_files([name])
    except EmgraphError as error:
        hint = near_matches(name, graph.store.manifest.vertex_attributes)
        raise EmgraphError(f"the vertices have no column {name!r}, and {error}{hint}") from None


def _one_each(graph: Graph, members: Iterator[Array], name: str, run: Run) -> Iterator[Array]:
    for first, batch in with_changes(members):
        for vertex in halves(batch)[0][~first][:1].tolist():
            raise EmgraphError(
                f"{name} puts the vertex {graph.ids([vertex], run)[0]!r} in two groups. "
                "Keep one row for it."
            )
        yield batch
