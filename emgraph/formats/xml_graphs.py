"""GraphML and GEXF, parsed as a stream. Nested graphs are flattened."""

import abc
import codecs
import contextlib
import re
from collections.abc import Callable
from typing import Any, NamedTuple
from xml.parsers import expat

from emgraph.formats.documents import longest_record, not_encoded, parsing
from emgraph.formats.records import GraphRecords, missing_weights
from emgraph.formats.sources import Source
from emgraph.formats.streams import LONGEST_ROW, open_bytes, open_text, rereadable
from emgraph.formats.table import Hints, Table
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, format_size

_ENCODING = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([^"']*)""")
_ROOT = re.compile(
    rb"(?s)(?:\s|<!--.*?-->|<\?.*?\?>|<!DOCTYPE(?:[^\[>]|\[.*?\])*+>)*+<(?:\w+:)?(\w+)"
)
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: _TRUTH[text.strip().lower()],
}
_DEEPEST = 1000
Attributes = dict[str, str]


def root_element(source: Source, hints: Hints) -> str | None:
    """A licence of any usual length may come first."""
    with open_text(source, hints.encoding) as text:
        start = b""
        while len(start) < LONGEST_ROW and (more := text.read(len(start) + 64 * KIB)):
            start += more
            if found := _ROOT.match(start):
                return found[1].decode()
    return None


class _Key(NamedTuple):
    name: str
    type: str

    def value(self, text: str) -> Any:
        """Text that is not of the declared type stays text."""
        with contextlib.suppress(KeyError, ValueError):
            return _TYPES[self.type](text)
        return text or None


class _Item(NamedTuple):
    """A node or an edge whose end tag has not come yet."""

    tag: str
    own: Attributes
    values: dict[str, Any]


class _Reader(abc.ABC):
    """What the two formats share. A subclass handles the other elements."""

    def __init__(self, name: str, format: str, run: Run) -> None:
        self.graph = GraphRecords(name, format, run)
        self.notes: list[str] = []
        self.at_rest = True  # set when nothing is pending, so that the memory is bounded
        self.items: list[_Item] = []
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self.text: list[str] | None = None  # of the element that wants it
        self._directed: list[bool] = []  # the default of each open graph
        self._graphs_with_edges: set[int] = set()
        self._graphs = self._depth = 0

    def start(self, tag: str, own: Attributes) -> None:
        tag, self._depth = tag.rpartition(":")[2], self._depth + 1
        if tag == "hyperedge" or self._depth > _DEEPEST:
            raise EmgraphError(
                f"{self.graph.edges.name} has hyperedges or deep nesting. Save plain edges."
            )
        if tag == "graph":
            default = own.get("edgedefault") or own.get("defaultedgetype")
            self._graphs += not self._directed
            self._directed.append(default == "directed" if default else any(self._directed[-1:]))
            self.graph.directed = self._directed[0]
        if tag in ("node", "edge") and self._directed:
            self.items.append(_Item(tag, own, {}))
        self.opened(tag, own)

    def end(self, tag: str) -> None:
        tag, self._depth = tag.rpartition(":")[2], self._depth - 1
        self.closed(tag)
        if tag in ("node", "edge") and self._directed:
            self._add(self.items.pop())
        elif tag == "graph":
            self._directed.pop()

    def characters(self, text: str) -> None:
        if self.text is not None:
            self.text.append(text)
        self.at_rest |= self.text is None and not self.items

    def taken_text(self) -> str:
        text, self.text = "".join(self.text or ()), None
        return text

    def _add(self, item: _Item) -> None:
        own, self.at_rest = item.own, True
        values = item.values | {
            k: v for k, v in self.defaults[item.tag].items() if k not in item.values
        }
        if item.tag == "node":
            self.graph.vertices.add([own.get("id")], values)
            return
        self._graphs_with_edges.add(self._graphs)
        if len(self._graphs_with_edges) > 1:
            raise EmgraphError(f"{self.graph.edges.name} holds several graphs. Save each alone.")
        stated = (own.get("directed") or own.get("type") or "").lower()
        directed = stated in ("true", "1", "directed") if stated else self._directed[-1]
        self.graph.add_edge(own.get("source"), own.get("target"), directed, values)

    @abc.abstractmethod
    def opened(self, tag: str, own: Attributes) -> None: ...

    @abc.abstractmethod
    def closed(self, tag: str) -> None: ...


class _GraphML(_Reader):
    def __init__(self, name: str, run: Run) -> None:
        super().__init__(name, "graphml", run)
        self._keys: dict[str, _Key] = {}
        self._key, self._scope = _Key("", ""), ""
        self._drawn: set[str] | None = None  # what yEd's markup in this <data> has given

    def opened(self, tag: str, own: Attributes) -> None:
        if tag == "key":
            name = own.get("yfiles.type") or own.get("attr.name") or own["id"]
            self._key = self._keys[own["id"]] = _Key(name, own.get("attr.type", "string"))
            self._scope = own.get("for", "all")
        elif tag == "default":
            self.text = []
        elif tag == "data" and self.items:
            self._key = self._keys.get(own["key"], _Key(own["key"], "string"))
            self.text, self._drawn = [], set()
        elif self._drawn is not None:
            self._draw(tag, own)

    def _draw(self, tag: str, own: Attributes) -> None:
        assert self._drawn is not None
        values, first = self.items[-1].values, tag not in self._drawn
        self._drawn.add(tag)
        self.text = [] if tag in ("NodeLabel", "EdgeLabel") and first else self.text
        if tag == "Geometry" and first:
            values |= {"x": own.get("x"), "y": own.get("y")}
        elif tag in ("Shape", "GenericNode") and first:
            values["shape_type"] = own.get("type") or own.get("configuration")

    def closed(self, tag: str) -> None:
        if tag == "default":
            value = self._key.value(self.taken_text())
            for scope in self.defaults.keys() if self._scope == "all" else [self._scope]:
                self.defaults.get(scope, {})[self._key.name] = value
        elif self._drawn is None:
            return
        elif tag in ("NodeLabel", "EdgeLabel") and self.text is not None:
            self.items[-1].values["label"] = self.taken_text().strip() or None
        elif tag == "data":
            text = self.taken_text()
            if not self._drawn:
                self.items[-1].values[self._key.name] = self._key.value(text)
            self._drawn = None


class _Gexf(_Reader):
    def __init__(self, name: str, run: Run) -> None:
        super().__init__(name, "gexf", run)
        self._keys: dict[tuple[str, str], _Key] = {}
        self._key, self._scope = _Key("", ""), "node"

    def opened(self, tag: str, own: Attributes) -> None:
        if tag == "attributes":
            self._scope = own.get("class", "node")
        elif tag == "attribute":
            self._key = _Key(own.get("title") or own["id"], own.get("type", "string"))
            self._keys[self._scope, own["id"]] = self._key
        elif tag == "default":
            self.text = []
        elif tag == "graph" and own.get("mode") == "dynamic":
            name = self.graph.edges.name
            self.notes.append(f"{name} changes over time, and the edges of all times were read")
        elif self.items:
            self._describe(self.items[-1], tag, own)

    def _describe(self, item: _Item, tag: str, own: Attributes) -> None:
        if tag == "attvalue":
            id = own.get("for") or own["id"]
            key = self._keys.get((item.tag, id), _Key(id, "string"))
            item.values[key.name] = key.value(own.get("value", ""))
        elif tag in ("node", "edge", "position"):
            names = ("x", "y", "z") if tag == "position" else ("weight", "label", "kind")
            item.values.update({name: own[name] for name in names if name in own})

    def closed(self, tag: str) -> None:
        if tag == "default":
            self.defaults.get(self._scope, {})[self._key.name] = self._key.value(self.taken_text())


def _refuse_entities(*declaration: object) -> None:
    raise ValueError("it defines XML entities")


def _parse(source: Source, format: str, encoding: str | None, run: Run) -> _Reader | None:
    """None if the text is not UTF-8."""
    reader = (_GraphML if format == "graphml" else _Gexf)(source.name, run)
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler, parser.buffer_text = reader.characters, True
    parser.EntityDeclHandler = _refuse_entities
    decoder, pending = codecs.getincrementaldecoder("utf-8")(), 0
    with (
        parsing(source.name, format),
        open_text(source, encoding, run=run) as text,
        run.progress.task(f"Reading {source.file_name}", source.size) as task,
    ):
        while data := text.read(max(run.budget.batch_bytes // 4, pending // 2)):
            try:
                reader.at_rest = False
                parser.Parse(decoder.decode(data))
            except UnicodeDecodeError:
                return None
            pending = 0 if reader.at_rest else pending + len(data)
            if pending > longest_record(run):
                raise EmgraphError(
                    f"{source.name}, line {parser.CurrentLineNumber}: an element is over "
                    f"{format_size(longest_record(run))} long. Shorten it."
                )
            text.bytes.report(task, run)
        parser.Parse("", True)
    return reader


def xml_table(source: Source, format: str, hints: Hints, run: Run) -> Table:
    """A byte-order mark overrules the declaration, which an editor may have left as it was."""
    source = rereadable(source, run) if hints.encoding else source
    with open_bytes(source) as stream:
        declared = _ENCODING.match(stream.peek(KIB))
    reader = _parse(source, format, declared[1].decode("latin-1") if declared else None, run)
    if reader is None and hints.encoding:
        reader = _parse(source, format, hints.encoding, run)
    if reader is None:
        raise not_encoded(source.name)
    table = reader.graph.table()
    # In GEXF, an edge without a weight weighs 1.
    table.notes = reader.notes + missing_weights(reader.graph.edges) * (format == "graphml")
    return table
