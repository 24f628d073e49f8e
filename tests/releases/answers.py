"""Run a case, and reduce what it gave to a few numbers that can be stored and compared."""

import contextlib
import hashlib
import json
import math
import shutil
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import emgraph as eg
from tests.releases.graphs import GRAPHS, tables

RECORDED = Path(__file__).with_name("answers-1.jsonl")
# Fixed, because some methods' rows may depend on the memory.
RESOURCES = {"work_memory": "64MiB", "threads": 2}
# Wording, costs and file names are free to change.
_UNPINNED = {"reason", "guarantee", "warnings", "seconds", "settled", "record"}
_TOLERANCE = 1e-10

_PIPELINE = """
version = 1
[parameters]
least = 2
[steps.parts]
command = "components"
graph = "graph.emg"
[steps.whole]
command = "check"
that = "parts.largest >= 2"
[steps.sizes]
command = "sql"
query = "SELECT component, count(*) AS n FROM parts GROUP BY 1 HAVING n >= $least ORDER BY 1"
out = "sizes.csv"
"""


def _hash(data):
    return hashlib.sha256(data).hexdigest()[:12]


def _float_sums(values):
    """Sums under scrambled coefficients, so that moving a value shows as well as changing it."""
    return [
        math.fsum(value * (1 + row * step % 1009) for row, value in enumerate(values))
        for step in (389, 631)
    ]


def _column_digest(column):
    values = column.to_pylist()
    if not pa.types.is_floating(column.type):
        return _hash(json.dumps(values).encode())
    finite = [value is not None and math.isfinite(value) for value in values]
    others = [(row, value) for row, value in enumerate(values) if not finite[row]]
    sums = _float_sums([value if ok else 0.0 for value, ok in zip(values, finite, strict=True)])
    return [*sums, _hash(repr(others).encode())] if others else sums


def table_digest(table):
    names = [name for name in table.column_names if name not in _UNPINNED]
    return {
        "columns": [f"{field.name}: {field.type}" for field in table.schema],
        "rows": table.num_rows,
        "values": {name: _column_digest(table[name]) for name in names},
    }


def pinned_summary(summary):
    pinned = {name: "..." if name in _UNPINNED else value for name, value in summary.items()}
    return json.loads(json.dumps(pinned))


def _file_digest(path):
    if path.suffix == ".parquet":
        return table_digest(pq.read_table(path))
    return _hash(path.read_bytes())


def _digest(outcome):
    digest = {"summary": pinned_summary(outcome.summary)}
    if isinstance(outcome, eg.Result):
        return digest | {"command": outcome.command} | table_digest(outcome.to_arrow())
    for name, order in ("edges", "src, dst"), ("vertices", "id"):
        rows = eg.sql(outcome, f"SELECT * FROM {name} ORDER BY {order}", work_memory="64MiB")
        digest[name] = table_digest(rows.to_arrow())
    return digest


def _import(graph, path, **arguments):
    edges, vertices = tables(graph)
    choices = {"directed": GRAPHS[graph].directed, "keep": ["gbps"]} | arguments
    if arguments.get("append"):
        eg.import_edges(edges[:50], path, **choices)
        edges = edges[50:]
    return eg.import_edges(edges, path, vertices=vertices, **choices)


class Answers:
    """Runs cases in `folder`, where it imports each graph once."""

    def __init__(self, folder):
        self._folder = Path(folder)

    @contextlib.contextmanager
    def beside(self, graph):
        """Work in a new folder with a copy of the store, since commands leave indexes in it."""
        with tempfile.TemporaryDirectory(dir=self._folder) as here, contextlib.chdir(here):
            if graph:
                original = self._folder / f"{graph}.emg"
                if not original.exists():
                    _import(graph, original, **RESOURCES)
                shutil.copytree(original, "graph.emg")
            Path("pipeline.toml").write_text(_PIPELINE)
            yield

    def of(self, case):
        arguments = RESOURCES | case.arguments
        with self.beside(None if case.command == "import_edges" else case.graph):
            if case.command == "import_edges":
                outcome = _import(case.graph, "graph.emg", **arguments)
            elif case.command == "generate":
                outcome = eg.generate(**{"dest": "graph.emg"} | arguments)
            elif case.command == "run":
                outcome = eg.run("pipeline.toml", **arguments)
            else:
                outcome = getattr(eg, case.command)("graph.emg", **arguments)
            digest = _digest(outcome)
            if arguments.get("method", "auto") != "auto":
                digest["method"] = outcome.method
            for path in sorted([*Path().glob("edges*"), *Path().glob("sizes*")]):
                digest[path.name] = _file_digest(path)
            return digest


def recorded():
    return dict(map(json.loads, RECORDED.read_text().splitlines()))


def differences(old, new, place=""):
    """Where `new` departs from `old`. It may have more keys, and floats may differ by rounding."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            if name in new:
                yield from differences(value, new[name], f"{place}/{name}")
            else:
                yield f"{place}/{name} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}/{position}")
    elif type(old) is not type(new) or not (
        math.isclose(old, new, rel_tol=_TOLERANCE, abs_tol=1e-13)
        if isinstance(old, float)
        else old == new
    ):
        yield f"{place} was {old!r}, and is {new!r}"
