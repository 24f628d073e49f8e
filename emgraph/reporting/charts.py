"""The report's charts, as data URLs. No id is drawn: links are named by their rank."""

import base64
import io
import math
from typing import cast

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from emgraph.reporting.findings import Rows

_BLUE, _RED, _GREY = "#3b6ea5", "#c8402f", "#9aa5b1"


def _axes(x_label: str, y_label: str, height: float = 2.7, width: float = 5.0) -> Axes:
    axes = Figure(figsize=(width, height), layout="constrained").subplots()
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _url(axes: Axes) -> str:
    image = io.BytesIO()
    cast(Figure, axes.figure).savefig(image, format="png", dpi=160, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def power_histogram(bins: Rows, measure: str, counted: str) -> str:
    """Each bin runs from a power of two up to the next."""
    axes = _axes(measure, counted)
    places = [row["least"].bit_length() for row in bins]
    axes.bar(places, [row["count"] for row in bins], color=_BLUE, log=True)
    ticks = range(min(places), max(places) + 1, (max(places) - min(places)) // 7 + 1)
    bounds = ((1 << place >> 1, (1 << place) - 1) for place in ticks)
    labels = [f"{a}" if a == b else f"{a}-{b}" if b < 1000 else f"{a:,}+" for a, b in bounds]
    axes.set_xticks(ticks, labels, fontsize=8)
    axes.set_xlim(min(places) - 1, max(places) + 1)
    axes.set_ylim(0.5, max(10, 1.5 * max(row["count"] for row in bins)))
    axes.yaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())
    return _url(axes)


def level_profile(levels: Rows, width: int) -> str:
    axes = _axes("level", "vertices" if width == 1 else f"vertices in {width:,} levels")
    bar = width * (0.85 if len(levels) < 50 else 1)
    axes.bar([row["least"] for row in levels], [row["count"] for row in levels], bar, color=_BLUE)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
        axis.set_major_formatter(EngFormatter())
    return _url(axes)


def busiest_links(links: Rows) -> str:
    axes = _axes("rank", "routes that cross the link")
    values = [link["congestion"] for link in links]
    below = [max(link["congestion"] - link["low"], 0) for link in links]
    above = [max(link["high"] - link["congestion"], 0) for link in links]
    axes.bar(range(1, len(links) + 1), values, color=_RED, yerr=[below, above], capsize=3)
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    axes.set_xlim(0.4, len(links) + 0.6)
    axes.yaxis.set_major_formatter(EngFormatter())
    return _url(axes)


def link_map(links: Rows, marked: Rows, geographic: bool) -> str:
    axes = _axes("", "", 6.0, 6.0)
    for rows, colour, width in (
        (links, _GREY, 1 if len(links) < 500 else 0.4),
        (marked, _RED, 2.5),
    ):
        lines = [[(row["x0"], row["y0"]), (row["x1"], row["y1"])] for row in rows]
        axes.add_collection(
            LineCollection(lines, colors=colour, linewidths=width, capstyle="round")
        )
    for row in reversed(marked):
        middle = (row["x0"] + row["x1"]) / 2, (row["y0"] + row["y1"]) / 2
        badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": _RED}
        axes.annotate(str(row["rank"]), middle, ha="center", va="center", fontsize=8, bbox=badge)
    axes.autoscale()
    latitude = sum(axes.get_ylim()) / 2
    axes.set_aspect(
        1 / math.cos(math.radians(latitude)) if geographic and abs(latitude) < 85 else 1
    )
    axes.set_axis_off()
    return _url(axes)
