"""The report as one HTML page. Every value passes through `_text`, which escapes it."""

import html
from collections.abc import Iterable, Iterator, Sequence

from emgraph import __version__
from emgraph.reporting import charts
from emgraph.reporting.findings import MAP_LINKS, Findings
from emgraph.runtime.errors import printable
from emgraph.runtime.sizes import format_size

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; max-width: 1080px; margin: 2em auto;
       padding: 0 1em; background: white; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin: 1em 0 0; font-size: 1.15em; }
p { margin: .2em 0 .6em; color: #52606d; }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr));
       gap: 0 2.5em; }
section { min-width: 0; overflow-x: auto; } img { width: 100%; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .15em .5em; border-bottom: 1px solid #e4e7eb; text-align: right;
         white-space: nowrap; font-size: .9em; }
.words { text-align: left; white-space: normal; overflow-wrap: break-word; max-width: 14em; }
"""


def _text(value: object) -> str:
    return html.escape(printable(value))


def _table(header: Sequence[str], rows: Iterable[Sequence[object]], words: Sequence[int]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        kinds = (' class="words"' if i in words else "" for i in range(len(cells)))
        return "".join(f"<{tag}{k}>{_text(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True))

    lines = [line("th", header), *(line("td", row) for row in rows)]
    return f"<table>{''.join(f'<tr>{cells}</tr>' for cells in lines)}</table>"


def _section(title: str, note: str, chart: str | None = None, table: str = "") -> str:
    image = f'<img alt="{_text(title)}" src="{chart}">' if chart else ""
    return f"<section><h2>{_text(title)}</h2><p>{_text(note)}</p>{table}{image}</section>\n"


def _routing(found: Findings) -> Iterator[str]:
    routing = found.routing
    basis = "hop count" if routing["hops"] else "weight"
    note = f"How many pairs' shortest routes, by {basis}, cross each link. "
    if routing["method"] == "exact":
        note += "The counts are exact."
    else:
        note += (
            f"From {routing['samples']:,} samples; all bounds hold together with 99% confidence."
        )
        note += "" if routing["converged"] else " More samples would narrow them."
    rows = (
        (
            rank,
            link["src"],
            link["dst"],
            *(f"{link[k]:,.0f}" for k in ("congestion", "low", "high")),
        )
        for rank, link in enumerate(found.busiest, 1)
    )
    table = _table(("#", "from", "to", "routes", "low", "high"), rows, words=(1, 2))
    yield _section("Busiest links", note, charts.busiest_links(found.busiest), table)


def _sections(found: Findings) -> Iterator[str]:
    if found.busiest:
        yield from _routing(found)
    if found.axes:
        note = "The busiest links are marked with their rank."
        if found.graph["edges"] > MAP_LINKS:
            note += f" Of the others, a sample of {len(found.map_links):,} is drawn."
        geographic = found.axes[0].casefold() != "x"
        yield _section(
            "Map", note, charts.link_map(found.map_links, found.marked_links, geographic)
        )
    if found.degrees:
        degree = "out-degree" if found.graph["directed"] else "degree"
        chart = charts.power_histogram(found.degrees, degree, "vertices")
        yield _section("Degrees", f"Vertices by {degree}.", chart)
        parts = found.components
        share = parts["largest"] / found.graph["vertices"]
        note = f"{parts['components']:,} in all. The largest has {share:.1%} of the vertices."
        chart = charts.power_histogram(found.component_sizes, "size", "components")
        yield _section("Components", note, chart)
        search = found.search
        note = "From {source}, {reached:,} vertices are within {depth:,} hops.".format(**search)
        yield _section("Levels", note, charts.level_profile(found.levels, search["width"]))
    sizes = ("peak_rss_bytes", "read_bytes", "written_bytes", "peak_scratch_bytes")
    rows = (
        (step, f"{cost['seconds']:.2f}", *(format_size(cost[size]) for size in sizes))
        for step, cost in found.costs.items()
    )
    table = _table(("step", "seconds", "memory", "read", "written", "scratch"), rows, words=(0,))
    yield _section("Cost", "Memory is the process's peak up to the end of each step.", table=table)


def render(found: Findings) -> str:
    graph = found.graph
    sizes = (
        f"{graph['vertices']:,} vertices, {graph['edges']:,} edges, "
        f"{'' if graph['directed'] else 'un'}directed, "
        f"{'' if graph['weighted'] else 'un'}weighted. "
        f"Made with emgraph {__version__}."
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_text(found.name)}</title>
<style>{_STYLE}</style>
<h1>{_text(found.name)}</h1>
<p>{_text(sizes)}</p>
<main>
{"".join(_sections(found))}</main>
</html>
"""
