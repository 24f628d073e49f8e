"""Edge lists whose first lines declare the graph: Matrix Market, DIMACS, PACE, KONECT and SNAP."""

import dataclasses
import re

from emgraph.formats.dialect import Dialect, sniff, split
from emgraph.formats.sample import Line, Sample
from emgraph.formats.table import Declared, Hints
from emgraph.runtime.errors import EmgraphError

_COUNT = r"([0-9]{1,30})"
_PROBLEM = re.compile(rf"\s*p\s+(\S+)\s+{_COUNT}\s+{_COUNT}(\s+[0-9]+)?\s*")
_COORDINATES = re.compile(rf"\s*p\s+aux\s+sp\s+co\s+{_COUNT}\s*")
_ARC = re.compile(rf"\s*a\s+{_COUNT}\s+{_COUNT}\s+\S+\s*")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+(\w+)\s*")
_SIZES = re.compile(rf"%?\s*{_COUNT}\s+{_COUNT}\s+{_COUNT}\s*")
_SNAP = re.compile(rf"#\s*Nodes:\s*[0-9]+,?\s+Edges:\s*{_COUNT}\s*")


def _from_one(count: int | str) -> range:
    return range(1, int(count) + 1)


def matrix_market(sample: Sample) -> Dialect | None:
    banner = sample.lines[0].text.lower().split() if sample.lines else [""]
    if not banner or not re.fullmatch("%%?matrixmarket", banner[0]):
        return None
    kind, layout, field, symmetry = [*banner[1:], "", "", "", ""][:4]
    if (
        (kind, layout) != ("matrix", "coordinate")
        or field not in ("pattern", "integer", "real", "double")
        or symmetry not in ("general", "symmetric")
    ):
        raise EmgraphError(
            f"{sample.place(sample.lines[0])}: a graph is a coordinate matrix that is pattern, "
            "integer or real, and general or symmetric. Convert it to one."
        )
    sizes = _SIZES.fullmatch(sample.rows[0].text) if sample.rows else None
    if not sizes:
        raise EmgraphError(
            f"{sample.name} lacks the line of rows, columns and entries. It may be cut short."
        )
    if int(sizes[1]) != int(sizes[2]):
        raise EmgraphError(
            f"{sample.place(sample.rows[0])}: the matrix is not square, so its rows and columns "
            "are different vertices. To read them as the same, give --format whitespace "
            f"--skip-lines {sample.rows[0].number}."
        )
    symmetric = symmetry == "symmetric"
    declared = Declared(not symmetric, _from_one(sizes[1]), int(sizes[3]))
    fields = 2 if field == "pattern" else 3
    return Dialect("matrix-market", "", fields, None, sample.rows[0].number, declared=declared)


def dimacs(sample: Sample) -> Dialect | None:
    content = [line for line in sample.rows if not re.match(r"\s*c(\s|$)", line.text)]
    if not content:
        return None
    header = content[0]
    if places := _COORDINATES.fullmatch(header.text):
        declared = Declared(None, _from_one(places[1]), int(places[1]))
        names = ["id", "x", "y"]
        return Dialect("dimacs-coordinates", "", 3, names, header.number, "v", declared=declared)
    problem = _PROBLEM.fullmatch(header.text)
    if not problem:
        return None
    kind = problem[1]
    first = content[1].text.split() if len(content) > 1 else []
    tag = first[0] if first and first[0] in ("a", "e") else ""
    fields = len(first) - len(tag) if first else 2 + (kind == "sp")
    if kind in ("asn", "cnf", "hs") or (first and fields not in (2, 3)):
        raise EmgraphError(
            f"{sample.place(content[min(1, len(content) - 1)])}: expected an edge of a "
            "shortest-path or edge problem. Convert the file to one."
        )
    if tag == "a" and kind == "sp":
        fields = 3
    # Files of `e` lines count each edge once, or twice.
    declared = Declared(
        tag == "a" or kind == "sp", _from_one(problem[2]), int(problem[3]), tag != "e"
    )
    format = "dimacs" if tag or kind == "sp" else "pace"
    return Dialect(format, "", fields, None, header.number, tag, declared=declared)


def bare_arcs(sample: Sample) -> Dialect | None:
    """The `a` lines of a DIMACS file that has no `p` line."""
    content = [line for line in sample.rows if not re.match(r"\s*c(\s|$)", line.text)]
    if not content or not all(_ARC.fullmatch(line.text) for line in content):
        return None
    return Dialect("dimacs", "", 3, None, content[0].number - 1, "a", declared=Declared(True))


def konect(sample: Sample) -> Dialect | None:
    kind = _KONECT.fullmatch(sample.lines[0].text) if sample.lines else None
    if not kind:
        return None
    declared = Declared({"asym": True, "sym": False}.get(kind[1]), bipartite=kind[1] == "bip")
    second = sample.lines[1] if len(sample.lines) > 1 else sample.lines[0]
    if second.marked and (sizes := _SIZES.fullmatch(second.text)):
        ids = None if declared.bipartite else _from_one(max(int(sizes[2]), int(sizes[3])))
        declared = dataclasses.replace(declared, rows=int(sizes[1]), ids=ids)
    fields = max(len(split(sample.rows[0].text, "")), 2) if sample.rows else 2
    notes = []
    if declared.bipartite:
        notes.append(f"{sample.name} is bipartite: the ids of its second side are negated")
    if kind[2] == "dynamic":
        notes.append(
            f"{sample.name} is dynamic: a weight of -1 removes an edge, but was read as an edge. "
            "With --duplicates sum, the edges that remain are those of positive weight"
        )
    return Dialect(
        "konect",
        "",
        fields,
        skipped_lines=sample.lines[0].number,
        declared=declared,
        notes=tuple(notes),
    )


def edge_list(sample: Sample, hints: Hints) -> Dialect:
    """SNAP's counts stand in a comment, so they are checked but not enforced."""
    dialect = sniff(sample, hints)
    for line in sample.lines if hints.format in ("auto", "snap") else ():
        if counts := _SNAP.fullmatch(line.text):
            declared = Declared(rows=int(counts[1]), rows_binding=False)
            return dataclasses.replace(dialect, format="snap", declared=declared)
    return dialect


def count_line(sample: Sample, dialect: Dialect, hints: Hints) -> tuple[Line, int] | None:
    """A first row that may be counts (`n m`, or `n n m`), and the rows that it then promises."""
    rows = [split(line.text, dialect.delimiter) for line in sample.rows]
    if dialect.names or hints.header is not None or hints.vertices or len(rows) < 5:
        return None
    ids = [field for row in rows[1:] for field in row[:2]]
    if not all(re.fullmatch(_COUNT, field) for field in (*rows[0], *ids)) or len(rows[0]) < 2:
        return None
    vertices, edges = int(rows[0][0]), int(rows[0][-1])
    shaped = len(rows[0]) == 2 or (len(rows[0]) == 3 and rows[0][0] == rows[0][1])
    return (sample.rows[0], edges) if shaped and edges > vertices >= max(map(int, ids)) else None
