"""Running the commands behind a report, and boiling their rows down to its findings."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from emgraph.engine.execute import query_result, running
from emgraph.engine.handle import Graph
from emgraph.engine.plan import Need, fits
from emgraph.problems.bfs.command import bfs
from emgraph.problems.communities.command import communities
from emgraph.problems.components.command import components
from emgraph.problems.congestion.command import congestion
from emgraph.problems.failures.command import failures
from emgraph.problems.info.command import info
from emgraph.problems.traffic.command import traffic
from emgraph.reporting.findings import Communities, Failures, Findings, Loads, Rows
from emgraph.reporting.mapping import MOST_NAMES, map_of
from emgraph.reporting.roads import Link, roads_of
from emgraph.results.query import Context, sql_literal, sql_name
from emgraph.results.result import Result
from emgraph.runtime.errors import BudgetError, printable
from emgraph.store.ids import VertexId

MOST_LOADED = 40_000  # rows that are coloured on the map, and joined into roads
_ROUNDING = 1 + 1e-9
_LEVEL_BARS = 200
_SMALL_WORLD_DEPTH = 64
_LONGEST_NAME = 80
_MOST_FOR_STRUCTURE = 5_000_000  # vertices and edges
_SIZES = "SELECT {0} AS name, count(*) AS size FROM found GROUP BY 1"
# The bins are those of `info`'s degrees: 1, 2-3, 4-7, ...
_BINNED_SIZES = f"""
    SELECT 1::BIGINT << floor(log2(size))::INT AS least, count(*) AS count
    FROM ({_SIZES}) GROUP BY 1 ORDER BY 1
"""


class Survey:
    """Each method fills in a part of `findings`. The last command's rows are the view `found`."""

    def __init__(
        self, graph: Graph, name: str, hops: bool, folder: Path, options: dict[str, Any]
    ) -> None:
        weights = graph._store.manifest.weights
        hops = hops or weights is None or weights.least <= 0
        self.findings = Findings(name, graph.summary, {}, hops)
        self._graph = graph
        self._rows = str(folder / "found.parquet")
        self._options = options

    def _step(self, title: str, command: Any, **arguments: Any) -> Result:
        # The function itself would word its errors for Python, also on the command line.
        result = command.declaration.call({"graph": self._graph, **arguments, **self._options})
        self.findings.costs[title] = result.cost
        return result

    def _query(self, query: str) -> Iterator[dict[str, Any]]:
        context = Context({"found": self._rows}, {}, indices=True)
        for batch in query_result(self._graph, query, context, self._options)._batches():
            for start in range(0, len(batch), 1024):
                yield from batch.slice(start, 1024).to_pylist()

    def _key(self, column: str) -> str:
        """For sorts and joins, in which long ids would not fit."""
        return (
            f"md5_number({column})" if self._graph._store.manifest.id_type == "string" else column
        )

    def _ranked(self, order: str, condition: str) -> Iterator[dict[str, Any]]:
        """The first rows of `found`, with indices as `src` and `dst`. Ties keep their order."""
        return self._query(f"""
            WITH chosen AS MATERIALIZED (
                SELECT * REPLACE ({self._key("src")} AS src, {self._key("dst")} AS dst),
                    row_number() OVER () AS place
                FROM found WHERE {condition} ORDER BY {order}, place LIMIT {MOST_LOADED}),
            ends AS MATERIALIZED (
                FROM (SELECT {self._key("id")} AS id, "index" FROM stored_vertices)
                WHERE id IN (SELECT unnest([src, dst]) FROM chosen))
            SELECT s."index" AS src, d."index" AS dst, chosen.* EXCLUDE (src, dst)
            FROM chosen JOIN ends s ON s.id = chosen.src JOIN ends d ON d.id = chosen.dst
            ORDER BY {order}, place""")

    def degrees(self) -> None:
        summary = self._step("degrees", info).summary
        kind = "out_degree" if summary["directed"] else "degree"
        self.findings.degree_range = summary[f"least_{kind}"], summary[f"greatest_{kind}"]
        self.findings.degrees = [
            {"least": int(name.partition("-")[0]), "count": count}
            for name, count in summary[f"{kind}s"].items()
        ]

    def components(self) -> VertexId:
        """Returns the smallest id of the largest component."""
        self.findings.components = self._step("components", components, out=self._rows).summary
        self.findings.component_sizes = list(self._query(_BINNED_SIZES.format("component")))
        return self._largest("component", 1)[0]["name"]

    def _largest(self, column: str, count: int) -> Rows:
        return list(
            self._query(f"{_SIZES.format(column)} ORDER BY size DESC, name LIMIT {count:d}")
        )

    def structure(self, top: int) -> None:
        """The communities and the profile, where they are quick: on a graph that fits in memory."""
        found = self.findings
        options: Any = self._options
        n, m = found.graph["vertices"], found.graph["edges"]
        with running(options) as run:
            roomy = fits(Need(64 * n + 16 * m), run)
        why = "too large for a quick look" if roomy else "too large for a quick look in this memory"
        found.communities = f"The graph is {why}. The command `communities` finds them."
        found.profile = f"The graph is {why}. The command `info --profile` compares them."
        if not roomy or n + m > _MOST_FOR_STRUCTURE:
            return
        with contextlib.suppress(BudgetError):
            found.profile = self._step("profile", info, profile=True).summary
        with contextlib.suppress(BudgetError):  # the report's weights are lengths, and not ties
            summary = self._step("communities", communities, hops=True, out=self._rows).summary
            largest = [
                (_shortened(it["name"]), it["size"]) for it in self._largest("community", top)
            ]
            sizes = list(self._query(_BINNED_SIZES.format("community")))
            found.communities = Communities(summary, largest, sizes)

    def levels(self, source: VertexId) -> None:
        summary = self._step("bfs", bfs, source=source, out=self._rows).summary
        width = summary["depth"] // _LEVEL_BARS + 1
        self.findings.search = summary | {"source": _shortened(source), "width": width}
        bars = f"SELECT level // {width} * {width} AS least, count(*) AS count FROM found"
        self.findings.levels = list(self._query(f"{bars} GROUP BY 1 ORDER BY 1"))

    def routes(self, top: int, samples: int | None) -> None:
        """Loads without demands. Call `levels` first."""
        found = self.findings
        # There, only `refine` converges, which finds few links; and there are no roads to join.
        small_world = found.graph["edges"] > MOST_LOADED and found.hops and samples is None
        small_world &= found.search["depth"] < _SMALL_WORLD_DEPTH
        wanted = top if small_world else MOST_LOADED
        asked = {"top": wanted, "samples": samples, "hops": found.hops}
        result = self._step("congestion", congestion, **asked, out=self._rows)
        summary = result.summary | {"exact": result.method == "exact"}
        del result
        rows, links = _one_way(
            Link(r["src"], r["dst"], r["congestion"], r["congestion"], False, (r["low"], r["high"]))
            for r in self._ranked("congestion DESC", "congestion > 0")
        )
        complete = rows < wanted or rows == found.graph["edges"]
        roads = roads_of(links, top, join=not small_world)
        found.loads = Loads("routes", summary, links, complete, roads)

    def traffic(self, top: int, demands: Any, capacity: str | None) -> None:
        asked = {"demands": demands, "capacity": capacity, "hops": self.findings.hops}
        summary = self._step("traffic", traffic, **asked, out=self._rows).summary
        measure: Any = "traffic" if capacity is None else "utilization"
        if capacity is not None:
            ends = f"{self._key('src')}, {self._key('dst')}"
            [counts] = self._query(f"""
                SELECT count(*) - count(utilization) AS unrated, (SELECT count(*) FROM (
                    SELECT DISTINCT least({ends}), greatest({ends})
                    FROM found WHERE utilization > 1)) AS overloaded
                FROM found""")
            summary |= counts
        rows, links = _one_way(
            Link(r["src"], r["dst"], r[measure], r["traffic"], r.get("utilization", 0) > 1)
            for r in self._ranked(f"{measure} DESC, traffic DESC", f"{measure} > 0")
        )
        complete = rows < MOST_LOADED
        self.findings.loads = Loads(measure, summary, links, complete, roads_of(links, top))

    def failures(self, top: int, demands: Any, capacity: str | None) -> None:
        asked: dict[str, Any] = {"top": MOST_LOADED, "out": self._rows}
        if demands is not None:  # `traffic` knows no zones, and the two must agree
            asked |= {"demands": demands, "capacity": capacity, "zones": "false"}
        try:
            summary = self._step("failures", failures, **asked, hops=self.findings.hops).summary
        except BudgetError as error:
            self.findings.failures = Failures({}, [], refusal=str(error))
            return
        harmful = "unroutable > 0 OR cost_change > 0"
        if (intact := summary.get("max_utilization")) is not None:
            harmful += f" OR max_utilization > {sql_literal(intact * _ROUNDING)}"
        _, links = _one_way(map(_failure, self._ranked("place", harmful)))
        fuller = (it for it in links if (it.figures[2] or 0) > (intact or 0) * _ROUNDING)
        fullest = max(fuller, key=lambda link: link.figures[2] or 0, default=None)
        self.findings.failures = Failures(summary, roads_of(links, top), fullest)

    def map(self) -> None:
        found = self.findings
        listed = {vertex for road in found.roads for vertex in road.vertices}
        listed.update(end for link in self._loaded() for end in (link.src, link.dst))
        options: Any = self._options
        with running(options) as run:
            drawn = map_of(self._graph._graph, listed, run)
            found.costs["map"] = run.cost()
        if isinstance(drawn, str):
            found.why_no_map = drawn
        else:
            found.map = drawn

    def _loaded(self) -> list[Link]:
        return self.findings.loads.links if self.findings.loads else []

    def names(self) -> None:
        """Of the vertices in the tables, and of the busiest on the map.

        A name is the id if that is text, and otherwise the id with a `name` or `label` attribute.
        """
        found, manifest = self.findings, self._graph._store.manifest
        columns = {name.casefold(): name for name in manifest.vertex_attributes}
        column = columns.get("name", columns.get("label"))
        name = "id::VARCHAR"
        if column and manifest.id_type != "string":
            name = f"coalesce({sql_name(column)}::VARCHAR || ' (' || id || ')', {name})"
        wanted = [
            vertex
            for worst, vertices in found.roads
            for vertex in (vertices[0], vertices[-1], worst.src, worst.dst)
        ]
        if found.failures and (fullest := found.failures.fullest):
            wanted += [fullest.src, fullest.dst]
        found.named = (
            bool(column) or manifest.id_type == "string" or manifest.vertices <= MOST_NAMES
        )
        if found.map and found.named:
            carried = Counter(dict.fromkeys(found.map.points, 0))
            for link in self._loaded():
                carried.update({link.src: link.amount, link.dst: link.amount})
            placed = (vertex for vertex, _ in carried.most_common() if vertex in found.map.points)
            wanted = [*itertools.islice(placed, MOST_NAMES), *wanted]
        if wanted:
            rows: Rows = list(
                self._query(f"""
                    SELECT "index", left({name}, {_LONGEST_NAME + 1}) AS name FROM stored_vertices
                    WHERE "index" IN (SELECT unnest({wanted}))""")
            )
            names = {row["index"]: _shortened(row["name"]) for row in rows}
            found.names = {vertex: names[vertex] for vertex in wanted}


def _shortened(name: object) -> str:
    text = str(name)
    return printable(text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…")


def _failure(row: dict[str, Any]) -> Link:
    harm = row["unroutable"] or row["cost_change"] or 0
    figures = row["unroutable"], row["cost_change"], row.get("max_utilization")
    return Link(row["src"], row["dst"], harm, harm, row["unroutable"] > 0, figures)


def _one_way(links: Iterable[Link]) -> tuple[int, list[Link]]:
    """How many there are, and the first between each two vertices."""
    count, first = 0, dict[int, Link]()
    for link in links:
        count += 1
        first.setdefault(min(link.src, link.dst) << 32 | max(link.src, link.dst), link)
    return count, list(first.values())
