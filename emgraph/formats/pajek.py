"""Pajek networks: vertices, then any sections of arcs, edges, their lists, or matrices."""

import contextlib
import dataclasses
import itertools
import re
import shlex
from typing import Any

from emgraph.formats.chunks import numbered_lines, stop_at
from emgraph.formats.dialect import is_number
from emgraph.formats.records import GraphRecords
from emgraph.formats.sources import Source
from emgraph.formats.table import BadRow, Hints, Table
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_VERTEX_BYTES = 1000  # held until all the labels are known
_SECTIONS = ("*network", "*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# A project file has these after its network, each with a *vertices line of its own.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def _words(line: str) -> list[str]:
    if '"' not in line and not re.search(r"(^|\s)'", line):  # D'Arc's has no quotes
        return line.split()
    with contextlib.suppress(ValueError):  # such as an apostrophe in an unquoted label
        return shlex.split(line)
    return [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|(\S+)', line)]


def _named_values(words: list[str]) -> dict[str, Any]:
    return dict(zip(words[::2], words[1::2], strict=False))


def _vertex_attributes(words: list[str]) -> dict[str, Any]:
    """Coordinates, perhaps a shape, and then names with their values."""
    place = [float(word) for word in itertools.takewhile(is_number, words[:3])]
    rest = words[len(place) :]
    shape = {"shape": rest.pop(0)} if len(rest) % 2 else {}
    return dict(zip("xyz", place, strict=False)) | shape | _named_values(rest)


class _Network:
    def __init__(self, name: str, run: Run) -> None:
        self.graph = GraphRecords(name, "pajek", run)
        self.count: int | None = None
        self._name, self._run = name, run
        self._section, self._relation = "", dict[str, Any]()
        self._first_mode = 0  # the vertices on one side of a two-mode network
        self._listed: dict[int, tuple[str, dict[str, Any]]] = {}
        self._listed_bytes = self._cells = 0
        self.labels: list[str] | None = None  # if they tell the vertices apart

    def read(self, line: str) -> None:
        """Raises a ValueError that says what is wrong with the line."""
        words, section = _words(line), self._section
        if line.startswith("*"):
            self._begin(words[0].lower(), words[1:])
        elif section == "*vertices":
            self._list_vertex(words, len(line))
        elif section in ("*arcs", "*edges"):
            self._add_line(words)
        elif section in ("*arcslist", "*edgeslist"):
            for head in words[1:]:
                self._add(self._number(words[0]), self._number(head), {})
        elif section == "*matrix":
            self._add_cells(words)
        elif section not in _OTHER_OBJECTS:
            raise ValueError("expected *Vertices")

    def _begin(self, section: str, words: list[str]) -> None:
        if section == "*vertices" and self._section in _OTHER_OBJECTS:
            return
        if section not in (*_SECTIONS, *_OTHER_OBJECTS):
            raise ValueError("this section holds neither vertices nor edges")
        self.end_section()
        self._section, self._cells = section, 0
        self._relation = {"relation": words[0][1:]} if words and words[0][:1] == ":" else {}
        if section == "*vertices":
            if self.count is not None or not words or not all(map(str.isdecimal, words[:2])):
                raise ValueError("expected one network, and its number of vertices")
            self.count, self._first_mode = int(words[0]), int("".join(words[1:2]) or 0)

    def end_section(self) -> None:
        if self._section == "*matrix" and self._cells != self._shape[0] * self._shape[1]:
            raise ValueError("the matrix above lacks some cells, or has too many")
        if self._section != "*vertices" or not self._listed:
            return
        numbers = range(1, (self.count or 0) + 1)
        labels = [self._listed[n][0] if n in self._listed else str(n) for n in numbers]
        self.labels = labels if len({*labels}) == len(labels) else None
        for number, label in enumerate(labels, 1):
            attributes = self._listed.pop(number, ("", {}))[1]
            if self.labels:
                self.graph.vertices.add([label], attributes)
            else:
                self.graph.vertices.add([number], {"label": label} | attributes)

    def _number(self, word: str) -> int:
        if not word.isdecimal() or not 1 <= int(word) <= (self.count or 0):
            raise ValueError(f"{word!r} is not among the vertices 1 to {self.count or 0}")
        return int(word)

    def _list_vertex(self, words: list[str], size: int) -> None:
        number = self._number(words[0])
        if len(words) > 1:
            self._listed_bytes += 4 * size
            needed = (self.count or 0) * _VERTEX_BYTES + self._listed_bytes
            self._run.budget.require(needed, f"reading the labels of {self._name}")
            self._listed[number] = words[1], _vertex_attributes(words[2:])

    def _add(self, tail: int, head: int, attributes: dict[str, Any]) -> None:
        src, dst = (self.labels[end - 1] if self.labels else end for end in (tail, head))
        one_mode_matrix = self._section == "*matrix" and not self._first_mode
        directed = self._section.startswith("*arcs") or one_mode_matrix
        self.graph.add_edge(src, dst, directed, self._relation | attributes)

    def _add_line(self, words: list[str]) -> None:
        relation = {"relation": words.pop(0)[:-1]} if words[0].endswith(":") else {}
        if len(words) < 2:
            raise ValueError("expected two vertices")
        tail, head, *rest = words
        weighted = len(rest) % 2 or (rest and is_number(rest[0]))
        weight = {"weight": rest.pop(0)} if weighted else {}
        self._add(self._number(tail), self._number(head), weight | relation | _named_values(rest))

    @property
    def _shape(self) -> tuple[int, int]:
        count = self.count or 0
        return self._first_mode or count, count - self._first_mode

    def _add_cells(self, words: list[str]) -> None:
        for word in words:
            row, column = divmod(self._cells, max(self._shape[1], 1))
            if not is_number(word) or row >= self._shape[0] or self._shape[1] < 1:
                raise ValueError("expected a matrix of numbers, with a row for each vertex")
            if word.strip("0.,+-"):
                self._add(row + 1, self._first_mode + column + 1, {"weight": word})
            self._cells += 1


def pajek_table(source: Source, hints: Hints, run: Run) -> Table:
    network = _Network(source.name, run)
    number, line = 0, ""
    try:
        for number, line in numbered_lines(source, hints, run):  # noqa: B007
            if line and not line.startswith("%"):
                network.read(line)
        network.end_section()
    except ValueError as error:
        raise stop_at(source.name, BadRow(number, line, str(error)), "Correct the file.") from None
    if network.count is None:
        raise EmgraphError(f"{source.name} lacks Pajek's *Vertices line. Check --format.")
    table = network.graph.table()
    if not network.labels:
        table.declared = dataclasses.replace(table.declared, ids=range(1, network.count + 1))
    return table
