"""`export --verify` passes every right file, and no wrong one."""

import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.commands.export import command
from emgraph.runtime.errors import VerificationError

TABLES = ["csv", "tsv", "parquet"]
MULTIGRAPH = [(1, 2, 5), (2, 1, 7), (2, 2, 3), (2, 4, 6), (4, 6, 2)]
GRAPHS = {
    "multigraph": (MULTIGRAPH, {"duplicates": "keep", "vertices": {"id": [9]}}),
    "directed": (MULTIGRAPH, {"directed": True}),
    "unweighted": (
        {"src": [1, 2], "dst": [2, 3], "cost": ["a", "b"]},
        {"weight": "none", "keep": "cost"},
    ),
    "whole means": ([(1, 2, 1), (1, 2, 3)], {"duplicates": "mean"}),
    "floats": ([(1, 2, 0.1), (2, 3, 1e300), (3, 4, -1e-320), (1, 4, 1.5)], {}),
    "huge integers": ([(2**64 - 1, 0, 2**63 - 1), (0, 5, 2**53 + 1)], {}),
    "digits as text": ([("1", "2"), ("10", "2.0")], {}),
    "awkward text": ([("#a", " b "), ('"', "c\r\nd"), ("NA", "=1,\t2"), ("src", "dst")], {}),
    "rows that an import refuses": ([("src", "dst"), ("", "a\0b")], {"directed": True}),
    "a long row": ({"src": [1, 2], "dst": [2, 3], "note": ['"\n' * 2**21, ""]}, {"keep": "note"}),
    "no edges": (pa.table({"src": [0], "dst": [0]})[:0], {"vertices": {"id": ["a", "b"]}}),
}
UNFIT = {"gr": ("whole means", "floats")}
UNFIT["graph"] = (*UNFIT["gr"], "directed", "rows that an import refuses")


@pytest.mark.parametrize("name", GRAPHS)
def test_a_verified_export_is_the_plain_one(here, name, caplog):
    edges, options = GRAPHS[name]
    graph = eg.import_edges(edges, "g.emg", **options)
    caplog.clear()
    for ending in (*TABLES, "mtx", "gr", "graph"):
        if name in UNFIT.get(ending, ()):
            continue
        for safe in (False, True) if ending == "csv" else (False,):
            outcomes = []
            for verify in (False, True):
                result = eg.export(graph, f"out.{ending}", verify=verify, spreadsheet_safe=safe)
                files = {path: path.read_bytes() for path in Path().glob("out.*")}
                outcomes.append((result.summary | {"verified": True}, files))
                for path in files:
                    path.unlink()
            assert outcomes[0] == outcomes[1]
    assert not caplog.records


def test_text_is_read_back_in_whole_rows(here):
    ids = [f'{number}\n",\t\r' * 9 for number in range(5000)]
    graph = eg.import_edges({"src": ids[1:], "dst": ids[:-1]}, "g.emg")
    assert eg.export(graph, "out.csv", verify=True, work_memory="1MiB").summary["edges"] == 4999


def wrong_files(content, ending):
    """Each number changed, and each line left out."""
    if ending == "parquet":
        rows = pq.read_table(pa.BufferReader(content)).to_pylist()
        for at, row in enumerate(rows):
            for changed in ([], *([row | {name: value + 1}] for name, value in row.items())):
                sink = pa.BufferOutputStream()
                pq.write_table(pa.Table.from_pylist([*rows[:at], *changed, *rows[at + 1 :]]), sink)
                yield sink.getvalue().to_pybytes()
        return
    for at, byte in enumerate(content):
        if byte in b"123456":
            yield content[:at] + bytes([byte + 1]) + content[at + 1 :]
    lines = content.splitlines(keepends=True)
    for at in range(1, len(lines)):
        yield b"".join(lines[:at] + lines[at + 1 :])


@pytest.mark.parametrize("ending", [*TABLES, "mtx", "gr", "graph"])
def test_every_wrong_file_and_figure_is_rejected(here, monkeypatch, ending):
    graph = eg.import_edges(MULTIGRAPH, "g.emg", duplicates="keep")
    summary = eg.export(graph, f"right.{ending}").summary
    summary.pop("ids_file", None)
    right = Path(f"right.{ending}").read_bytes()

    def export_as(content, figures):
        def write(store, format, file, run):
            Path(file).write_bytes(content)
            return summary | figures

        monkeypatch.setattr(command, "_write", write)
        eg.export(graph, f"out.{ending}", verify=True)

    mutants = [(content, {}) for content in wrong_files(right, ending)]
    for mutant in [*mutants, *((right, {name: value + 1}) for name, value in summary.items())]:
        with pytest.raises(VerificationError):
            export_as(*mutant)
        assert not os.path.exists(f"out.{ending}")
    export_as(right, {})
    assert Path(f"out.{ending}").read_bytes() == right
