"""Places where emgraph runs that are not a UTF-8 terminal."""

import os
from pathlib import Path

import pytest

from tests.support import ROOT, cli

NOTEBOOK = """
import sys
sys.modules["ipywidgets"] = None  # as if it were not installed
import emgraph as eg

graph = eg.import_edges([(1, 2), (2, 3)], "g.emg", quiet=False)
eg.report(graph, out="report.html", quiet=False)
eg.run("p.toml", quiet=False)
sys.modules["emgraph.runtime.progress"]._NOTEBOOK_AFTER_SECONDS = 0  # as if every call were long
eg.import_edges([(1, 2)], "silent.emg", quiet=True)
eg.sssp([(1, 2, 3)], 1)
eg.sql(graph, "SELECT 6 * 7 AS answer FROM edges", quiet=False)
"""
PIPELINE = """
[steps.count]
command = "sql"
graph = "g.emg"
query = "SELECT count(*) AS edges FROM edges"
out = "count.csv"
"""


def test_an_ascii_locale(here):
    Path("é.csv").write_text("src,dst\né,日本\n", encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = cli("bfs", "é.csv", "--source", "é", env=ascii_only)
    assert done.returncode == 0 and "日本" in done.stdout, done.stderr
    done = cli("bfs", "é.csv", "--source", "é", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and r"\u65e5\u672c" in done.stdout, done.stderr


def test_a_notebook_without_widgets(here):
    manager = pytest.importorskip("jupyter_client.manager")
    Path("p.toml").write_text(PIPELINE)
    homes = dict.fromkeys(["IPYTHONDIR", "JUPYTER_RUNTIME_DIR"], str(here / "jupyter"))
    environment = os.environ | homes | {"PYTHONPATH": str(ROOT)}
    kernel, client = manager.start_new_kernel(env=environment, cwd=str(here))
    messages = []
    try:
        reply = client.execute_interactive(NOTEBOOK, output_hook=messages.append, timeout=600)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    shown = str([message["content"] for message in messages if "code" not in message["content"]])
    assert "<td>42</td>" in shown and "ipywidgets" not in shown
    drawn = [it["content"]["data"]["text/plain"] for it in messages if "display" in it["msg_type"]]
    assert len(drawn) > 1 and drawn[0] and drawn.count("") == 1 and not drawn[-1]
    assert Path("count.csv").read_text() == "edges\n2\n" and Path("report.html").exists()
