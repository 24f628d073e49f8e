"""What the tests share: small graphs, real data, and the command as a process."""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import strategies as st

import emgraph as eg

ROOT = Path(__file__).parents[1]
TINY = {"work_memory": "1MiB"}
COMMAND = [sys.executable, "-m", "emgraph"]


def real_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real graph {name} is not beside the checkout")
    return path


def rows(result):
    return list(zip(*(column.to_pylist() for column in result.to_arrow().columns), strict=True))


def spilled(outcome):
    return outcome.cost["peak_scratch_bytes"] > 0


class Sample(NamedTuple):
    """A small graph: rows of (src, dst, weight), perhaps parallel, and all its vertices."""

    vertices: list
    edges: list
    directed: bool = False
    weighted: bool = True

    def store(self, folder, **options):
        folder = Path(folder)
        kind = pa.array(self.vertices or [0]).type
        columns = {
            name: pa.array([edge[i] for edge in self.edges], kind)
            for i, name in enumerate(["src", "dst"])
        }
        if self.weighted:
            weights = [edge[2] for edge in self.edges]
            columns["weight"] = pa.array(weights, None if weights else pa.int64())
        pq.write_table(pa.table(columns), folder / "edges.parquet")
        pq.write_table(pa.table({"id": pa.array(self.vertices, kind)}), folder / "ids.parquet")
        return eg.import_edges(
            folder / "edges.parquet",
            folder / "graph.emg",
            vertices=folder / "ids.parquet",
            directed=self.directed,
            **options,
        )

    @contextlib.contextmanager
    def stored(self, **options):
        with tempfile.TemporaryDirectory() as folder:
            yield self.store(folder, **options)

    def networkx(self, directed=None):
        """Parallel edges merge to the least weight."""
        graph = nx.DiGraph() if (self.directed if directed is None else directed) else nx.Graph()
        graph.add_nodes_from(self.vertices)
        for src, dst, weight in sorted(self.edges, key=lambda edge: -edge[2]):
            graph.add_edge(src, dst, weight=weight if self.weighted else 1)
        return graph


ID_KINDS = [st.integers(0, 30), st.integers(-(2**63), 2**63 - 1), st.text("abé0 Z", max_size=3)]
FEW_WEIGHTS = st.integers(1, 3)
ANY_WEIGHTS = [
    FEW_WEIGHTS,
    st.integers(-(2**63), 2**63 - 1),
    st.floats(-1e9, 1e9).map(lambda weight: weight + 0.5),
]


@st.composite
def samples(draw, directed=None, weights=(FEW_WEIGHTS,), least_vertices=1, most_vertices=14):
    ids = draw(st.sampled_from(ID_KINDS))
    vertices = sorted(draw(st.sets(ids, min_size=least_vertices, max_size=most_vertices)))
    ends = st.sampled_from(vertices or [0])
    edge = st.tuples(ends, ends, draw(st.sampled_from(weights)))
    count = draw(st.integers(0, 3 * len(vertices)))
    edges = draw(st.lists(edge, min_size=count, max_size=count))
    directed = draw(st.booleans()) if directed is None else directed
    return Sample(vertices, edges, directed, draw(st.booleans()))


def cli(*arguments, **keywords):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **keywords)


# A child inherits its parent's peak, so a small process stands between the tests and the command.
_MEASURE = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(code)
"""


def measured(*arguments, **keywords):
    """A command's JSON, and its peak resident size in MiB as its parent process sees it."""
    command = [sys.executable, "-c", _MEASURE, *COMMAND, *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **keywords)
    assert done.returncode == 0, done.stderr
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return json.loads(done.stdout), int(done.stderr.split()[-1]) / unit
