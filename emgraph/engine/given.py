"""The graph, and the lists of vertices, that a command is given.

The readers and SQL are imported only when there is a use for them, to shorten the start-up.
"""

import contextlib
import os
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine import handle
from emgraph.engine.declaration import fields_of
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.options import Reading, View
from emgraph.engine.sources import Sources, VertexSet
from emgraph.external.columns import to_numpy
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import flag_of
from emgraph.runtime.run import Run
from emgraph.store.ids import id_type
from emgraph.store.manifest import FILE_NAME
from emgraph.store.store import Store

_READING = fields_of(Reading)
_FEW = 16  # ids that are looked up singly, which may read a row group for each; more are joined


def check_view(view: View) -> None:
    for name in ("where", "vertex_where", "weight"):
        text = getattr(view, name)
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise UsageError(f"{flag_of(name)} takes an expression in SQL, not {text!r}.")


def graph_of(
    given: handle.GraphLike, view: View, reading: Reading, attributes: bool, run: Run
) -> StoredGraph:
    """The view of a store, an edge file or data. It has edge `attributes` if they are wanted."""
    if isinstance(given, handle.Graph):
        graph = given._graph
    elif isinstance(given, str | os.PathLike) and _names_a_store(path := Path(given).expanduser()):
        graph = StoredGraph(Store(path))
    else:
        from emgraph.engine.edge_files import import_to_scratch

        graph, view = import_to_scratch(given, view, reading, run)
        reading = Reading()
    _refuse_reading(reading, graph.store)
    if view.is_whole:
        return graph
    from emgraph.engine.views import scratch_view

    return scratch_view(graph, view, attributes, run)


def _refuse_reading(reading: Reading, store: Store) -> None:
    for parameter, value in zip(_READING, reading, strict=True):
        if value is parameter.default:
            continue
        # A table cannot be compared with a default.
        if not (isinstance(value, str | int | None) and value == parameter.default):
            flag = parameter.option.opposite if value is False else parameter.flag
            raise UsageError(
                f"{flag or parameter.flag} says how to read an edge file, and {store.path} is a "
                "store. Leave it out, or import the edges again with it."
            )


def _names_a_store(path: Path) -> bool:
    return (path / FILE_NAME).exists() or (path.suffix == ".emg" and not path.is_file())


def with_callers_tables(arguments: dict[str, Any], caller: FrameType) -> dict[str, Any]:
    """A query's `tables`, and those of its caller's variables that it reads as tables."""
    from emgraph.results.sources import table_names

    query, tables = arguments.get("query"), arguments.get("tables") or {}
    if not isinstance(query, str) or not isinstance(tables, Mapping):
        return arguments
    known = {"edges", "vertices", *(str(name).casefold() for name in tables)}
    for name in sorted(name for name in table_names(query) if name.casefold() not in known):
        # Looking at a function's variables keeps them alive, so it is done only if need be.
        value = ChainMap(caller.f_locals, caller.f_globals).get(name)
        if type(value).__name__ in ("DataFrame", "LazyFrame") or _is_table(value):
            tables = {**tables, name: value}
    return arguments | {"tables": tables}


def listed_rows(
    graph: Graph,
    table: Any,
    ids: Sequence[str],
    run: Run,
    numbers: Sequence[str] = (),
    by_name: bool = False,
) -> Iterable[pa.RecordBatch]:
    """A file's or a table's columns of `ids`, as indices, and then its columns of `numbers`.

    With `by_name`, those must have exactly these names.
    """
    from emgraph.ingest.listed import read_listed

    return read_listed(graph.store, as_listing(table), ids, numbers, run=run, by_name=by_name)


def as_listing(table: Any) -> Any:
    """A lone column or a collection of ids or rows, in a form that the table readers know."""
    if isinstance(table, pa.Array | pa.ChunkedArray) and not pa.types.is_struct(table.type):
        return pa.table({"id": table})
    if hasattr(table, "__arrow_c_stream__"):  # a reader of batches is an iterator too
        return table
    return list(table) if isinstance(table, range | Set | ValuesView | Iterator) else table


def listed_vertices(graph: Graph, table: Any, column: str, run: Run) -> VertexSet:
    return VertexSet(
        (to_numpy(batch[0]) for batch in listed_rows(graph, table, [column], run)), run
    )


def check_sources(source: Any, sources: Any) -> None:
    if (source is None) == (sources is None):
        raise UsageError("give either --source V, once or more often, or --sources FILE.")


def sources_of(graph: Graph, source: Any, sources: Any, run: Run) -> Sources:
    """The vertex of a single `source`. Lists and files give a set, even of one."""
    if sources is None:
        if not _is_collection(source):
            return graph.index(source, run)
        if isinstance(source, tuple | frozenset):
            # NetworkX names vertices by these, and an import keeps their text as the id.
            with contextlib.suppress(EmgraphError):
                return graph.index(str(source), run)
        sources = source if _is_table(source) else _as_ids(graph, source)
        if isinstance(sources, list) and 0 < len(sources) <= _FEW:
            return VertexSet([np.array([graph.index(v, run) for v in sources], np.uint32)], run)
    found = listed_vertices(graph, sources, "source", run)
    if not found:
        named = f"{sources} lists" if isinstance(sources, str | os.PathLike) else "there are"
        raise EmgraphError(f"{named} no sources. Give at least one.")
    return found


def _is_table(value: Any) -> bool:
    return hasattr(value, "__arrow_c_stream__") or isinstance(value, pa.Array)


def _is_collection(value: Any) -> bool:
    scalar = isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0
    return not scalar and (isinstance(value, Iterable) or _is_table(value))


def _as_ids(graph: Graph, values: Iterable[Any]) -> list[Any]:
    """Where ids are text, anything stands for its text, as a single source does."""
    return list(map(str, values) if id_type(graph.store) == pa.string() else values)
