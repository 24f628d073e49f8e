"""The `report` command."""

import importlib.util
import os
from pathlib import Path
from typing import Any, Unpack

from emgraph.commands.execute import GraphLike, add_costs, options_for, running
from emgraph.commands.given import store_of
from emgraph.commands.graph import Graph
from emgraph.reporting.findings import Survey
from emgraph.results.output import open_output
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError, check_whole
from emgraph.runtime.options import Options
from emgraph.store.ids import VertexId, index_of

_MOST_LINKS = 1000


def report(
    graph: GraphLike,
    *,
    source: VertexId | None = None,
    top: int = 10,
    samples: int | None = None,
    hops: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Write one self-contained HTML page about a graph to `out`.

    It has a map if the vertices have attributes longitude and latitude, lon and lat, or x and y.

    Args:
        source: Where levels count from. By default, the largest component's smallest id.
        top, samples, hops: As for `congestion`. Weights of zero or less imply `hops`.
    """
    return write_report(graph, {}, source, top, samples, hops, **options)


def write_report(
    graph: GraphLike,
    earlier: dict[str, dict[str, float]],
    source: VertexId | None = None,
    top: int = 10,
    samples: int | None = None,
    hops: bool = False,
    **options: Unpack[Options],
) -> Result:
    """`earlier` has the costs of the steps that led here, to be shown with the report's own."""
    shared: Any = dict(options_for(graph, options))
    out = shared.pop("out", None)
    if out is None or Path(out).suffix.lower() != ".html":
        raise UsageError("report needs --out FILE.html.")
    check_whole("--top", top, 1, _MOST_LINKS)
    if samples is not None:
        check_whole("--samples", samples, 1)
    if importlib.util.find_spec("matplotlib") is None:
        raise EmgraphError("report needs matplotlib. Install emgraph's `report` extra.")

    with running(shared) as run, open_output(out, run) as page:
        store, folder = store_of(graph, run), run.scratch_folder()
        run.until_end.callback(folder.close)
        if source is not None:
            index_of(store, source, run)
        name = os.path.basename(os.path.abspath(graph.path if isinstance(graph, Graph) else graph))
        survey = Survey(Graph(store, {}), name, folder.path, shared)
        if store.vertices:
            survey.degrees()
            in_largest = survey.components()
            survey.levels(in_largest if source is None else source)
            survey.busiest_links(top, samples, hops)
            survey.map()
        found = survey.findings
        own_costs = list(found.costs.values())
        found.costs = {f"pipeline: {step}": cost for step, cost in earlier.items()} | found.costs

        from emgraph.reporting.page import render

        page.write(render(found).encode())
        summary = {name: found.graph[name] for name in ("vertices", "edges")}
        result = Result("report", None, summary | {"map": found.axes is not None})
        result.cost = add_costs(run.cost(), own_costs)
    return result
