"""manifest.json: what a store holds, and the version of its format."""

import dataclasses
import functools
import hashlib
import itertools
import json
import re
import sys
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emgraph import __version__
from emgraph.runtime.errors import EmgraphError
from emgraph.store.links import is_plain_file, linked_file

FORMAT = "emgraph-store"
VERSION = 2
FILE_NAME = "manifest.json"
UNMERGED = "unmerged.parquet"
LEDGER, LEDGER_VERSION = "ledger", 1  # the part of `origin` that says what an append must know
MAX_VERTICES = 2**32 - 2
_SINCE_VERSION_2 = ("parallel_edges", "parallel_self_loops")


@dataclasses.dataclass(frozen=True)
class Partition:
    path: str
    rows: int
    bytes: int
    crc32: int
    first: int  # the range of `index` or `src_index`, both ends included
    last: int


@dataclasses.dataclass(frozen=True)
class Weights:
    type: str  # int64 or float64
    # No weight lies outside these bounds.
    least: float
    most: float


@dataclasses.dataclass(frozen=True)
class Manifest:
    vertices: int
    edges: int  # rows of the edge table, parallel ones included
    self_loops: int  # likewise
    directed: bool
    id_type: str
    first_id: int | None  # set when the ids are consecutive integers
    weights: Weights | None
    vertex_attributes: dict[str, str]
    edge_attributes: dict[str, str]
    vertex_partitions: list[Partition]
    edge_partitions: list[Partition]
    origin: dict[str, Any]
    # Rows that repeat the ends of the row before, and those of them that are self-loops. They are
    # left out of the repr, by which a saved checkpoint knows the store that it appends to.
    parallel_edges: int = dataclasses.field(default=0, repr=False)
    parallel_self_loops: int = dataclasses.field(default=0, repr=False)

    @property
    def distinct_edges(self) -> int:
        """Parallel edges count once."""
        return self.edges - self.parallel_edges

    @property
    def distinct_self_loops(self) -> int:
        return self.self_loops - self.parallel_self_loops

    @functools.cached_property
    def fingerprint(self) -> str:
        """Ties an index to the edges that it was derived from."""
        parts = [(part.rows, part.bytes, part.crc32) for part in self.edge_partitions]
        return hashlib.sha256(repr((self.vertices, self.directed, parts)).encode()).hexdigest()[:32]

    @property
    def content(self) -> str:
        """Tells this graph from any other, ids and attributes included."""
        parts = [(part.bytes, part.crc32) for part in self.vertex_partitions]
        return hashlib.sha256(repr((self.fingerprint, parts)).encode()).hexdigest()[:32]

    @property
    def unmerged(self) -> tuple[Partition, Weights] | None:
        """The input's rows and the bounds of their weights, if an append would need them."""
        ledger = known_ledger(self.origin)
        if "unmerged" not in ledger:
            return None
        return Partition(**ledger["unmerged"]), Weights(**ledger["weights"])

    def to_json(self) -> str:
        """In the oldest version that can hold it, so that older releases read what they can."""
        fields, version = dataclasses.asdict(self), 2 if self.parallel_edges else 1
        if version == 1:
            fields = {name: it for name, it in fields.items() if name not in _SINCE_VERSION_2}
        header = {"format": FORMAT, "format_version": version, "written_by": __version__}
        return json.dumps(header | fields, indent=1)


# The parts of `origin` that are read again, by an append.
_ORIGIN = {
    "rows_read": int,
    "bad_rows": int,
    "all_edges_deleted": int,
    "duplicates": str,
    LEDGER: {"version": int},
}
_LEDGER = {
    "inputs": dict[str, dict[str, Any]],
    "by_path": dict[str, str],
    "last_vertices": list[str],
    "options": {
        **dict.fromkeys(["src", "dst", "weight", "decimal"], str | None),
        **dict.fromkeys(["keep", "null"], list[str]),
        "default_weight": float | None,
    },
    "untyped": dict[str, list[str]],
    "unmerged": Partition,
    "weights": Weights,
}


def known_ledger(origin: dict[str, Any]) -> dict[str, Any]:
    """A newer ledger may have any shape. It stops only an append, so it is passed over here."""
    ledger = origin.get(LEDGER, {})
    return ledger if ledger.get("version", LEDGER_VERSION) <= LEDGER_VERSION else {}


def _fields(folder: Path) -> dict[str, Any] | None:
    if not is_plain_file(folder, FILE_NAME):
        return None
    try:
        fields = json.loads((folder / FILE_NAME).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) and fields.get("format") == FORMAT else None


def is_store(folder: Path) -> bool:
    return _fields(folder) is not None


def read_manifest(folder: Path, name: str) -> Manifest:
    fields = _fields(folder)
    if (folder / FILE_NAME).is_symlink():
        raise linked_file(f"{name}/{FILE_NAME}")
    if fields is None or type(fields.get("format_version")) is not int:
        raise EmgraphError(
            f"{name}/{FILE_NAME} is missing, damaged or not emgraph's. "
            "Name a folder that `emgraph import` made, or import the edges again."
        )
    if fields["format_version"] > VERSION:
        raise EmgraphError(
            f"{name} has format version {fields['format_version']}, and this emgraph reads up to "
            f"{VERSION}. Upgrade emgraph."
        )
    if fields["format_version"] < 2:
        fields = dict.fromkeys(_SINCE_VERSION_2, 0) | fields
    for field in dataclasses.fields(Manifest):
        if field.name not in fields or not _conforms(fields[field.name], field.type):
            raise wrong_field(name, field.name)
    known = {field.name: fields[field.name] for field in dataclasses.fields(Manifest)}
    for table in ("vertex_partitions", "edge_partitions"):
        known[table] = [Partition(**part) for part in known[table]]
    known["weights"] = known["weights"] and Weights(**known["weights"])
    manifest = Manifest(**known)
    for field_name, holds in _rules(manifest, fields["format_version"]):
        if not holds:
            raise wrong_field(name, field_name)
    return manifest


def wrong_field(store: object, field: str) -> EmgraphError:
    return EmgraphError(
        f"{store}/{FILE_NAME} is damaged: `{field}` does not fit the store. "
        "Restore the store, or import the edges again."
    )


def _conforms(value: Any, kind: Any) -> bool:
    """Whether a JSON value is of an annotated type. A dict of types describes optional keys."""
    if isinstance(kind, dict):
        return type(value) is dict and all(_conforms(value[k], kind[k]) for k in kind if k in value)
    if dataclasses.is_dataclass(kind):
        kinds = {field.name: field.type for field in dataclasses.fields(kind)}
        return _conforms(value, kinds) and value.keys() == kinds.keys()
    outer, inner = typing.get_origin(kind), typing.get_args(kind)
    if outer in (list, dict):
        items = value.values() if type(value) is dict else value
        return type(value) is outer and all(_conforms(item, inner[-1]) for item in items)
    if inner:
        return any(_conforms(value, option) for option in inner)
    return kind is Any or type(value) is kind or (kind is float and type(value) is int)


def _rules(manifest: Manifest, version: int) -> Iterator[tuple[str, bool]]:
    """Each field, and whether it is in range and agrees with the fields before it."""
    vertices, edges, loops = manifest.vertices, manifest.edges, manifest.self_loops
    parallel, parallel_loops = manifest.parallel_edges, manifest.parallel_self_loops
    yield "format_version", version >= (2 if parallel else 1)
    yield "vertex_partitions", _is_table(manifest.vertex_partitions, "vertices", vertices)
    yield "edge_partitions", _is_table(manifest.edge_partitions, "edges", vertices)
    yield "vertices", vertices == sum(p.rows for p in manifest.vertex_partitions) <= MAX_VERTICES
    yield "edges", edges == sum(part.rows for part in manifest.edge_partitions) < 2**63
    yield "parallel_edges", 0 <= parallel < max(edges, 1)
    yield "parallel_self_loops", 0 <= parallel_loops <= parallel
    yield "self_loops", 0 <= loops - parallel_loops <= min(vertices, edges - parallel)
    yield "id_type", manifest.id_type in ("int64", "uint64", "decimal128(20, 0)", "string")
    yield "weights", manifest.weights is None or _are_bounds(manifest.weights)
    yield "origin", _conforms(manifest.origin, _ORIGIN) and "rows_read" in manifest.origin
    ledger = known_ledger(manifest.origin)
    yield "origin", _conforms(ledger, _LEDGER)
    if "unmerged" in ledger:
        yield "origin", ledger["unmerged"]["path"] == UNMERGED
        yield "origin", "weights" in ledger and _are_bounds(Weights(**ledger["weights"]))


def _is_table(parts: list[Partition], folder: str, vertices: int) -> bool:
    """Files straight in `folder`, whose ranges ascend. A table without rows has one file."""
    named = all(re.fullmatch(rf"{folder}/\w[\w.-]*", part.path) for part in parts)
    filled = [part for part in parts if part.rows]
    return (
        bool(parts)
        and named
        and all(part.rows > 0 and 0 <= part.first <= part.last < vertices for part in filled)
        and all(before.last < after.first for before, after in itertools.pairwise(filled))
    )


def _are_bounds(weights: Weights) -> bool:
    if weights.type == "int64":
        whole = type(weights.least) is type(weights.most) is int
        return whole and -(2**63) <= weights.least <= weights.most < 2**63
    limit = sys.float_info.max
    return weights.type == "float64" and -limit <= weights.least <= weights.most <= limit
