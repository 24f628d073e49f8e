"""The graph, and the lists of vertices, that a command is given.

The readers and SQL are imported only when there is a use for them, to shorten the start-up.
"""

import os
from collections.abc import Iterable, Iterator, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine import handle
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.options import Reading, View
from emgraph.engine.sources import Sources, VertexSet
from emgraph.external.columns import to_numpy
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import flag_of
from emgraph.runtime.run import Run
from emgraph.store.manifest import FILE_NAME
from emgraph.store.store import Store


def check_view(view: View) -> None:
    for name in ("where", "vertex_where", "weight"):
        text = getattr(view, name)
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise UsageError(f"{flag_of(name)} takes an expression in SQL, not {text!r}.")


def graph_of(
    given: handle.GraphLike, view: View, reading: Reading, attributes: bool, run: Run
) -> StoredGraph:
    """The view of a store, or of an edge file. It has edge `attributes` if they are asked for."""
    if isinstance(given, handle.Graph):
        graph = given._graph
    elif not isinstance(given, str | os.PathLike):
        raise UsageError(f"a graph is a Graph or a path, not a {type(given).__name__}.")
    elif _names_a_store(path := Path(given).expanduser()):
        graph = StoredGraph(Store(path))
    else:
        from emgraph.engine.edge_files import import_to_scratch

        graph, view = import_to_scratch(given, view, reading, run)
        reading = Reading()
    for name, default in Reading._field_defaults.items():
        if (value := getattr(reading, name)) is not default and not _equals(value, default):
            raise UsageError(
                f"{flag_of(name)} says how to read an edge file, and {graph.store.path} is a "
                "store. Leave it out, or import the edges again with it."
            )
    if view.is_whole:
        return graph
    from emgraph.engine.views import scratch_view

    return scratch_view(graph, view, attributes, run)


def _equals(value: Any, default: Any) -> bool:
    return isinstance(value, str | int) and value == default


def _names_a_store(path: Path) -> bool:
    return (path / FILE_NAME).exists() or (path.suffix == ".emg" and not path.is_file())


def listed_rows(
    graph: Graph, table: Any, ids: Sequence[str], run: Run, numbers: Sequence[str] = ()
) -> Iterable[pa.RecordBatch]:
    """A file's or a table's columns of `ids`, as indices, and then its columns of `numbers`."""
    from emgraph.ingest.listed import read_listed

    return read_listed(graph.store, as_listing(table), ids, numbers, run=run)


def as_listing(table: Any) -> Any:
    """A list in place of what can be read only once, or in no order."""
    return list(table) if isinstance(table, range | Set | Iterator) else table


def listed_vertices(graph: Graph, table: Any, column: str, run: Run) -> VertexSet:
    return VertexSet(
        (to_numpy(batch[0]) for batch in listed_rows(graph, table, [column], run)), run
    )


def check_sources(source: Any, sources: Any) -> None:
    if (source is None) == (sources is None):
        raise UsageError("give either --source V, once or more often, or --sources FILE.")


def sources_of(graph: Graph, source: Any, sources: Any, run: Run) -> Sources:
    """The vertex of a single `source`. Lists and files give a set, even of one."""
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes)
    if sources is None and not several:
        return graph.index(source, run)
    if sources is None:
        found = VertexSet([np.array([graph.index(each, run) for each in source], np.uint32)], run)
    else:
        found = listed_vertices(graph, sources, "source", run)
    if not found:
        named = f"{sources} lists" if isinstance(sources, str | os.PathLike) else "there are"
        raise EmgraphError(f"{named} no sources. Give at least one.")
    return found
