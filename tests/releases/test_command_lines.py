"""Command lines with each kind of argument give what the same calls gave in release 1."""

import json
import shlex

import pyarrow.parquet as pq
import pytest

from tests.releases.answers import differences, pinned_summary, recorded, table_digest
from tests.releases.cases import CASES
from tests.releases.graphs import tables
from tests.releases.surface import command_line

RELEASE = recorded()
COMMON = ["--work-memory", "64MiB", "--threads", "2", "--json"]
LINES = {
    "bfs-plain-source=5-parents-method=paged": "--source 6 --parents --method paged",
    "congestion-plain-method=pairs-samples=500-edge": "--edge 5 6 --method pairs --samples 500",
    "pagerank-int-hops-damping=0.5-tolerance=0.0001": "--hops --damping 0.5 --tolerance 1e-4",
    "reroute-plain-source=5-target=33-via_edge": "--source 6 --target 34 --via-edge 22 21",
    "route-grid-source=5-target=33-coordinates=x,y": "--source 6 --target 34 --coordinates x,y",
    "traffic-int-source=5-target=33-amount=12": "--source é5 --target=n33 --amount 12",
    "upgrade-plain-evaluate-delay=delay": "--evaluate 4,1,18 --delay delay",
    "run-int": "--set least=1 --set least=2",
}


@pytest.mark.parametrize("name", LINES)
def test_same(name, answers):
    command, graph, _ = CASES[name]
    subject = "pipeline.toml" if command == "run" else "graph.emg"
    with answers.beside(graph):
        flags = [*shlex.split(LINES[name]), "--out", "rows.parquet", *COMMON]
        printed = json.loads(command_line(command, subject, *flags))
        table = table_digest(pq.read_table("rows.parquet"))
    assert printed.keys() >= {"command", "method", "summary", "cost"}
    found = RELEASE[name] | table | {"summary": pinned_summary(printed["summary"])}
    assert list(differences(RELEASE[name], found)) == []


def test_import_takes_several_files_and_then_the_store(answers):
    edges, vertices = tables("float_arcs")
    with answers.beside(None):
        for name, table in ("a", edges[:50]), ("b", edges[50:]), ("places", vertices):
            pq.write_table(table, f"{name}.parquet")
        line = "a.parquet b.parquet g.emg --directed --keep gbps --vertices places.parquet"
        command_line("import", *line.split(), "--duplicates", "max", *COMMON)
        command_line("sql", "g.emg", "FROM edges ORDER BY src, dst", "--out", "rows.parquet")
        found = table_digest(pq.read_table("rows.parquet"))
    old = RELEASE["import_edges-float_arcs-duplicates=max"]["edges"]
    assert list(differences(old, found)) == []
