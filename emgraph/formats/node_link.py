"""A JSON document: node-link data as NetworkX, D3 or Cytoscape write it, or an array of edges.

Its lists are parsed one element at a time.
"""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from emgraph.formats.documents import longest_record, not_encoded, parsing
from emgraph.formats.objects import distinct_names
from emgraph.formats.records import Records, missing_weights
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import Text, open_text
from emgraph.formats.table import Declared, Hints, Table, numbered_names
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, format_size

EDGE_LISTS = ("edges", "links")
_CONTAINERS = ("elements", "graph", "options")  # objects that may hold the lists, or the direction
_WRAPPERS = ("data", "attributes")  # objects that may hold an element's values
_BLANKS = re.compile(r"\s*")
_DEEPEST = 3


def fits(sample: Sample) -> bool:
    return re.match(rb'\s*(\[\s*[{[]|\{\s*"[^"]*"\s*:)', sample.start) is not None


class _Scanner:
    def __init__(self, text: Text, run: Run) -> None:
        self._text, self._longest = text, longest_record(run)
        self._utf8, self._json = codecs.getincrementaldecoder("utf-8")(), json.JSONDecoder()
        self._held, self._at = "", 0

    def _read_more(self) -> bool:
        if (pending := len(self._held) - self._at) > self._longest:
            raise ValueError(f"a value is malformed, or over {format_size(self._longest)} long")
        data = self._text.read(max(64 * KIB, pending // 2))
        try:
            self._held, self._at = self._held[self._at :] + self._utf8.decode(data, not data), 0
        except UnicodeError as error:
            raise not_encoded(self._text.bytes.name) from error
        return bool(data)

    def peek(self) -> str:
        """The next character that is not blank; none at the end."""
        while True:
            self._at = _BLANKS.match(self._held, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._held) or not self._read_more():
                return self._held[self._at : self._at + 1]

    def expect(self, choices: str) -> str:
        found = self.peek()
        if not found or found not in choices:
            raise ValueError(f"expected one of {choices} at {self._held[self._at :][:40]!r}")
        self._at += 1
        return found

    def value(self) -> Any:
        self.peek()
        # A number that the buffer cuts off would still parse.
        if len(self._held) - self._at < KIB:
            self._read_more()
        while True:
            try:
                value, self._at = self._json.raw_decode(self._held, self._at)
                return value
            except json.JSONDecodeError as error:
                near = self._held[error.pos : error.pos + 40]
                if not self._read_more():
                    raise ValueError(f"{error.msg} at {near!r}") from None

    def members(self, brackets: str) -> Iterator[None]:
        """Stops before each member of an array or an object, which the caller then reads."""
        self.expect(brackets[0])
        if self.peek() == brackets[1]:
            self.expect(brackets[1])
            return
        yield
        while self.expect("," + brackets[1]) == ",":
            yield


def _flat(element: dict[str, Any]) -> dict[str, Any]:
    for wrapper in _WRAPPERS:
        if isinstance(element.get(wrapper), dict):
            inner = element.pop(wrapper)
            element |= {key: value for key, value in inner.items() if key not in element}
    for end in ("source", "target"):  # D3 puts the nodes themselves there
        if isinstance(element.get(end), dict) and "id" in element[end]:
            element[end] = element[end]["id"]
    return {
        key: json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
        for key, value in element.items()
    }


class _Document:
    def __init__(self, name: str, run: Run) -> None:
        self.edges, self.nodes = Records(name, run), Records(name, run, 1)
        self.directed: bool | None = None
        self.has_edges = False
        self._named_nodes = self._numbered_ends = True

    def read_object(self, scanner: _Scanner, depth: int = 0) -> None:
        for _ in scanner.members("{}"):
            key = scanner.value()
            scanner.expect(":")
            if key in EDGE_LISTS and scanner.peek() == "[":
                self.read_edges(scanner)
            elif key in ("nodes", "vertices") and scanner.peek() == "[":
                self._read_nodes(scanner)
            elif key in _CONTAINERS and scanner.peek() == "{" and depth < _DEEPEST:
                self.read_object(scanner, depth + 1)
            else:
                value = scanner.value()
                if key == "directed" and isinstance(value, bool) and not (depth and self.directed):
                    self.directed = value
                elif key == "type" and value in ("directed", "undirected"):
                    self.directed = value == "directed"

    def read_edges(self, scanner: _Scanner) -> None:
        self.has_edges = True
        for _ in scanner.members("[]"):
            edge = scanner.value()
            if isinstance(edge, list):
                self.edges.add(edge, {})
            elif isinstance(edge, dict):
                edge = _flat(edge)
                self._numbered_ends &= isinstance(edge.get("source"), int)
                self.edges.add((), edge)
            else:
                raise ValueError(f"the edge {edge!r} is neither an object nor an array")

    def _read_nodes(self, scanner: _Scanner) -> None:
        for _ in scanner.members("[]"):
            node = scanner.value()
            node = _flat(node) if isinstance(node, dict) else {"id": node}
            id = node.get("id", node.get("key", node.get("name")))
            self._named_nodes &= isinstance(id, str) and not id.lstrip("-").isdecimal()
            self.nodes.add([self.nodes.rows], node)

    def vertex_table(self) -> Table | None:
        """Where the nodes have no numbers for ids, numbered links refer to their positions."""
        filled = self.nodes.filled
        keys = [key for key in ("id", "key", "name") if filled.get(key) == self.nodes.rows]
        by_position = self._named_nodes and self._numbered_ends and "source" in self.edges.filled
        if not self.nodes.rows or not (keys or self._numbered_ends):
            return None
        return self.nodes.vertex_table("json", keys[0] if keys and not by_position else 0)


def json_table(source: Source, hints: Hints, run: Run) -> Table:
    document = _Document(source.name, run)
    with parsing(source.name, "JSON"), open_text(source, hints.encoding, run=run) as text:
        scanner = _Scanner(text, run)
        (document.read_edges if scanner.peek() == "[" else document.read_object)(scanner)
        if scanner.peek():
            raise ValueError(
                "more follows its first value; JSON Lines have one object on each line"
            )
        if not document.has_edges:
            raise EmgraphError(
                f"{source.name} is JSON without a list of `edges` or `links`. Save the graph as "
                "node-link data, or as JSON Lines, with one object on each line."
            )
        edges, vertices = document.edges, document.vertex_table()
        if vertices and hints.vertices:
            return vertices
        keys = edges.attributes or range(max(map(int, edges.filled), default=-1) + 1)
        names = distinct_names(edges.attributes, []) or numbered_names(len(keys))
        table = edges.table("json", keys or [0, 1], names or ["source", "target"])
    table.named, table.notes = bool(edges.attributes or not keys), missing_weights(edges)
    table.declared, table.vertex_table = Declared(document.directed, default_weight=1), vertices
    return table
