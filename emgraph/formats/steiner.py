"""Steiner tree problems, in the sections of SteinLib and of the PACE 2018 challenge."""

import re

import pyarrow as pa

from emgraph.formats.chunks import numbered_lines, stop_at
from emgraph.formats.dialect import is_number
from emgraph.formats.records import Records
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.table import BadRow, Declared, Hints, Table
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_FIRST_LINE = re.compile(r"\s*(33D32945\s+STP\b|SECTION\s+(Graph|Comments?)\s*$)", re.IGNORECASE)
_COUNTS = {"nodes": "nodes", "edges": "edges", "arcs": "edges", "terminals": "terminals"}
_STRETCH = 4096


def fits(sample: Sample) -> bool:
    return bool(sample.rows and _FIRST_LINE.match(sample.rows[0].text))


class _Problem:
    """A line that it cannot use raises a ValueError that says what was expected."""

    def __init__(self, name: str, run: Run) -> None:
        self.edges, self.vertices = Records(name, run, 3), Records(name, run, 1)
        self.counts: dict[str, int] = {}
        self.section, self.terminals, self._tags = "", 0, set[str]()
        self._held: list[list[str]] = []
        self._marks: dict[int, int] = {}  # a bit for each terminal, by stretch of vertices
        self._placed = False
        self._room = run.batch_rows(256)

    @property
    def directed(self) -> bool:
        return "a" in self._tags

    def read(self, tag: str, fields: list[str]) -> None:
        if tag in ("section", "end"):
            self.section = " ".join(fields).casefold()
        elif self.section == "graph" and tag in ("e", "a"):
            self._add_edge(tag, fields)
        elif self.section in ("graph", "terminals") and tag in _COUNTS:
            if len(fields) != 1 or not fields[0].isdecimal():
                raise ValueError("expected a count")
            self.counts[_COUNTS[tag]] = int(fields[0])
        elif self.section == "terminals" and tag in ("t", "root"):
            self._add_terminal(self._vertex(fields[:1]))
            self.terminals += tag == "t"
        elif self.section == "coordinates" and tag == "dd" and len(fields) == 3:
            self._place(self._vertex(fields[:1]), fields[1], fields[2])
        elif self.section in ("graph", "terminals"):
            raise ValueError("expected an edge, a terminal or a count; other variants are not read")

    def _vertex(self, fields: list[str]) -> int:
        if not (
            fields and fields[0].isdecimal() and 0 < int(fields[0]) <= self.counts.get("nodes", 0)
        ):
            raise ValueError("expected a vertex from 1 up to the count of the line `Nodes`")
        return int(fields[0])

    def _add_terminal(self, vertex: int) -> None:
        if self._placed:
            raise ValueError("expected the terminals before the coordinates")
        stretch, bit = divmod(vertex, _STRETCH)
        self._marks[stretch] = self._marks.get(stretch, 0) | 1 << bit
        self.vertices.add([vertex], {"terminal": True})

    def _place(self, vertex: int, x: str, y: str) -> None:
        """A vertex's last row replaces the others, so this one says again that it is a terminal."""
        stretch, bit = divmod(vertex, _STRETCH)
        marked = {"terminal": True} if self._marks.get(stretch, 0) >> bit & 1 else {}
        self.vertices.add([vertex], {**marked, "x": x, "y": y})
        self._placed = True

    def _add_edge(self, tag: str, fields: list[str]) -> None:
        self._tags.add(tag)
        if len(fields) != 3 or not is_number(fields[2]) or len(self._tags) > 1:
            raise ValueError("expected two vertices and a weight, all as E or all as A")
        self._vertex(fields[:1]), self._vertex(fields[1:2])
        self._held.append(fields)
        if len(self._held) >= self._room:
            self.flush()

    def flush(self) -> None:
        if self._held:
            self.edges.extend([pa.array(it, pa.string()) for it in zip(*self._held, strict=True)])
        self._held = []


def steiner_table(source: Source, hints: Hints, run: Run) -> Table:
    problem = _Problem(source.name, run)
    for number, line in numbered_lines(source, hints, run):
        tag, *fields = line.split() or ["#"]
        try:
            if not tag.startswith("#"):
                problem.read(tag.casefold(), fields)
        except ValueError as error:
            raise stop_at(source.name, BadRow(number, line, str(error)), "Correct it.") from None
    problem.flush()
    if problem.section or problem.terminals != problem.counts.get("terminals", problem.terminals):
        raise EmgraphError(
            f"{source.name} lacks a section's END, or has another number of terminals than it "
            "says. It is probably cut short: fetch it again, or correct it."
        )
    table = problem.edges.table("steiner", [0, 1, 2], ["src", "dst", "weight"])
    ids = range(1, problem.counts.get("nodes", 0) + 1)
    table.declared = Declared(problem.directed, ids, problem.counts.get("edges"))
    table.vertex_table = problem.vertices.vertex_table("steiner") if problem.vertices.rows else None
    return table
