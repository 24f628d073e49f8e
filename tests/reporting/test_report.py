import csv
import functools
import html
import http.server
import os
import re
import shutil
import subprocess
import threading
from pathlib import Path

import pytest

import emgraph as eg
from emgraph.reporting import findings
from tests.support import ROOT, Sample, cli

HOSTILE = "<script>document.title='run'</script><img src=x>'$\\frac"


@pytest.fixture
def page(here):
    for name in ("islands.csv", "islands-places.csv"):
        with open(ROOT / "datasets" / name) as source, open(name, "w", newline="") as copy:
            lines = csv.reader(source)
            csv.writer(copy).writerows([HOSTILE if v == "Elm" else v for v in row] for row in lines)
    eg.import_edges("islands.csv", "g.emg", weight="km", vertices="islands-places.csv")
    done = cli("report", "g.emg", "--out", "report.html", "--source", HOSTILE)
    assert done.returncode == 0, done.stderr
    return Path("report.html").read_text()


def test_the_page_is_complete_escaped_and_self_contained(page):
    titles = ["Busiest links", "Map", "Degrees", "Components", "Levels", "Cost"]
    assert re.findall("<h2>(.*?)</h2>", page) == titles
    assert (
        "12 vertices, 14 edges" in page and "3 in all" in page and "9 vertices are within" in page
    )
    assert html.escape(HOSTILE) in page and "<script" not in page
    assert re.findall(r'(?:src|href)="(\w*)', page) == ["data"] * 5


# A page of the test's own reports on the report, which runs no script.
INSPECTOR = """<iframe src="report.html" onload="
    const page = this.contentDocument;
    const drawn = [...page.images].filter(image => image.naturalWidth > 0).length;
    const cells = [...page.querySelectorAll('td')].map(cell => cell.textContent);
    const shown = cells.some(text => text.startsWith('<script>'));
    document.title = `${page.title} ${drawn}/${page.images.length} ${shown}`;"></iframe>"""


def test_a_browser_draws_the_charts_and_shows_ids_as_text(page, here):
    browser = os.environ.get("BROWSER_FOR_TESTS") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser:
        pytest.skip("no Chromium on PATH")
    Path("inspect.html").write_text(INSPECTOR)
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=here)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={here / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            browser,
            *flags,
            "--dump-dom",
            f"http://127.0.0.1:{server.server_port}/inspect.html",
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=False)
        server.shutdown()
    assert "<title>g.emg 5/5 true</title>" in done.stdout


def test_findings_are_binned_and_the_map_is_thinned(here, monkeypatch):
    monkeypatch.setattr(findings, "MAP_LINKS", 5)
    places = ROOT / "datasets" / "islands-places.csv"
    graph = eg.import_edges(ROOT / "datasets" / "islands.csv", "g.emg", vertices=places)
    survey = findings.Survey(graph, "", here, {})
    survey.degrees()
    assert survey.components() == "Alder"
    survey.map()
    found = survey.findings
    assert [tuple(row.values()) for row in found.degrees] == [(0, 1), (1, 3), (2, 6), (4, 2)]
    assert [tuple(row.values()) for row in found.component_sizes] == [(1, 1), (2, 1), (8, 1)]
    assert len(found.map_links) == 5


@pytest.mark.parametrize(
    "sample", [Sample([], []), Sample([7], []), Sample([1, 2], [(1, 2, 0)], True)]
)
def test_degenerate_graphs(here, sample):
    assert eg.report(sample.store(here), out="r.html").summary["map"] is False
    assert f"{len(sample.vertices)} vertices" in Path("r.html").read_text()
