"""Comparing a manifest with the footers of its tables, which costs no scan.

Sort keys are packed by the bounds of the weights, and ids are computed from `first_id`, so a wrong
value there would give wrong rows rather than an error.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from emgraph.store.manifest import Manifest, Partition, Weights

Opener = Callable[[Partition], contextlib.AbstractContextManager[pq.ParquetFile]]
Range = tuple[Any, Any]


def contradicted_fields(manifest: Manifest, open_table: Opener) -> Iterator[str]:
    """The manifest's fields that the tables' schemas and statistics contradict."""
    ids: list[Range] = []
    for part in manifest.vertex_partitions:
        with open_table(part) as file:
            keys = [("index", "uint32", "vertex_partitions"), ("id", manifest.id_type, "id_type")]
            yield from _columns(file, keys, manifest.vertex_attributes, "vertex_attributes")
            if not _has_extent(file, part):
                yield "vertex_partitions"
            ids += _ranges(file, 1) if manifest.id_type == "int64" else []
    span = _span(ids)
    consecutive = span and span[1] - span[0] + 1 == manifest.vertices
    if manifest.first_id != (span[0] if span and consecutive else None):
        yield "first_id"

    bounds = manifest.weights
    weights: list[Range] = []
    for part in manifest.edge_partitions:
        with open_table(part) as file:
            yield from _edge_columns(file, bounds, manifest.edge_attributes)
            if not _has_extent(file, part):
                yield "edge_partitions"
            weights += _ranges(file, 2) if bounds else []
    if bounds and manifest.edges and _span(weights) != (bounds.least, bounds.most):
        yield "weights"


def contradicts_ledger(manifest: Manifest, open_table: Opener) -> bool:
    """Whether the unmerged rows, which only an append uses, are other than the manifest says."""
    if manifest.unmerged is None:
        return False
    part, bounds = manifest.unmerged
    with open_table(part) as file:
        if any(_edge_columns(file, bounds, manifest.edge_attributes)):
            return True
        least, most = _span(_ranges(file, 2)) or (bounds.least, bounds.most)
        return file.metadata.num_rows != part.rows or least < bounds.least or most > bounds.most


def _edge_columns(
    file: pq.ParquetFile, weights: Weights | None, attributes: dict[str, str]
) -> Iterator[str]:
    keys = [(end, "uint32", "edge_partitions") for end in ("src_index", "dst_index")]
    if weights:
        keys.append(("weight", str(pa.type_for_alias(weights.type)), "weights"))
    elif "weight" in file.schema_arrow.names:
        yield "weights"
    yield from _columns(file, keys, attributes, "edge_attributes")


def _columns(
    file: pq.ParquetFile, keys: list[tuple[str, str, str]], attributes: dict[str, str], field: str
) -> Iterator[str]:
    """`keys` has the name and type of each leading column, and the field that describes it."""
    columns = list(file.schema_arrow)
    for place, (name, kind, described_by) in enumerate(keys):
        if [(c.name, str(c.type)) for c in columns[place : place + 1]] != [(name, kind)]:
            yield described_by
    stored = {column.name: str(column.type) for column in columns[len(keys) :]}
    if list(stored) != list(attributes) or not all(
        _may_be_stored_as(attributes[name], kind) for name, kind in stored.items()
    ):
        yield field


def _may_be_stored_as(stated: str, stored: str) -> bool:
    """Parquet respells some types: it has no unit of seconds, and renames the items of lists."""
    if stated == stored or stated.startswith(("extension", "dictionary")):
        return True
    exact = ("int", "uint", "float", "double", "bool")
    return not (stated == "string" or stated.startswith(exact) or stored.startswith(exact))


def _has_extent(file: pq.ParquetFile, part: Partition) -> bool:
    span = _span(_ranges(file, 0)) or (0, -1)
    return (file.metadata.num_rows, *span) == (part.rows, part.first, part.last)


def _ranges(file: pq.ParquetFile, column: int) -> list[Range]:
    metadata = file.metadata
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    statistics = (group.column(column).statistics for group in groups)
    return [(each.min, each.max) for each in statistics if each is not None and each.has_min_max]


def _span(ranges: list[Range]) -> Range | None:
    return (min(low for low, _ in ranges), max(high for _, high in ranges)) if ranges else None
