"""What a report shows, boiled down to a size that does not depend on the graph."""

import dataclasses
from typing import Any, Literal, NamedTuple

from emgraph.reporting.roads import Link, Road
from emgraph.runtime.budget import Array

Rows = list[dict[str, Any]]
Point = tuple[int, int]

SIDE = 2**16 - 1  # a map's longer side, in its own units; y grows downward


class Loads(NamedTuple):
    """A link's `figures` are its low and high bounds, if the measure is routes."""

    measure: Literal["routes", "traffic", "utilization"]
    summary: dict[str, Any]
    links: list[Link]  # the busiest, each in its busier direction
    complete: bool  # whether no other link carries anything
    roads: list[Road]


class Failures(NamedTuple):
    """A link's `figures` are its unroutable, cost_change and max_utilization."""

    summary: dict[str, Any]
    roads: list[Road]
    fullest: Link | None = None  # whose failure raises the highest utilization most
    refusal: str = ""


class Communities(NamedTuple):
    summary: dict[str, Any]
    largest: list[tuple[str, int]]  # each one's name and size
    sizes: Rows  # binned


class Map(NamedTuple):
    laid_out: bool  # for want of coordinates
    size: Point
    lines: Array  # rows of x0, y0, x1, y1, for all the links
    cell: int  # the side of the squares to whose middles the lines were moved; 1 if they were not
    too_long: int  # lines that were left out
    unplaced: int  # vertices that have links, and no place
    points: dict[int, Point]  # by index: the ends of the listed links; or all, if they are few


@dataclasses.dataclass
class Findings:
    name: str
    graph: dict[str, Any]
    costs: dict[str, dict[str, float]]
    hops: bool = True
    degrees: Rows = dataclasses.field(default_factory=list)
    degree_range: tuple[int, int] = (0, 0)
    components: dict[str, Any] = dataclasses.field(default_factory=dict)
    component_sizes: Rows = dataclasses.field(default_factory=list)
    search: dict[str, Any] = dataclasses.field(default_factory=dict)
    levels: Rows = dataclasses.field(default_factory=list)
    communities: Communities | str = ""  # or why they are left out
    profile: dict[str, Any] | str = ""
    loads: Loads | None = None
    failures: Failures | None = None
    map: Map | None = None
    why_no_map: str = "The graph has no links."
    names: dict[int, str] = dataclasses.field(default_factory=dict)  # by index, the chief first
    named: bool = False  # whether they are more than the numbers of a few vertices among many

    @property
    def roads(self) -> list[Road]:
        """Those of both tables."""
        return [road for part in (self.loads, self.failures) if part for road in part.roads]
