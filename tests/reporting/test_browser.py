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
from tests.reporting.pages import Page
from tests.support import ROOT, cli

HOSTILE = "</script><script>document.title='run'</script><!--<img src=x>'$\\frac"


@pytest.fixture
def page(here):
    for name in ("islands.csv", "islands-places.csv"):
        with open(ROOT / "datasets" / name) as source, open(name, "w", newline="") as copy:
            lines = csv.reader(source)
            csv.writer(copy).writerows([HOSTILE if v == "Elm" else v for v in row] for row in lines)
    eg.import_edges("islands.csv", "g.emg", weight="km", vertices="islands-places.csv")
    done = cli("report", "g.emg", "--out", "report.html", "--source", HOSTILE)
    assert done.returncode == 0, done.stderr
    return Path("report.html").read_text(encoding="utf-8")


def test_the_page_is_escaped_and_self_contained(page):
    assert html.escape(HOSTILE) in page and HOSTILE in Page().places
    assert page.count("<script") == page.count("</script") == 2 and "<!--" not in page
    assert re.findall(r'(?:src|href)="(\w*)', page) == ["data"]
    assert "default-src 'none'" in page and "unsafe" not in page


# A page of the test's own uses the report, and says what it saw in its title.
INSPECTOR = """<iframe src="report.html" width="900" height="700" onload="
    const page = this.contentDocument, map = page.querySelector('#map canvas');
    const styled = this.contentWindow.getComputedStyle(map).cursor == 'grab';
    const cells = [...page.querySelectorAll('td')].map(cell => cell.textContent);
    const asText = cells.some(text => text.includes('<script>'));
    const whole = map.toDataURL();
    page.querySelector('#closer').click();
    const zoomed = map.toDataURL() != whole;
    page.querySelector('#whole').click();
    const back = !map.classList.contains('zoomed');
    page.querySelectorAll('tr[data-mark]')[1].click();
    const box = map.getBoundingClientRect();
    const middle = {clientX: box.x + box.width / 2, clientY: box.y + box.height / 2};
    map.dispatchEvent(new PointerEvent('pointermove', middle));
    const pointed = /Birch . Dogwood, routes: 12$/.test(page.querySelector('#tip').textContent);
    document.title = [page.title, styled, asText, zoomed, back, pointed].join(' ');"></iframe>"""


def test_a_browser_draws_the_map_and_zooms_it(page, here):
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
    assert re.search("<title>(.*?)</title>", done.stdout)[1] == "g.emg true true true true true"
