"""The DIMACS files of maximum flow and of minimum-cost flow. Node lines come before the arcs."""

import re

from emgraph.formats.chunks import numbered_lines, stop_at
from emgraph.formats.dialect import Dialect, is_number
from emgraph.formats.records import Records
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import rereadable
from emgraph.formats.table import BadRow, Declared, Hints, Table
from emgraph.formats.text import TextTable
from emgraph.runtime.run import Run

_PROBLEM = re.compile(r"\s*p\s+(max|min)\s+([0-9]{1,30})\s+([0-9]{1,30})\s*")
_COLUMNS = {"max": ["capacity"], "min": ["low", "capacity", "cost"]}
_TERMINALS = {"s": "source", "t": "target"}


def problem_line(sample: Sample) -> re.Match[str] | None:
    lines = (line.text for line in sample.rows if not re.match(r"\s*c(\s|$)", line.text))
    return _PROBLEM.fullmatch(next(lines, ""))


def flow_table(
    source: Source, sample: Sample, problem: re.Match[str], hints: Hints, run: Run
) -> Table:
    kind, source, last = problem[1], rereadable(source, run), hints.skip_lines
    nodes = Records(source.name, run, 1)
    for number, line in numbered_lines(source, hints, run):
        tag, *fields = line.split() or ["c"]
        if tag == "a":
            break
        last = number
        if tag != "n":
            continue
        sound = len(fields) == 2 and fields[0].isdecimal() and 0 < int(fields[0]) <= int(problem[2])
        if not sound or not (fields[1] in _TERMINALS if kind == "max" else is_number(fields[1])):
            wanted = "s or t" if kind == "max" else "its supply"
            row = BadRow(number, line, f"expected a declared node, and {wanted}")
            raise stop_at(source.name, row, "Correct the file.")
        own = {"terminal": _TERMINALS[fields[1]]} if kind == "max" else {"supply": fields[1]}
        nodes.add([int(fields[0])], own)
    if kind == "min" and not nodes.rows and int(problem[2]):
        nodes.add([1], {"supply": "0"})  # a circulation, which `flow` knows by this column
    kept, ids = _COLUMNS[kind], range(1, int(problem[2]) + 1)
    declared = Declared(True, ids, int(problem[3]), kept=tuple(kept))
    names = ["src", "dst", *kept]
    dialect = Dialect("dimacs", "", len(names), names, last, "a", declared=declared)
    table = TextTable(source, sample, dialect, hints)
    if nodes.rows:
        table.vertex_table = nodes.vertex_table("dimacs")
        table.vertex_table.repeats_vertices = False  # or one line would undo another
    return table
