"""Reading a report back."""

import base64
import html
import json
import re
from pathlib import Path

import numpy as np

import emgraph as eg


class Page:
    def __init__(self, path="report.html"):
        self.html = Path(path).read_text(encoding="utf-8")
        self.sections = dict(re.findall("(?s)<section><h2>(.*?)</h2>(.*?)</section>", self.html))

    def words(self, title):
        return html.unescape(" ".join(re.findall("<p[^>]*>(.*?)</p>", self.sections[title])))

    def rows(self, title):
        """Without the header, and with plain dashes."""
        rows = re.findall("<tr.*?</tr>", self.sections[title].replace("\N{EN DASH}", "-"))[1:]
        return [list(map(html.unescape, re.findall("<td[^>]*>(.*?)</td>", row))) for row in rows]

    @property
    def map(self):
        data = json.loads(re.search('id="data">(.*?)</script>', self.html)[1])
        for layer in data["layers"]:
            layer["lines"] = np.frombuffer(base64.b64decode(layer["lines"]), "<u2").reshape(-1, 4)
        return data

    @property
    def places(self):
        return {name: (x, y) for x, y, name in self.map["names"]}


def report(graph, **options):
    result = eg.report(graph, out="report.html", **options)
    page = Page()
    page.summary = result.summary
    return page
