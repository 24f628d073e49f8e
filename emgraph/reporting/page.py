"""The report as one HTML page, which may load nothing and run only its own script."""

import base64
import hashlib
from collections.abc import Iterator
from importlib import resources

from emgraph import __version__
from emgraph.reporting import charts
from emgraph.reporting.drawing import COLOURS, GREY, drawing_of, script_data
from emgraph.reporting.findings import SIDE, Findings, Map
from emgraph.reporting.markup import Row, image, paragraph, section, table, text
from emgraph.reporting.numbers import counted, percent
from emgraph.reporting.structure import communities_section, profile_section
from emgraph.reporting.troubles import failures_section, loads_section
from emgraph.runtime.sizes import format_size

_LEAST_SEARCHED = 100
_CONTROLS = """<div id="controls">
<button id="closer" aria-label="Zoom in">+</button>
<button id="farther" aria-label="Zoom out">&minus;</button>
<button id="whole" aria-label="Show the whole map">All</button></div>"""


def _map(found: Findings, chart: Map) -> str:
    drawing, loads = drawing_of(found, chart), found.loads
    keys = [(layer.colour, layer.legend) for layer in reversed(drawing.layers[1:])]
    if loads and keys and len(drawing.layers[0].lines):
        whole = loads.complete and loads.summary.get("exact", True)
        keys.append((GREY, "none" if whole and not loads.summary.get("unrated") else "the rest"))
    legend = "".join(f'<span><i class="c{c[1:]}"></i>{text(words)}</span>' for c, words in keys)
    notes = [
        "The vertices have no coordinates, so linked ones are placed close." * chart.laid_out,
        "The numbers are the rows of the tables above." * bool(drawing.marks),
    ]
    if chart.cell > 1:
        notes.append(f"The grey links are merged on a grid {(SIDE + 1) // chart.cell:,} across.")
    if chart.too_long:
        notes.append(f"The longest {counted(chart.too_long, 'is', 'are')} left out.")
    if chart.unplaced:
        lost = counted(chart.unplaced, "linked vertex is", "linked vertices are")
        notes.append(f"{lost} left out, for coordinates that are missing or far from all others.")
    return section(
        "Map",
        paragraph(*notes),
        f'<p class="legend"><b>{loads.measure}</b>{legend}</p>' if loads and keys else "",
        f'<div id="map">{image("Map", charts.still_map(drawing))}{_CONTROLS}</div>',
        '<p id="hint">Drag to move. To zoom, pinch, double-click, or scroll with Ctrl. '
        "Point at a link for its load, or pick a table's row to go there.</p>",
        f'<script type="application/json" id="data">{script_data(found, chart, drawing)}</script>',
    )


def _shape(found: Findings) -> str:
    degree = "out-degree" if found.graph["directed"] else "degree"
    least, greatest = found.degree_range
    parts, search = found.components, found.search
    share = percent(parts["largest"] / found.graph["vertices"])
    sentences = paragraph(
        f"Every {degree} is {least:,}."
        if least == greatest
        else f"The {degree}s range from {least:,} to {greatest:,}.",
        f"The graph is {'weakly ' * found.graph['directed']}connected."
        if parts["components"] == 1
        else f"There are {parts['components']:,} components, and the largest has {share} of the "
        "vertices.",
        f"{counted(search['reached'], 'vertex is', 'vertices are')} within "
        f"{counted(search['depth'], 'hop')} of vertex {search['source']}.",
    )
    pictures = []
    if len(found.degrees) >= charts.LEAST_BARS:
        pictures.append(image("Degrees", charts.power_histogram(found.degrees, degree, "vertices")))
    if len(found.component_sizes) >= charts.LEAST_BARS:
        sizes = charts.power_histogram(found.component_sizes, "component size", "components")
        pictures.append(image("Components", sizes))
    if len(found.levels) > charts.LEAST_BARS and search["reached"] >= _LEAST_SEARCHED:
        pictures.append(image("Levels", charts.level_profile(found.levels, search["width"])))
    return section("Shape", sentences, f'<div class="charts">{"".join(pictures)}</div>')


def _cost(found: Findings) -> str:
    sizes = ("peak_rss_bytes", "read_bytes", "written_bytes", "peak_scratch_bytes")
    rows = (
        Row((step, f"{cost['seconds']:.2f}", *(format_size(cost[size]) for size in sizes)))
        for step, cost in found.costs.items()
    )
    return (
        "<details><summary>What this report cost</summary>"
        + paragraph("Memory is the process's peak up to the end of each step.")
        + table(("step", "seconds", "memory", "read", "written", "scratch"), rows, words=[0])
        + "</details>\n"
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _allowed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def render(found: Findings) -> Iterator[str]:
    graph = found.graph
    sizes = (
        f"{counted(graph['vertices'], 'vertex', 'vertices')}, {counted(graph['edges'], 'edge')}, "
        f"{'' if graph['directed'] else 'un'}directed, "
        f"{'' if graph['weighted'] else 'un'}weighted. "
        f"Made with emgraph {__version__}."
    )
    swatches = (f".c{colour[1:]} {{ background: {colour}; }}\n" for colour in (*COLOURS, GREY))
    style, script = _asset("page.css") + "".join(swatches), _asset("map.js")
    policy = (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; "
        f"style-src {_allowed(style)}; script-src {_allowed(script)}"
    )
    yield f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{text(found.name)}</title>
<style>{style}</style>
<h1>{text(found.name)}</h1>
{paragraph(sizes)}
<main>
<div class="troubles">
"""
    if found.loads:
        yield loads_section(found, found.loads)
    if found.failures:
        yield failures_section(found, found.failures)
    yield "</div>\n"
    yield _map(found, found.map) if found.map else section("No map", paragraph(found.why_no_map))
    if found.degrees:
        yield _shape(found)
    if found.communities:
        yield communities_section(found, found.communities)
    if found.profile:
        yield profile_section(found.profile)
    yield f"{_cost(found)}</main>\n"
    if found.map:
        yield f"<script>{script}</script>\n"
    yield "</html>\n"
