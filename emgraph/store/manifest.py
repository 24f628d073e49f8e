"""manifest.json: what a store holds, and the version of its format."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from emgraph import __version__
from emgraph.runtime.errors import EmgraphError

FORMAT = "emgraph-store"
VERSION = 2
FILE_NAME = "manifest.json"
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
    def fingerprint(self) -> str:
        """Ties an index to the edges that it was derived from."""
        parts = [(part.rows, part.bytes, part.crc32) for part in self.edge_partitions]
        return hashlib.sha256(repr((self.vertices, self.directed, parts)).encode()).hexdigest()[:32]

    @property
    def content(self) -> str:
        """Tells this graph from any other, ids and attributes included."""
        parts = [(part.bytes, part.crc32) for part in self.vertex_partitions]
        return hashlib.sha256(repr((self.fingerprint, parts)).encode()).hexdigest()[:32]

    def to_json(self) -> str:
        """In the oldest version that can hold it, so that older releases read what they can."""
        fields, version = dataclasses.asdict(self), 2 if self.parallel_edges else 1
        if version == 1:
            fields = {name: it for name, it in fields.items() if name not in _SINCE_VERSION_2}
        header = {"format": FORMAT, "format_version": version, "written_by": __version__}
        return json.dumps(header | fields, indent=1)


def _fields(folder: Path) -> dict[str, Any] | None:
    try:
        fields = json.loads((folder / FILE_NAME).read_bytes())
    except (OSError, ValueError):
        return None
    return fields if isinstance(fields, dict) and fields.get("format") == FORMAT else None


def is_store(folder: Path) -> bool:
    return _fields(folder) is not None


def read_manifest(folder: Path, name: str) -> Manifest:
    fields = _fields(folder)
    damaged = EmgraphError(
        f"{name}/{FILE_NAME} is missing, damaged or not emgraph's. "
        "Name a folder that `emgraph import` made, or import the edges again."
    )
    if fields is None or not isinstance(fields.get("format_version"), int):
        raise damaged
    if fields["format_version"] > VERSION:
        raise EmgraphError(
            f"{name} has format version {fields['format_version']}, and this emgraph reads up to "
            f"{VERSION}. Upgrade emgraph."
        )
    if fields["format_version"] < 2:
        fields = dict.fromkeys(_SINCE_VERSION_2, 0) | fields
    try:
        known = {field.name: fields[field.name] for field in dataclasses.fields(Manifest)}
        for table in ("vertex_partitions", "edge_partitions"):
            known[table] = [Partition(**part) for part in known[table]]
        known["weights"] = known["weights"] and Weights(**known["weights"])
        manifest = Manifest(**known)
        counted = [sum(p.rows for p in known[f"{t}_partitions"]) for t in ("vertex", "edge")]
    except (KeyError, TypeError) as error:
        raise damaged from error
    if counted != [manifest.vertices, manifest.edges]:
        raise damaged
    return manifest
