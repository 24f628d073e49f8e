"""Zones: vertices where routes may start and end, and through which none may pass."""

from typing import Annotated

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.engine.views import vertices_where
from emgraph.runtime.budget import Array
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run

_COLUMN = "centroid"

Zones = Annotated[
    str | None, Option("The vertices that no route may pass through. Default: centroid.", "SQL")
]


def zones_of(graph: Graph, condition: str | None, run: Run) -> Array:
    """Whether each vertex is one. The caller has reserved a byte a vertex."""
    schema = graph.store.vertex_schema()
    if condition is None and _COLUMN in schema.names:
        kind = schema.field(_COLUMN).type
        condition = _COLUMN if pa.types.is_boolean(kind) or pa.types.is_integer(kind) else None
    if condition is None:
        return np.zeros(graph.vertices, np.bool_)
    return vertices_where(graph, "--zones", condition, run).read(0, graph.vertices)
