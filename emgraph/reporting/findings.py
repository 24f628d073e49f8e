"""Running the commands behind a report, and boiling their rows down to what fits on a page."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emgraph.engine.execute import query_result
from emgraph.engine.handle import Graph
from emgraph.problems.bfs.command import bfs
from emgraph.problems.components.command import components
from emgraph.problems.congestion.command import congestion
from emgraph.problems.info.command import info
from emgraph.results.query import Context, sql_literal, sql_name
from emgraph.results.result import Result
from emgraph.store.ids import VertexId

Rows = list[dict[str, Any]]

MAP_LINKS = 20_000
_LEVEL_BARS = 200
_COORDINATES = [
    ("longitude", "latitude"),
    ("lon", "lat"),
    ("lng", "lat"),
    ("long", "lat"),
    ("x", "y"),
]
_SIZES = "SELECT component, count(*) AS size FROM found GROUP BY 1"
# The bins are those of `info`'s degrees: 1, 2-3, 4-7, ...
_BINNED_SIZES = f"""
    SELECT 1::BIGINT << floor(log2(size))::INT AS least, count(*) AS count
    FROM ({_SIZES}) GROUP BY 1 ORDER BY 1
"""


@dataclasses.dataclass
class Findings:
    name: str
    graph: dict[str, Any]
    costs: dict[str, dict[str, float]]
    degrees: Rows = dataclasses.field(default_factory=list)
    components: dict[str, Any] = dataclasses.field(default_factory=dict)
    component_sizes: Rows = dataclasses.field(default_factory=list)
    search: dict[str, Any] = dataclasses.field(default_factory=dict)
    levels: Rows = dataclasses.field(default_factory=list)
    routing: dict[str, Any] = dataclasses.field(default_factory=dict)
    busiest: Rows = dataclasses.field(default_factory=list)
    axes: tuple[str, str] | None = None
    map_links: Rows = dataclasses.field(default_factory=list)
    marked_links: Rows = dataclasses.field(default_factory=list)


class Survey:
    """Each method fills in a part of `findings`."""

    def __init__(self, graph: Graph, name: str, folder: Path, options: dict[str, Any]) -> None:
        self.findings = Findings(name, graph.summary, {})
        self._graph = graph
        self._rows = str(folder / "found.parquet")
        self._options = options

    def _step(self, title: str, command: Callable[..., Result], **arguments: Any) -> Result:
        result = command(self._graph, **arguments, **self._options)
        self.findings.costs[title] = result.cost
        return result

    def _query(self, query: str, title: str | None = None) -> Rows:
        files = {"found": self._rows} if Path(self._rows).exists() else {}
        result = query_result(self._graph, query, Context(files, {}, indices=True), self._options)
        if title:
            self.findings.costs[title] = result.cost
        return result.to_arrow().to_pylist()

    def degrees(self) -> None:
        summary = self._step("degrees", info).summary
        bins = summary["out_degrees" if summary["directed"] else "degrees"]
        self.findings.degrees = [
            {"least": int(name.partition("-")[0]), "count": count} for name, count in bins.items()
        ]

    def components(self) -> VertexId:
        """Returns the smallest id of the largest component."""
        self.findings.components = self._step("components", components, out=self._rows).summary
        self.findings.component_sizes = self._query(_BINNED_SIZES)
        return self._query(f"{_SIZES} ORDER BY size DESC, component LIMIT 1")[0]["component"]

    def levels(self, source: VertexId) -> None:
        summary = self._step("bfs", bfs, source=source, out=self._rows).summary
        width = summary["depth"] // _LEVEL_BARS + 1
        self.findings.search = summary | {"source": source, "width": width}
        self.findings.levels = self._query(
            f"SELECT level // {width} * {width} AS least, count(*) AS count "
            "FROM found GROUP BY 1 ORDER BY 1"
        )

    def busiest_links(self, top: int, samples: int | None, hops: bool) -> None:
        weights = self._graph._store.manifest.weights
        hops = hops or weights is None or weights.least <= 0
        result = self._step("congestion", congestion, top=top, samples=samples, hops=hops)
        self.findings.routing = result.summary | {"hops": hops, "method": result.method}
        self.findings.busiest = result.to_arrow().to_pylist()

    def map(self) -> None:
        attributes = self._graph._store.manifest.vertex_attributes
        names = {name.casefold(): name for name in attributes}
        axes = next(((names[x], names[y]) for x, y in _COORDINATES if {x, y} <= names.keys()), None)
        if axes is None:
            return
        x, y = (f"try_cast({sql_name(axis)} AS DOUBLE)" for axis in axes)
        places = f"""WITH places AS (
            SELECT "index", id, {x} AS x, {y} AS y FROM stored_vertices
            WHERE isfinite({x}) AND isfinite({y}))"""
        self.findings.map_links = self._query(
            f"""{places}, thinned AS (
                SELECT src_index, dst_index FROM stored_edges
                ORDER BY hash(src_index, dst_index), 1, 2 LIMIT {MAP_LINKS})
            SELECT s.x AS x0, s.y AS y0, d.x AS x1, d.y AS y1 FROM thinned
            JOIN places s ON s."index" = src_index JOIN places d ON d."index" = dst_index
            ORDER BY ALL""",
            "map",
        )
        self.findings.axes = axes if self.findings.map_links else None
        ends = {row[end] for row in self.findings.busiest for end in ("src", "dst")}
        if ends:
            listed = ", ".join(sql_literal(e if isinstance(e, str) else int(e)) for e in ends)
            at = {p["id"]: p for p in self._query(f"{places} FROM places WHERE id IN ({listed})")}
            self.findings.marked_links = [
                {"rank": rank, "x0": src["x"], "y0": src["y"], "x1": dst["x"], "y1": dst["y"]}
                for rank, row in enumerate(self.findings.busiest, 1)
                if (src := at.get(row["src"])) and (dst := at.get(row["dst"]))
            ]
