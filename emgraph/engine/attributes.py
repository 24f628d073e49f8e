"""Attribute columns that an algorithm reads as numbers."""

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.external.columns import is_valid, to_numpy
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, near_matches


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def numeric_vertex_column(graph: Graph, name: str) -> pa.DataType:
    """Its type. It is an error if the vertices have no such column of numbers."""
    known = graph.store.manifest.vertex_attributes
    if name not in known:
        hint = near_matches(str(name), known) or " Import one with --vertices FILE."
        raise EmgraphError(f"the vertices have no column {name!r}.{hint}")
    kind = graph.store.vertex_schema().field(name).type
    if not is_numeric(kind):
        raise EmgraphError(f"the vertex column {name!r} holds {kind}. Name a column of numbers.")
    return kind


def as_floats(column: pa.Array) -> Array:
    """A missing value is NaN."""
    return np.where(is_valid(column), to_numpy(column.cast(pa.float64(), safe=False)), np.nan)
