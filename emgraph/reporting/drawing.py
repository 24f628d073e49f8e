"""What goes on a map, in which colours. The script and the still picture both draw this."""

import base64
import bisect
import json
import math
from typing import NamedTuple

import numpy as np

from emgraph.reporting import numbers
from emgraph.reporting.findings import Findings, Loads, Map, Point
from emgraph.reporting.roads import Link, Road
from emgraph.reporting.sketch import MOST_INK, lengths_of, without
from emgraph.runtime.budget import Array

# From light loads to heavy ones. Widths grow too, for those who cannot tell the colours apart.
COLOURS = "#8fb8d8", "#3f87bd", "#e3a81c", "#e8681f", "#b5121b"
GREY = "#8793a0"
_WIDTHS = 1.2, 1.7, 2.4, 3.0, 3.8
_UTILIZATIONS = 0.25, 0.5, 0.8, 1.0
_PIXELS = 900  # about the longer side of a map as it is first seen
_SPARSE = 300  # links, up to which they are drawn bolder


class Layer(NamedTuple):
    colour: str
    width: float  # in pixels
    opacity: float
    lines: Array
    links: list[Link]  # a line for each; none in the background
    legend: str


class Mark(NamedTuple):
    """A table's row."""

    label: str
    failure: bool
    at: Point  # the middle of its worst link
    angle: float  # of that link
    course: list[Point]


class Drawing(NamedTuple):
    size: Point
    layers: list[Layer]  # the lowest first
    marks: list[Mark]


def label_of(rank: int, failure: bool) -> str:
    return f"F{rank}" if failure else str(rank)


def drawing_of(found: Findings, chart: Map) -> Drawing:
    bold = len(chart.lines) <= _SPARSE
    loaded = _loaded_layers(found.loads, chart, 1.4 if bold else 1) if found.loads else []
    rest = without(chart.lines, [layer.lines for layer in loaded])
    opacity = min(2 * _opacity(rest, 0.7, chart.size), 0.7)
    layers = [Layer(GREY, 1 if bold else 0.7, opacity, rest, [], ""), *loaded]
    marks = [
        _mark(label_of(rank, failure), failure, road, chart)
        for failure, part in ((False, found.loads), (True, found.failures))
        for rank, road in enumerate(part.roads if part else (), 1)
        if road.worst.src in chart.points and road.worst.dst in chart.points
    ]
    return Drawing(chart.size, layers, marks)


def _mark(label: str, failure: bool, road: Road, chart: Map) -> Mark:
    (x0, y0), (x1, y1) = chart.points[road.worst.src], chart.points[road.worst.dst]
    course = [chart.points[vertex] for vertex in road.vertices if vertex in chart.points]
    angle = round(math.atan2(y1 - y0, x1 - x0), 2)
    return Mark(label, failure, ((x0 + x1) // 2, (y0 + y1) // 2), angle, course)


def _opacity(lines: Array, width: float, size: Point) -> float:
    """Crowded lines are faint, so that the crowd still shows its shape."""
    pixel = max(size) / _PIXELS
    area = max(size[0] * size[1], max(size) ** 2 / 10)
    covered = float(lengths_of(lines).sum()) * width * pixel / area
    return round(min(max(0.08 / max(covered, 1e-9), 0.1), 1), 2)


def _loaded_layers(loads: Loads, chart: Map, boldness: float) -> list[Layer]:
    at = chart.points
    links = [link for link in loads.links if link.src in at and link.dst in at]
    if not links:
        return []
    lines = np.array([at[link.src] + at[link.dst] for link in links], np.uint16)
    affordable = lengths_of(lines).cumsum() <= MOST_INK / 4  # they are that much wider
    rated = loads.measure == "utilization"
    limits = _UTILIZATIONS if rated else _round_limits(links[0].load)
    words = [(numbers.percent if rated else numbers.short)(limit) for limit in limits]
    legends = [*(f"up to {word}" for word in words), f"over {words[-1]}"]
    grades = np.array([bisect.bisect_left(limits, link.load) for link in links])
    layers = []
    for grade, (colour, width) in enumerate(zip(COLOURS, _WIDTHS, strict=True)):
        if len(chosen := np.flatnonzero((grades == grade) & affordable)):
            own, opacity = [links[i] for i in chosen], _opacity(lines[chosen], width, chart.size)
            layers.append(
                Layer(colour, width * boldness, opacity, lines[chosen], own, legends[grade])
            )
    return layers


def _round_limits(greatest: float) -> tuple[float, ...]:
    """The last four of 1, 2, 5, 10, ... that are well below it."""
    power = math.floor(math.log10(min(max(greatest, 1e-300), 1e300)))
    steps = (digit * 10.0**place for place in range(power - 2, power + 1) for digit in (1, 2, 5))
    return tuple(step for step in steps if step <= 0.8 * greatest)[-4:]


def script_data(found: Findings, chart: Map, drawing: Drawing) -> str:
    """JSON that cannot end the element that holds it."""
    loads = found.loads
    layers = [
        {"colour": it.colour, "width": it.width, "opacity": it.opacity}
        | {"lines": _packed(it.lines, "<u2"), "loads": _packed([k.load for k in it.links], "<f8")}
        for it in drawing.layers
    ]
    data = {
        "size": drawing.size,
        "cell": chart.cell,
        "measure": loads and loads.measure,
        "estimated": bool(loads and not loads.summary.get("exact", True)),
        "layers": layers,
        "marks": [mark._asdict() for mark in drawing.marks],
        "named": found.named,
        "names": [(*chart.points[v], name) for v, name in found.names.items() if v in chart.points],
    }
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def _packed(values: Array | list[float], dtype: str) -> str:
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()
