"""The TNTP files of traffic assignment: a network, its trips, and its nodes' coordinates."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from emgraph.external.columns import to_arrow
from emgraph.formats.chunks import numbered_lines, stop_at
from emgraph.formats.dialect import is_number
from emgraph.formats.records import Records
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.table import BadRow, Declared, Hints, Table
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

# A network's columns go by their place, whatever its header calls them.
_COLUMNS = ["capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]
_TOLL, _TIME = _COLUMNS.index("toll"), _COLUMNS.index("free_flow_time")
_METADATA = re.compile(r"<([A-Za-z ]+)>\s*(.*)")
_FIRST_LINE = re.compile(r"\s*<\s*(NUMBER OF (ZONES|NODES|LINKS)|FIRST THRU NODE)\s*>", re.I)
_TRIPS = re.compile(
    r"(?:[0-9]{1,15}\s*:\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[\s;]+|$))*+"
)
_BLANKS = str.maketrans(":;", "  ")
_ORIGIN = re.compile(r"origin\s*([0-9]{1,15})\b", re.IGNORECASE)


def fits(sample: Sample) -> bool:
    lines = (line.text for line in sample.rows if not line.text.lstrip().startswith("~"))
    return bool(_FIRST_LINE.match(next(lines, "")))


class _File:
    """The metadata is complete once the first line of data has been given."""

    def __init__(self, source: Source, hints: Hints, run: Run) -> None:
        self.name, self._lines = source.name, numbered_lines(source, hints, run)
        self.metadata: dict[str, str] = {}
        self.header = ""
        self._place = 0, ""

    def data(self) -> Iterator[str]:
        for number, line in self._lines:
            self._place = number, line
            if found := _METADATA.match(line):
                self.metadata[" ".join(found[1].upper().split())] = found[2]
            elif line.startswith("~"):
                self.header = line if len(line.split()) > 5 else self.header
            elif line.strip("; \t\x1a"):
                yield line

    def count(self, name: str) -> int | None:
        words = self.metadata.get(name, "").split()
        if words and not words[0].isdecimal():
            raise EmgraphError(f"{self.name}: <{name}> is {words[0]!r}. Make it a whole number.")
        return int(words[0]) if words else None

    def error(self, problem: str) -> EmgraphError:
        return stop_at(self.name, BadRow(*self._place, problem), "Correct the file.")


def _fields(line: str) -> list[str]:
    return line.partition("~")[0].replace(";", " ").split()


def _number(text: str) -> int | float:
    return int(text) if text.isdecimal() else float(text)


def tntp_table(source: Source, hints: Hints, run: Run) -> Table:
    file, records = _File(source, hints, run), Records(source.name, run, 3)
    origin, trips = None, _Trips(records, run)
    for line in file.data():
        if found := _ORIGIN.match(line):
            origin, line = int(found[1]), line[found.end() :]
        if origin is None:
            _add_link(file, _fields(line), records)
        else:
            trips.add(file, origin, line.partition("~")[0].strip())
    trips.flush()
    if origin is None and "NUMBER OF LINKS" in file.metadata:
        if hints.listing:
            raise EmgraphError(f"{source.name} is a network. Name the file of its trips.")
        return _network(file, records, source, run)
    table = records.table("tntp", [0, 1, 2], ["source", "target", "amount"])
    table.declared, table.notes = Declared(True), _missing_trips(file, trips.total)
    return table


def _missing_trips(file: _File, total: float) -> list[str]:
    """The stated total may be rounded."""
    stated = next(iter(file.metadata.get("TOTAL OD FLOW", "").split()), "")
    if not is_number(stated) or total >= 0.99 * float(stated) - 1:
        return []
    return [
        f"{file.name} has {total:.10g} trips, but its header says {stated}; it may be cut short"
    ]


def _add_link(file: _File, fields: list[str], records: Records) -> None:
    if not records.rows and fields and not is_number(fields[0]):  # a header without its mark
        file.header = " ".join(fields)
        return
    if len(fields) < 7 or not all(map(is_number, fields[:7])):
        raise file.error("expected two nodes, and capacity, length, time, B and power")
    values = [_number(it) if is_number(it) else it for it in fields[2:]]
    named = "toll" in file.header.casefold() or not file.header
    names = [
        f"column{at + 3}" if at >= _TOLL and not named else it for at, it in enumerate(_COLUMNS)
    ]
    records.add([*map(_number, fields[:2]), values[_TIME]], dict(zip(names, values, strict=False)))


class _Trips:
    """Lines are checked one by one, and turned into numbers many at a time."""

    def __init__(self, records: Records, run: Run) -> None:
        self._records, self._room = records, run.batch_rows(64)
        self._lines: list[str] = []
        self._origins: list[int] = []
        self.total = 0.0

    def add(self, file: _File, origin: int, line: str) -> None:
        if not _TRIPS.fullmatch(line):
            raise file.error("expected trips, as in `2 : 100.0;`")
        self._lines.append(line)
        self._origins += [origin] * line.count(":")
        if len(self._origins) > self._room:
            self.flush()

    def flush(self) -> None:
        numbers = np.array(" ".join(self._lines).translate(_BLANKS).split(), np.float64)
        columns = np.array(self._origins, np.int64), numbers[::2].astype(np.int64), numbers[1::2]
        self.total += sum(columns[2].tolist())
        if (some := columns[2] != 0).any():
            self._records.extend([to_arrow(column[some]) for column in columns])
        self._lines, self._origins = [], []


def _network(file: _File, links: Records, source: Source, run: Run) -> Table:
    kept, count = links.attributes, file.count("NUMBER OF NODES")
    table = links.table("tntp", [0, 1, 2, *kept], ["src", "dst", "weight", *kept])
    table.declared = Declared(True, rows=file.count("NUMBER OF LINKS"), kept=tuple(kept))
    places, nodes = _coordinates(source, run), Records(file.name, run, 1)
    first_open = file.count("FIRST THRU NODE") or 1
    # Some networks number their nodes with gaps, and so beyond their count.
    beyond = any(
        pc.max(column).as_py() > (count or 0) for ends in links.columns([0, 1]) for column in ends
    )
    for node in sorted({*places, *range(1, first_open if beyond else (count or 0) + 1)}):
        nodes.add([node], {"centroid": node < first_open} | places.get(node, {}))
    table.vertex_table = nodes.vertex_table("tntp") if nodes.rows else None
    return table


def node_file(source: Source) -> Source | None:
    """The coordinates that lie beside a network."""
    named = re.fullmatch(r"(.*[_.-])(net)(\.tntp|\.txt)(\.\w+)?", source.file_name, re.IGNORECASE)
    words = ("node", "nodes", "Node", "Nodes") if named else ()
    endings = ("", ".gz", ".xz", ".bz2", ".zst")
    names = (f"{named[1]}{word}{named[3]}{it}" for word in words for it in endings if named)
    return next(filter(None, map(source.sibling, names)), None)


def _coordinates(network: Source, run: Run) -> dict[int, dict[str, float]]:
    source = node_file(network)
    rows = map(_fields, _File(source, Hints(), run).data()) if source else ()
    return {
        int(row[0]): {"x": float(row[1]), "y": float(row[2])}
        for row in rows
        if len(row) > 2 and row[0].isdecimal() and all(map(is_number, row[1:3]))
    }
