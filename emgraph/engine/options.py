"""The options that several commands share."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.store.ids import VertexId

# A file of ids or rows; in Python also a list, a table or a Result.
Listing = PathLike | Any

Source = Annotated[VertexId, Option("The id of the vertex to start from.", "V")]
Target = Annotated[VertexId, Option("The id of the vertex to end at.", "V")]
SourceOrSeveral = Annotated[
    VertexId | Iterable[VertexId] | None,
    Option("The id of a vertex to start from.", "V", values="repeated"),
]
SourcesFile = Annotated[Listing, Option("Start from all the ids in a first column.", "FILE")]
Parents = Annotated[bool, Option("Add each vertex's parent.")]
Hops = Annotated[bool, Option("Count hops, ignoring weights.")]
Demands = Annotated[Listing, Option("Rows of source, target and amount, or a matrix.", "FILE")]
AmountColumn = Annotated[
    str | None, Option("The column of the demands that has their amounts.", "COLUMN")
]
Capacity = Annotated[str | None, Option("The column of capacities. Default: capacity.", "C")]
Overwrite = Annotated[bool, Option("Replace what exists.")]


class View(NamedTuple):
    """Which part of a graph a command sees, and with which weights."""

    where: Annotated[
        str | None,
        Option("Only the edges for which this holds of src, dst, weight and attributes.", "SQL"),
    ] = None
    vertex_where: Annotated[
        str | None, Option("Only the vertices for which this holds of id and attributes.", "SQL")
    ] = None
    weight: Annotated[
        str | None, Option("A column or an expression as the weights; or none.", "SQL")
    ] = None
    without: Annotated[
        Listing, Option("Leave out these vertices (one column) or edges (two).", "FILE")
    ] = None

    @property
    def is_whole(self) -> bool:
        return all(field is None for field in self)


class Reading(NamedTuple):
    """How to read edge files."""

    directed: Annotated[
        bool | None,
        Option("Default: undirected, unless the format says.", opposite="--undirected"),
    ] = None
    src: Annotated[str | None, Option("The sources' column: a name, or a number from 1.", "C")] = (
        None
    )
    dst: Annotated[str | None, Option("The targets' column.", "C")] = None
    weight: Annotated[str | None, Option("The weights' column, or none.", "C")] = None
    default_weight: Annotated[float | None, Option("The weight of an edge that has none.", "W")] = (
        None
    )
    keep: Annotated[
        str | Sequence[str] | None,
        Option("Columns to keep as edge attributes.", "C,...", values="repeated"),
    ] = None
    vertices: Annotated[Listing, Option("Ids, and then vertex attributes.", "FILE")] = None
    format: Annotated[
        str,
        Option(
            "auto, parquet, arrow, csv, tsv, whitespace, jsonl, snap, konect, dimacs, pace, metis, "
            "matrix-market, graphalytics, adjacency, binary32, binary64, graphml, gml, pajek, "
            "gexf, json, sif, triples, matrix, tntp, gmns, steiner or xlsx.",
            "F",
        ),
    ] = "auto"
    header: Annotated[
        bool | None, Option("Whether text starts with names.", opposite="--no-header")
    ] = None
    skip_lines: Annotated[int, Option("Lines of a title to pass over.", "N", least=0)] = 0
    comments: Annotated[
        bool | None, Option("Whether # and % start comments.", opposite="--no-comments")
    ] = None
    encoding: Annotated[str | None, Option("Of text that is not Unicode: cp1252, ...", "E")] = None
    decimal: Annotated[Literal["point", "comma"] | None, Option("The decimal mark.", "MARK")] = None
    null: Annotated[
        str | Sequence[str] | None,
        Option("What marks a missing value, such as NA.", "TEXT", values="repeated"),
    ] = None
    text_ids: Annotated[bool, Option("Keep every id as it is written.")] = False
    bad_rows: Annotated[
        Literal["error", "skip"],
        Option("Stop at a bad row; or count such rows, and save them in the store.", "RULE"),
    ] = "error"
    duplicates: Annotated[
        Literal["min", "max", "sum", "mean", "count", "last", "keep", "error"] | None,
        Option("What becomes of parallel edges; by default the lightest stays.", "RULE"),
    ] = None


def checked_number(option: str, value: Any, least: float = 0) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not least <= value < math.inf:
        raise UsageError(f"{option} must be a finite number of at least {least:g}, not {value!r}.")
    return float(value)
