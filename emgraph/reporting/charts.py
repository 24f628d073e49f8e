"""The report's charts, as data URLs. No id is drawn: links are named by their rank."""

import base64
import io
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from emgraph.reporting.drawing import Drawing
from emgraph.reporting.findings import Rows

LEAST_BARS = 5  # a sentence says as much as a chart of fewer

_BLUE, _RED = "#3b6ea5", "#b5121b"
_MAP_INCHES = 12, 9
_LINES_AT_ONCE = 2000


def _axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(5, 2.7), layout="constrained").subplots()
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _url(axes: Axes) -> str:
    image = io.BytesIO()
    cast(Figure, axes.figure).savefig(image, format="png", dpi=160, metadata={"Software": None})
    return _data_url(image)


def _data_url(image: io.BytesIO) -> str:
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


def still_map(drawing: Drawing) -> str:
    """What stands in for the map where scripts do not run."""
    margin = 0.03 * max(drawing.size)
    width, height = (side + 2 * margin for side in drawing.size)
    scale = min(_MAP_INCHES[0] / width, _MAP_INCHES[1] / height)
    axes = Figure((_MAP_INCHES[0], max(height * scale, 1)), dpi=100).add_axes((0, 0, 1, 1))
    axes.set(xlim=(-margin, width - margin), ylim=(height - margin, -margin), aspect=1)
    axes.set_axis_off()
    # Each batch is drawn and dropped, where a figure would hold several copies of all the lines.
    canvas = FigureCanvasAgg(cast(Figure, axes.figure))
    canvas.draw()
    for layer in drawing.layers:
        style: Any = {"color": layer.colour, "lw": 0.72 * layer.width, "alpha": layer.opacity}
        for start in range(0, len(layer.lines), _LINES_AT_ONCE):
            lines = layer.lines[start : start + _LINES_AT_ONCE]
            x, y = (np.insert(lines[:, i::2].astype(float), 2, np.nan, 1).ravel() for i in (0, 1))
            [drawn] = axes.plot(x, y, solid_capstyle="round", **style)
            axes.draw_artist(drawn)
            drawn.remove()
    for mark in reversed(drawing.marks):
        shape, colour = ("square", "#1f2933") if mark.failure else ("circle", _RED)
        badge = {"boxstyle": f"{shape},pad=0.2", "facecolor": "white", "edgecolor": colour}
        offset = (-9 if mark.failure else 9, 9)
        place: Any = {"xytext": offset, "textcoords": "offset points", "ha": "center"}
        axes.draw_artist(axes.annotate(mark.label, mark.at, fontsize=8, bbox=badge, **place))
    image = io.BytesIO()
    imsave(image, np.asarray(canvas.buffer_rgba()), format="png")
    return _data_url(image)
