"""GML, read whole by NetworkX."""

import re
from typing import Any

from emgraph.formats import documents
from emgraph.formats.conversion import library
from emgraph.formats.documents import check_size, not_encoded, parsing
from emgraph.formats.records import GraphRecords, missing_weights
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import open_text
from emgraph.formats.table import Hints, Table
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB

_GROWTH = 60  # bytes of Python objects for each byte of a file, at the peak
_START = re.compile(r'(?:\s++|#[^\n]*+|(?!graph\b)\w++\s++(?:"[^"]*+"|[\d.]++))*+graph\s*\[')
# Strings and comments are matched only to be passed over.
_BARE_EXPONENT = re.compile(r'"[^"]*+"|#[^\n]*+|(?<![\w.])([0-9]++)(?=[eE][-+]?[0-9])')


def fits(sample: Sample) -> bool:
    starts = sample.start.decode(errors="replace"), "\n".join(row.text for row in sample.rows[:30])
    return any(map(_START.match, starts))


def _text(source: Source, hints: Hints, run: Run) -> str:
    parts, size = [], 0
    with open_text(source, hints.encoding, run=run) as stream:
        while size <= documents.LARGEST and (data := stream.read(MIB)):
            size += len(data)
            if _GROWTH * size <= run.budget.available:
                parts.append(data)
    check_size(source.name, "gml", size)
    run.budget.require(_GROWTH * size, f"reading {source.name} whole")
    try:
        return b"".join(parts).decode()
    except UnicodeError as error:
        raise not_encoded(source.name) from error


def _for_networkx(text: str) -> str:
    """It reads `1e-05` as 1 and a key `e`, and refuses parallel edges that are not announced."""
    text = _BARE_EXPONENT.sub(lambda found: found[0] + ".0" * bool(found[1]), text)
    start = _START.match(text)
    if start and not re.search(r"\bmultigraph\s+1\b", text):
        rest = re.sub(r"\bmultigraph\s+0\b", "", text[start.end() :], count=1)
        text = f"{text[: start.end()]} multigraph 1 {rest}"
    return text


def _ids(graph: Any) -> dict[Any, Any]:
    """Labels are the ids if they tell the nodes apart, as in NetworkX."""
    labels = {node: str(data["label"]) for node, data in graph.nodes(data=True) if "label" in data}
    if len(set(labels.values())) < len(graph):
        # Writers that print every number alike give the id 100000 as 1e+05.
        return {n: int(n) if isinstance(n, float) and n.is_integer() else n for n in graph}
    for _, data in graph.nodes(data=True):
        del data["label"]
    return labels


def gml_table(source: Source, hints: Hints, run: Run) -> Table:
    nx = library("networkx", "networkx", "reading gml")
    records = GraphRecords(source.name, "gml", run)
    with parsing(source.name, "gml"):
        graph = nx.parse_gml(_for_networkx(_text(source, hints, run)).splitlines(), label=None)
        ids, records.directed = _ids(graph), graph.is_directed()
        for node, attributes in graph.nodes(data=True):
            records.vertices.add([ids[node]], attributes)
        for src, dst, attributes in graph.edges(data=True):
            records.add_edge(ids[src], ids[dst], records.directed, attributes)
        graph.clear()  # its views refer to it, so it would wait for the collector
        table = records.table()
    table.notes = missing_weights(records.edges)
    return table
