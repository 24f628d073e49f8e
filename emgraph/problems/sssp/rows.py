"""The rows of a search from some sources, by hops or by weights."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.search.distance_keys import lengths_of, unreached
from emgraph.engine.sources import Sources, VertexSet
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.records import NONE
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.sssp.nearest import nearest_sources, regions_of, tight_arcs
from emgraph.problems.sssp.parents import find_parents
from emgraph.runtime.run import Run


def tree_columns(
    graph: Graph, sources: Sources, keys: Vector, parents: bool, run: Run
) -> dict[str, Vector]:
    """The columns beside the distances: `parent` if asked, and `source` if there are several."""
    if not isinstance(sources, VertexSet):
        return {"parent": find_parents(graph, sources, keys, run)} if parents else {}
    tight = tight_arcs(graph, keys, run)
    nearest = nearest_sources(tight, sources, run)
    if not parents:
        return {"source": nearest}
    # Parents stay among the vertices of one source, so that they lead to it.
    regions, roots = regions_of(tight, nearest, run)
    return {"parent": find_parents(regions, roots, keys, run), "source": nearest}


def farthest_key(keys: Vector) -> int:
    pieces = (piece for _, piece in keys.pieces())
    return max(int(piece.max(initial=0, where=piece != unreached(piece))) for piece in pieces)


def reached_rows(
    keys: Vector, name: str, kind: np.dtype, extras: dict[str, Vector]
) -> Iterator[pa.RecordBatch]:
    for start, piece in keys.pieces():
        stop, reached = start + len(piece), piece != unreached(piece)
        chosen = slice(None) if reached.all() else np.flatnonzero(reached)
        others = {title: column.read(start, stop)[chosen] for title, column in extras.items()}
        yield batch_of(
            vertex=np.arange(start, stop, dtype=np.uint32)[chosen],
            **{name: lengths_of(piece[chosen], kind)},
            **{title: to_arrow(values, values != NONE) for title, values in others.items()},
        )


def search_answer(
    method: str, summary: dict[str, Any], rows: Spool, name: str, kind: np.dtype, extras: list[str]
) -> Answer:
    fields = [("vertex", VERTEX), (name, pa.from_numpy_dtype(kind))]
    schema = pa.schema([*fields, *((title, VERTEX) for title in extras)])
    return Answer(method, summary, schema, rows, ["vertex", *extras])
